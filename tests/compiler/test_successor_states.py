"""A formula at the states that a step can lead to, against plain substitution."""

import numpy as np
import pytest

from rarecli.compiler.step.successor_states import IncrementalFormula
from rarecli.exploration import network
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from tests.compiler.test_loops import random_formula

X = [ex.variable(i) for i in range(64)]
CHANGES = [
    {X[0]: X[0] + 1},
    {X[1]: X[1] - ex.number(0.5, "step"), X[5]: ex.number(2)},
    {X[2]: X[3], X[3]: X[2], X[4]: ex.ZERO},
    {X[9]: X[9] + 1},
]


def assert_matches_substitution(formula, exact, rng):
    incremental, states = IncrementalFormula(formula, exact), rng.normal(size=(50, 10))
    for changes in CHANGES:
        wanted = evaluate(ex.substitute(formula, changes), states)
        found = evaluate(incremental.at(changes), states)
        np.testing.assert_allclose(found, wanted, rtol=0 if exact else 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_an_exact_formula_matches_substitution_to_the_last_digit(seed):
    rng = np.random.default_rng(seed)
    assert_matches_substitution(random_formula(rng), True, rng)


@pytest.mark.parametrize("seed", range(4))
def test_a_network_on_sums_and_counts_matches_substitution_up_to_rounding(seed):
    """It compares no sums, whose ties rounding could tip."""
    rng = np.random.default_rng(seed)
    inputs = [X[0] - X[1] + X[5], -X[4], X[0] * X[2], *X[:6], ex.total(x < 1 for x in X[:9])]
    inputs += [ex.minimum(*X[:7]), ex.total(X[:6]) + abs(X[1]) - X[2] * 0.3]
    weights = rng.normal(size=(len(inputs) + 2, 4))
    assert_matches_substitution(
        network.expression(weights, [*rng.permutation(inputs)], "net"), False, rng
    )


def test_a_square_root_whose_argument_becomes_zero_is_not_nan():
    incremental = IncrementalFormula(ex.apply("sqrt", 1 - X[0] * 0.1), exact=False)
    assert evaluate(incremental.at({X[0]: X[0] + 1}), np.array([[9.0]])) == 0


@pytest.mark.parametrize(
    "formula",
    [
        ex.linear(range(2, 66), X, ex.ONE, "w"),
        ex.all_of(x < 3 for x in X),
        ex.total(x < 3 for x in X),
        ex.linear(range(2, 66), map(abs, X), ex.ONE, "w"),
    ],
)
def test_each_successor_state_adds_few_nodes_however_long_the_formula(formula):
    incremental = IncrementalFormula(formula, exact=False)
    assert len(ex.walk(incremental.at({x: x + 1}) for x in X)) < 12 * len(X)
