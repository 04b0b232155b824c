import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from rarecli.config.experiment import read_experiment
from rarecli.models.analysis.linear import half_spaces, linear_gaussian
from rarecli.questions.building import build_problem
from rarecli.solvers.closed_form.gaussian import monte_carlo_wnv
from rarecli.solvers.solve import solve
from tests.solvers.questions import ou, probability, steady

CONFIGS = Path(__file__).parents[2] / "configs"


def recursion(update, noise="normal(mean=0, sd=1)"):
    return {"kind": "recursion", "state": {"x": 0}, "draws": {"z": noise}, "next": {"x": update}}


@pytest.mark.parametrize(
    ("matrix", "threshold", "gamma", "wnv"),
    [
        (1, 2.190608, 1e-3, 3.709e4),
        (1, 3.023301, 1e-5, 2.035e6),
        (1, 3.685713, 1e-7, 1.401e8),
        ([[1, 0.5], [-0.5, 1]], 3.371732, 1e-6, 1.612e7),
        ([[1, 1.5], [-1.5, 1]], 3.388826, 1e-6, 1.388e7),
        ([[1, 3], [-3, 1]], 3.448496, 1e-6, 1.091e7),
    ],
)
def test_bisewskis_processes_have_their_known_tails_and_costs(matrix, threshold, gamma, wnv):
    problem = steady(ou(matrix), f"x1 >= {threshold}")
    assert probability(problem) == pytest.approx(gamma, rel=1e-5)
    assert monte_carlo_wnv(problem) == pytest.approx(wnv, rel=5e-4)


def test_the_examples_have_their_known_answers():
    ten, ar1 = (read_experiment(CONFIGS / f"{name}.yaml").cases[0] for name in ("ou10", "ar1"))
    assert probability(build_problem(ten)) == pytest.approx(1e-6, rel=1e-5)
    assert monte_carlo_wnv(build_problem(ten)) == pytest.approx(4.537e7, rel=5e-4)
    assert probability(build_problem(ar1)) == pytest.approx(stats.norm.sf(12 * math.sqrt(0.19)))


def test_the_closed_form_handles_offsets_two_sided_targets_and_the_far_tail():
    model, law = recursion("x / 2 + z", "normal(mean=1, sd=3)"), stats.norm(2, math.sqrt(12))
    assert probability(steady(model, "abs(x) >= 9")) == pytest.approx(law.sf(9) + law.cdf(-9))
    assert solve(steady(model, "2 * x < -400")).log_probability == pytest.approx(law.logcdf(-200))


def test_the_cost_of_a_two_sided_target_agrees_with_a_simulation():
    rng, x, time_in = np.random.default_rng(1), np.zeros(4000), np.zeros(4000)
    for step in range(550):
        x = -0.8 * x + 0.5 + rng.standard_normal(len(x))
        time_in += (step >= 50) * (np.abs(x) >= 3)
    expected = 500 * time_in.var() / time_in.mean() ** 2
    found = monte_carlo_wnv(steady(recursion("0.5 - 0.8 * x + z"), "abs(x) >= 3"))
    assert found == pytest.approx(expected, rel=0.08)


def test_the_cost_in_units_of_time_settles_as_dt_shrinks():
    coarse, fine = (dt * monte_carlo_wnv(steady(ou(1, dt), "x1 >= 2")) for dt in (1e-3, 1e-7))
    assert fine == pytest.approx(coarse, rel=5e-3)


def test_substeps_are_composed():
    sde = {"kind": "sde", "state": {"x": 0}, "drift": {"x": "2 * (1 - x)"}, "diffusion": {"x": 3}}
    step = linear_gaussian(steady({**sde, "dt": 0.3, "substeps": 3}, "x > 9").model)
    expected = [0.8**3, 1 - 0.8**3, 0.9 * (1 + 0.8**2 + 0.8**4)]
    assert [step.matrix[0, 0], step.offset[0], step.covariance[0, 0]] == pytest.approx(expected)


@pytest.mark.parametrize(
    "model",
    [recursion("x * z"), recursion("max(0, x + z)"), recursion("x + z", "exponential(rate=1)")],
)
def test_a_recursion_outside_the_linear_gaussian_form_is_not_taken_for_one(model):
    assert linear_gaussian(steady(model, "x > 9").model) is None


def test_a_half_space_is_read_from_either_side():
    model = ou([[1, 0], [0, 1]])
    ((normal, threshold),) = half_spaces(steady(model, "x1 + 3 <= (x2 - 4) / 2").target, 2)
    assert [*normal, threshold] == [-1, 0.5, 5]
    assert half_spaces(steady(model, "x1 * x2 >= 1").target, 2) is None
