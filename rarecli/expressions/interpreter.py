"""Evaluate expressions on arrays with NumPy, for everything outside the kernel's inner loop."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from rarecli.arrays import Floats
from rarecli.expressions.operators import OPERATORS
from rarecli.expressions.tree import Expr, Key, walk

_OPERATIONS = {name: entry.on_arrays for name, entry in OPERATORS.items()}
"""The NumPy function that evaluates each operation."""


def _propagating_nan(operation: Callable[..., Any]) -> Callable[..., Any]:
    """Return a version of the operation that gives NaN wherever an argument is NaN."""
    return lambda *args: np.where(np.isnan(sum(map(abs, args))), np.nan, operation(*args))


def _where_with_unknowns(condition: Floats, then: Floats, otherwise: Floats) -> Floats:
    """Return np.where(condition, then, otherwise), but NaN where the condition is NaN and the
    two branches differ."""
    undecided = np.isnan(condition) & (then != otherwise)
    return np.where(undecided, np.nan, np.where(condition, then, otherwise))


_WITH_UNKNOWNS: dict[str, Callable[..., Any]] = {
    **{name: _propagating_nan(operation) for name, operation in _OPERATIONS.items()},
    "mul": lambda a, b: np.where((a == 0) | (b == 0), 0, a * b),
    "div": lambda a, b: np.where(a == 0, 0, a / b),
    "and": lambda a, b: _where_with_unknowns(a, b, np.zeros(())),
    "or": lambda a, b: _where_with_unknowns(a, a, b),
    "where": _where_with_unknowns,
}
"""The operations when NaN stands for an unknown number, so that 0 × NaN is 0."""


class _Columns(dict[Key, Any]):
    """The variables' values by key. A column of the states is taken only when it is read, as a
    model may have hundreds."""

    def __init__(self, states: Floats, time: Floats | float) -> None:
        self.states, self["t"] = states, time

    def __missing__(self, key: int) -> Floats:
        return self.states[:, key]


def evaluate(root: Expr, states: Floats, time: Floats | float = 0.0) -> Floats:
    """Return the expression's value for each row of `states`. Conditions give 0 or 1."""
    return np.broadcast_to(evaluate_with(root, _Columns(states, time)), len(states)).copy()


def evaluate_each(roots: Sequence[Expr], states: Floats) -> list[Floats]:
    """Return a read-only array for each expression, of its values on the rows of `states`.

    The time is 0. Subexpressions that they share are evaluated once.
    """
    values = evaluate_all(roots, _Columns(states, 0.0))
    return [np.broadcast_to(value, len(states)) for value in values]


def evaluate_with_unknowns(root: Expr, states: Floats) -> Floats:
    """Return the expression's value for each row of `states`, where NaN means "unknown".

    The time is unknown too. The result is NaN wherever it may depend on an unknown number.
    """
    values = evaluate_with(root, _Columns(states, np.nan), _WITH_UNKNOWNS)
    return np.broadcast_to(values, len(states))


def evaluate_with(
    root: Expr, known: Mapping[Key, Any], operations: Mapping[str, Callable[..., Any]] = _OPERATIONS
) -> Floats:
    """Return the expression's value, given each variable's number or array in `known`."""
    return evaluate_all([root], known, operations)[0]


def evaluate_all(
    roots: Sequence[Expr],
    known: Mapping[Key, Any],
    operations: Mapping[str, Callable[..., Any]] = _OPERATIONS,
) -> list[Floats]:
    """Return each expression's value, given each variable's number or array in `known`.

    The results are not broadcast to a common shape: a constant gives an array of no dimensions.
    """
    values: dict[Expr, Floats] = {}
    with np.errstate(all="ignore"):  # Both sides of a condition are computed; one may be invalid.
        for node, no_longer_needed in _schedule(tuple(roots)):
            args = [values[arg] for arg in node.args]
            if node.op == "number":
                value = node.constant
            elif node.op == "variable":
                value = known[node.data]
            elif node.op == "lookup":
                table = node.data.values
                value = table[np.clip(np.nan_to_num(args[0]), 0, len(table) - 1).astype(np.int64)]
            else:
                value = operations[node.op](*args)
            values[node] = np.asarray(value, dtype=np.float64)
            for arg in no_longer_needed:
                del values[arg]
    return [values[root] for root in roots]


@lru_cache(maxsize=32)
def _schedule(roots: tuple[Expr, ...]) -> list[tuple[Expr, set[Expr]]]:
    """Return the nodes in order of evaluation, each with the arguments that no later node needs."""
    order = walk(roots)
    last_reader = {arg: node for node in order for arg in node.args} | dict.fromkeys(roots)
    return [(node, {arg for arg in node.args if last_reader[arg] is node}) for node in order]
