"""Tables for the quantiles and cumulative hazards that have no closed form.

Each is tabulated on scales on which it is smooth and nearly straight, far into both tails.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special, stats

from rarecli.arrays import Floats
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr

TabulatedFunction = Callable[[Expr], Expr]
"""A function that builds the expression that interpolates a table at its argument."""
_PIECES = 4096
"""The number of cubic pieces in a table."""
_MAX_NORMAL_SCORE = 37.0
"""The range of a table, in standard deviations. A tail beyond has a probability under 1e-299."""
_MIN_LOG_HAZARD = -60.0
"""The log of the smallest cumulative hazard that is tabulated."""
_MAX_LOG_HAZARD = math.log(690)
"""The log of the largest cumulative hazard that is tabulated, at a survival of about 1e-300."""
_LOG_NEGLIGIBLE = -650.0
"""The log of a number that is as good as 0."""


@dataclass(frozen=True)
class TabulatedHazard:
    """The cumulative hazard H of a delay, as a function of z = (log age − centre) / spread."""

    forward: TabulatedFunction
    """The map from z to log H."""
    inverse: TabulatedFunction

    def time_left(self, age: Expr, noise: Expr, centre: Expr, spread: Expr) -> Expr:
        """Return H⁻¹(H(age) + noise) − age."""
        hazard = ex.where(age > 0, ex.exp(self.forward((ex.log(age) - centre) * (1 / spread))), 0)
        return ex.exp(centre + spread * self.inverse(ex.log(hazard + noise))) - age


def _tabulated(function: Callable[[Floats], Floats], low: float, high: float) -> TabulatedFunction:
    """Return a piecewise cubic interpolant on [low, high], which is constant beyond each end."""
    nodes, width = np.array([0, 0.25, 0.75, 1]), (high - low) / _PIECES
    values = function(low + width * (np.arange(_PIECES) + nodes[:, None]))
    tables = [ex.Table(row.copy()) for row in np.linalg.solve(np.vander(nodes), values)]

    def interpolate(x: Expr) -> Expr:
        position = ex.minimum(ex.maximum((x - low) * (1 / width), 0), _PIECES)
        piece = ex.minimum(ex.apply("floor", position), _PIECES - 1)
        result = ex.ZERO
        for table in tables:
            term = ex.lookup(table, piece)
            result = term if result is ex.ZERO else result * (position - piece) + term
        return result

    return interpolate


def _log_gamma_quantile(shape: float, cdf: Floats, survival: Floats) -> Floats:
    """Return the log of a gamma quantile, from the smaller, more accurate, tail probability."""
    x = np.where(cdf < 0.5, special.gammaincinv(shape, cdf), special.gammainccinv(shape, survival))
    near_zero = (np.log(cdf) + special.gammaln(shape + 1)) / shape
    return np.where(near_zero < -40, near_zero, np.log(np.maximum(x, 1e-300)))


@lru_cache(maxsize=64)
def log_gamma_of_normal(shape: float) -> TabulatedFunction:
    """Return the map z ↦ log F⁻¹(Φ(z)), where F is the gamma distribution function of scale 1."""
    return _tabulated(
        lambda z: _log_gamma_quantile(shape, special.ndtr(z), special.ndtr(-z)),
        -_MAX_NORMAL_SCORE,
        _MAX_NORMAL_SCORE,
    )


def count_of_normal(scipy_name: str, args: Sequence[float], z: Expr) -> Expr:
    """Return F⁻¹(Φ(z)) for a count F of `scipy.stats`, by bisection in a table."""
    law = getattr(stats, scipy_name)(*args)
    half_width = 40 * float(law.std()) + 300
    first = max(math.floor(law.mean() - half_width), 0)
    counts = np.arange(first, min(law.mean() + half_width, law.support()[1]) + 1)
    cdf, survival = law.cdf(counts), law.sf(counts)
    edges = np.where(cdf < 0.5, special.ndtri(cdf), -special.ndtri(survival))
    table, found = ex.Table(np.append(edges, math.inf)), ex.ZERO
    for power in reversed(range(len(counts).bit_length())):
        found += ex.where(z > ex.lookup(table, found + (2**power - 1)), 2**power, 0)
    return found + first


@lru_cache(maxsize=64)
def gamma_hazard(shape: float) -> TabulatedHazard:
    """Return the cumulative hazard of a gamma law of unit scale, as a function of log age."""

    def forward(log_age: Floats) -> Floats:
        age = np.exp(log_age)
        return _log_hazard(special.gammainc(shape, age), special.gammaincc(shape, age))

    def inverse(log_hazard: Floats) -> Floats:
        hazard = np.exp(log_hazard)
        return _log_gamma_quantile(shape, -np.expm1(-hazard), np.exp(-hazard))

    return _tabulate_with_inverse(forward, inverse, max(_MIN_LOG_HAZARD, _LOG_NEGLIGIBLE * shape))


@lru_cache(maxsize=1)
def normal_hazard() -> TabulatedHazard:
    """Return the cumulative hazard of the standard normal law."""
    return _tabulate_with_inverse(
        lambda z: _log_hazard(special.ndtr(z), special.ndtr(-z)),
        lambda log_hazard: -special.ndtri_exp(-np.exp(log_hazard)),
        _MIN_LOG_HAZARD,
    )


def _log_hazard(cdf: Any, survival: Any) -> Floats:
    """Return log(−log survival), computed from the smaller of the two tail probabilities."""
    hazard: Floats = np.where(cdf < 0.5, -np.log1p(-np.minimum(cdf, 0.5)), -np.log(survival))
    return np.log(hazard)


def _tabulate_with_inverse(
    forward: Callable[[Floats], Floats], inverse: Callable[[Floats], Floats], lowest: float
) -> TabulatedHazard:
    """Tabulate a log cumulative hazard and its inverse, for log hazards from `lowest` up."""
    low, high = inverse(np.array([lowest, _MAX_LOG_HAZARD])).tolist()
    return TabulatedHazard(
        _tabulated(forward, low, high), _tabulated(inverse, lowest, _MAX_LOG_HAZARD)
    )
