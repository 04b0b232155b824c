"""The length of the warm-up, against known rates of relaxation."""

import numpy as np
import pytest

import rarecli
from rarecli.engine.meter import Meter
from rarecli.exploration.context import PilotContext
from rarecli.questions.building import build_problem
from rarecli.tuning.steady_state.warm_up import measure_warm_up


def warm_up(model, target):
    config = {"model": model, "event": {"kind": "steady_state", "target": target}}
    problem = build_problem(rarecli.load(config).cases[0])
    return measure_warm_up(PilotContext(problem, np.random.default_rng(1), Meter(), print))


def recursion(**updates):
    draws = {"z": "normal()", "u": "uniform(low=0, high=1)"}
    return {
        "kind": "recursion",
        "state": dict.fromkeys(updates, 0),
        "draws": draws,
        "next": updates,
    }


@pytest.mark.parametrize("factor", [0.9, 0.999])
def test_an_autoregression_keeps_under_a_thousandth_of_its_start(factor):
    steps, _ = warm_up(recursion(x=f"{factor} * x + z"), "x >= 300")
    needed = np.log(1e-3) / np.log(factor)
    assert needed < steps < 3 * needed


def test_a_loaded_queue_keeps_under_a_thousandth_of_its_start():
    moves = [
        {"rate": 0.9, "set": {"n": "n + 1"}},
        {"when": "n > 0", "rate": 1, "set": {"n": "n - 1"}},
    ]
    steps, _ = warm_up({"kind": "ctmc", "state": {"n": 0}, "transitions": moves}, "n >= 200")
    up, down, law, means = 0.9 / 1.9, 1 / 1.9, np.eye(400)[0], []
    for _ in range(steps * 3 // 2):
        means.append(law @ np.arange(400))
        law = np.append(0, law[:-1]) * np.append([0, 1], [up] * 398) + np.append(law[1:], 0) * down
    stationary_mean = 9.5  # Of the jump chain: (1 + load) / (2 (1 − load)).
    assert abs(np.mean(means[steps:]) / stationary_mean - 1) < 1e-3
    assert steps < 5000


@pytest.mark.parametrize(("share", "inside"), [(0.01, "3"), (0.03, "3 + u / 1000")])
def test_a_well_that_few_chains_reach_sets_the_warm_up(share, inside):
    """Only the first step enters the well at x = 3, and a stay lasts 1,000 steps. The other chains
    reach values on both sides of it, so no gap shows it."""
    stays = f"(x == 0 and u < {share}) or (x >= 3 and x <= 3.001 and u > 1e-3)"
    steps, _ = warm_up(recursion(x=f"{inside} if {stays} else z"), "x >= 9")
    assert steps > 1000


def test_a_periodic_variable_forgets_its_phase():
    _, chains = warm_up(recursion(x="x + 1 if x < 23 else 0"), "x >= 30")
    assert abs(np.exp(2j * np.pi * chains.states[:, 0] / 24).mean()) < 0.15


def test_constant_and_nearly_constant_variables_do_not_lengthen_the_warm_up():
    rare = {f"r{i}": f"1 if {i} < 1000 * u and 1000 * u < {i + 1} else 0" for i in range(30)}
    steps, _ = warm_up(recursion(c="c", x="z", **rare), " + ".join(["c", "x", *rare]) + " >= 9")
    assert steps == warm_up(recursion(x="z"), "x >= 9")[0] < 50
