"""The rule for a path that leaves its interval of importance, and the levels that it works on.

These rules act after every few steps of a path. Done in Python, a round at a time, they would spend
most of their time on a few long paths, so `rules.py` carries them out in compiled code.
"""

import math
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from rarecli.arrays import Floats


class PauseRule(IntEnum):
    """What the driver does with a path whose lane has paused. The order matters, as the driver
    tests ranges of these values."""

    PLAIN = 0
    """Neither split nor play roulette."""
    ROULETTE = 1
    """Russian roulette: a path survives each level that it falls through with chance 1/`factor`."""
    PERIODIC = 2
    """Roulette in which every `factor`-th path to fall through a level survives."""
    TAGGED = 3
    """Roulette in which each path's depth of death is fixed at launch, evenly across the paths."""
    RESTART = 4
    """Split on the way up; on the way down only the original goes on."""
    WINDOWS = 5
    """Keep weight × g inside the window of the kernel's options, for g the estimated committor."""
    BRANCHING = 6
    """Bring weight × g back to 1, by splitting or roulette."""
    PASSAGES = 7
    """Only count first passages of the levels."""
    RECORDS = 8
    """Report each state that sets a new record for the path's importance."""
    CYCLES = 9
    """Report each entry into the stop set, and go on until the path has taken all of its steps."""
    FINISH = 10
    """Report the path as it enters the stop set."""
    STRIDE = 11
    """Report the path at its first pause."""


@dataclass(frozen=True)
class Ladder:
    """A rule of splitting or Russian roulette, with the levels at which it acts during a launch. A
    path's level index is the number of levels below it."""

    rule: PauseRule = PauseRule.PLAIN
    levels: Floats = field(default_factory=lambda: np.empty(0))
    """Increasing values of the importance."""
    factors: Floats | None = None
    """The splitting factor of each level, whose inverse is the chance of surviving its roulette."""
    resplit: bool = False
    """Whether a survivor of roulette splits by a level's factor on coming back up through it."""
    floor: float = -math.inf
    """The importance below which a path is killed, under the rules that have no factors."""
