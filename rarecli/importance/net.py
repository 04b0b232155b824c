"""A small net for log P(success | x):  f(x) = c·x + c₀ + Σ_j v_j φ(w_j·x + b_j).

φ is Huber's function, a parabola that goes on as two straight lines. It costs the kernel four
operations, and f extrapolates linearly, as the log probabilities of rare events tend to.
A net is one array with a column (w_j, b_j, v_j) for each unit and, last, the column (c, c₀, 0).
"""

from collections.abc import Sequence

import numpy as np

from rarecli.arrays import Flags, Floats
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr

UNITS = 12
INNER_INPUTS = 12
"""The units read only so many of the inputs. The linear part reads them all."""
_BEND = 2.0
_DECAY = 2e-3
"""On the weights. With less, units that cancel on the data make false peaks away from it."""


def blank(inputs: int) -> Floats:
    return np.zeros((inputs + 2, UNITS + 1))


def _huber(z: Floats) -> tuple[Floats, Floats]:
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


def fit(
    net: Floats, x: Floats, y: Floats, ceilings: Flags, telling: int, rng: np.random.Generator
) -> Floats:
    """Least squares by Levenberg–Marquardt, in standardised coordinates, starting from `net`.
    A label that is marked as a ceiling counts only where the net is above it. The inputs after
    the first `telling` ones get small weights in the linear part, and none in the units."""
    (size, count), mean, varies = x.shape, x.mean(1), np.ptp(x, axis=1) > 0
    scale, read = np.where(varies, x.std(1), 1.0), min(telling, INNER_INPUTS)
    z = np.vstack([np.ones(count), (x - mean[:, None]) / scale[:, None]])
    weights = np.vstack([net[size] + mean @ net[:size], net[:size] * scale[:, None]])
    inner = weights[: read + 1, :-1].T
    # A unit that the decay has worn away cannot come back by itself.
    idle = np.abs(net[-1, :-1]) * np.abs(inner[:, 1:]).sum(1) < 1e-3
    fresh = rng.normal(size=inner.shape) * np.append(1, varies[:read] * min(1, 2 / read**0.5))
    inner = np.where(idle[:, None], fresh, inner)
    theta = np.concatenate([inner.ravel(), weights[:, -1], net[-1, :-1] * ~idle])
    penalty = _DECAY * count * np.repeat([0.3, 0, 1], [inner.size, size + 1, UNITS])
    penalty[inner.size + 1 : -UNITS] = count * np.where(np.arange(size) < telling, 1e-6, 1.0)

    def forward(theta: Floats) -> tuple[float, Floats, Floats, Floats]:
        units, slopes = _huber(theta[: inner.size].reshape(inner.shape) @ z[: read + 1])
        residual = y - theta[inner.size : -UNITS] @ z - theta[-UNITS:] @ units
        residual[ceilings & (residual > 0)] = 0
        return float(residual @ residual + penalty @ theta**2), residual, units, slopes

    (loss, residual, units, slopes), damping = forward(theta), 0.01 * count
    jacobian = np.empty((len(theta), count), dtype=np.float32)
    for _ in range(25):
        live = residual != 0
        chain = slopes * theta[-UNITS:, None] * live
        jacobian[: inner.size] = (chain[:, None] * z[: read + 1]).reshape(-1, count)
        jacobian[inner.size : -UNITS], jacobian[-UNITS:] = z * live, units * live
        curvature = jacobian @ jacobian.T
        gradient = jacobian @ residual.astype(np.float32) - penalty * theta
        before = loss
        for _ in range(12):
            trial = theta + np.linalg.solve(curvature + np.diag(penalty + damping), gradient)
            if (outcome := forward(trial))[0] < loss:
                theta, (loss, residual, units, slopes) = trial, outcome
                damping = max(damping / 4, 1e-5 * count)
                break
            damping *= 4
        if loss > before * (1 - 2e-3):
            break
    weights[:] = 0
    weights[: read + 1, :-1] = theta[: inner.size].reshape(inner.shape).T
    weights[:, -1] = theta[inner.size : -UNITS]
    offsets = weights[0] - (mean / scale) @ weights[1:]
    return np.vstack([weights[1:] / scale[:, None], offsets, np.append(theta[-UNITS:], 0)])
