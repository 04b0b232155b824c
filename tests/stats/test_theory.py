"""The variance formulas, against each other and against measurement."""

import math

import numpy as np
import pytest
from scipy import stats

import rarecli
from papers.level_profile import level_profile
from rarecli.questions.building import build_problem
from rarecli.stats import theory
from tests.answers import estimate, tandem

P = np.array([0.3, 0.15, 0.4, 0.2])
HEADS = " + ".join(f"{p} * (x == {k})" for k, p in enumerate(P))
COIN_FLIP = {
    "model": {
        "kind": "dtmc",
        "state": {"x": 0},
        "transitions": [
            {"probability": HEADS, "set": {"x": "x + 1"}},
            {"probability": f"1 - ({HEADS})", "set": {"x": -1}},
        ],
    },
    "event": {"target": "x == 4", "stop": "x < 0"},
    "importance": "x",
    "levels": [1, 2, 3],
}
RUNS = [1500, pytest.param(20_000, marks=pytest.mark.verify)]


def matches(row, predicted):
    """A sample variance of nearly normal values has the relative error √(2 / n). The skew of these
    adds up to a fifth."""
    measured = row.relative_error**2 * row.replications
    return abs(measured / predicted - 1) < 4 * 1.2 * math.sqrt(2 / row.replications)


def test_the_best_stage_probability_is_the_published_one():
    assert pytest.approx(0.2032, abs=1e-4) == theory.BEST_PROBABILITY
    assert theory.best_work_normalized_variance(-10) == pytest.approx(154.49, rel=1e-3)
    work = [n * n * math.expm1(40 / n) for n in range(1, 100)]
    assert theory.best_stage_count(-40) == 1 + np.argmin(work)


def test_no_other_splitting_factors_beat_the_best_factors():
    def efficiency(factors):
        paths = np.cumprod(np.append(1, P[:-1] * factors))
        return paths.sum() * ((1 - P) / (P * paths)).sum()

    best, rng = theory.best_factors(P), np.random.default_rng(1)
    assert efficiency(best) == pytest.approx(np.sqrt(1 / P - 1).sum() ** 2)
    assert all(efficiency(best * rng.lognormal(0, 0.2, 3)) > efficiency(best) for _ in range(50))


@pytest.mark.parametrize("runs", RUNS)
def test_fixed_effort_has_the_coin_flip_variance(runs):
    row = estimate(
        COIN_FLIP, method={"kind": "fixed_effort", "effort": 200}, budget={"replications": runs}
    )
    assert matches(row, theory.coin_flip_effort_variance(P, 200))
    assert not matches(row, theory.coin_flip_effort_variance(P, 300))


@pytest.mark.parametrize("runs", RUNS)
@pytest.mark.parametrize("factors", [(4, 5, 3), (1.5, 6.5, 1.5)])
def test_fixed_splitting_has_the_coin_flip_variance(factors, runs):
    method = {"kind": "fixed_splitting", "factor": factors, "roots": 500}
    row = estimate(COIN_FLIP, method=method, budget={"replications": runs})
    assert matches(row, theory.fixed_splitting_variance(P, np.array(factors)) / 500)


@pytest.mark.parametrize("runs", [600, pytest.param(5000, marks=pytest.mark.verify)])
@pytest.mark.parametrize("variant", ["splitting", "fixed", "random"])
def test_the_tandem_has_the_predicted_variance(variant, runs):
    """The importance x2 makes the entrance states uneven, so that ν matters."""
    config, levels = tandem(10).config | {"importance": "x2"}, [2, 4, 6, 8]
    problem = build_problem(rarecli.load(config).cases[0])
    p, nu = map(np.array, level_profile(problem, problem.scope.parse("x2", ()), levels))
    if variant == "splitting":
        method = {"kind": "fixed_splitting", "factor": 4, "roots": 2000}
        predicted = theory.fixed_splitting_variance(p, np.full(4, 4.0), nu)
    else:
        method = {"kind": "fixed_effort", "effort": 2000, "assignment": variant}
        predicted = theory.fixed_effort_variance(p, nu, variant)
    row = estimate(config, method=method, levels=levels, budget={"replications": runs})
    assert matches(row, predicted / 2000)


def test_the_spread_of_entrance_states_is_measured_from_the_ancestry():
    config, levels = tandem(10).config | {"importance": "x2"}, [2, 4, 6, 8]
    problem = build_problem(rarecli.load(config).cases[0])
    _, nu = level_profile(problem, problem.scope.parse("x2", ()), levels)
    settings = {"method": {"kind": "fixed_effort", "effort": 5000}, "levels": levels}
    rows = [estimate(config, seed, **settings, budget={"replications": 30}) for seed in range(20)]
    found = np.array([[level.spread for level in row.levels[:-1]] for row in rows])
    errors = stats.sem(found)
    assert (np.abs(found.mean(0) - nu) < 4 * errors).all()
    assert errors.max() < 0.1
