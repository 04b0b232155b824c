"""The normal form of a condition holds exactly where the condition does."""

import itertools
import operator

import numpy as np
import pytest

import rarecli
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis import conditions
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.syntax.parser import parse
from tests.expressions import random_formulas
from tests.expressions.random_formulas import EXACT, STATES, VARIABLES

NAMES = {name: ex.variable(index) for index, name in enumerate("abc")}
SENSES = {">=": operator.ge, ">": operator.gt, "==": operator.eq}
FORKS = ["max(a, b)", "min(a, b)", "max(0, a, b)", "min(1, a, b)", "abs(a)", "max(a, min(b, c))"]


def holds(condition):
    if isinstance(condition, conditions.QuantityBound):
        return SENSES[condition.sense](evaluate(condition.quantity, STATES), condition.threshold)
    parts = np.array([holds(part) for part in condition.parts]).reshape(-1, len(STATES))
    return parts.all(0) if isinstance(condition, conditions.AllOf) else parts.any(0)


def test_each_form_of_a_random_condition_has_its_truth_value():
    rng = np.random.default_rng(1)
    # Without products, no coefficient of the scaled form is rounded.
    operations = [op for op in EXACT if op != "mul"]
    for _ in range(500):
        written = random_formulas.condition(rng, operations, VARIABLES, 3)
        truth = evaluate(written, STATES) != 0
        pushed = conditions.negation_normal_form(written)
        assert (truth == evaluate(pushed, STATES)).all()
        assert (truth == evaluate(ex.any_of(conditions.disjuncts(pushed, 8)), STATES)).all()
        assert (truth == holds(conditions.normal_form(written))).all()


@pytest.mark.parametrize("fork", FORKS)
@pytest.mark.parametrize("sign", ["==", "!=", "<", ">="])
def test_a_comparison_of_a_maximum_or_minimum_keeps_its_meaning(fork, sign):
    lefts, rights = ["{}", "-{}", "1 - 2 * {}"], ["0", "1", "-1", "c"]
    for left, right, negation in itertools.product(lefts, rights, ["", "not "]):
        text = f"{negation}{left.format(fork)} {sign} {right}"
        written = parse(text, NAMES)
        assert (holds(conditions.normal_form(written)) == evaluate(written, STATES)).all(), text


@pytest.mark.parametrize(
    ("equality", "bound"),
    [
        ("max(0, a, b) == 0", "max(a, b) <= 0"),
        ("not max(0, a, b)", "max(a, b) <= 0"),
        ("min(1, a, b) == 1", "min(a, b) >= 1"),
    ],
)
def test_an_extremum_equated_to_one_of_its_arguments_bounds_the_others(equality, bound):
    assert conditions.normal_form(parse(equality, NAMES)) == conditions.normal_form(
        parse(bound, NAMES)
    )


def test_the_margin_of_a_maximum_that_equals_zero_leads_to_the_target():
    config = {
        "model": {"kind": "static", "draws": {"up": "bernoulli(p=0.999, size=4)"}},
        "event": {"target": "max(0, up[0], up[1], up[2], up[3]) == 0"},
        "importance": "margin",
        "seed": 1,
    }
    (row,) = rarecli.run(config, workers=1).rows
    assert row.trusted and row.stopped_by == "relative_error"
    assert abs(row.estimate - 1e-12) < 4 * row.relative_error * row.estimate
