"""An SBML file is read rightly, or refused with its line and the cause."""

import random
import re
import subprocess
import sys

import pytest

import rarecli
from rarecli.errors import InputError, RunError
from rarecli.questions.building import build_problem
from tests.formats.sbml_writing import (
    NO_MATH,
    event,
    function,
    initially,
    loaded,
    math,
    parameter,
    reaction,
    rule,
    sbml,
    species,
    tag,
)

BASE = species("X", 5), parameter("k", 1), parameter("y", 0, False), reaction("r", "X ->", "k * X")
PLAIN = sbml(*BASE)


def law(formula):
    return [reaction("bad", "-> X", formula)]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([rule("y", "1", "rateRule")], "a rate rule is not supported"),
        ([rule(None, "y - X", "algebraicRule")], "an algebraic rule is not supported"),
        ([event("e", "X < 2", {"X": 5}, delay=1)], 'the delay of the event "e" is not supported'),
        ([event("e", "X < 2", {"X": 5}, priority="X")], "a priority that is not constant"),
        ([event("e", "sin(time) > 0", {"X": 5})], "this use of the time in a trigger"),
        ([event("e", "X < 2", {"k": 5})], '"k" is declared constant'),
        ([event("e", "X < 2", {"q": 5})], '"q" is no species, compartment or parameter'),
        (law("delay(X, 1)"), "delay in a formula is not supported"),
        (law("rateOf(X)"), "rateOf in a formula is not supported"),
        (law("factorial(X)"), "the function factorial is not supported"),
        (law("INF"), "not finite"),
        *(
            (law(f"<cn> {text} </cn>"), f'"{text}" is not a number of the type "real"')
            for text in ("1,5", "0,5", "1/2", "1 000", "0x10", "1.5f", "1d2", "1.2.3", "1<sep/>2")
        ),
        (law('<cn type="integer">1.5</cn>'), '"1.5" is not a number of the type "integer"'),
        (law('<cn type="integer">1e3</cn>'), '"1e3" is not a number of the type "integer"'),
        (law('<cn type="rational">1.5<sep/>2</cn>'), 'not a number of the type "rational"'),
        (law('<cn type="rational">1<sep/>2<sep/>3</cn>'), 'not a number of the type "rational"'),
        (law('<cn type="e-notation">1,5<sep/>2</cn>'), 'not a number of the type "e-notation"'),
        (law('<cn type="e-notation">1<sep/>0.5</cn>'), 'not a number of the type "e-notation"'),
        (law('<cn type="integer" base="2">10</cn>'), "another base than 10"),
        (law("<apply><times/> 2 <ci>X</ci></apply>"), 'unexpected text "2" in <apply>'),
        (law("kk * X"), 'unknown name "kk". Did you mean "k"'),
        (law("f(X)"), 'unknown function "f"'),
        (law("bad"), '"bad" is defined by itself'),
        (law("<apply><divide/><cn>1</cn></apply>"), "divide cannot take 1 arguments"),
        (law("<apply><plus/>" + "<cn>1</cn>" * 6000 + "</apply>"), "over 5,000 elements"),
        (law("<apply><abs/>" * 300 + "<cn>1</cn>" + "</apply>" * 300), "more than 200 deep"),
        (law(None), 'the reaction "bad" has no kinetic law'),
        (law(NO_MATH), 'the reaction "bad" has no kinetic law with a formula'),
        ([*law("f(X)"), function("f", NO_MATH)], 'the function "f" has no formula'),
        ([function("f", "lambda(a, f(a))"), *law("f(X)")], '"f\\(\\)" is defined by itself'),
        ([reaction("bad", "X ->", "X - 2", reversible=True)], 'the reversible reaction "bad"'),
        ([reaction("bad", "-> 0.5 X", "1")], '"bad" changes X by 0.5, which is not a whole'),
        ([reaction("bad", "-> Z", "1")], 'there is no species "Z"'),
        ([species("Z", 1e-3), reaction("bad", "Z ->", "Z")], "Z starts at 0.001, which is not a"),
        ([species("Z", 1e-20), reaction("bad", "Z ->", "Z")], "Z starts at 1e-20, which is not a"),
        ([species("Z", 7.00000002), reaction("bad", "Z ->", "Z")], "Z starts at 7.00000002, which"),
        ([species("Z", -1), reaction("bad", "Z ->", "Z")], "Z starts at -1, which is not a"),
        ([parameter("q"), *law("q")], 'the parameter "q" has no value. Give it with --set q='),
        ([parameter("q", "NaN"), *law("q")], "not finite"),
        ([species("Z", compartment="nucleus")], 'there is no compartment "nucleus"'),
        ([species("k")], '"k" is declared twice'),
        ([species("Z", constant=None)], "invalid SBML: .*'constant' is missing"),
        ([initially("y", "1"), rule("y", "2")], '"y" has a rule, so nothing else may set it'),
    ],
)
def test_a_refusal_names_the_line_and_the_cause(tmp_path, parts, message):
    text = sbml(*BASE, *parts)
    line = text[: text.index(parts[0][1])].count("\n") + 1
    with pytest.raises(InputError, match=f"m.xml:{line}: .*{message}"):
        loaded(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "1: the file is empty"),
        (PLAIN[:-20], "7: invalid XML"),
        ("<html/>", "1: expected an <sbml> element, found <html>"),
        (PLAIN.replace('level="3"', 'level="1"'), "2: SBML level 1 is not supported"),
        (PLAIN.replace("version2", "version9"), "2: .* is not the namespace of SBML level 2 or 3"),
        (re.sub("<model>.*</model>", "", PLAIN, flags=re.DOTALL), "2: there is no <model>"),
        (sbml(species("X"), reaction("r", "-> X", "1", fast=True), level=(3, 1)), "5: the fast"),
        (sbml(*BASE[:3], rule("y", NO_MATH), level=(3, 1)), "7: .*(no formula|invalid SBML)"),
        (sbml(species("X")), " no reaction and no event changes anything"),
    ],
)
def test_a_file_that_is_no_network_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"m.xml:{message}"):
        loaded(tmp_path, text)


def with_package(package, inner, required="true"):
    namespace = f"http://www.sbml.org/sbml/level3/version1/{package}/version1"
    text = PLAIN.replace("<sbml", f'<sbml xmlns:{package}="{namespace}" {package}:required="@"')
    return text.replace("@", required).replace(
        "</model>", f"\n{inner}</model>".replace("@", namespace)
    )


@pytest.mark.parametrize(
    ("package", "inner"),
    [
        ("comp", '<comp:listOfPorts><comp:port comp:id="p" comp:idRef="X"/></comp:listOfPorts>'),
        ("comp", '<listOfPorts xmlns="@"><port id="p" idRef="X"/></listOfPorts>'),
        ("distrib", ""),
        ("unheard", ""),
    ],
)
def test_a_required_package_that_has_no_effect_is_ignored(tmp_path, package, inner):
    texts = PLAIN, with_package(package, inner)
    plain, other = (build_problem(loaded(tmp_path, text).cases[0]) for text in texts)
    assert plain == other


@pytest.mark.parametrize(
    ("package", "inner", "required"),
    [
        ("comp", "<comp:listOfSubmodels/>", "true"),
        ("comp", "<comp:listOfSubmodels/>", "false"),
        ("comp", '<listOfSubmodels xmlns="@"/>', "true"),
        ("qual", '<q:listOfTransitions xmlns:q="@"/>', "true"),
        ("multi", '<listOfEvents multi:speciesType="a"/>', "true"),
    ],
)
def test_a_required_package_is_refused_where_it_is_used(tmp_path, package, inner, required):
    with pytest.raises(InputError, match=f'm.xml:8: .* package "{package}", which is not'):
        loaded(tmp_path, with_package(package, inner, required))


def test_only_a_constant_can_be_set(tmp_path):
    with pytest.raises(InputError, match=r'"X" is not a constant. Set its start with X_0'):
        loaded(tmp_path, PLAIN, X=3)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (reaction("bad", "X ->", "1"), "at X = 0, X would become -1"),
        (reaction("bad", "-> X", "X - 3"), "the rate is -1"),
        (reaction("bad", "-> X", "piecewise(1, X > 3)"), "NaN|nan"),
        (reaction("bad", "-> X", "piecewise(1, rem(7, X) > 9, 0)"), "at X = 0, .* divisor 0"),
        (reaction("bad", "-> X", "piecewise(0, quotient(7, X) >= 0, 1)"), "divisor 0"),
        (("Constraints", tag("constraint", math("X > 1"))), "at X = 1, a constraint fails"),
    ],
)
def test_a_state_that_the_model_gives_no_meaning_ends_the_run(tmp_path, part, message):
    with pytest.raises(RunError, match=rf"m.xml:\d+: .*({message})"):
        rarecli.exact(loaded(tmp_path, sbml(*BASE, part)))


@pytest.mark.parametrize(
    "declaration",
    [
        '[<!ENTITY a "1"><!ENTITY rate "&a;&a;">]',
        '[<!ENTITY rate SYSTEM "rate.txt">]',
        'SYSTEM "rate.dtd"',
    ],
)
def test_entities_are_neither_expanded_nor_fetched(tmp_path, monkeypatch, declaration):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rate.txt").write_text("1")
    (tmp_path / "rate.dtd").write_text('<!ENTITY rate "1">')
    text = sbml(*BASE, *law("<cn>&rate;</cn>")).replace(
        "<sbml", f"<!DOCTYPE sbml {declaration}><sbml"
    )
    with pytest.raises(InputError, match=r"m.xml:2: a document type \(DOCTYPE\) is not supported"):
        loaded(tmp_path, text)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_encodings_and_prose_change_neither_the_model_nor_its_lines(tmp_path, encoding, ending):
    def saved(text):
        prose = '<model name="µ &amp; é"><!-- é --><notes><b>Décroissance</b> & </notes>'
        text = text.replace("<model>", prose.replace("& ", "&#38;")).replace("UTF-8", encoding)
        return text.replace("\n", ending).encode(encoding)

    plain, other = (build_problem(loaded(tmp_path, t).cases[0]) for t in (PLAIN, saved(PLAIN)))
    assert plain == other
    with pytest.raises(InputError, match=r"m.xml:7: a rate rule"):
        loaded(tmp_path, saved(sbml(*BASE, rule("y", "1", "rateRule"))))


def test_the_absence_of_libsbml_gets_advice(tmp_path):
    (tmp_path / "m.xml").write_text(PLAIN)
    code = "import sys; sys.modules['libsbml'] = None; from rarecli.cli.app import main; main()"
    command = [sys.executable, "-c", code, "check", tmp_path / "m.xml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "extra `sbml`" in " ".join(done.stderr.split())


RICH = sbml(
    *BASE,
    function("f", "lambda(a, b, piecewise(a / b, b > 0 && a != 1, root(2, a)))"),
    species("S", None, initialConcentration=2, hasOnlySubstanceUnits=False),
    parameter("z", constant=False),
    initially("X", "2.5e1 * k"),
    rule("z", "log(2, S + 1) + min(X, 3)"),
    reaction("s", "2 S -> n X", "c * f(S, z)", {"c": 2}),
    initially("n", "2"),
    event("a", "time >= y + 1", {"y": "y + 0.5", "S": 4}, priority=1),
    event("b", "X < 2", {"X": "X + 1"}, before=False, persistent=False, early=False),
    ("Constraints", tag("constraint", math("X < 100"))),
)
_ODD = ["", "0", "-1", "1e999", "NaN", "0.5", "1e300", "true", "false", "X", "cell", "r", "f", "é"]


def mutated(draw):
    """One to three changes that keep the XML well formed, as a rule."""
    text = RICH
    for _ in range(draw.randint(1, 3)):
        pattern = draw.choice(
            [r'(?<==")[^"]*', r"(?<=> )[^<> ]+(?= <)", r"<\w+/>", r' \w+="[^"]*"']
        )
        if draw.random() < 0.4:
            pattern = (
                rf"<({draw.choice(re.findall(r'</([a-zA-Z]+)>', RICH))})\b[^>]*>((?!<\1\b).)*?</\1>"
            )
        if found := [*re.finditer(pattern, text, re.DOTALL)]:
            old, other = draw.choice(found), draw.choice(found)[0]
            new = draw.choice([other, other, old[0] + other, "", draw.choice(_ODD)])
            text = text[: old.start()] + new + text[old.end() :]
    return text


@pytest.mark.parametrize("count", [300, pytest.param(4000, marks=pytest.mark.verify)])
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, count):
    draw, refused = random.Random(count), 0
    for _ in range(count):
        try:
            loaded(tmp_path, mutated(draw))
        except InputError as error:
            assert "m.xml" in str(error)
            refused += 1
    assert 0.3 * count < refused < 0.95 * count
