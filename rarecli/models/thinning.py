"""Sample the time of the next jump where rates change with `t`, by thinning (Lewis and Shedler).

A step picks a window of time, and bounds the total rate over it. A candidate arrives at the bound's
rate, and is accepted as a jump with probability (total rate at that time) / bound. Any window is
exact. One of a few mean waiting times is efficient, unless the rates rise steeply within it: then
it is shortened by a random factor, so that some steps get close to the rise and none need know
where that is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.intervals import upper_bound_over_time
from rarecli.expressions.tree import TIME, Expr

NO_BOUND = "the rates have no finite bound at about t = {}, so the model cannot be simulated"
"""The message for rates that cannot be bounded, with `{}` for the time."""
END_OF_TIME = 1e60
"""The model time by which a model whose rates have died away is taken to have come to rest."""
_TARGET_CANDIDATES = 4.0
"""The mean number of candidates that a window is meant to hold."""
_MAX_CANDIDATES = 16.0
"""The mean number of candidates above which a window is shortened."""
_ROUNDING_MARGIN = 1e-9
"""The relative margin for rounding, on the bound and on the horizon."""
_MIN_RELATIVE_LENGTH = 1e-15
"""The length of the shortest window, as a fraction of the current time."""
_UNBOUNDED_CANDIDATES = 1e6
"""The mean number of candidates in the shortest window above which the rates count as unbounded."""


@dataclass(frozen=True)
class ThinningWindow:
    """An interval that starts at the current time, with an upper bound on the total rate in it."""

    length: Expr
    """The length, in model time."""
    bound: Expr
    unbounded: Expr
    """Whether no window, however short, has a usable bound."""


def thinning_window(totals: Sequence[Expr], horizon: float) -> ThinningWindow:
    """Return a window, which ends by the horizon, with a bound that holds for each of `totals`.

    If the proposed length L holds n = bound · L candidates on average, and n is over the limit m,
    the length is L · (m / n)^U, with U uniform on (0, 1).
    """

    def bound(length: Expr) -> Expr:
        highs = (upper_bound_over_time(total, TIME, TIME + length) for total in totals)
        return ex.maximum(*highs, 0) * (1 + _ROUNDING_MARGIN)

    if math.isfinite(horizon):
        longest = ex.number(horizon * (1 + _ROUNDING_MARGIN) + 1e-300, "thinning.end") - TIME
    else:
        longest = ex.maximum(TIME, 1)
    shortest = _MIN_RELATIVE_LENGTH * TIME + 1e-300
    current_rate = ex.maximum(*totals)
    proposed = ex.maximum(
        ex.where(
            ex.truth(current_rate * longest < _TARGET_CANDIDATES),
            longest,
            _TARGET_CANDIDATES / current_rate,
        ),
        shortest,
    )
    log_excess = ex.apply(
        "log", ex.minimum(ex.maximum(bound(proposed) * proposed / _MAX_CANDIDATES, 1), 1e18)
    )
    length = ex.maximum(
        proposed * ex.apply("exp", -log_excess * ex.draw("uniform", "window")), shortest
    )
    rate = bound(length)
    unbounded = ex.apply("isnan", rate) | (
        (length <= shortest) & (rate * length > _UNBOUNDED_CANDIDATES)
    )
    return ThinningWindow(length, rate, unbounded)
