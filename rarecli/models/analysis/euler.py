"""Find a step of Euler's scheme that is too long for the drift.

Where the drift has an eigenvalue λ, a step h multiplies a disturbance by 1 + z, with z = hλ, and
the diffusion itself by exp(z). The scheme is unstable where the first grows and the second does
not. A nonlinear drift is looked at along a few paths, in steps short enough to be stable.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rarecli.arrays import Floats
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate_with
from rarecli.models.analysis.linear import linear_substep
from rarecli.models.families import RecursionModel

Eigenvalues = NDArray[np.complex128]
"""The values of z = hλ, with a row for each state."""
_STEPS_WITHOUT_HORIZON = 10_000
"""The number of steps over which a slow growth adds up, where there is no horizon."""
_STEPS_NEAR_ONE_STATE = 100
"""The most steps over which a growth adds up near one state, where the drift is nonlinear."""
_MIN_UNSTABLE_FRACTION = 0.25
"""The fraction of the states that must be unstable for a warning. A drift may be steep in a corner,
or jump, and do no harm.
"""
_TOLERANCE = 1e-8
"""The size below which z, or the growth in one step, counts as 0."""
_MAX_VARIANCE_RATIO = 1.1
"""The ratio of the scheme's variance to the diffusion's at which to warn. It makes a normal tail of
1e-4 twice as likely.
"""


def instability_warning(model: RecursionModel, horizon: float) -> str | None:
    """Return a warning that names a `dt` that would do, if the scheme is unstable, or else None."""
    if not model.is_euler_scheme or not horizon:
        return None
    z, steps = _eigenvalues(model, horizon)
    factor = np.abs(1 + z)
    grows = (factor > 2 ** min(1 / steps, 1)) | ((factor > 1 - _TOLERANCE) & (np.abs(z) > 1))
    unstable = grows & (z.real < _TOLERANCE)
    states = unstable.any(axis=1)
    if not states.any() or states.mean() < _MIN_UNSTABLE_FRACTION:
        return None
    # Shortened so, the step adds a twentieth to the variance, or to the size of an undamped swing.
    shares = 0.1 * np.maximum(-z.real, 1 / steps) / np.maximum(np.abs(z), _TOLERANCE) ** 2
    share = float(np.median(np.where(unstable, shares, 1)[states].min(axis=1)))
    growth = np.median(np.where(unstable, factor, 1)[states].max(axis=1))
    return (
        f"The step is too long for the drift: Euler's scheme multiplies a disturbance by "
        f"{growth:.4g} each time, where the diffusion would not let it grow. The answer is then "
        f"that of the scheme alone. Take `dt` at {model.dt * share:.1g} or less."
    )


def variance_warning(model: RecursionModel, horizon: float) -> str | None:
    """Return a warning if the scheme gives a damped mode far more variance than the diffusion.

    Over n steps, the noise of each adds up to Σ |1 + z|^(2k) in the scheme, and to
    ∫ |e^(2zk)| dk in the diffusion.
    """
    if not horizon:
        return None
    z, steps = _eigenvalues(model, horizon)
    by_scheme = np.minimum(np.abs(1 + z) ** 2 - 1, 1)
    by_scheme = np.where(
        np.abs(by_scheme) < _TOLERANCE, -_TOLERANCE, np.maximum(by_scheme, _TOLERANCE - 1)
    )
    by_diffusion = np.minimum(2 * z.real, -_TOLERANCE)
    scheme = np.expm1(np.minimum(steps * np.log1p(by_scheme), 100)) / by_scheme
    ratios = np.where(
        z.real < _TOLERANCE, scheme * by_diffusion / np.expm1(steps * by_diffusion), 1
    )
    if not len(ratios) or (ratio := float(np.median(ratios.max(axis=1)))) < _MAX_VARIANCE_RATIO:
        return None
    return (
        f"Euler's step of {model.dt / model.substeps:.6g} gives the state up to {ratio:.3g} "
        "times the variance that it has in the equation, which can change a rare probability many "
        "times over. A run measures the effect, and names a step that would do."
    )


def _eigenvalues(model: RecursionModel, horizon: float) -> tuple[Eigenvalues, float]:
    """Return z at typical states, and the number of steps over which each acts."""
    steps = (
        horizon / model.dt * model.substeps if math.isfinite(horizon) else _STEPS_WITHOUT_HORIZON
    )
    if linear := linear_substep(model):
        return np.linalg.eigvals(linear.matrix)[None].astype(complex) - 1, steps
    return _eigenvalues_along_paths(model, steps), min(steps, _STEPS_NEAR_ONE_STATE)


def _eigenvalues_along_paths(model: RecursionModel, steps: float) -> Eigenvalues:
    """Return z at the states of a few paths from a fixed seed, by finite differences."""
    size, rng = len(model.variables), np.random.default_rng(0)
    if size <= 20:
        rounds, paths = 48, 8
    elif size <= 100:
        rounds, paths = 8, 1
    else:
        rounds, paths = 2, 1
    draws = [node for node in ex.walk(model.updates) if node.op == "draw"]
    named = {node: ex.variable(size + index) for index, node in enumerate(draws)}
    updates = [ex.substitute(update, named) for update in model.updates]

    def increment(states: Floats, time: Floats, noise: Floats) -> Floats:
        known: dict[ex.Key, Floats] = {**dict(enumerate([*states.T, *noise])), "t": time}
        after = [np.broadcast_to(evaluate_with(u, known), states.T.shape[1:]) for u in updates]
        return np.array(after).T - states

    states, time, no_noise = np.tile(model.start, (paths, 1)), np.zeros(paths), np.zeros(len(draws))
    stride, found = np.full(paths, 0.5), [np.empty((0, size), dtype=complex)]
    with np.errstate(all="ignore"):  # A path that leaves the model's domain is dropped.
        for _ in range(rounds):
            drift = increment(states, time, no_noise)
            noise = increment(states, time, rng.standard_normal((len(draws), paths))) - drift
            delta = 1e-6 * (np.abs(states) + np.abs(drift) + np.abs(noise))
            delta[delta == 0] = 1e-9
            perturbed = states[:, None] + delta[:, None] * np.eye(size)
            jacobians = (increment(perturbed, time, no_noise) - drift[:, None]) / delta[:, :, None]
            before_horizon = time < steps * model.dt / model.substeps
            alive = np.isfinite(jacobians).all(axis=(1, 2)) & before_horizon
            z = np.linalg.eigvals(np.where(alive[:, None, None], jacobians, 0))
            found.append(z[alive].astype(complex))
            stride = np.minimum(2 * stride, max(steps / rounds, 1))
            stride = np.minimum(stride, 0.2 / np.abs(z).max(axis=1))
            states = states + stride[:, None] * drift + np.sqrt(stride)[:, None] * noise
            time = time + stride * model.dt / model.substeps
    return np.concatenate(found)
