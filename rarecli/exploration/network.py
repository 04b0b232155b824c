"""A small neural network for the log committor: f(x) = c·x + c₀ + Σ_j v_j φ(w_j·x + b_j).

φ is Huber's function, a parabola that goes on as two straight lines. It costs the kernel four
operations, and f extrapolates linearly, as the log probabilities of rare events tend to. A network
is one array with a column (w_j, b_j, v_j) for each unit and, last, the column (c, c₀, 0).
"""

from collections.abc import Sequence

import numpy as np

from rarecli.arrays import Floats
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr

UNITS = 12
"""The number of hidden units."""
MOST_UNIT_INPUTS = 12
"""The most inputs, from the first on, that the units read. The linear part reads them all."""
_HUBER_THRESHOLD = 2.0
"""The δ in φ(z) = z² / 2δ for |z| ≤ δ, and |z| − δ / 2 beyond."""


def blank(inputs: int) -> Floats:
    """Return the network on this many inputs whose weights are all 0."""
    return np.zeros((inputs + 2, UNITS + 1))


def huber(z: Floats) -> tuple[Floats, Floats]:
    """Return φ(z) and its derivative."""
    slope = np.clip(z, -_HUBER_THRESHOLD, _HUBER_THRESHOLD) / _HUBER_THRESHOLD
    return slope * (z - slope * (_HUBER_THRESHOLD / 2)), slope


def value(net: Floats, x: Floats) -> Floats:
    """Return f at each column of `x`, which has a row for each input."""
    sums = net[:-2].T @ x + net[-2, :, None]
    clipped = np.clip(sums[:-1], -_HUBER_THRESHOLD, _HUBER_THRESHOLD)
    sums[:-1] -= 0.5 * clipped
    clipped *= sums[:-1]
    result: Floats = sums[-1] + (net[-1, :-1] / _HUBER_THRESHOLD) @ clipped
    return result


def expression(
    net: Floats, inputs: Sequence[Expr], label: str, unit_inputs: int | None = None
) -> Expr:
    """Return f as an expression of the inputs, for a kernel to evaluate.

    The weights are numbers whose names start with `label`. The units read only the first
    `unit_inputs` inputs, or all of them if that is None.
    """

    def affine(unit: int, terms: Sequence[Expr]) -> Expr:
        result = ex.number(net[-2, unit], f"{label}.{unit}")
        for row, term in enumerate(terms):
            weight = ex.number(net[row, unit], f"{label}.{unit}.{row}")
            result = ex.apply("fma", weight, term, result)
        return result

    result = affine(-1, inputs)
    for unit in range(net.shape[1] - 1):
        z = affine(unit, inputs[:unit_inputs])
        clipped = ex.minimum(ex.maximum(z, -_HUBER_THRESHOLD), _HUBER_THRESHOLD)
        weight = ex.number(net[-1, unit] / _HUBER_THRESHOLD, f"{label}.{unit}.out")
        result = ex.apply("fma", weight * clipped, ex.apply("fma", clipped, -0.5, z), result)
    return result
