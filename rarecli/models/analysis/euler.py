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
"""z, with a row for each state."""
_LONG_RUN, _STAY = 10_000, 100
"""The steps over which a slow growth adds up: with no horizon, and near one state of many."""
_SHARE = 0.25
"""Of the states. A drift may be steep in a corner, or jump, and do no harm."""
_ROUGH = 1e-8
_LARGEST_VARIANCE = 1.1
"""So much more variance makes a normal tail of 1e-4 twice as likely."""


def too_long_a_step(model: RecursionModel, horizon: float) -> str | None:
    """What is wrong with `dt`, and one that would do."""
    if not model.integrated or not horizon:
        return None
    z, steps = _eigenvalues(model, horizon)
    factor = np.abs(1 + z)
    grows = (factor > 2 ** min(1 / steps, 1)) | ((factor > 1 - _ROUGH) & (np.abs(z) > 1))
    unstable = grows & (z.real < _ROUGH)
    states = unstable.any(axis=1)
    if not states.any() or states.mean() < _SHARE:
        return None
    # Shortened so, the step adds a twentieth to the variance, or to the size of an undamped swing.
    shares = 0.1 * np.maximum(-z.real, 1 / steps) / np.maximum(np.abs(z), _ROUGH) ** 2
    share = float(np.median(np.where(unstable, shares, 1)[states].min(axis=1)))
    growth = np.median(np.where(unstable, factor, 1)[states].max(axis=1))
    return (
        f"The step is too long for the drift: Euler's scheme multiplies a disturbance by "
        f"{growth:.4g} each time, where the diffusion would not let it grow. The answer is then "
        f"that of the scheme alone. Take `dt` at {model.dt * share:.1g} or less."
    )


def distorted_variance(model: RecursionModel, horizon: float) -> str | None:
    """Return a warning if the scheme gives a damped mode far more variance than the diffusion.

    Over n steps, the noise of each adds up to Σ |1 + z|^(2k) in the scheme, and to
    ∫ |e^(2zk)| dk in the diffusion.
    """
    if not horizon:
        return None
    z, steps = _eigenvalues(model, horizon)
    by_scheme = np.minimum(np.abs(1 + z) ** 2 - 1, 1)
    by_scheme = np.where(np.abs(by_scheme) < _ROUGH, -_ROUGH, np.maximum(by_scheme, _ROUGH - 1))
    by_diffusion = np.minimum(2 * z.real, -_ROUGH)
    scheme = np.expm1(np.minimum(steps * np.log1p(by_scheme), 100)) / by_scheme
    ratios = np.where(z.real < _ROUGH, scheme * by_diffusion / np.expm1(steps * by_diffusion), 1)
    if not len(ratios) or (ratio := float(np.median(ratios.max(axis=1)))) < _LARGEST_VARIANCE:
        return None
    return (
        f"Euler's step of {model.dt / model.substeps:.6g} gives the state up to {ratio:.3g} "
        "times the variance that it has in the equation, which can change a rare probability many "
        "times over. A run measures the effect, and names a step that would do."
    )


def _eigenvalues(model: RecursionModel, horizon: float) -> tuple[Eigenvalues, float]:
    """Return z at typical states, and the number of steps over which each acts."""
    steps = horizon / model.dt * model.substeps if math.isfinite(horizon) else _LONG_RUN
    if linear := linear_substep(model):
        return np.linalg.eigvals(linear.matrix)[None].astype(complex) - 1, steps
    return _along_paths(model, steps), min(steps, _STAY)


def _along_paths(model: RecursionModel, steps: float) -> Eigenvalues:
    size, rng = len(model.variables), np.random.default_rng(0)
    rounds, paths = (48, 8) if size <= 20 else (8, 1) if size <= 100 else (2, 1)
    draws = [node for node in ex.walk(model.updates) if node.op == "draw"]
    named = {node: ex.variable(size + index) for index, node in enumerate(draws)}
    updates = [ex.substitute(update, named) for update in model.updates]

    def move(states: Floats, time: Floats, noise: Floats) -> Floats:
        known: dict[ex.Key, Floats] = {**dict(enumerate([*states.T, *noise])), "t": time}
        after = [np.broadcast_to(evaluate_with(u, known), states.T.shape[1:]) for u in updates]
        return np.array(after).T - states

    states, time, quiet = np.tile(model.start, (paths, 1)), np.zeros(paths), np.zeros(len(draws))
    stride, found = np.full(paths, 0.5), [np.empty((0, size), dtype=complex)]
    with np.errstate(all="ignore"):  # A path that leaves the model's domain is dropped.
        for _ in range(rounds):
            drift = move(states, time, quiet)
            noise = move(states, time, rng.standard_normal((len(draws), paths))) - drift
            nudge = 1e-6 * (np.abs(states) + np.abs(drift) + np.abs(noise))
            nudge[nudge == 0] = 1e-9
            nudged = states[:, None] + nudge[:, None] * np.eye(size)
            slopes = (move(nudged, time, quiet) - drift[:, None]) / nudge[:, :, None]
            alive = np.isfinite(slopes).all(axis=(1, 2)) & (
                time < steps * model.dt / model.substeps
            )
            z = np.linalg.eigvals(np.where(alive[:, None, None], slopes, 0))
            found.append(z[alive].astype(complex))
            stride = np.minimum(2 * stride, max(steps / rounds, 1))
            stride = np.minimum(stride, 0.2 / np.abs(z).max(axis=1))
            states = states + stride[:, None] * drift + np.sqrt(stride)[:, None] * noise
            time = time + stride * model.dt / model.substeps
    return np.concatenate(found)
