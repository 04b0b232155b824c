"""The scale on which a root search measures its parameter, and how far it may step along it."""

import math
from dataclasses import dataclass

_FIRST_STEP = 0.1
"""The longest first step from the low end, as a share of the axis."""
_GROWTH = 5.0
"""The most by which a later step multiplies the distance from the low end."""


@dataclass(frozen=True)
class SearchAxis:
    """The range of a parameter. A value's place on the axis is the value itself, or its log."""

    low: float
    high: float
    whole: bool
    """Whether only whole numbers are tried."""

    @property
    def logarithmic(self) -> bool:
        """Whether places are logs, as they are for positive reals that span a factor of 100."""
        return not self.whole and 0 < 100 * self.low <= self.high

    @property
    def origin(self) -> float:
        """The value from which a power of the parameter is measured. It is below the low end, by
        at most the width of the range."""
        width = self.high - self.low
        return max(self.low - width, 0.0) if self.low > 0 else self.low - _FIRST_STEP * width

    def place(self, value: float) -> float:
        """Return the place on the axis of a value of the parameter."""
        return math.log(value) if self.logarithmic else value

    def value(self, place: float) -> float:
        """Return the value at a place, kept within the range, and rounded if it must be whole."""
        start, end = self.place(self.low), self.place(self.high)
        if not start < place < end:
            return self.high if place >= end else self.low
        value = math.exp(place) if self.logarithmic else place
        return float(round(value)) if self.whole else value

    def furthest_after(self, reached: float) -> float:
        """Return the highest place to try when the runs up to the value `reached` give no bracket.
        The steps start small and grow, since a run far beyond the crossing is costly."""
        start, end = self.place(self.low), self.place(self.high)
        step = _FIRST_STEP * (end - start)
        if self.whole:
            step = max(min(step, math.sqrt(end - start)), 1)
        return min(start + max(_GROWTH * (self.place(reached) - start), step), end)
