"""Tell from the rounds so far whether a growing truncation will settle within the limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rarecli.solvers.refusal import SolverBudget

_PATIENCE = 1.5e9
"""The work, in nominal nanoseconds, up to which it is better to go on than to trust a forecast."""


@dataclass(frozen=True)
class TruncationRound:
    """The size, cost and remaining error of one solve on a growing truncation."""

    states: int
    """The number of states in the truncation."""
    cost: float
    """The work of exploring and solving it, in nominal nanoseconds."""
    gap: float
    """The log of the error over the tolerance; infinite while no hit has been found."""


def can_converge(rounds: Sequence[TruncationRound], work: SolverBudget) -> bool:
    """Return whether the truncation is forecast to converge within the limits on states and work.

    The growth of the states and the cost, and the fall of the gap, are extrapolated from the last
    rounds until the gap closes. With too little evidence the answer is True.
    """
    if len(rounds) < 2:
        return True
    before, last = rounds[-2:]
    if sum(past.cost for past in rounds) + last.cost < _PATIENCE or math.isinf(before.gap):
        return True
    # A tail that is a power falls as much in each round, and a geometric one up to twice as much.
    fall = before.gap - last.gap
    earlier = rounds[-3].gap - before.gap if len(rounds) > 2 else math.inf
    speedup = min(max(fall / earlier, 1.0), 2.0) if 0 < earlier < math.inf else 2.0
    growth = max(last.states / before.states, 1.2)
    states, cost, gap, left = float(last.states), last.cost, last.gap, work.remaining
    while True:
        states, cost, fall = states * growth, cost * growth, fall * speedup
        gap, left = gap - fall, left - cost
        if states > work.max_states or left < 0:
            return False
        if gap <= 0:
            return True
