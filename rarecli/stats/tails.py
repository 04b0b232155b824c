"""How much of a mean comes from outcomes that a run meets too seldom to know of them.

Let the outcomes beyond some point hold the share s of the mean, and let a run meet them λ times on
average. If it has met them, they add about s / √λ to its relative error. If its error is far less
than that, it has not met them, and its mean lacks s.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rarecli.arrays import Floats

ENOUGH_OCCURRENCES = 10
"""The expected number of occurrences from which outcomes show in a run's own error."""
_STANDARD_ERRORS = 2.0
"""A run lacks outcomes if they would add more than this many times its relative error."""
_SMALLEST_SHARE = 1e-3
"""The share of the mean up to which a point of a tail is not kept."""
_POINTS_A_DECADE = 4
"""The most points that are kept for each factor of 10 in frequency."""


@dataclass(frozen=True)
class TailPoint:
    """The outcomes beyond one point of a tail: how often they occur, and what they add."""

    frequency: float
    """How often one replication meets the outcomes beyond this point, on average. It is 0 for
    cycles that last longer than the replication's chains."""
    share: float
    """The part of the mean that those outcomes account for."""


@dataclass(frozen=True)
class Tail:
    """What ever rarer outcomes add to a mean that the answer rests on."""

    of: Literal["time", "value"]
    """The length of a steady state's cycles, or the event's value."""
    points: list[TailPoint]
    """From the rarest outcomes on, as far as they hold a noticeable share."""
    state: str = ""
    """A state that is typical of the outcomes that the run lacked when it was audited."""

    def unseen(self, replications: int, error: float) -> TailPoint | None:
        """Return the share that a run with this relative error lacks, with the frequency of the
        rarest outcomes that make up half of it. None if the run lacks nothing that matters."""
        lacking = [
            point
            for point in self.points
            if (occurrences := point.frequency * replications) < ENOUGH_OCCURRENCES
            and point.share > _STANDARD_ERRORS * error * math.sqrt(max(occurrences, 1))
        ]
        if not lacking:
            return None
        share = lacking[-1].share
        return TailPoint(next(p.frequency for p in lacking if p.share > share / 2), share)


def tail_points(frequencies: Floats, parts: Floats) -> list[TailPoint]:
    """Accumulate outcomes that are given from the most extreme on, each with its frequency in a
    replication and its part of the mean. A few points are kept for each decade of frequency."""
    frequency, share = frequencies.cumsum(), parts.cumsum()
    band = np.floor(_POINTS_A_DECADE * np.log10(np.maximum(frequency, 1e-300)))
    kept = np.append(band[1:] > band[:-1], True)
    kept &= (share > _SMALLEST_SHARE) & (frequency < ENOUGH_OCCURRENCES)
    return [TailPoint(*pair) for pair in np.column_stack([frequency, share])[kept].tolist()]
