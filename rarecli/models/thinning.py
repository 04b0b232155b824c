"""The time of the next jump where rates change with `t`, by thinning (Lewis and Shedler).

A step picks a window of time, and bounds the total rate over it. A candidate comes at the bound's
rate, and is a jump with the share of the bound that the rates then make up. Any window is exact.
One of a few mean waits is efficient, unless the rates soar within it: then it is shortened by a
random factor, so that some steps get close to the rise and none need know where that is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.intervals import highest
from rarecli.expressions.tree import TIME, Expr

NO_BOUND = "the rates have no finite bound at about t = {}, so the model cannot be simulated"
END_OF_TIME = 1e60
"""A model whose rates have died away has come to rest by then."""
_WAITS, _CROWDED = 4.0, 16.0
"""The candidates that a window is meant to hold, and those beyond which it is shortened."""
_HAIR, _SHORTEST, _HOPELESS = 1e-9, 1e-15, 1e6


@dataclass(frozen=True)
class Window:
    length: Expr
    bound: Expr
    hopeless: Expr
    """Whether no window, however short, has a usable bound."""


def window(totals: Sequence[Expr], horizon: float) -> Window:
    """The bound is on each of the total rates."""

    def bound(length: Expr) -> Expr:
        highs = (highest(total, TIME, TIME + length) for total in totals)
        return ex.maximum(*highs, 0) * (1 + _HAIR)

    if math.isfinite(horizon):
        longest = ex.number(horizon * (1 + _HAIR) + 1e-300, "thinning.end") - TIME
    else:
        longest = ex.maximum(TIME, 1)
    shortest = _SHORTEST * TIME + 1e-300
    now = ex.maximum(*totals)
    first = ex.maximum(ex.where(ex.truth(now * longest < _WAITS), longest, _WAITS / now), shortest)
    excess = ex.apply("log", ex.minimum(ex.maximum(bound(first) * first / _CROWDED, 1), 1e18))
    length = ex.maximum(first * ex.apply("exp", -excess * ex.draw("uniform", "window")), shortest)
    rate = bound(length)
    hopeless = ex.apply("isnan", rate) | ((length <= shortest) & (rate * length > _HOPELESS))
    return Window(length, rate, hopeless)
