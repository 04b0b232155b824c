"""A file that is too large is refused by a count, before the slow part of reading it."""

import pytest

from rarecli.errors import InputError
from rarecli.formats.prism import syntax
from rarecli.formats.terms import Namespace
from tests.formats.sbml_writing import event, loaded, reaction, sbml, species
from tests.formats.test_jani import automaton, edge, model, to

COMMAND = "[] x=0 -> 1: (x'=1);\n"


def reactions(count):
    kind, text = reaction("@", "-> X", "1")
    return [(kind, text.replace("@", f"r{i}")) for i in range(count)]


@pytest.mark.parametrize(
    "body",
    [
        COMMAND * 100_000,
        "[] x=0 -> true;\n" * 30_000,
        "[] x=0 ->" + " 1: (x'=1) +\n" * 30_000 + "1: true;",
    ],
    ids=["commands", "loops", "branches"],
)
def test_too_many_prism_updates_are_refused_unparsed(files, monkeypatch, body):
    monkeypatch.delattr(syntax, "parse_file")
    complaint = files.complaint(f"ctmc module m x: [0..1];\n{body}endmodule", "P=? [ F x=1 ]")
    assert complaint.startswith("model.prism:20002: ") and "5,000 transitions" in complaint


def test_commands_in_comments_do_not_count_towards_the_limit_on_updates(files):
    text = f"ctmc module m x: [0..1]; {COMMAND} {f'// {COMMAND}' * 30_000} endmodule"
    assert files.value(text, "P=? [ F x=1 ]") == 1


def test_copies_of_a_module_or_an_automaton_count_before_any_formula_is_read(files, monkeypatch):
    monkeypatch.delattr(Namespace, "condition")
    copies = "".join(f"module m{i} = m [x=x{i}] endmodule\n" for i in range(300))
    text = f"ctmc module m x: [0..1];\n{COMMAND * 100} endmodule\n{copies}"
    document = model(automaton(*[edge(to(x=1))] * 100), elements=["a"] * 300)
    assert files.complaint(text, "P=? [ F x=1 ]").startswith("model.prism:302: by here")
    assert "over 20,000 updates" in files.complaint(document, "P=? [ F x=1 ]")


def test_each_reaction_and_each_time_of_an_event_counts_as_a_transition(tmp_path):
    with pytest.raises(InputError, match=r"m.xml:5005: with this reaction.* over 5,000 trans"):
        loaded(tmp_path, sbml(species("X"), *reactions(6000)))
    with pytest.raises(InputError, match=r"m.xml: with its events.* over 5,000 transitions"):
        loaded(tmp_path, sbml(species("X"), *reactions(5000), event("e", "time >= 1", {"X": 0})))
