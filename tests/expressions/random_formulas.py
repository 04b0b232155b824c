"""Random formulas of three state variables and the time, for tests of properties."""

import itertools

import numpy as np

from rarecli.expressions import tree as ex

VARIABLES = [ex.variable(index) for index in range(3)]
STATES = np.array(list(itertools.product(range(-3, 4), repeat=3)), dtype=float)
"""Every state with whole values from -3 to 3."""
EXACT = ("add", "sub", "mul", "neg", "abs", "min", "max", "where", "and", "or", "not", "lt", "eq")
"""Operations that have no rounding error on small whole numbers."""
ALL = (*EXACT, "div", "pow", "exp", "log", "sqrt", "sin", "cos", "tanh", "floor", "ceil")
_BINARY = ("add", "sub", "mul", "div", "pow", "min", "max", "and", "or", *ex.COMPARISONS)


def formula(rng, operations, leaves, depth):
    if depth == 0 or rng.random() < 0.15:
        if rng.random() < 0.7:
            return leaves[rng.integers(len(leaves))]
        return ex.number(rng.integers(-2, 4))
    op = operations[rng.integers(len(operations))]
    count = 3 if op == "where" else 2 if op in _BINARY else 1
    return ex.apply(op, *(formula(rng, operations, leaves, depth - 1) for _ in range(count)))


def condition(rng, operations, leaves, depth):
    if depth == 0 or rng.random() < 0.2:
        sides = [formula(rng, operations, leaves, rng.integers(3)) for _ in range(2)]
        return ex.apply(ex.COMPARISONS[rng.integers(4)], *sides)
    op = ("and", "or", "not")[rng.integers(3)]
    count = 1 if op == "not" else 2
    return ex.apply(op, *(condition(rng, operations, leaves, depth - 1) for _ in range(count)))
