"""The weighted ensemble as an estimator."""

import math

import numpy as np
import pytest
from scipy import stats

import rarecli
from rarecli.methods import ensemble
from tests.answers import agrees, batch_walk, codes, estimate, horizon, miss, queues, tandem
from tests.coverage import families

TINY = {"kind": "ensemble", "paths": 30}
RUIN = {
    "model": {
        "kind": "recursion",
        "state": {"u": 12},
        "draws": {"claim": "exponential(rate=1)", "gap": "exponential(rate=1)"},
        "next": {"u": "u + 2 * gap - claim"},
    },
    "event": {"target": "u < 0"},
}


@pytest.mark.parametrize("known", [tandem(6), batch_walk(6), horizon(9)], ids=range(3))
@pytest.mark.parametrize("importance", ["margin", "exact"])
def test_the_ensemble_is_unbiased_with_a_tiny_population(known, importance):
    settings = {"importance": importance, "method": TINY, "budget": {"relative_error": 0.04}}
    assert agrees(estimate(known.config, **settings), known.answer, 0.04)


def test_a_variant_that_weighs_by_the_copies_made_is_rejected(monkeypatch):
    """That forgets the weight of the paths that got none."""
    right = ensemble.Population

    def wrong(particles, copies, log_weights):
        return right(particles, copies, particles.log_weights - np.log(copies))

    monkeypatch.setattr(ensemble, "Population", wrong)
    known = tandem(6)
    row = estimate(known.config, method=TINY, budget={"relative_error": 0.04}, audit=False)
    assert miss(row, known.answer) < -4


def test_the_ensemble_finds_a_route_that_its_importance_ignores():
    drawn = families.draw(families.hidden_switch, 6)
    budget = {"relative_error": 0.07}
    row = estimate(drawn.config, importance="jobs", method="ensemble", budget=budget)
    assert agrees(row, drawn.answer, 0.07) and row.trusted


def test_the_ensemble_estimates_a_steady_state_from_its_cycles():
    row = estimate(queues([3, 2], "x2 >= 20"), method="ensemble", budget={"relative_error": 0.04})
    assert agrees(row, 0.5**20, 0.04) and row.trusted


@pytest.mark.parametrize("method", ["auto", "ensemble", "weight_windows"])
@pytest.mark.parametrize("importance", ["auto", "-u"])
def test_paths_that_drift_away_end_by_roulette(method, importance):
    row = estimate(RUIN, method=method, importance=importance, budget={"relative_error": 0.02})
    assert agrees(row, 0.5 * math.exp(-6), 0.02) and row.trusted


def test_endless_paths_that_do_not_drift_away_are_cut_off():
    """With no stop the queue is sure to overflow in the end."""
    config = queues([2], "x1 >= 40", "x1 < 0")
    budget = {"replications": 10, "path_steps": 1000, "states": 0, "seconds": 4}
    assert "path_cut" in codes(estimate(config, budget=budget, audit=False))


def test_a_drift_that_turns_late_is_followed():
    """The walk drifts down for 1500 steps, and up for 1400. The answer is by the midpoint rule."""
    model = {
        "kind": "recursion",
        "state": {"x": 0, "n": 0},
        "draws": {"z": "normal()"},
        "next": {"x": "x + z - 0.5 + (n >= 1500)", "n": "n + 1"},
    }
    config = {"model": model, "event": {"target": "x >= 12", "stop": "n >= 2900"}}
    row = estimate(config, budget={"relative_error": 0.1})
    grid, moves = np.arange(-1100 + 0.125, 12, 0.25), np.arange(-32, 33) / 4
    masses = stats.norm.pdf(grid, -0.5) / 4
    for drift in [-0.5] * 1499 + [0.5] * 1400:
        masses = np.convolve(masses, stats.norm.pdf(moves, drift) / 4, "same")
    assert agrees(row, 1 - masses.sum(), 0.1)


def test_a_fault_on_the_way_to_the_target_is_not_dropped_for_being_light():
    model = {
        "kind": "recursion",
        "state": {"x": 1},
        "draws": {"z": "normal()"},
        "next": {"x": "x - 0.5 + z + 0.01 * sqrt(14.5 - x)"},
    }
    config = {"model": model, "event": {"target": "x >= 15", "horizon": 100}, "importance": "x"}
    with pytest.raises(rarecli.RunError, match="NaN"):
        estimate(config, method={"kind": "ensemble", "paths": 10_000}, budget={"replications": 3})
