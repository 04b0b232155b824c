"""The margin orders states the same, however the target is spelt and whatever the units."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarecli
from rarecli.engine.meter import Meter
from rarecli.exploration.context import PilotContext
from rarecli.exploration.margin import read_margin
from rarecli.expressions import packing
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis import conditions
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.syntax.printer import show
from rarecli.models.analysis.collective_variables import collective_variables
from rarecli.questions.building import build_problem
from tests.answers import queues
from tests.coverage import families

RNG = np.random.default_rng(0)
REAL, WHOLE = RNG.uniform(0.1, 9, (200, 2)), RNG.integers(0, 14, (200, 2)).astype(float)
TIMES = RNG.integers(0, 30, 200).astype(float)
ANY_NUMBER = [
    "{x} >= {c}",
    "{c} <= {x}",
    "not {x} < {c}",
    "{x} - {c} >= 0",
    "{c} - {x} + 4 <= 4",
    "1000 * {x} >= 1000 * {c}",
    "{x} / {c} >= 1",
    "exp({x} / {c}) >= exp(1)",
    "min({c} - {x}, 1e9) <= 0",
    "(1 if {x} >= {c} else 0) == 1",
]
WHOLE_NUMBER = [*ANY_NUMBER, "{x} > {c} - 1", "{x} >= {c} - 0.5", "not {x} / 10 <= ({c} - 1) / 10"]


def problem_of(config):
    return build_problem(rarecli.load(config).cases[0])


def margin_of(config):
    return read_margin(PilotContext(problem_of(config), np.random.default_rng(1), Meter(), print))


def assert_same_order(first, second):
    gaps = [values[:, None] - values for values in (first, second)]
    signs = [np.sign(gap) * (np.abs(gap) > 1e-7 * np.abs(gap).max()) for gap in gaps]
    assert np.abs(signs[0]).mean() > 0.5
    assert (signs[0] == signs[1]).all()


def walks(target, unit=1.0):
    model = {
        "kind": "recursion",
        "state": {"a": 0, "b": 0},
        "draws": {"u": "normal()", "v": "normal()"},
        "next": {"a": "a + 0.1 + 0.2 * u", "b": "0.9 * b + unit * v"},
    }
    return {
        "parameters": {"unit": unit},
        "model": model,
        "event": {"target": target, "horizon": 30},
    }


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(ANY_NUMBER),
    st.sampled_from(ANY_NUMBER),
    st.sampled_from(["and", "or"]),
    st.sampled_from([1e-6, 0.37, 1.0, 2500.0]),
    st.sampled_from(["t >= 30", "t / 30 >= 1", "1000 * t > 29500"]),
)
def test_the_margin_of_real_variables_ignores_spelling_and_units(first, second, joint, unit, clock):
    plain = margin_of(walks(f"t >= 30 and (a >= 9 {joint} b >= 12)"))
    sides = first.format(x="a", c=9), second.format(x="b", c="(12 * unit)")
    other = margin_of(walks(f"(({sides[1]}) {joint} ({sides[0]})) and {clock}", unit))
    assert_same_order(evaluate(plain, REAL, TIMES), evaluate(other, REAL * [1, unit], TIMES))


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(WHOLE_NUMBER), st.sampled_from(WHOLE_NUMBER), st.sampled_from(["and", "or"]))
def test_the_margin_of_whole_numbers_ignores_spelling(first, second, joint):
    plain = margin_of(queues([2, 3], f"x1 >= 15 {joint} x2 >= 9", "x1 + x2 == 0"))
    target = f"({first.format(x='x1', c=15)}) {joint} ({second.format(x='x2', c=9)})"
    other = margin_of(queues([2, 3], target, "x1 + x2 == 0"))
    assert_same_order(evaluate(plain, WHOLE), evaluate(other, WHOLE))


@pytest.mark.parametrize(
    ("plain", "other"),
    [
        ("a >= 9 and b >= 9", "min(a, b) >= 9"),
        ("a >= 9 or b >= 12", "min(5 - a, 8 - b) + 4 <= 0"),
        ("b >= 12 or b <= -12 or a >= 9", "max(b^2 / 144, a / 9) >= 1"),
    ],
)
def test_min_max_and_squares_have_the_margins_of_the_equivalent_and_or_conditions(plain, other):
    assert_same_order(*(evaluate(margin_of(walks(each)), REAL, TIMES) for each in (plain, other)))


@pytest.mark.parametrize("flag", ["lost == 1", "lost", "lost > 0", "lost != 0", "not lost < 1"])
def test_a_flag_is_as_far_as_the_guard_that_sets_it(flag):
    config, states = families.draw(families.flag, 0).config, np.column_stack([WHOLE, np.zeros(200)])
    flagged, guarded = (
        margin_of(config | {"event": config["event"] | {"target": target}})
        for target in (flag, "x > 0 and y >= room")
    )
    assert_same_order(evaluate(flagged, states), evaluate(guarded, states))


@pytest.mark.parametrize("update", ["seen or x > 9", "max(seen, x > 9)", "1 if x > 9 else seen"])
def test_a_flag_of_a_recursion_is_as_far_as_the_condition_that_sets_it(update):
    model = {
        "kind": "recursion",
        "state": {"x": 0, "seen": 0},
        "draws": {"z": "normal()"},
        "next": {"x": "0.8 * x + z", "seen": update},
    }
    margin = margin_of({"model": model, "event": {"target": "seen == 1", "horizon": 20}})
    assert_same_order(evaluate(margin, REAL * [1, 0]), REAL[:, 0])


def test_a_drift_counts_for_the_time_that_is_left():
    early, late = evaluate(margin_of(walks("a >= 9")), np.ones((2, 2)), np.array([0.0, 20.0]))
    assert early - late == pytest.approx(20 * 0.1, rel=0.2)


def test_collective_variables_have_the_count_in_a_guard_and_no_irrelevant_variable():
    config = families.draw(families.hidden_count, 0).config
    config["model"]["state"]["idle"] = 0
    config["model"]["transitions"].append({"rate": "1 + jobs", "set": {"idle": "idle + 1"}})
    problem = problem_of(config)
    goals, aggregates, lone, members = collective_variables(problem)
    assert [show(view, problem.variables) for view in goals] == ["jobs", "t"]
    assert [len(ex.keys(view)) for view in aggregates] == [32]
    assert (len(lone), len(members)) == (0, 32)


def test_a_packed_formula_comes_back_and_a_damaged_one_is_refused():
    margin = margin_of(walks("t >= 30 and (a^3 + b >= 9 or b >= 12)"))
    rows = packing.pack([margin])
    (again,) = packing.unpack(rows, 2, "margin")
    assert (evaluate(again, REAL, TIMES) == evaluate(margin, REAL, TIMES)).all()
    for damaged in (rows[1:], rows[:-1], rows[:, :4], rows + 40):
        with pytest.raises(ValueError, match="fitted formula"):
            packing.unpack(damaged, 2, "margin")


def test_nested_conditions_are_expanded_only_up_to_a_limit():
    x = ex.variable(0)
    condition = x > 0
    for depth in range(1, 40):
        condition = ex.where(condition, x > depth, x < -depth)
    assert 0 < len(list(conditions.bounds(conditions.normal_form(condition)))) < 20_000


def test_a_drift_that_rests_on_a_table_is_left_out():
    """A gamma draw of a static model is read from one."""
    draws = {"a": "gamma(shape=3, scale=1)", "k": "poisson(mean=2)"}
    config = {
        "model": {"kind": "static", "draws": draws},
        "event": {"target": "a >= 20 or k >= 15"},
    }
    assert packing.can_pack(margin_of(config))
