"""A parameter takes effect on a model file or on its question, or it is refused."""

import pytest
from pytest import approx

import rarecli
from tests.formats.sbml_writing import loaded, reaction, sbml, species
from tests.formats.test_jani import FIRST, automaton, edge, model, op, to, transient

WALK = """dtmc const double p = 0.3; formula T = 20; label "won" = x=3;
module walk x: [0..3] init 1; [] x>0 & x<3 -> p: (x'=x+1) + 1-p: (x'=x-1); endmodule"""
PROPERTIES = '"win": P=? [ F "won" ]; "soon": P=? [ F<=K "won" ]; "cost": R=? [ C<=3 ];'
FIND = {"parameter": "P", "probability": 0.2, "between": [0.1, 0.9]}


@pytest.mark.parametrize(
    "settings", [{"P": 0.5}, {"sweep": {"P": [0.4, 0.5]}}, {"P": 0.5, "find": FIND}]
)
def test_a_parameter_that_only_matches_an_operator_of_the_property_is_refused(files, settings):
    assert 'no constant "P". Did you mean "p"?' in files.complaint(WALK, "P=? [ F x=3 ]", settings)


@pytest.mark.parametrize(
    ("event", "name"),
    [
        ("win", "win"),
        ("win", "F"),
        ("win", "C"),
        ('P=? [ F "won" ]', "won"),
        ("P=? [ F min(x, 5)=3 ]", "min"),
        ({"kind": "hit", "target": "x == 3"}, "hit"),
        ({"target": "max(x, 0) == 3"}, "max"),
    ],
)
def test_a_parameter_that_only_matches_a_label_keyword_or_function_is_refused(files, event, name):
    assert f'no constant "{name}"' in files.complaint(WALK, event, {name: 1}, PROPERTIES)


@pytest.mark.parametrize(
    ("event", "settings", "message"),
    [
        ("P=? [ F<=T x=3 ]", {"T": 100}, '"T" is a formula'),
        ("P=? [ F<=T x=3 ]", {"sweep": {"T": [1, 100]}}, '"T" is a formula'),
        ({"target": "x == 3 and t <= T"}, {"T": 100}, '"T" is a formula'),
        ({"target": "won"}, {"won": 0}, '"won" is a formula or a label'),
        ("P=? [ F x=3 ]", {"x": 2}, '"x" is a variable'),
    ],
)
def test_a_name_that_the_file_defines_otherwise_cannot_be_set(files, event, settings, message):
    assert message in files.complaint(WALK, event, settings)


def test_a_transient_variable_or_a_reaction_cannot_be_set_as_a_parameter(files, tmp_path):
    document = model(automaton(edge(to(), guard=FIRST)), asked=op("Pmin", op("F", "up")))
    document["variables"].append(transient("up", False))
    assert '"up" is a formula' in files.complaint(document, "q", {"up": 1})
    text = sbml(species("X"), reaction("birth", "-> X", "2"))
    with pytest.raises(rarecli.InputError, match='"birth" is a formula'):
        loaded(tmp_path, text, {"value": "birth", "at": 1}, birth=3)


def test_a_parameter_that_only_the_question_reads_is_accepted(files):
    assert files.value(WALK, "P=? [ F<=F x=P ]", {"F": 2, "P": 3}) == approx(0.09)
    assert files.value(WALK, {"target": "won", "horizon": "n"}, {"n": 2}) == approx(0.09)
    settings = {"K": 2, "sweep": {"event.property": ["soon", "win"]}}
    rows = rarecli.exact(rarecli.load(files.write(WALK, PROPERTIES), settings)).rows
    assert [row.estimate for row in rows] == approx([0.09, 0.09 / 0.79])


def test_an_error_in_the_property_is_reported_before_an_unused_parameter(files):
    assert 'unexpected "]"' in files.complaint(WALK, "P=? [ F<=K x= ]", {"K": 2})
