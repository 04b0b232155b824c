"""Closed forms for the steady state of a linear Gaussian model.

X' = A·X + b + noise is stationary with mean Σ A^k·b and covariance S = Σ A^k·C·A^kᵀ, so a
half-space has a normal tail as its probability γ. Plain Monte Carlo has steps × RE² =
(Var I_0 + 2 Σ_k Cov(I_0, I_k)) / γ² for the indicator I of the target. For standard normals with
correlation ρ, the events {U ≥ h} and {V ≥ k} have the covariance

    1/(2π) ∫ exp(−(h − k)² / (2 cos²θ) − h·k / (1 + sin θ)) dθ,   θ from 0 to arcsin ρ.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Floats
from rarecli.models.analysis.linear import LinearGaussian, half_spaces, linear_gaussian
from rarecli.models.problem import Problem

_LAGS_PER_STRIDE = 2048
"""The number of lags at which the autocorrelation is evaluated for each doubling of the stride."""


def stationary_law(step: LinearGaussian) -> tuple[Floats, Floats] | None:
    """Return the stationary mean and covariance of the step, or None if its matrix is unstable."""
    for _ in range(46):  # Enough doublings to forget the start at a spectral radius of 1 − 1e-12.
        if np.abs(step.matrix).max() < 1e-20:
            return step.offset, (step.covariance + step.covariance.T) / 2
        step = step.then(step)
    return None


def log_normal_tail(z: float) -> float:
    """Return log P(Z ≥ z) for a standard normal Z, without underflow in the far tail."""
    if z < 35:
        return math.log(math.erfc(z / math.sqrt(2)) / 2)
    w = 1 / (z * z)  # Mills' series, where erfc would underflow.
    series = 1 - w * (1 - 3 * w * (1 - 5 * w * (1 - 7 * w)))
    return -z * z / 2 + math.log(series / z / math.sqrt(2 * math.pi))


@dataclass(frozen=True)
class _Tails:
    """The target as disjoint tails {sign·U ≥ z} of the standardised U = normal·(X − mean)."""

    matrix: Floats
    """The matrix A of one step."""
    covariance: Floats
    """The stationary covariance S."""
    normal: Floats
    """The normal of the half-spaces, scaled so that U has variance 1."""
    z: dict[int, float]
    """The threshold of each tail, in standard deviations, by its sign (1 or −1)."""

    @property
    def log_probability(self) -> float:
        """The natural log of the target's stationary probability."""
        return min(0.0, float(np.logaddexp.reduce([log_normal_tail(z) for z in self.z.values()])))


def _tails(problem: Problem) -> _Tails | None:
    """Return the target as tails of one normal variable, or None if it does not have that form."""
    step = linear_gaussian(problem.model) if problem.steady else None
    if step is None:
        return None
    spaces = half_spaces(problem.target, len(problem.variables))
    if not spaces or (law := stationary_law(step)) is None:
        return None
    mean, covariance = law
    first = spaces[0][0]
    variance = first @ covariance @ first
    if not variance > 0:
        return None
    tails: dict[int, float] = {}
    for normal, threshold in spaces:
        ratio = normal @ first / (first @ first)
        if np.abs(normal - ratio * first).max() > 1e-12 * np.abs(normal).max():
            return None
        z = float((threshold - normal @ mean) / (abs(ratio) * math.sqrt(variance)))
        sign = 1 if ratio > 0 else -1
        tails[sign] = min(z, tails.get(sign, math.inf))
    return _Tails(step.matrix, covariance, first / math.sqrt(variance), tails)


def log_stationary_probability(problem: Problem) -> float | None:
    """Return the log of the target's stationary probability, or None if it has no closed form.

    It has one for a stable linear Gaussian model, and a target of one or two tails along one axis.
    """
    tails = _tails(problem)
    return None if tails is None else tails.log_probability


def monte_carlo_wnv(problem: Problem) -> float | None:
    """Return the work-normalised variance, steps × RE², of one long plain Monte Carlo run.

    The result is exact. It is None if there is no closed form, or if it is too large for a float.
    """
    tails = _tails(problem)
    if tails is None or (log_gamma := tails.log_probability) < -690:
        return None
    if log_gamma == 0:
        return 0.0
    correlations, counts = _autocorrelations(tails)
    nodes, weights = np.polynomial.legendre.leggauss(64)
    total = 1 - math.exp(log_gamma)  # Variances are held divided by γ.
    for sign, h in tails.z.items():
        for other, k in tails.z.items():
            half = np.arcsin(sign * other * correlations) / 2
            angle = np.outer(half, nodes + 1)
            exponent = (h - k) ** 2 / (2 * np.cos(angle) ** 2) + h * k / (1 + np.sin(angle))
            total += float((counts * half) @ (np.exp(-exponent - log_gamma) @ weights)) / math.pi
    return total * math.exp(-log_gamma)


def _autocorrelations(tails: _Tails) -> tuple[Floats, Floats]:
    """Return the autocorrelation of U at lags from 1 on, and how many lags each value stands for.

    Far lags are taken at a stride that doubles, so that a tiny `dt` costs little.
    """
    rows, power = (tails.normal @ tails.matrix)[None], tails.matrix
    while len(rows) < 2 * _LAGS_PER_STRIDE:
        rows, power = np.vstack([rows, rows @ power]), power @ power
    with_now = tails.covariance @ tails.normal
    values, lags = [rows @ with_now], [np.arange(1.0, 2 * _LAGS_PER_STRIDE + 1)]
    spaced = lags[0]
    while ((rows[-64:] @ tails.covariance) * rows[-64:]).sum() > 1e-18:
        rows, spaced = rows[1::2], spaced[1::2]
        later, further = rows @ power, spaced + spaced[-1]
        values.append(later @ with_now)
        lags.append(further)
        rows, spaced = np.vstack([rows, later]), np.concatenate([spaced, further])
        power = power @ power
    return np.clip(np.concatenate(values), -1, 1), np.gradient(np.concatenate(lags))
