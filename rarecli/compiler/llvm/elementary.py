"""Emit vector code for exp, log, tanh, erf, sine and cosine, to a few units in the last place.

Each function reduces its argument to a short interval and sums a series there.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from rarecli.compiler.llvm.vectors import BITS, REAL, Vector

ONE_BITS = 0x3FF0000000000000
"""The bit pattern of the double 1."""
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
"""The bit pattern of the double √½."""
_MANTISSA = (1 << 52) - 1
"""The mask of a double's mantissa."""
_ROUNDER = 1.5 * 2**52
"""Adding this to a double rounds it to a whole number, which then stands in the low bits."""
_LN2_HIGH = 0.6931471803691238
"""The leading part of log 2. It ends in zero bits, so multiples of it are exact."""
_LN2_LOW = 1.9082149292705877e-10
"""The rest of log 2."""
_ERFC_CENTRE = 3.75
"""The argument of erfc that is mapped to the middle of its series' interval."""


def polynomial(x: Vector, coefficients: Sequence[Vector | float]) -> Vector:
    """Return the polynomial with these coefficients, lowest power first, at x.

    It uses Estrin's scheme, whose chain of dependent operations is short.
    """
    if len(coefficients) == 1:
        return x.lift(coefficients[0])
    pairs = [
        x.fma(coefficients[i + 1], coefficients[i])
        if i + 1 < len(coefficients)
        else coefficients[i]
        for i in range(0, len(coefficients), 2)
    ]
    return polynomial(x * x, pairs)


def _expm1_series(r: Vector) -> Vector:
    """Return exp(r) − 1, for |r| ≤ 0.35."""
    return r * polynomial(r, [1 / math.factorial(n) for n in range(1, 14)])


def _power_of_two(rounded: Vector) -> Vector:
    """Return 2^k, given k + _ROUNDER for a whole number k."""
    return ((rounded.cast(BITS) << 52) + ONE_BITS).cast(REAL)


def exp(x: Vector) -> Vector:
    """Return e^x, as 2^k · e^r, where k is whole and |r| ≤ (log 2) / 2."""
    x = x.at_least(-746).at_most(710)
    k = x.fma(1 / math.log(2), _ROUNDER) - _ROUNDER
    r = k.fma(-_LN2_LOW, k.fma(-_LN2_HIGH, x))
    half = k.fma(0.5, _ROUNDER)  # 2^k in two factors, so that it may underflow or overflow.
    rest = (k - (half - _ROUNDER)) + _ROUNDER
    return (_expm1_series(r) + 1) * _power_of_two(half) * _power_of_two(rest)


def log_of_positive(x: Vector) -> Vector:
    """Return log x, for positive, finite x that is not subnormal."""
    bits = x.cast(BITS) + (ONE_BITS - _ROOT_HALF_BITS)
    exponent = ((bits >> 52) | 0x4330000000000000).cast(REAL) - (2**52 + 1023)
    m = ((bits & _MANTISSA) + _ROOT_HALF_BITS).cast(REAL)  # x = m · 2^exponent, √½ ≤ m < √2
    s = (m - 1) / (m + 1)
    series = _economised(tuple(2 / n for n in range(1, 31, 2)), (3 - math.sqrt(8)) ** 2, 7)
    return exponent.fma(math.log(2), s * polynomial(s * s, series))


def log(x: Vector) -> Vector:
    """Return log x for any double: −inf at 0, and NaN below it."""
    tiny = x < 1e-300
    result = log_of_positive(x * tiny.choose(2.0**100, 1)) - tiny.choose(100 * math.log(2), 0)
    special = x.compare("oeq", 0).choose(-math.inf, (x < 0).choose(math.nan, x))
    return ((x > 0) & (x < math.inf)).choose(result, special)


def tanh(x: Vector) -> Vector:
    """Return tanh x, as (e^2x − 1) / (e^2x + 1)."""
    twice = (x * 2).at_most(80)
    grown = (abs(twice) < 0.35).choose(_expm1_series(twice), exp(twice) - 1)
    return grown / (grown + 2)


@cache
def _erfc_series() -> list[float]:
    """Return the coefficients of (1 + 2x) exp(x²) erfc(x) in powers of s = (x − 3.75) / (x + 3.75).

    That function is nearly flat in s, for all x ≥ 0.
    """
    from scipy.special import erfcx

    def flat(s: Any) -> Any:
        x = _ERFC_CENTRE * (1 + s) / (1 - s)
        return (1 + 2 * x) * erfcx(x)

    return [float(c) for c in chebyshev.cheb2poly(chebyshev.chebinterpolate(flat, 22))]


def _erfc(x: Vector) -> Vector:
    """Return erfc x for x ≥ 0, to 13 digits however small it is."""
    x = x.at_most(30)
    series = polynomial((x - _ERFC_CENTRE) / (x + _ERFC_CENTRE), _erfc_series())
    return exp(-(x * x)) * series / x.fma(2, 1)


def erf(x: Vector) -> Vector:
    """Return erf x: by its Taylor series for |x| < 0.5, and otherwise from erfc."""
    terms = [(-1) ** n / (math.factorial(n) * (n + 0.5) * math.sqrt(math.pi)) for n in range(13)]
    far = 1 - _erfc(abs(x))
    return (abs(x) < 0.5).choose(x * polynomial(x * x, terms), (x < 0).choose(-far, far))


def normal_cdf(x: Vector) -> Vector:
    """Return the standard normal distribution function, with a small relative error in its lower
    tail."""
    tail = _erfc(abs(x) * math.sqrt(0.5)) * 0.5
    return (x < 0).choose(tail, 1 - tail)


def sine_and_cosine(t: Vector, scale: float) -> tuple[Vector, Vector]:
    """Return `scale` · sin πt and `scale` · cos πt, for |t| ≤ 1/2.

    Their absolute errors are small, but their relative errors need not be.
    """
    series = tuple(scale * (-1) ** (n // 2) * math.pi**n / math.factorial(n) for n in range(28))
    sine, cosine = (polynomial(t * t, _economised(series[n::2], 0.25, 8)) for n in (1, 0))
    return t * sine, cosine


@cache
def _economised(series: tuple[float, ...], end: float, terms: int) -> list[float]:
    """Return a power series shortened to `terms` coefficients by Chebyshev economisation on [0,
    end]."""
    rest = Polynomial([0.0] * terms + [*series[terms:]]).convert([0, end], Chebyshev)
    folded = rest.truncate(terms).convert(kind=Polynomial).coef
    return [term + float(more) for term, more in zip(series[:terms], folded, strict=True)]
