"""Steady state, against closed forms."""

import math
from pathlib import Path

import pytest
from scipy import stats

import rarecli
from rarecli.methods.catalogue import KINDS
from tests.answers import agrees, codes, estimate, miss, queues

CONFIGS = Path(__file__).parents[2] / "configs"
ERRORS = [0.025, pytest.param(0.005, marks=pytest.mark.verify)]


def ctmc(state, target, *moves, **event):
    transitions = [{"when": when, "rate": rate, "set": to} for when, rate, to in moves]
    model = {"kind": "ctmc", "state": state, "transitions": transitions}
    return {"model": model, "event": {"kind": "steady_state", "target": target, **event}}


def poisson(target, start=0, **event):
    """Its stationary law is Poisson(2). Its jump chain's is not, and has period 2."""
    return ctmc({"n": start}, target, (1, 2, {"n": "n + 1"}), (1, "n", {"n": "n - 1"}), **event)


def ou(threshold, **event):
    model = {"kind": "ou", "matrix": [[1]], "dt": 0.01}
    return {
        "model": model,
        "event": {"kind": "steady_state", "target": f"x1 >= {threshold}", **event},
    }


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize("method", KINDS)
def test_every_method_weighs_a_chain_by_time(method, error):
    top = 7 if method == "monte_carlo" else 12
    row = estimate(
        poisson(f"n >= {top}"), importance="n", method=method, budget={"relative_error": error}
    )
    assert agrees(row, stats.poisson.sf(top - 1, 2), error), miss(row, stats.poisson.sf(top - 1, 2))


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize("recurrence", ["n <= 1", "n <= 6", "n == 2 or n == 6", "n >= 3"])
def test_a_target_may_overlap_the_recurrence_set(recurrence, error):
    row = estimate(poisson("n >= 6", recurrence=recurrence), budget={"relative_error": error})
    assert agrees(row, stats.poisson.sf(5, 2), error)


@pytest.mark.parametrize("error", ERRORS)
def test_the_warm_up_forgets_a_distant_start(error):
    queue = ctmc({"n": 500}, "n >= 25", (1, 2, {"n": "n + 1"}), ("n > 0", 3, {"n": "n - 1"}))
    assert agrees(estimate(queue, budget={"relative_error": error}), (2 / 3) ** 25, error)


def test_too_short_a_warm_up_misses_the_exact_value():
    config = poisson("n >= 12", 40, cycles={"warm_up": 5, "steps": 200}, recurrence="n <= 1")
    row = estimate(config, method="fixed_effort", budget={"relative_error": 0.008}, audit=False)
    assert miss(row, stats.poisson.sf(11, 2)) < -4


def test_a_discrete_chain_counts_the_steps_that_stay_put():
    moves = [
        {"probability": 0.1, "set": {"n": "n + 1"}},
        {"when": "n > 0", "probability": 0.4, "set": {"n": "n - 1"}},
    ]
    config = {
        "model": {"kind": "dtmc", "state": {"n": 0}, "transitions": moves},
        "event": {"kind": "steady_state", "target": "n >= 12"},
    }
    assert agrees(estimate(config), 0.25**12, 0.02)


def test_a_counter_that_nothing_depends_on_may_grow():
    moves = (1, 1, {"n": "n + 1", "seen": "seen + 1"}), ("n > 0", 2, {"n": "n - 1"})
    assert agrees(estimate(ctmc({"n": 0, "seen": 0}, "n >= 15", *moves)), 2.0**-15, 0.02)


def test_a_reliable_system_is_right_in_steady_state():
    moves = ("n < 3", "(3 - n) * 1e-5", {"n": "n + 1"}), (1, "n", {"n": "n - 1"})
    row = estimate(ctmc({"n": 0}, "n == 3", *moves))
    assert agrees(row, (1e-5 / (1 + 1e-5)) ** 3, 0.02)
    assert row.trusted


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        (queues([2, 0.9], "x2 >= 50"), "queue 2"),
        (ou(3) | {"model": {"kind": "ou", "matrix": [[-0.1]], "dt": 0.01}}, "steady state"),
        (
            ctmc({"n": 0}, "n >= 9", (1, 1.1, {"n": "n + 1"}), ("n > 0", 1, {"n": "n - 1"})),
            "n has not settled",
        ),
    ],
)
def test_a_model_with_no_steady_state_is_reported_as_having_none(config, cause):
    with pytest.raises(rarecli.InputError, match=cause):
        estimate(config)


def test_bisewskis_set_up_gives_the_cycle_rate_the_time_in_target_and_the_gain():
    config = ou(3.369613, recurrence="x1 <= 0")
    row = estimate(config, importance="x1", method="fixed_splitting", budget={"steps": 4e8})
    cycles = row.cycles
    assert agrees(row, 1e-6, 0.02)
    assert abs(cycles.rate / (math.acos(0.99) / (2 * math.pi)) - 1) < 4 * cycles.rate_error
    assert cycles.rate * cycles.time_in_target == pytest.approx(row.estimate, rel=0.01)
    assert 0.7 < cycles.independence < 1.4
    assert row.gain * row.wnv == pytest.approx(1.659e7, rel=0.01)
    assert row.gain > 300
    assert not row.warnings


def test_quantile_validation_warns_of_the_spirals_origins():
    settings = {"importance": "x1", "method": "fixed_splitting", "event__recurrence": "x1 <= 0"}
    row = estimate(CONFIGS / "spiral.yaml", **settings, budget={"steps": 1e8})
    assert "uneven_origins" in codes(row)
    assert row.cycles.origin_shift["x2"] > 0.4


def test_gain_is_estimated_from_how_long_visits_last():
    config = queues([2], "x1 >= 10")
    plain = estimate(config, method="monte_carlo", budget={"replications": 150})
    row = estimate(config, budget={"relative_error": 0.01})
    assert 0.65 < row.gain * row.wnv / plain.wnv < 1.5


@pytest.mark.parametrize(("room", "answer"), [(8, 6.227010e-5), (14, 9.734898e-8)])
def test_the_steady_state_of_finite_buffers_agrees_with_the_exact_value(room, answer):
    event = {"kind": "steady_state", "target": "x2 == c"}
    assert agrees(estimate(CONFIGS / "finite_buffers.yaml", c=room, event=event), answer, 0.02)
