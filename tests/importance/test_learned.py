import statistics

import numpy as np
import pytest

import rarecli
from rarecli.config.experiment import read_experiment
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.importance.learned import _log_add
from rarecli.runner.piloting import plan_of
from tests.answers import agrees, codes, estimate, queues, tandem

METHOD = {"kind": "fixed_effort", "resampling": "weighted", "truncation": "auto"}
BUDGET = {"relative_error": 0.03}


def test_routes_are_added_on_the_scale_of_probability():
    x = np.column_stack([np.linspace(-60, -40, 500), np.full(500, -50)])
    added = evaluate(_log_add(ex.variable(0), ex.variable(1)), x)
    assert np.abs(added - np.logaddexp(*x.T)).max() < 0.08


@pytest.mark.parametrize(
    ("when", "target"),
    [("x > 0", "y > 0 and x / y >= 8"), ("x > 0 and (y == 0 or x / y > 0.4)", "x >= 10")],
)
def test_a_ratio_behind_its_guard_may_have_no_value(when, target):
    moves = [
        {"rate": 1, "set": {"x": "x + 1"}},
        {"when": when, "rate": 3, "set": {"x": "x - 1"}},
        {"when": "y < 3", "rate": 1, "set": {"y": "y + 1"}},
        {"when": "y > 0", "rate": 1, "set": {"y": "y - 1"}},
    ]
    model = {"kind": "ctmc", "state": {"x": 0, "y": 0}, "transitions": moves}
    config = {"model": model, "event": {"target": target, "horizon": 10}}
    row = estimate(config, importance="learned", method=METHOD, budget=BUDGET)
    assert agrees(row, rarecli.exact(config).rows[0].estimate, 0.03)


def test_learned_is_nearly_as_good_as_exact_where_the_naive_importance_fails():
    config = queues([2, 3], "x2 >= 50", "x2 == 0", capacity=[40, "inf"], start=[1, 0])
    ratios = []
    for seed in (1, 2, 3):  # The `wnv` of one row of 30 replications is uncertain by a third.
        exact, learned = (
            estimate(config, seed, importance=kind, method=METHOD, budget=BUDGET)
            for kind in ("exact", "learned")
        )
        assert agrees(learned, 1.031178e-26, 0.03)
        assert learned.trusted
        ratios.append(learned.wnv / exact.wnv)
    assert statistics.geometric_mean(ratios) < 3


@pytest.mark.parametrize("target", ["x1 >= 12 or x2 >= 43", "max(x1 / 12, x2 / 46) >= 1"])
def test_both_of_two_very_different_routes_are_followed(target):
    model = {"kind": "jackson", "arrival": [0.2, 0.8], "service": [1, 1]}
    config = {
        "model": model,
        "event": {"target": target, "horizon": 50, "observe": {"first": "x1 >= 12"}},
    }
    (solved,) = rarecli.exact(config).rows
    row = estimate(config, importance="learned", budget={"replications": 100})
    assert agrees(row, solved.estimate, 0.015)
    first, second = row.branches.values()
    assert abs(first.mean - solved.observed["first"].mean) < 4 * first.standard_error < 0.05
    assert first.mean + second.mean == pytest.approx(1)


def test_a_route_that_cannot_be_reached_biases_nothing_and_costs_no_trust():
    known = tandem(15)
    row = estimate(
        known.config, importance="learned", event__target="x2 >= L or x1 < 0", budget=BUDGET
    )
    assert agrees(row, known.answer, 0.03)
    assert not codes(row)


@pytest.mark.parametrize("regions", [["x1", "x2"], [f"x1 + x2 >= {n}" for n in range(15, 0, -1)]])
def test_region_wise_learning_beats_the_second_queue_alone(regions):
    known, settings = tandem(15), {"method": "fixed_effort", "budget": {"relative_error": 0.015}}
    row = estimate(known.config, importance={"kind": "learned", "regions": regions}, **settings)
    assert agrees(row, known.answer, 0.015)
    assert (
        row.diagnostics.spread
        < estimate(known.config, importance="x2", **settings).diagnostics.spread / 2
    )


def test_a_g_that_changes_little_in_a_step_is_not_fitted_flat():
    """Both servers are busy most of the time."""
    config = queues([1.2, 1.133], "x2 >= 20", "x1 + x2 == 0")
    exact = rarecli.exact(config).rows[0].estimate
    tuned = rarecli.pilot(config | {"importance": "learned", "method": METHOD, "seed": 1})
    plan = plan_of(read_experiment(tuned.config).cases[0], 0)
    log_g = evaluate(plan.importance.function, np.array([[1.0, 0.0]]))[0]
    assert abs(log_g - np.log(exact)) < 0.7


def test_a_named_tilt_has_g_learned_until_its_weights_are_even():
    config = queues([5.5, 3.5], "x2 >= 50", "x1 + x2 == 0", start=[30, 0])
    row = estimate(config, importance="learned", method="importance_sampling", budget=BUDGET)
    assert row.trusted and agrees(row, rarecli.exact(config).rows[0].estimate, 0.03)
