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

UNITS = 8
_BEND = 2.0
_DECAY = 1e-2
"""On the weights. With less, units that cancel on the data make false peaks away from it."""


def blank(inputs: int) -> Floats:
    return np.zeros((inputs + 2, UNITS + 1))


def _huber(z: Floats) -> tuple[Floats, Floats]:
    """φ and its slope."""
    clipped = np.clip(z, -_BEND, _BEND)
    return clipped * (z - clipped / 2) / _BEND, clipped / _BEND


def hidden(net: Floats, x: Floats) -> Floats:
    return _huber(x @ net[:-2, :-1] + net[-2, :-1])[0]


def value(net: Floats, x: Floats) -> Floats:
    result: Floats = x @ net[:-2, -1] + net[-2, -1] + hidden(net, x) @ net[-1, :-1]
    return result


def expression(net: Floats, inputs: Sequence[Expr], label: str) -> Expr:
    def affine(unit: int) -> Expr:
        result = ex.number(net[-2, unit], f"{label}.{unit}")
        for row, term in enumerate(inputs):
            result = ex.apply(
                "fma", ex.number(net[row, unit], f"{label}.{unit}.{row}"), term, result
            )
        return result

    result = affine(-1)
    for unit in range(net.shape[1] - 1):
        z = affine(unit)
        clipped = ex.minimum(ex.maximum(z, -_BEND), _BEND)
        weight = ex.number(net[-1, unit] / _BEND, f"{label}.{unit}.out")
        result = ex.apply("fma", weight * clipped, ex.apply("fma", clipped, -0.5, z), result)
    return result


def fit(net: Floats, x: Floats, y: Floats, rng: np.random.Generator) -> Floats:
    """Least squares by Levenberg–Marquardt, in standardised coordinates, starting from `net`."""
    (count, size), mean = x.shape, x.mean(0)
    scale = np.where(np.ptp(x, axis=0) > 0, x.std(0), 1.0)
    z = np.column_stack([(x - mean) / scale, np.ones(count)])
    inner = np.vstack([net[:size] * scale[:, None], net[size] + mean @ net[:size]])
    if not net.any():
        inner = rng.normal(size=inner.shape) * np.append(np.ptp(x, axis=0) > 0, 1)[:, None]
    theta = np.concatenate([inner.T.ravel(), net[-1, :-1]])
    penalty = _DECAY * count * np.repeat([0.1, 0, 1], [UNITS * (size + 1), size + 1, UNITS])

    def forward(theta: Floats) -> tuple[float, Floats, Floats, Floats]:
        sums = z @ theta[:-UNITS].reshape(-1, size + 1).T
        units, slopes = _huber(sums[:, :-1])
        residual = y - sums[:, -1] - units @ theta[-UNITS:]
        return float(residual @ residual + penalty @ theta**2), residual, units, slopes

    (loss, residual, units, slopes), damping = forward(theta), 0.01 * count
    for _ in range(40):
        chain = np.column_stack([slopes * theta[-UNITS:], np.ones(count)])
        jacobian = np.column_stack([(chain[:, :, None] * z[:, None]).reshape(count, -1), units])
        curvature, gradient = jacobian.T @ jacobian, jacobian.T @ residual - penalty * theta
        before = loss
        for _ in range(12):
            trial = theta + np.linalg.solve(curvature + np.diag(penalty + damping), gradient)
            if (outcome := forward(trial))[0] < loss:
                theta, (loss, residual, units, slopes), damping = trial, outcome, damping / 4
                break
            damping *= 4
        if loss > before * (1 - 1e-3):
            break
    inner = theta[:-UNITS].reshape(-1, size + 1).T
    offsets = inner[size] - (mean / scale) @ inner[:size]
    return np.vstack([inner[:size] / scale[:, None], offsets, np.append(theta[-UNITS:], 0)])
