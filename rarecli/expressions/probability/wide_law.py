"""What the wide laws of all primitive draws share, in the defensive mixture.

A wide law picks a tail, and a depth D, about −log of the tail's probability, uniformly in
log(D + 6). Every scale of rarity thus gets the same share, and none need be known beforehand.
"""

import math
from collections.abc import Sequence

from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr, exp

GREATEST_DEPTH = 680.0
"""The greatest depth, in nats. A little more, and the ratio of the densities would overflow."""
_DEPTH_OFFSET = 6.0
"""The offset in log(D + 6), in nats. Depths well below it are drawn about uniformly."""
_DEPTH_TOLERANCE = 1.001
"""The factor of tolerance on the greatest depth. A draw from the wide law must count as one, also
where rounding has put it a little too deep."""


class WideLaw:
    """The choice of a tail and of a depth in it, from one uniform number."""

    def __init__(self, uniform: Expr, greatest_depth: float) -> None:
        self.point, self.greatest_depth = uniform, greatest_depth
        self.upper = uniform < 0.5
        self.span = ex.number(math.log1p(greatest_depth / _DEPTH_OFFSET), "stretch.span")
        within = 2 * ex.where(self.upper, uniform, uniform - 0.5)
        self.depth = _DEPTH_OFFSET * (exp(within * self.span) - 1)

    def tail_ratio(self, depth: Expr, per_nat: Expr) -> Expr:
        """Return one tail's wide density at a depth, over the true one, which is 1 / `per_nat`."""
        deepest = ex.number(self.greatest_depth * _DEPTH_TOLERANCE, "stretch.deepest")
        within = (depth >= 0) & (depth <= deepest)
        return ex.where(within, per_nat / (2 * self.span * (depth + _DEPTH_OFFSET)), 0)

    def two_depths(self) -> list[Expr]:
        """Return the depths, in nats, at which a wide law of four alternatives aims in each
        tail."""
        reach = min(self.greatest_depth, 60.0)
        return [ex.number(share * reach, f"stretch.depth.{share}") for share in (0.15, 0.6)]

    def one_of(self, four: Sequence[Expr]) -> Expr:
        """Return one of four values, each with probability 1/4."""
        first = ex.where(self.point < 0.25, four[0], four[1])
        return ex.where(self.upper, first, ex.where(self.point < 0.75, four[2], four[3]))


def mean_exp(logs: Sequence[Expr]) -> Expr:
    """Return the mean of the exponentials, each capped so that it cannot overflow."""
    return ex.total(exp(ex.minimum(log, GREATEST_DEPTH)) for log in logs) * (1 / len(logs))
