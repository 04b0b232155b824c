import numpy as np
import pytest

from rarecli.config.importance_sections import Lagged
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.importance import lagged
from tests.solvers.questions import ask, ou, steady, tandem

SECTION = Lagged(kind="lagged")


def importance(problem):
    assert lagged.misfit(problem, SECTION) is None
    return lagged.express(problem, SECTION, {})


def best_forecast(matrix, dt, threshold, states, lags):
    step, row, variance = np.eye(len(matrix)) - dt * np.array(matrix), np.eye(len(matrix))[0], 0
    best = np.full(len(states), -np.inf)
    for _ in range(lags):
        variance, row = variance + dt * row @ row, row @ step
        best = np.maximum(best, (states @ row - threshold) / np.sqrt(variance))
    return best


@pytest.mark.parametrize(("speed", "dt"), [(1, 0.01), (0.01, 0.05), (30, 1e-3)])
def test_lagged_is_the_best_forecast_whatever_the_time_scale(speed, dt):
    matrix, scale = (speed * np.array([[1, 3], [-3, 1]])).tolist(), speed**-0.5
    states = np.random.default_rng(0).normal(0, scale, (300, 2))
    found = evaluate(importance(steady(ou(matrix, dt), f"x1 >= {3.5 * scale}")), states)
    expected = best_forecast(matrix, dt, 3.5 * scale, states, round(3 / (speed * dt)))
    assert (found <= expected + 1e-9).all()
    assert (expected - found).mean() < 0.03


def test_in_one_dimension_lagged_is_one_rising_line():
    formula = importance(steady(ou(1), "x1 >= 3.4"))
    assert len(ex.walk([formula])) <= 4
    assert (np.diff(evaluate(formula, np.linspace(-3, 4, 20)[:, None])) > 0).all()


def test_a_process_that_alternates_is_promising_on_the_far_side_too():
    values = evaluate(importance(steady(ou(1.9, dt=1), "x1 >= 10")), np.array([[-9.0], [0], [9]]))
    assert values[1] < min(values[0], values[2]) - 1


def test_both_branches_of_a_two_sided_target_count():
    values = evaluate(importance(steady(ou(1), "abs(x1) >= 3")), np.array([[-2.0], [0], [2]]))
    assert values[0] == pytest.approx(values[2], abs=0.05)
    assert values[1] < values[0] - 0.5


@pytest.mark.parametrize("matrix", [[[0]], [[1, 3], [-3, 1]]])
@pytest.mark.parametrize("left", [1, 7, 60, 150])
def test_lags_beyond_the_time_left_do_not_count(matrix, left):
    formula = importance(ask(ou(matrix), target="x1 >= 5", horizon=1.5))
    states = np.random.default_rng(1).normal(0, 1, (200, len(matrix)))
    found = evaluate(formula, states, 1.5 - 0.01 * left)
    expected = best_forecast(matrix, 0.01, 5, states, left)
    assert (found <= expected + 1e-9).all()
    assert (expected - found).mean() < 0.15
    assert np.isfinite(evaluate(formula, states, 1.5)).all()


def test_noise_may_take_some_steps_to_reach_the_target():
    model = {"kind": "sde", "state": {"x": 0, "v": 0}, "drift": {"x": "v", "v": "-x - v"}}
    formula = importance(steady({**model, "diffusion": {"v": 1}, "dt": 0.01}, "x >= 4"))
    values = evaluate(formula, np.array([[2.0, 0], [2, 1], [3, 1], [4, 0]]))
    assert (np.diff(values) > 0).all()


def test_lagged_says_why_it_does_not_fit_a_problem():
    assert "linear" in lagged.misfit(steady(tandem(1, [2]), "x1 >= 9"), SECTION)
    assert "half-space" in lagged.misfit(steady(ou(1), "x1^3 >= 9"), SECTION)
    assert "steady state" in lagged.misfit(steady(ou(0), "x1 >= 9"), SECTION)
