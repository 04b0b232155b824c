"""Reverse-mode derivatives agree with finite differences."""

import numpy as np
import pytest

from rarecli.config.experiment import read_experiment
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.derivatives import reverse_derivatives
from rarecli.expressions.interpreter import evaluate
from rarecli.questions.building import build_problem

MODEL = {"kind": "recursion", "state": {"x": 0, "y": 0}, "next": {"x": "x", "y": "y"}}


def parsed(text):
    config = {"model": MODEL, "event": {"target": "x > 1", "horizon": 1}}
    return build_problem(read_experiment(config).cases[0]).scope.parse(text, ())


@pytest.mark.parametrize(
    "text",
    [
        "x * y - x / y + x * x",
        "x ** y + sqrt(x) * log(y)",
        "exp(-x) * sin(y) + cos(x * y) + tanh(x - y)",
        "erf(x - y) + normal_cdf(x * y)",
        "abs(x - y) + min(x, 2 * y) * max(x, y)",
        "x * y if x > y else floor(3 * x) - y - x",
    ],
)
def test_derivatives_match_finite_differences(text):
    root, states = parsed(text), np.random.default_rng(1).uniform(0.2, 2, (50, 2))
    found, times = reverse_derivatives({root: ex.ONE}), np.zeros(50)
    for index, step in enumerate(1e-6 * np.eye(2)):
        change = evaluate(root, states + step, times) - evaluate(root, states - step, times)
        slope = evaluate(found[ex.variable(index)], states, times)
        assert slope == pytest.approx(change / 2e-6, rel=1e-5, abs=1e-7)
