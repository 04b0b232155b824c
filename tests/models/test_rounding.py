"""Rounding decides no answer, in `run`, `exact` or `check`."""

import math

import pytest
from scipy import stats

import rarecli
from rarecli.questions.building import build_problem
from tests.answers import agrees, estimate

QUEUE = {"kind": "tandem", "arrival": 1, "service": [10]}


def solved(config):
    return rarecli.exact(config).rows[0]


def plainly(config):
    return estimate(config, method={"kind": "monte_carlo", "paths": 4000}, budget={"steps": 1e6})


def birth_and_death(up, **event):
    moves = [{"rate": up, "set": {"x": "x + 1"}}, {"rate": "5 * x", "set": {"x": "x - 1"}}]
    return {"model": {"kind": "ctmc", "state": {"x": 0}, "transitions": moves}, "event": event}


@pytest.mark.parametrize("target", ["x1 >= share * N", "x1 == K", "x1 >= ceil(K)", "x1 > K - 1"])
def test_a_threshold_that_is_whole_but_for_rounding_is_whole(target):
    config = {
        "parameters": {"N": 100, "share": 0.07, "K": "share * N"},
        "model": QUEUE | {"capacity": ["K"]},
        "event": {"target": target, "stop": "x1 == 0"},
    }
    assert solved(config).estimate == pytest.approx(9 / (10**7 - 1))


def test_a_run_has_the_threshold_that_it_states():
    config = {"model": QUEUE, "event": {"target": "x1 >= 0.07 * 100", "stop": "x1 == 0"}}
    row = estimate(config, importance="x1", method="fixed_effort", budget={"relative_error": 0.03})
    assert "reaches x1 >= 7 before" in row.question
    assert agrees(row, 9 / (10**7 - 1), 0.03)


def test_the_numbers_of_a_config_are_free_of_rounding_where_it_would_show():
    config = {
        "parameters": {"q": "1 - 0.9999", "none": "0.3 - 0.1 * 3", "K": "floor(0.29 * 100)"},
        "model": QUEUE | {"arrival": "none", "start": ["ceil(q * 10000)"]},
        "event": {"target": "x1 >= K"},
        "importance": "x1",
        "levels": ["0.07 * 100"],
    }
    (case,) = rarecli.load(config).cases
    assert (case.config.model.arrival, case.config.model.start) == (0, (1,))
    assert case.config.levels.values == (7,)
    assert case.parameters == {"q": 1 - 0.9999, "none": 0, "K": 29}  # As checkpoints record `q`.
    assert build_problem(case).scope.parameters["q"] == 0.0001


@pytest.mark.parametrize(("dt", "substeps"), [(0.3, 1), (0.3, 3), (1.5, 15)])
def test_noise_ends_at_the_time_that_is_written(dt, substeps):
    noise = {"x": "1 if t < 0.9 else 0"}
    model = {"kind": "sde", "state": {"x": 0}, "diffusion": noise, "dt": dt, "substeps": substeps}
    row = plainly({"model": model, "event": {"target": "x >= 1.5 and t > 1.3", "horizon": 1.5}})
    assert agrees(row, stats.norm.sf(1.5 / math.sqrt(0.9)), 0.015)


@pytest.mark.parametrize("last", ["t >= T", "t == T", "floor(t / T) == 1", "clock >= T"])
@pytest.mark.parametrize(("end", "dt"), [(0.9, 0.3), (0.33, 0.03)])
def test_the_clock_reaches_a_time_on_its_grid(last, end, dt):
    model = {"state": {"x": 0, "clock": 0}, "drift": {"clock": 1}, "diffusion": {"x": 1}}
    config = {
        "parameters": {"T": end},
        "model": {"kind": "sde", **model, "dt": dt},
        "event": {"target": f"x >= sqrt(T) and {last}", "horizon": "T"},
    }
    assert agrees(plainly(config), stats.norm.sf(1), 0.015)


def test_a_walk_in_steps_of_a_tenth_is_a_walk_in_whole_steps():
    walk = {"draws": {"up": "bernoulli(p=0.5)"}, "next": {"x": "x + 0.1 * (2 * up - 1)"}}
    config = {
        "model": {"kind": "recursion", "state": {"x": 0.3}, **walk},
        "event": {"target": "x >= 1", "stop": "x <= 0"},
    }
    assert agrees(plainly(config), 0.3, 0.01)


def test_a_rate_that_cancels_is_not_left_positive_by_rounding():
    config = birth_and_death("0.9 - 0.3 * x", target="x >= 4", horizon=10)
    assert solved(config).estimate == 0
    method = {"kind": "importance_sampling", "paths": 100, "sampling": "balanced"}
    assert estimate(config, method=method, budget={"replications": 3}).estimate == 0


def test_a_rate_that_cancels_is_not_left_negative_by_rounding():
    config = birth_and_death("0.3 - 0.1 * x", kind="steady_state", target="x >= 3")
    assert solved(config).estimate == pytest.approx((0.1 / 5.1) ** 3)
    row = estimate(config, importance="x", method="fixed_effort", budget={"relative_error": 0.05})
    assert agrees(row, (0.1 / 5.1) ** 3, 0.05)


def test_a_tiny_rate_that_is_meant_is_kept():
    config = birth_and_death("0.9 - 0.3 * x + 1e-300", kind="steady_state", target="x >= 4")
    config["model"]["transitions"][0]["when"] = "x < 4"
    assert solved(config).estimate / 1e-300 == pytest.approx((0.3 / 5.3) ** 3 / 20)


def test_a_new_value_that_is_whole_but_for_rounding_is_whole():
    config = birth_and_death(1, target="x >= 4", stop="x == 0")
    answer = solved(config).estimate
    config["model"]["transitions"][0]["set"] = {"x": "(0.1 * x + 0.1) * 10"}
    assert solved(config).estimate == answer
