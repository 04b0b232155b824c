"""A Ladder: the rule for a path that leaves its window, and the levels that the rule works on.

These rules act after every few steps of a path. Done in Python, a round at a time, they would
spend most of their time on a few stragglers, so `rules.py` carries them out in compiled code.
"""

import math
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from rarecli.arrays import Floats


class Rule(IntEnum):
    PLAIN = 0
    """Nothing happens."""
    ROULETTE = 1
    """On each level that it sinks through, one path in `factor` survives, by a coin."""
    PERIODIC = 2
    """The same, but the survivor is every `factor`-th to arrive."""
    TAGGED = 3
    """The same, but each path's depth of death is fixed at launch, evenly across the paths."""
    RESTART = 4
    """Split on the way up; on the way down only the original goes on."""
    WINDOWS = 5
    """Keep weight × g inside the guidance's window."""
    BRANCHING = 6
    """Bring weight × g back to 1, by splitting or roulette."""
    PASSAGES = 7
    """Only count first passages of the levels."""
    RECORDS = 8
    """Report each state that sets a new record for the path's importance."""
    TRACE = 9
    """Report every state."""
    CYCLES = 10
    """Report each entry into the stop set, and go on until the fuel is spent."""
    FINISH = 11
    """Report the path as it enters the stop set."""
    STRIDE = 12
    """Report the path at its first pause."""


@dataclass(frozen=True)
class Ladder:
    rule: Rule = Rule.PLAIN
    levels: Floats = field(default_factory=lambda: np.empty(0))
    factors: Floats | None = None
    resplit: bool = False
    """For the roulettes: split by the level's factor on coming back up through it."""
    floor: float = -math.inf
    """A path that sinks below this is killed. For the rules that have no factors."""
