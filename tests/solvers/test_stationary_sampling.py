import numpy as np
import pytest
from scipy import linalg, stats

from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.solvers.closed_form.stationary_sampling import stationary_sampler
from tests.solvers.questions import ou, steady, tandem


def test_gaussian_draws_have_the_covariance_of_the_lyapunov_equation():
    matrix = np.array([[1, 3], [0, 2]])
    sampler = stationary_sampler(steady(ou(matrix.tolist(), dt=0.1), "x1 >= 3"))
    expected = linalg.solve_discrete_lyapunov(np.eye(2) - 0.1 * matrix, 0.1 * np.eye(2))
    assert np.cov(sampler(200_000, np.random.default_rng(1)).T) == pytest.approx(expected, rel=0.02)


def test_network_draws_follow_the_product_form_times_the_total_rate():
    network = {
        "kind": "jackson",
        "arrival": [1, 0],
        "service": [2, 1],
        "servers": [2, "inf"],
        "routing": [[0.5, 0.25], [0, 0]],
    }
    problem = steady(network, "x1 >= 9")
    states = np.indices((60, 20)).reshape(2, -1).T.astype(float)
    first = np.where(states[:, 0] == 0, 1, 2 * 0.5 ** states[:, 0])
    rate = evaluate(ex.total(move.enabled_rate for move in problem.model.transitions), states)
    law = first * stats.poisson.pmf(states[:, 1], 0.5) * rate
    expected = 100_000 * law / law.sum()
    draws = stationary_sampler(problem)(100_000, np.random.default_rng(2))
    counts = np.bincount((draws @ [20, 1]).astype(int), minlength=len(states))
    assert (np.abs(counts - expected) / np.sqrt(expected))[expected > 20].max() < 4


@pytest.mark.parametrize("model", [tandem(1, [2], capacity=[9]), tandem(1, [1]), ou(-1)])
def test_there_is_no_sampler_without_a_known_law(model):
    assert stationary_sampler(steady(model, "x1 >= 5")) is None
