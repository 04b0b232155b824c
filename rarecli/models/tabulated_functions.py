"""Functions of the gamma, normal and other laws that have no closed form, as tables.

Each is tabulated on scales on which it is smooth and nearly straight, far into both tails.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special, stats

from rarecli.arrays import Floats
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr

Function = Callable[[Expr], Expr]
_PIECES = 4096
_FARTHEST = 37.0
"""Standard deviations. A tail beyond has a chance under 1e-299."""
_LOWEST_HAZARD, _HIGHEST_HAZARD = -60.0, math.log(690)
_SMALLEST = -650.0
"""The log of a number that is as good as 0."""
LARGEST_MEAN = 1e7
"""Of a count whose values can all be listed."""


def _tabulated(function: Callable[[Floats], Floats], low: float, high: float) -> Function:
    """By cubic pieces. Beyond either end it keeps the value there."""
    nodes, width = np.array([0, 0.25, 0.75, 1]), (high - low) / _PIECES
    values = function(low + width * (np.arange(_PIECES) + nodes[:, None]))
    tables = [ex.Table(row.copy()) for row in np.linalg.solve(np.vander(nodes), values)]

    def at(x: Expr) -> Expr:
        place = ex.minimum(ex.maximum((x - low) * (1 / width), 0), _PIECES)
        piece = ex.minimum(ex.apply("floor", place), _PIECES - 1)
        result = ex.ZERO
        for table in tables:
            term = ex.lookup(table, piece)
            result = term if result is ex.ZERO else result * (place - piece) + term
        return result

    return at


def _log_gamma_quantile(shape: float, below: Floats, above: Floats) -> Floats:
    """From the chances on either side, of which the smaller is the accurate one."""
    x = np.where(below < 0.5, special.gammaincinv(shape, below), special.gammainccinv(shape, above))
    near_zero = (np.log(below) + special.gammaln(shape + 1)) / shape
    return np.where(near_zero < -40, near_zero, np.log(np.maximum(x, 1e-300)))


@lru_cache(maxsize=64)
def log_gamma_of_normal(shape: float) -> Function:
    """The log of the gamma number that is as far into its tail as a standard normal one."""
    return _tabulated(
        lambda z: _log_gamma_quantile(shape, special.ndtr(z), special.ndtr(-z)),
        -_FARTHEST,
        _FARTHEST,
    )


def count_of_normal(kind: str, args: list[float], z: Expr) -> Expr:
    """Likewise a Poisson or binomial count, by bisection."""
    law = stats.poisson(*args) if kind == "poisson" else stats.binom(*args)
    reach = 40 * float(law.std()) + 300
    first = max(math.floor(law.mean() - reach), 0)
    counts = np.arange(first, min(law.mean() + reach, law.support()[1]) + 1)
    below, above = law.cdf(counts), law.sf(counts)
    edges = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))
    table, found = ex.Table(np.append(edges, math.inf)), ex.ZERO
    for power in reversed(range(len(counts).bit_length())):
        found += ex.where(z > ex.lookup(table, found + (2**power - 1)), 2**power, 0)
    return found + first


@lru_cache(maxsize=64)
def gamma_hazard(shape: float) -> tuple[Function, Function]:
    """The log of the cumulative hazard from the log of the age, and the inverse."""

    def forward(log_age: Floats) -> Floats:
        age = np.exp(log_age)
        return _log_hazard(special.gammainc(shape, age), special.gammaincc(shape, age))

    def inverse(log_hazard: Floats) -> Floats:
        hazard = np.exp(log_hazard)
        return _log_gamma_quantile(shape, -np.expm1(-hazard), np.exp(-hazard))

    return _both_ways(forward, inverse, max(_LOWEST_HAZARD, _SMALLEST * shape))


@lru_cache(maxsize=1)
def normal_hazard() -> tuple[Function, Function]:
    """The log of the cumulative hazard from a standard normal number, and the inverse."""
    return _both_ways(
        lambda z: _log_hazard(special.ndtr(z), special.ndtr(-z)),
        lambda log_hazard: -special.ndtri_exp(-np.exp(log_hazard)),
        _LOWEST_HAZARD,
    )


def _log_hazard(below: Any, above: Any) -> Floats:
    hazard: Floats = np.where(below < 0.5, -np.log1p(-np.minimum(below, 0.5)), -np.log(above))
    return np.log(hazard)


def _both_ways(
    forward: Callable[[Floats], Floats], inverse: Callable[[Floats], Floats], lowest: float
) -> tuple[Function, Function]:
    low, high = inverse(np.array([lowest, _HIGHEST_HAZARD])).tolist()
    return _tabulated(forward, low, high), _tabulated(inverse, lowest, _HIGHEST_HAZARD)
