import numpy as np
import pytest
from scipy import stats

import rarecli
from rarecli.compiler import layout
from rarecli.engine.particles import Particles
from rarecli.exploration import network
from rarecli.exploration.backward_equation import backward_equation_at
from rarecli.exploration.training import TrainingSet, fit
from rarecli.expressions import tree as ex
from rarecli.expressions.batch_evaluator import BatchEvaluator
from rarecli.expressions.interpreter import evaluate
from rarecli.questions.building import build_problem


def test_the_net_fits_a_kinked_function_and_its_expression_is_the_same():
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 50, (2000, 2))
    y = 0.7 * x[:, 1] + 0.4 * np.minimum(x[:, 0], 50 - x[:, 1]) - 40
    fitted = fit(network.blank(2), TrainingSet(x.T, y, np.zeros(len(y), bool), 2), rng)
    assert np.std(network.value(fitted, x.T) - y) < 0.5
    node = network.expression(fitted, [ex.variable(0), ex.variable(1)], "net")
    np.testing.assert_allclose(evaluate(node, x), network.value(fitted, x.T))


@pytest.mark.parametrize("kind", ["ctmc", "dtmc"])
def test_the_true_committor_meets_the_backward_equation_and_another_does_not(kind):
    """A count that rises at the pace 0.5 must reach 40 by time 60."""
    pace = {"rate" if kind == "ctmc" else "probability": 0.5, "set": {"n": "n + 1"}}
    model = {"kind": kind, "state": {"n": 0}, "transitions": [pace]}
    config = {"model": model, "event": {"target": "n >= 40", "horizon": 60}}
    problem = build_problem(rarecli.load(config).cases[0])
    particles = Particles.at(np.array([[0.0], [10.0], [39.0]]))
    particles.records[:, layout.TIME] = 0, 25, 45
    balance = backward_equation_at(problem, particles, BatchEvaluator([ex.variable(0), ex.TIME], 1))

    def worst_gap(pace):
        def log_g(n, t):
            law = stats.poisson(pace * (60 - t)) if kind == "ctmc" else stats.binom(60 - t, pace)
            return law.logsf(39 - n)

        gaps, _ = balance.residuals(log_g(*balance.states), log_g(*balance.successors))
        return np.abs(gaps).max() * balance.moves_per_step

    assert balance.hit_probabilities.nonzero()[0].tolist() == [2]
    assert worst_gap(0.5) < 0.02
    assert worst_gap(0.3) > 0.2


FADING = {
    "model": {
        "kind": "ctmc",
        "state": {"n": 0},
        "transitions": [{"rate": "(6 - n) * 0.2 * exp(-t)", "set": {"n": "n + 1"}}],
    },
    "event": {"target": "n >= 5"},
}
"""Each of six parts ever fails with the probability 1 − exp(−0.2), independently."""


def test_the_backward_equation_leaves_out_states_whose_rates_fade_within_a_move_of_the_clock():
    problem = build_problem(rarecli.load(FADING).cases[0])
    particles = Particles.at(np.zeros((5, 1)))
    particles.records[:, layout.TIME] = 0, 1, 8, 300, 740
    equation = backward_equation_at(problem, particles, BatchEvaluator([ex.TIME], 1))
    assert equation.states.tolist() == [[0, 1]]
    assert equation.successors.max() < 2


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_importance_is_learned_without_overflow_when_the_rates_fade_away():
    config = FADING | {"importance": "learned", "budget": {"relative_error": 0.03}, "seed": 1}
    (row,) = rarecli.run(config, workers=1).rows
    exact = stats.binom.sf(4, 6, -np.expm1(-0.2))
    assert abs(row.estimate - exact) < 4 * row.relative_error * row.estimate
