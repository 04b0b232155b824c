"""What SBML's reactions, quantities and formulas mean, against closed forms."""

import math
from functools import partial

import numpy as np
import pytest
from scipy import linalg, stats

import rarecli
from tests.answers import agrees
from tests.formats.sbml_writing import (
    NO_MATH,
    event,
    function,
    initially,
    loaded,
    parameter,
    reaction,
    rule,
    sbml,
    species,
    tag,
)
from tests.formats.sbml_writing import math as mathml

close = partial(pytest.approx, rel=1e-6)
X = species("X")


@pytest.fixture
def solved(tmp_path):
    def solve(text, event=None, **settings):
        return rarecli.exact(loaded(tmp_path, text, event, **settings)).rows[0].estimate

    return solve


def test_a_rare_amount_is_a_poisson_tail(tmp_path, solved):
    text = sbml(X, reaction("birth", "-> X", "2"), reaction("death", "X ->", "X"))
    event, truth = {"target": "X >= 14", "at": 3}, stats.poisson.sf(13, 2 - 2 * math.exp(-3))
    assert solved(text, event) == close(truth)
    assert solved(text, {"property": "P=? [ F[3,3] X>=14 ]"}) == close(truth)
    assert solved(text, {"kind": "steady_state", "target": "X >= 14"}) == close(
        stats.poisson.sf(13, 2)
    )


def test_stoichiometry_is_netted_and_the_law_is_the_propensity(solved):
    pairing = reaction("pairing", "X + X + E -> D + E", "0.1 * E * X * (X - 1) / 2")
    text = sbml(
        species("X", 7), species("D"), species("E", 2), pairing, reaction("split", "D -> 2 X", "D")
    )
    up = [0.1 * x * (x - 1) for x in (7, 5, 3)]
    rates = np.diag(up, 1) + np.diag([1.0, 2, 3], -1)
    law = linalg.expm(rates - np.diag(rates.sum(1)))[0]
    assert solved(text) == close(law @ [7, 5, 3, 1])


@pytest.mark.parametrize(
    ("attributes", "start", "rate"),
    [
        ({"amount": 20}, 20, 1),
        ({"amount": 20, "hasOnlySubstanceUnits": False}, 20, 1 / 2.5),
        ({"amount": None, "initialConcentration": 4.4}, 11, 1),
        ({"amount": None, "initialConcentration": 4.4, "hasOnlySubstanceUnits": False}, 11, 0.4),
    ],
)
def test_formulas_read_concentrations_and_configs_read_amounts(solved, attributes, start, rate):
    text = sbml(species("X", **attributes), reaction("decay", "X ->", "X"), size=2.5)
    assert solved(text) == close(start * math.exp(-rate))


@pytest.mark.parametrize(
    "parts",
    [
        [species("X", 0.999999999999987), reaction("r", "-> X", "1")],
        [species("X", None, initialConcentration=0.333333333333), reaction("r", "-> X", "1")],
        [species("X", 1), reaction("r", "-> 1.00000000000002 X", "1")],
        [X, reaction("r", "-> X", "1"), event("e", "true", {"X": 0.9999999999999}, before=False)],
    ],
)
def test_a_count_that_is_whole_but_for_its_last_digits_is_whole(solved, parts):
    event = {"target": "X >= 13", "horizon": 1}
    assert solved(sbml(*parts, size=3), event) == close(stats.poisson.sf(11, 1), abs=0)


def test_a_compartment_of_no_dimensions_has_no_concentrations(solved):
    parts = species("X", 20, hasOnlySubstanceUnits=False), reaction("decay", "X ->", "X")
    text = sbml(*parts, size=None).replace('id="cell"', 'id="cell" spatialDimensions="0"')
    assert solved(text) == close(20 / math.e)


def test_a_local_parameter_hides_a_global_name_in_its_own_law_only(solved):
    parts = X, parameter("k", 3), parameter("twice", constant=False), rule("twice", "2 * k")
    one = reaction("one", "-> X", "k + cell + twice", {"k": 10, "cell": 100})
    text = sbml(*parts, one, reaction("two", "-> X", "k"))
    assert solved(text) == close(119)
    assert solved(text, one_k=20, k=1) == close(123)


def test_reactions_leave_a_boundary_species_alone(solved):
    text = sbml(X, species("S", 1.5, boundaryCondition=True), reaction("r", "S -> X", "2 * S"))
    assert solved(text, {"value": "X + S", "at": 1}) == close(4.5)


def test_functions_and_rules_may_use_each_other_in_any_order(solved):
    text = sbml(
        function("outer", "lambda(k, X, inner(X, k))"),
        function("inner", "lambda(a, b, a / b)"),
        species("X", 20),
        species("Y", None, hasOnlySubstanceUnits=False),
        parameter("speed", constant=False),
        rule("speed", "outer(4, Y)"),
        rule("Y", "2 * X"),
        reaction("decay", "X ->", "speed"),
        size=3,
    )
    mean = 20 * math.exp(-0.5)
    assert solved(text) == close(mean)
    assert solved(text, {"value": "Y + decay", "at": 1}) == close(6.5 * mean)


def test_initial_assignments_follow_the_parameters_of_a_config(solved):
    starts = initially("X", "n / cell"), initially("k", "10 / (X * cell)")
    parts = species("X", 1, hasOnlySubstanceUnits=False), parameter("k"), parameter("n", 20)
    text = sbml(*parts, *starts, reaction("decay", "X ->", "k * X * cell"), size=0.3)
    assert solved(text) == close(20 * math.exp(-0.5))
    assert solved(text, n=10) == close(10 / math.e)
    assert solved(text, X_0=5) == close(5 * math.exp(-2))


def test_a_stoichiometry_may_be_a_formula_and_have_a_conversion_factor(solved):
    parts = parameter("f", 2), parameter("g", 5), reaction("r", "-> n X + Y", "1")
    text = sbml(
        species("X", conversionFactor="g"),
        species("Y"),
        *parts,
        initially("n", "3"),
        conversionFactor="f",
    )
    assert solved(text) == close(15)
    assert solved(text, {"value": "Y", "at": 1}) == close(2)
    text = sbml(species("X", 1), reaction("r", "-> n X", "X < 8"), rule("n", "X"))
    assert solved(text, {"target": "X == 4", "at": 1}) == close(stats.poisson.pmf(2, 1))


@pytest.mark.parametrize("level", [(2, 1), (2, 4)])
def test_level_two_has_its_own_defaults(solved, level):
    """Concentrations, a stoichiometry of 1, and reactions that are called reversible."""
    made = tag("speciesReference", tag("stoichiometryMath", mathml("1 + 2")), species="Y")
    inner = (
        tag("listOfReactants", tag("speciesReference", species="X")),
        tag("listOfProducts", made),
        tag(
            "kineticLaw",
            mathml("k * X"),
            tag("listOfParameters", tag("parameter", id="k", value=3)),
        ),
    )
    parts = [("Species", tag("species", id=n, compartment="cell", initialAmount=9)) for n in "XY"]
    text = sbml(*parts, ("Reactions", tag("reaction", *inner, id="r")), size=2, level=level)
    assert solved(text, {"value": "Y", "at": 1}) == close(9 + 27 * (1 - math.exp(-1.5)))


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("-X + 10 - 2 * X / 8", 10 - 3 - 0.75),
        ("X^2 + pow(2, X) + sqrt(X) + root(3, 8)", 19 + math.sqrt(3)),
        (
            "ln(X) + log10(1000) + log(2, 8) + exp(1) + exponentiale + pi",
            math.log(3) + 6 + 2 * math.e + math.pi,
        ),
        ("floor(X / 2) + 10 * ceil(X / 2) + abs(-X)", 24),
        ("min(X, 5, 2) + 10 * max(1, X)", 32),
        ("10 * quotient(-7, X) + rem(-7, X)", -21),
        ("sin(X) + cos(X) + tan(X)", math.sin(3) + math.cos(3) + math.tan(3)),
        ("sinh(X) + 2 * cosh(X) + tanh(X)", math.sinh(3) + 2 * math.cosh(3) + math.tanh(3)),
        ("piecewise(1, X > 3, 2, X >= 3, 3, X > 0, 4)", 2),
        ("piecewise(7, X == 3)", 7),
        ("lt(1, X, 4) + 2 * lt(1, 4, X) + 4 * (X != 3) + 8 * (X <= 3)", 9),
        ("xor(true, X > 1, true) + 2 * implies(X > 1, false) + 4 * (!(X < 1) && (false || X))", 5),
        ("plus() + times() + and() + or()", 2),
        ("<apply><root/><cn>16</cn></apply>", 4),
        ("<apply><log/><cn>100</cn></apply>", 2),
        ("avogadro / 1e23", 6.02214179),
        ('<cn type="rational">1<sep/>4</cn>', 0.25),
        ('<cn type="e-notation">2.5<sep/>-3</cn>', 0.0025),
        ('<apply><plus/><cn>\n+.5E1\t</cn><cn>2.</cn><cn type="integer">2.0</cn></apply>', 9),
        ("<semantics><cn>2</cn><annotation-xml><b>two</b></annotation-xml></semantics>", 2),
    ],
)
def test_mathml_means_what_the_standard_says(solved, formula, value):
    parts = species("X", 3), parameter("y", constant=False), rule("y", formula)
    text = sbml(*parts, reaction("never", "X ->", "0"))
    assert solved(text, {"value": "y", "at": 0}) == close(value)


@pytest.mark.parametrize(
    ("part", "value"),
    [
        (rule("y", NO_MATH), 5),
        (rule("y", NO_MATH, "rateRule"), 5),
        (rule(None, NO_MATH, "algebraicRule"), 5),
        (initially("y", NO_MATH), 5),
        (function("f", NO_MATH), 5),
        (("Constraints", tag("constraint")), 5),
        (event("e", NO_MATH, {"y": 7}, delay=1, before=False), 5),
        (("Events", tag("event", useValuesFromTriggerTime=True)), 5),
        (event("e", "true", {"y": NO_MATH, "X": 1}, before=False), 6),
        (event("e", "true", {"y": 7}, priority=NO_MATH, delay=NO_MATH, before=False), 9),
    ],
)
def test_an_element_with_no_math_counts_as_absent(solved, part, value):
    parts = X, parameter("y", 3, constant=False), reaction("birth", "-> X", "2"), part
    assert solved(sbml(*parts), {"value": "X + y", "at": 1}) == close(value)


def test_an_identifier_may_be_a_word_that_formulas_know(solved):
    parts = species("t", 20), parameter("pi", 0.5), parameter("time", 2)
    law = "<apply><times/><ci>pi</ci><ci>time</ci><ci>t</ci></apply>"
    text = sbml(*parts, reaction("decay", "t ->", law))
    assert solved(text, {"value": "t * pi", "at": 1}) == close(10 / math.e)


def test_a_law_may_read_the_time(tmp_path):
    text = sbml(X, reaction("birth", "-> X", "3 * time^2"))
    settings = {"budget": {"relative_error": 0.005}, "seed": 1}
    (row,) = rarecli.run(
        loaded(tmp_path, text, {"value": "X", "at": 2}, **settings), workers=1
    ).rows
    assert agrees(row, 8, 0.005)
