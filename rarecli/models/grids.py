"""Find the grid that a model's variables and its clock lie on.

A real variable may be on one too: a count, or a walk in steps of 0.1.
"""

import math
from collections.abc import Sequence

from rarecli.expressions import decimals
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.rounding import Accuracy, Grid
from rarecli.expressions.operators import Yields
from rarecli.expressions.probability.primitives import primitive_of
from rarecli.expressions.tree import Expr, Key

_MAX_DENOMINATOR = 10**6
"""The largest n for which the multiples of 1/n count as a grid."""


def integer_grid(size: int, discrete: bool) -> Grid:
    """Return the grid of `size` integer variables, with an integer `t` if time is `discrete`."""
    counts: list[Key] = [*range(size), "t"] if discrete else [*range(size)]
    return Grid(dict.fromkeys(counts, Accuracy.WHOLE))


def denominators(
    start: Sequence[float],
    random_start: Sequence[tuple[int, Expr]],
    updates: Sequence[Expr],
    dt: float,
) -> dict[int, int]:
    """Return n, by position, for each variable of a recursion that stays a multiple of some 1/n.

    Each application of the `updates` takes the time `dt`.
    """
    known = [_denominator(value) for value in start]
    nodes = ex.walk(updates)
    for index, law in random_start:
        known[index] = int(Grid().accuracies([law])[law] is Accuracy.WHOLE)
    clock = _denominator(decimals.round_to_short_decimal(dt))
    while True:
        found: dict[Expr, int] = {}
        for node in nodes:
            if node.op == "variable":
                found[node] = clock if node is ex.TIME else known[node.data]
            else:
                found[node] = _bounded(_node_denominator(node, [found[arg] for arg in node.args]))
        pairs = zip(known, updates, strict=True)
        before, known = known, [_bounded(math.lcm(old, found[update])) for old, update in pairs]
        if known == before:
            return {index: denominator for index, denominator in enumerate(known) if denominator}


def _bounded(denominator: int) -> int:
    """Return the denominator, or 0 for no grid if it is too large. Products and lcms keep a 0."""
    return denominator if denominator <= _MAX_DENOMINATOR else 0


def _denominator(value: float) -> int:
    exact = decimals.fraction(value)
    return 0 if exact is None else _bounded(exact.denominator)


def _node_denominator(node: Expr, args: list[int]) -> int:
    """Return the denominator of a node's values from those of its arguments, or 0 for no grid."""
    if node.constant is not None:
        return _denominator(node.constant)
    if node.boolean or node.yields is Yields.WHOLE:
        return 1
    if node.op == "draw":
        return int(primitive_of(node).whole)
    if node.yields is Yields.ARGUMENT or node.op in ("add", "sub"):
        return math.lcm(*args[-2:])
    if node.op == "mul":
        return args[0] * args[1]
    if node.op == "div" and (divisor := decimals.fraction(node.args[1].constant or 0.0)):
        return args[0] * abs(divisor.numerator)
    return 0
