"""Bounds contain every value that a formula takes, and decide what they should."""

import math

import numpy as np
import pytest

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.intervals import may_yet_hold, upper_bound_over_time
from rarecli.expressions.analysis.ranges import ANY, Ranges
from rarecli.expressions.analysis.rounding import Accuracy, Grid
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.syntax.parser import parse
from tests.expressions.random_formulas import ALL, EXACT, STATES, VARIABLES, condition, formula

NAMES = dict(zip("abc", VARIABLES, strict=True)) | {"t": ex.TIME}
WITH_TIME = [*VARIABLES, ex.TIME, ex.TIME]


def is_finite_throughout(root, states, time=0.0):
    """Return for each state whether every part of the formula has a value of moderate size."""
    return np.all([abs(evaluate(node, states, time)) < 1e20 for node in ex.walk([root])], axis=0)


def at_most(small, large):
    return ((small <= large) | np.isclose(small, large, rtol=1e-12, atol=1e-12)).all()


@pytest.mark.parametrize(
    "declared", [[(-3, 3), (0, 2), (1, 3)], [(0, math.inf), (-math.inf, -1), ANY]]
)
def test_a_span_contains_the_values_of_a_random_formula(declared):
    rng, ranges = np.random.default_rng(1), Ranges(declared)
    lows, highs = np.transpose(declared)
    states = STATES[((lows <= STATES) & (highs >= STATES)).all(axis=1)]
    for _ in range(600):
        root = formula(rng, ALL, VARIABLES, 3)
        values = evaluate(root, states)
        low, high = ranges.span(root)
        finite = values[is_finite_throughout(root, states)]
        assert at_most(low, finite) and at_most(finite, high)
        assert not (ranges.is_defined(root, {}) and np.isnan(values).any())


def test_a_box_contains_the_states_where_a_random_guard_holds():
    rng, ranges = np.random.default_rng(1), Ranges([(-3, 3)] * 3)
    for _ in range(600):
        guard = condition(rng, ("add", "neg"), VARIABLES, 3)
        states, box = STATES[evaluate(guard, STATES) != 0], ranges.box(guard)
        assert box is not None or not len(states)
        for index, (low, high) in (box or {}).items():
            assert at_most(low, states[:, index]) and at_most(states[:, index], high)


def test_a_bound_over_time_is_above_the_values_of_a_random_formula():
    rng = np.random.default_rng(1)
    for _ in range(600):
        root = formula(rng, ALL, WITH_TIME, 3)
        first, last = np.sort(rng.uniform(0, 4, 2))
        times = rng.uniform(first, last, len(STATES))
        bound = evaluate(upper_bound_over_time(root, ex.number(first), ex.number(last)), STATES)
        finite = is_finite_throughout(root, STATES, times) & ~np.isnan(bound)
        assert at_most(evaluate(root, STATES, times)[finite], bound[finite])


@pytest.mark.parametrize("operations", [EXACT, ALL])
def test_a_random_condition_that_holds_later_may_yet_hold(operations):
    rng = np.random.default_rng(1)
    for _ in range(300):
        root, now = condition(rng, operations, WITH_TIME, 2), rng.integers(1, 5)
        never = evaluate(may_yet_hold(root), STATES, now) == 0
        times = now + rng.choice([0, 1, 2, 5, 40], len(STATES))
        holds = (evaluate(root, STATES, times) != 0) & is_finite_throughout(root, STATES, times)
        assert not (never & holds).any()


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("t <= 20", 20),
        ("t == 20", 20),
        ("a >= 2 + t / 2", 2),
        ("0.1 * t * a <= 0.9", 3),
        ("min(t, 3) * 0.1 * a < 0.9", 2),
        ("min(t, 3) * 0.3 >= 0.3 * a and t < 9", 8),
        ("max(0.9 - 0.1 * t * a, 0) > 0", 2),
        ("floor(0.1 * t * a) < 3", 9),
    ],
)
def test_a_condition_is_ruled_out_soon_after_the_last_step_at_which_it_holds(text, last):
    root = Grid({0: Accuracy.WHOLE, "t": Accuracy.WHOLE}).rewrite(parse(text, NAMES))
    states, times = np.full((40, 1), 3.0), np.arange(40.0)
    assert np.flatnonzero(evaluate(root, states, times)).max() == last
    may_hold = evaluate(may_yet_hold(root), states, times)
    assert may_hold[: last + 1].all() and not may_hold[last + 3 :].any()


@pytest.mark.parametrize(
    ("text", "span"),
    [
        ("a * b", (0, math.inf)),
        ("b / (1 + a)", (0, 3)),
        ("exp(1000 * b)", (1, math.inf)),
        ("b^2 - 1", (-1, 8)),
        ("b <= 3", (1, 1)),
        ("0.1 * b > 0.3", (0, 1)),
        ("1 / b", ANY),
    ],
)
def test_a_span_is_as_narrow_as_the_ranges_and_rounding_allow(text, span):
    assert Ranges([(0, math.inf), (0, 3)]).span(parse(text, NAMES)) == span
