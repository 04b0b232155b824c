"""exp, log, tanh and a quarter-turn sine in lanes, to within a few units in the last place.

Each reduces its argument to a short interval and sums a Taylor series there.
"""

import math
from collections.abc import Sequence

from rarecli.compiler.vectors import BITS, REAL, Vector

ONE_BITS = 0x3FF0000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA = (1 << 52) - 1
_ROUNDER = 1.5 * 2**52  # Adding it rounds to a whole number, which then stands in the low bits.
_LN2_HIGH = 0.6931471803691238  # It ends in zero bits, so multiples of it are exact.
_LN2_LOW = 1.9082149292705877e-10


def polynomial(x: Vector, coefficients: Sequence[Vector | float]) -> Vector:
    """Estrin's scheme, lowest power first: its chain of dependent steps is short."""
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
    """exp(r) − 1 for |r| ≤ 0.35."""
    return r * polynomial(r, [1 / math.factorial(n) for n in range(1, 14)])


def _power_of_two(rounded: Vector) -> Vector:
    return ((rounded.cast(BITS) << 52) + ONE_BITS).cast(REAL)


def exp(x: Vector) -> Vector:
    x = x.at_least(-746).at_most(710)
    k = x.fma(1 / math.log(2), _ROUNDER) - _ROUNDER
    r = k.fma(-_LN2_LOW, k.fma(-_LN2_HIGH, x))
    half = k.fma(0.5, _ROUNDER)  # 2^k in two factors, so that it may underflow or overflow.
    rest = (k - (half - _ROUNDER)) + _ROUNDER
    return (_expm1_series(r) + 1) * _power_of_two(half) * _power_of_two(rest)


def log_of_normal(x: Vector) -> Vector:
    """log x for positive, finite x that is not subnormal."""
    bits = x.cast(BITS) + (ONE_BITS - _ROOT_HALF_BITS)
    exponent = ((bits >> 52) | 0x4330000000000000).cast(REAL) - (2**52 + 1023)
    m = ((bits & _MANTISSA) + _ROOT_HALF_BITS).cast(REAL)  # x = m · 2^exponent, √½ ≤ m < √2
    s = (m - 1) / (m + 1)
    return exponent.fma(math.log(2), s * polynomial(s * s, [2 / n for n in range(1, 21, 2)]))


def log(x: Vector) -> Vector:
    tiny = x < 1e-300
    result = log_of_normal(x * tiny.choose(2.0**100, 1)) - tiny.choose(100 * math.log(2), 0)
    special = x.compare("oeq", 0).choose(-math.inf, (x < 0).choose(math.nan, x))
    return ((x > 0) & (x < math.inf)).choose(result, special)


def tanh(x: Vector) -> Vector:
    twice = (x * 2).at_most(80)
    grown = (abs(twice) < 0.35).choose(_expm1_series(twice), exp(twice) - 1)
    return grown / (grown + 2)


def sine_and_cosine(angle: Vector) -> tuple[Vector, Vector]:
    """For |angle| ≤ π/4."""
    square = angle * angle
    sine = polynomial(square, [(-1) ** n / math.factorial(2 * n + 1) for n in range(8)])
    cosine = polynomial(square, [(-1) ** n / math.factorial(2 * n) for n in range(8)])
    return angle * sine, cosine
