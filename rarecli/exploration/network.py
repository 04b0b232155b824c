"""A small net for log P(success | x):  f(x) = c·x + c₀ + Σ_j v_j φ(w_j·x + b_j).

φ is Huber's function, a parabola that goes on as two straight lines. It costs the kernel four
operations, and f extrapolates linearly, as the log probabilities of rare events tend to.
A net is one array with a column (w_j, b_j, v_j) for each unit and, last, the column (c, c₀, 0).
"""

from collections.abc import Sequence

import numpy as np

from rarecli.arrays import Floats
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr

UNITS = 12
INNER_INPUTS = 12
"""The units read only so many of the inputs. The linear part reads them all."""
_BEND = 2.0


def blank(inputs: int) -> Floats:
    return np.zeros((inputs + 2, UNITS + 1))


def huber(z: Floats) -> tuple[Floats, Floats]:
    """φ and its slope."""
    slope = np.clip(z, -_BEND, _BEND) / _BEND
    return slope * (z - slope * (_BEND / 2)), slope


def value(net: Floats, x: Floats) -> Floats:
    """`x` has a row for each input."""
    sums = net[:-2].T @ x + net[-2, :, None]
    clipped = np.clip(sums[:-1], -_BEND, _BEND)
    sums[:-1] -= 0.5 * clipped
    clipped *= sums[:-1]
    result: Floats = sums[-1] + (net[-1, :-1] / _BEND) @ clipped
    return result


def expression(net: Floats, inputs: Sequence[Expr], label: str, inner: int | None = None) -> Expr:
    def affine(unit: int, terms: Sequence[Expr]) -> Expr:
        result = ex.number(net[-2, unit], f"{label}.{unit}")
        for row, term in enumerate(terms):
            weight = ex.number(net[row, unit], f"{label}.{unit}.{row}")
            result = ex.apply("fma", weight, term, result)
        return result

    result = affine(-1, inputs)
    for unit in range(net.shape[1] - 1):
        z = affine(unit, inputs[:inner])
        clipped = ex.minimum(ex.maximum(z, -_BEND), _BEND)
        weight = ex.number(net[-1, unit] / _BEND, f"{label}.{unit}.out")
        result = ex.apply("fma", weight * clipped, ex.apply("fma", clipped, -0.5, z), result)
    return result
