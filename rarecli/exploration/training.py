"""Fit the net to labels and, for a jump model, to the one-step equation as well.

It is least squares by Levenberg–Marquardt, in standardised coordinates.
"""

from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Flags, Floats
from rarecli.exploration.backward_equation import Balance
from rarecli.exploration.network import INNER_INPUTS, UNITS, huber, value

_DECAY = 2e-3
"""On the weights. With less, units that cancel on the data make false peaks away from it."""
_NATS = 3.0
"""The equation's gap counts as an error of a label, summed over the steps of so many nats."""
_YIELDING, _EASING = 1.25, 5.0
"""The equation may multiply the labels' squared error by so much. Else its weight is so divided."""


@dataclass(frozen=True)
class TrainingSet:
    x: Floats
    """A row for each input, and a column for each label."""
    y: Floats
    ceilings: Flags
    """Such a label counts only where the net is above it."""
    telling: int
    """The inputs after so many get small weights in the linear part, and none in the units."""
    balance: Balance | None = None


def fit(net: Floats, lesson: TrainingSet, rng: np.random.Generator) -> Floats:
    """Starting from `net`."""
    x, balance = lesson.x, lesson.balance
    (size, count), mean, varies = x.shape, x.mean(1), np.ptp(x, axis=1) > 0
    scale, read = np.where(varies, x.std(1), 1.0), min(lesson.telling, INNER_INPUTS)
    weights = np.vstack([net[size] + mean @ net[:size], net[:size] * scale[:, None]])
    inner = weights[: read + 1, :-1].T
    # A unit that the decay has worn away cannot come back by itself.
    idle = np.abs(net[-1, :-1]) * np.abs(inner[:, 1:]).sum(1) < 1e-3
    fresh = rng.normal(size=inner.shape) * np.append(1, varies[:read] * min(1, 2 / read**0.5))
    inner = np.where(idle[:, None], fresh, inner)
    theta = np.concatenate([inner.ravel(), weights[:, -1], net[-1, :-1] * ~idle])
    penalty = _DECAY * count * np.repeat([0.3, 0, 1], [inner.size, size + 1, UNITS])
    penalty[inner.size + 1 : -UNITS] = count * np.where(np.arange(size) < lesson.telling, 1e-6, 1.0)
    steps = 0.0
    if balance:
        x = np.hstack([x, balance.origins, balance.landings])
        steps = _NATS * balance.moves_a_nat(
            value(net, balance.origins), value(net, balance.landings)
        )
    z = np.vstack([np.ones(x.shape[1]), (x - mean[:, None]) / scale[:, None]])
    allowed = _YIELDING * _squared(_label_errors(lesson, value(net, lesson.x)))
    theta = _eased(_Misfit(lesson, z, read + 1, steps), theta, penalty, allowed)
    weights[:] = 0
    weights[: read + 1, :-1] = theta[: inner.size].reshape(inner.shape).T
    weights[:, -1] = theta[inner.size : -UNITS]
    offsets = weights[0] - (mean / scale) @ weights[1:]
    return np.vstack([weights[1:] / scale[:, None], offsets, np.append(theta[-UNITS:], 0)])


def _label_errors(lesson: TrainingSet, values: Floats) -> Floats:
    errors = lesson.y - values
    errors[lesson.ceilings & (errors > 0)] = 0
    return errors


def _squared(errors: Floats) -> float:
    return float(errors @ errors)


class _Misfit:
    """Of the weights that it was last given: the units', the linear part's, the units' factors."""

    def __init__(self, lesson: TrainingSet, z: Floats, read: int, steps: float) -> None:
        self.lesson, self.z, self.inner_z, self.steps = lesson, z, z[:read], steps
        self.labels, self.inner = len(lesson.y), UNITS * read
        self.landings = self.labels + (len(lesson.balance.hits) if lesson.balance else 0)

    def loss(self, theta: Floats) -> float:
        self.factors = theta[-UNITS:]
        self.units, self.slopes = huber(theta[: self.inner].reshape(UNITS, -1) @ self.inner_z)
        values = theta[self.inner : -UNITS] @ self.z + self.factors @ self.units
        self.residual = _label_errors(self.lesson, values[: self.labels])
        loss = _squared(self.residual)
        if not (balance := self.lesson.balance):
            return loss
        gaps, self.shares = balance.gaps(
            values[self.labels : self.landings], values[self.landings :]
        )
        # Next to the target and the stop set no net can meet it, so large gaps count linearly.
        softened, weight = np.hypot(1, self.steps * gaps), self.labels / len(gaps)
        self.stress = self.steps * np.sqrt(weight / softened)
        self.residual = np.append(self.residual, self.stress * gaps)
        return loss + 2 * weight * float((softened - 1).sum())

    def jacobian(self) -> Floats:
        """Of minus the residuals."""
        chain, z = (self.slopes * self.factors[:, None]).astype("f4"), self.z.astype("f4")
        by_units = (chain[:, None] * z[: len(self.inner_z)]).reshape(self.inner, -1)
        points = np.vstack([by_units, z, self.units], dtype="f4")
        points[:, : self.labels] *= self.residual[: self.labels] != 0
        if balance := self.lesson.balance:
            here = points[:, self.labels : self.landings]
            here -= balance.summed(points[:, self.landings :] * self.shares.astype("f4"))
            here *= -self.stress.astype("f4")
        return points[:, : self.landings]


def _eased(misfit: _Misfit, theta: Floats, penalty: Floats, allowed: float) -> Floats:
    """The fit with as much of the equation as keeps the labels' squared error within `allowed`.

    A constant meets the equation almost everywhere. So where g changes little in a step, the gaps
    that no net can close outweigh the labels, and the best fit to both would be flat.
    """
    while True:
        fitted = _descend(misfit, theta, penalty)
        misfit.loss(fitted)
        if misfit.steps <= _NATS * _EASING or _squared(misfit.residual[: misfit.labels]) <= allowed:
            return fitted
        misfit.steps /= _EASING


def _descend(misfit: _Misfit, theta: Floats, penalty: Floats) -> Floats:
    loss, damping = misfit.loss(theta) + penalty @ theta**2, 0.01 * misfit.labels
    for _ in range(25):
        jacobian, before = misfit.jacobian(), loss
        curvature = jacobian @ jacobian.T
        gradient = jacobian @ misfit.residual.astype("f4") - penalty * theta
        for _ in range(12):
            trial = theta + np.linalg.solve(curvature + np.diag(penalty + damping), gradient)
            if (found := misfit.loss(trial) + penalty @ trial**2) < loss:
                theta, loss, damping = trial, found, max(damping / 4, 1e-5 * misfit.labels)
                break
            damping *= 4
        if loss > before * (1 - 2e-3):
            break
    return theta
