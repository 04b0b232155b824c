"""Choose the next value of a root search, in ways that depend on no offset and no unit."""

import math
from collections.abc import Iterable

LARGEST_LOG = 200.0
_HALVINGS = 60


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
