"""Choose the next value of a root search, in ways that depend on no offset and no unit."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

LARGEST_LOG = 200.0
"""The largest argument that an exponential is given here, so that none overflows."""
_HALVINGS = 60
"""The number of steps of bisection that fit a curve's bend."""
_POWERS = [n / 20 or 1e-4 for n in range(-60, 81)]
"""The exponents that a power curve may have. Near 0, a power is a logarithm."""


class Point(NamedTuple):
    """A value of the parameter, and the function whose root is sought at that value."""

    x: float
    y: float


@dataclass(frozen=True)
class PowerCurves:
    """The curves y = a + b·(x − origin)ᵖ through two points, one for each exponent p."""

    anchor: Point
    partner: Point
    origin: float

    def best_power(self, third: Point) -> float:
        """Return the exponent whose curve passes nearest to a third point."""
        rise = third.y - self.anchor.y
        return min(_POWERS, key=lambda p: abs(self._slope(p) * self._transformed(third, p) - rise))

    def root(self, power: float) -> float | None:
        """Return the root of the curve with this exponent, or None if it has none within reach."""
        base = 1 - self.anchor.y / self._slope(power)
        if base <= 0 or abs(log_ratio := math.log(base) / power) > LARGEST_LOG:
            return None
        return self.origin + (self.anchor.x - self.origin) * math.exp(log_ratio)

    def _transformed(self, point: Point, power: float) -> float:
        """Return ((x − origin) / (anchor.x − origin))ᵖ − 1, in which the curve is straight."""
        ratio = (point.x - self.origin) / (self.anchor.x - self.origin)
        return math.expm1(min(power * math.log(ratio), LARGEST_LOG))

    def _slope(self, power: float) -> float:
        return (self.partner.y - self.anchor.y) / self._transformed(self.partner, power)


def rounded(value: float, neighbours: Iterable[float]) -> float:
    """Round the value at the third digit of its distance to the nearest of its neighbours."""
    distance = min(abs(value - other) for other in neighbours)
    return round(value, 2 - math.floor(math.log10(distance))) if distance else value


def logarithmic_root(points: Iterable[tuple[float, float]]) -> float | None:
    """Return the root of y = a + b·log|x − c| through three points, if they are monotone.

    That is the log of a probability that is a power of the distance to any c, and it tends to a
    straight line as c recedes. With x and y scaled to go from 0 to 1 over the points, its inverse
    is x = (exp(k·y) − 1) / (exp(k) − 1), which falls with k at the middle point.
    """
    (x0, y0), (x1, y1), (x2, y2) = sorted(points)
    if not min(y0, y2) < y1 < max(y0, y2):
        return None

    def inverse(y: float, k: float) -> float:
        scaled = (y - y0) / (y2 - y0)
        share = math.expm1(min(k * scaled, LARGEST_LOG)) / math.expm1(k) if k else scaled
        return share * (x2 - x0)

    low, high = -LARGEST_LOG, LARGEST_LOG
    for _ in range(_HALVINGS):
        k = (low + high) / 2
        low, high = (k, high) if inverse(y1, k) > x1 - x0 else (low, k)
    return x0 + inverse(0.0, k)
