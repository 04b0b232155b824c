"""Fit the network f to estimates y of log g and, for a jump model, to the backward equation.

With n labels and the equation's residuals r at m states, Levenberg–Marquardt minimises

    Σ_i (y_i − f(x_i))²  +  (2n / m) Σ_j (√(1 + (k r_j)²) − 1)  +  Σ_l λ_l θ_l²,

where k is the equation's weight. The parameters θ are the network's weights on standardised inputs:
first those inside each unit, then those of the linear part, and last the units' output weights.
"""

from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Flags, Floats
from rarecli.exploration.backward_equation import BackwardEquation
from rarecli.exploration.network import MOST_UNIT_INPUTS, UNITS, huber, value

_WEIGHT_DECAY = 2e-3
"""The penalty on the square of a unit's output weight, for each label. With less, units that cancel
on the data make false peaks away from it."""
_INNER_DECAY = 0.3
"""The penalty on the weights inside a unit, as a share of `_WEIGHT_DECAY`."""
_LEADING_DECAY, _TRAILING_DECAY = 1e-6, 1.0
"""The penalties on the linear weights of the leading inputs and of the others, for each label."""
_DEAD_UNIT = 1e-3
"""The |output weight| × Σ |input weights| under which a unit is drawn anew. A unit that the decay
has brought to 0 cannot come back by itself."""
_NATS = 3.0
"""A residual of the equation counts like the error of a label once it is summed over as many moves
as change log g by this many nats."""
_ALLOWED_GROWTH = 1.25
"""The factor by which a fit with the equation may raise the labels' squared error."""
_RELAXATION = 5.0
"""The factor by which the equation's weight is lowered when a fit raises that error by more."""
_MOST_ITERATIONS, _MOST_TRIALS = 25, 12
"""The most iterations of Levenberg–Marquardt, and the most dampings that one of them tries."""
_FIRST_DAMPING, _LEAST_DAMPING = 0.01, 1e-5
"""The damping at the start, and its lower limit, both for each label."""
_DAMPING_FACTOR = 4
"""The factor by which a failed step raises the damping, and a successful one lowers it."""
_TOLERANCE = 2e-3
"""The relative fall of the loss in one iteration under which the fit has converged."""


@dataclass(frozen=True)
class TrainingSet:
    """The data that the network is fitted to."""

    inputs: Floats
    """The network's inputs, with a row for each input and a column for each label."""
    labels: Floats
    """The estimates of log g."""
    is_upper_bound: Flags
    """Whether each label counts only where the network is above it."""
    leading_inputs: int
    """The number of inputs, from the first on, that are fitted freely. The others get small weights
    in the linear part, and none in the units."""
    equation: BackwardEquation | None = None
    """The backward equation at some states, if the fit is to meet that too."""


def fit(net: Floats, training_set: TrainingSet, rng: np.random.Generator) -> Floats:
    """Return the network that minimises the loss, found from the weights of `net`."""
    x, equation = training_set.inputs, training_set.equation
    mean, varies = x.mean(1), np.ptp(x, axis=1) > 0
    scale = np.where(varies, x.std(1), 1.0)
    unit_inputs = min(training_set.leading_inputs, MOST_UNIT_INPUTS)
    theta = _starting_parameters(net, mean, scale, varies[:unit_inputs], rng)
    equation_weight = 0.0
    if equation:
        x = np.hstack([x, equation.states, equation.successors])
        equation_weight = _NATS * equation.moves_per_nat(
            value(net, equation.states), value(net, equation.successors)
        )
    z = np.vstack([np.ones(x.shape[1]), (x - mean[:, None]) / scale[:, None]])
    error_before = _sum_of_squares(_label_errors(training_set, value(net, training_set.inputs)))
    theta = _fit_with_relaxed_equation(
        _Residuals(training_set, z, unit_inputs, equation_weight),
        theta,
        _penalties(training_set, unit_inputs),
        _ALLOWED_GROWTH * error_before,
    )
    return _network_from(theta, mean, scale, unit_inputs)


def _starting_parameters(
    net: Floats, mean: Floats, scale: Floats, varies: Flags, rng: np.random.Generator
) -> Floats:
    """Return θ for the network, with its dead units drawn anew. `varies` says which of the inputs
    that the units read are not constant."""
    size, unit_inputs = len(mean), len(varies)
    weights = np.vstack([net[size] + mean @ net[:size], net[:size] * scale[:, None]])
    inner = weights[: unit_inputs + 1, :-1].T
    dead = np.abs(net[-1, :-1]) * np.abs(inner[:, 1:]).sum(1) < _DEAD_UNIT
    fresh = rng.normal(size=inner.shape) * np.append(1, varies * min(1, 2 / unit_inputs**0.5))
    inner = np.where(dead[:, None], fresh, inner)
    return np.concatenate([inner.ravel(), weights[:, -1], net[-1, :-1] * ~dead])


def _network_from(theta: Floats, mean: Floats, scale: Floats, unit_inputs: int) -> Floats:
    """Return the network that θ stands for, on the inputs in their own units."""
    inner_size = UNITS * (unit_inputs + 1)
    weights = np.zeros((len(mean) + 1, UNITS + 1))
    weights[: unit_inputs + 1, :-1] = theta[:inner_size].reshape(UNITS, -1).T
    weights[:, -1] = theta[inner_size:-UNITS]
    offsets = weights[0] - (mean / scale) @ weights[1:]
    return np.vstack([weights[1:] / scale[:, None], offsets, np.append(theta[-UNITS:], 0)])


def _penalties(training_set: TrainingSet, unit_inputs: int) -> Floats:
    """Return the ridge penalty λ of each parameter. The linear part's constant has none."""
    size, count = training_set.inputs.shape
    inner_size = UNITS * (unit_inputs + 1)
    penalties: Floats = (
        _WEIGHT_DECAY * count * np.repeat([_INNER_DECAY, 0, 1], [inner_size, size + 1, UNITS])
    )
    is_leading = np.arange(size) < training_set.leading_inputs
    linear = count * np.where(is_leading, _LEADING_DECAY, _TRAILING_DECAY)
    penalties[inner_size + 1 : -UNITS] = linear
    return penalties


def _label_errors(training_set: TrainingSet, values: Floats) -> Floats:
    """Return each label less the network's value, or 0 where an upper bound is met."""
    errors = training_set.labels - values
    errors[training_set.is_upper_bound & (errors > 0)] = 0
    return errors


def _sum_of_squares(errors: Floats) -> float:
    return float(errors @ errors)


class _Residuals:
    """The residuals of the fit and their Jacobian, at the θ that `loss` was last given."""

    def __init__(
        self, training_set: TrainingSet, z: Floats, unit_inputs: int, equation_weight: float
    ) -> None:
        """`z` has a row of ones and then the standardised inputs. Its columns are the labelled
        states, the equation's states, and their successors."""
        self.training_set, self.equation_weight = training_set, equation_weight
        self.z, self.inner_z = z, z[: unit_inputs + 1]
        self.inner_size = UNITS * (unit_inputs + 1)
        self.label_count = len(training_set.labels)
        equation_count = (
            len(training_set.equation.hit_probabilities) if training_set.equation else 0
        )
        self.count = self.label_count + equation_count

    def loss(self, theta: Floats) -> float:
        """Return the loss at θ without the ridge penalty, and keep the residuals there."""
        self.output_weights = theta[-UNITS:]
        self.units, self.slopes = huber(theta[: self.inner_size].reshape(UNITS, -1) @ self.inner_z)
        values = theta[self.inner_size : -UNITS] @ self.z + self.output_weights @ self.units
        self.vector = _label_errors(self.training_set, values[: self.label_count])
        loss = _sum_of_squares(self.vector)
        if not (equation := self.training_set.equation):
            return loss
        gaps, self.shares = equation.residuals(
            values[self.label_count : self.count], values[self.count :]
        )
        # Next to the target and the stop set no network can meet it, so large gaps count linearly.
        softened = np.hypot(1, self.equation_weight * gaps)
        labels_per_equation = self.label_count / len(gaps)
        self.gap_weights = self.equation_weight * np.sqrt(labels_per_equation / softened)
        self.vector = np.append(self.vector, self.gap_weights * gaps)
        return loss + 2 * labels_per_equation * float((softened - 1).sum())

    def jacobian(self) -> Floats:
        """Return −∂residual/∂θ in single precision, with a row for each parameter."""
        by_sums, z = (self.slopes * self.output_weights[:, None]).astype("f4"), self.z.astype("f4")
        by_inner = (by_sums[:, None] * z[: len(self.inner_z)]).reshape(self.inner_size, -1)
        gradients = np.vstack([by_inner, z, self.units], dtype="f4")
        gradients[:, : self.label_count] *= self.vector[: self.label_count] != 0
        if equation := self.training_set.equation:
            at_states = gradients[:, self.label_count : self.count]
            at_states -= equation.sum_over_successors(
                gradients[:, self.count :] * self.shares.astype("f4")
            )
            at_states *= -self.gap_weights.astype("f4")
        return gradients[:, : self.count]


def _fit_with_relaxed_equation(
    residuals: _Residuals, theta: Floats, penalties: Floats, allowed_error: float
) -> Floats:
    """Return the fit, with the equation's weight lowered until the labels' squared error is within
    `allowed_error`, or the weight is at its least.

    A constant meets the equation almost everywhere. So where g changes little in a step, the gaps
    that no network can close outweigh the labels, and the best fit to both would be flat.
    """
    while True:
        fitted = _levenberg_marquardt(residuals, theta, penalties)
        residuals.loss(fitted)
        if residuals.equation_weight <= _NATS * _RELAXATION:
            return fitted
        if _sum_of_squares(residuals.vector[: residuals.label_count]) <= allowed_error:
            return fitted
        residuals.equation_weight /= _RELAXATION


def _levenberg_marquardt(residuals: _Residuals, theta: Floats, penalties: Floats) -> Floats:
    """Return a local minimum of the loss, found from θ.

    With the residuals r, J = −∂r/∂θ and the damping μ, a step δ solves

        (J Jᵀ + diag(λ + μ)) δ = J r − λ θ.
    """
    loss = residuals.loss(theta) + penalties @ theta**2
    damping = _FIRST_DAMPING * residuals.label_count
    for _ in range(_MOST_ITERATIONS):
        jacobian, loss_before = residuals.jacobian(), loss
        curvature = jacobian @ jacobian.T
        descent = jacobian @ residuals.vector.astype("f4") - penalties * theta
        for _ in range(_MOST_TRIALS):
            trial = theta + np.linalg.solve(curvature + np.diag(penalties + damping), descent)
            trial_loss = residuals.loss(trial) + penalties @ trial**2
            if trial_loss < loss:
                theta, loss = trial, trial_loss
                damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING * residuals.label_count)
                break
            damping *= _DAMPING_FACTOR
        if loss > loss_before * (1 - _TOLERANCE):
            break
    return theta
