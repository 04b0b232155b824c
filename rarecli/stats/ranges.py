"""Whether the chains of a steady state keep apart.

Each chain covers a range of each variable, and ranges that overlap are merged into a group. Chains
that share one stationary law soon form one group. A gap that none of them crosses, with several on
each side, shows that they have settled in different places.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np

from rarecli.arrays import Floats

Groups = tuple[tuple[float, ...], ...]
"""Rows of (variable, low, high, chains), in rising order."""
_MOST_GAPS = 3
_BY_CHANCE = 1e-5
_BEYOND_DOUBT = 8
"""Chains on the smaller side. A stray one that crosses later does not make up for so many."""


class Gap(NamedTuple):
    variable: int
    low: float
    high: float
    below: int
    above: int

    @property
    def minority(self) -> int:
        return min(self.below, self.above)

    @property
    def significant(self) -> bool:
        """Two independent readings of n chains leave k apart with a chance of 2(2k−1)!!/(2n)^k."""
        readings = 2 * (self.below + self.above)
        chance = 2 * math.prod((2 * k + 1) / readings for k in range(self.minority))
        return chance < _BY_CHANCE


def groups_of(readings: Sequence[Floats], variables: Sequence[int]) -> Groups:
    """Each reading has the states of the same chains, in the same order."""
    values = np.array([states[:, variables] for states in readings])
    lows, highs = np.sort(values.min(0), axis=0), np.sort(values.max(0), axis=0)
    found: list[tuple[float, ...]] = []
    for variable, low, high in zip(variables, lows.T, highs.T, strict=True):
        starts = np.append(0, np.flatnonzero(low[1:] > high[:-1]) + 1).tolist()
        for first, end in zip(starts, [*starts[1:], len(low)], strict=True):
            found.append((variable, float(low[first]), float(high[end - 1]), end - first))
    return pooled((), tuple(found))


def pooled(old: Groups, new: Groups) -> Groups:
    if any(gap.minority >= _BEYOND_DOUBT for gap in _gaps(old)):
        return old
    found: list[tuple[float, ...]] = []
    for variable, rows in groupby(sorted((*old, *new)), key=lambda row: row[0]):
        groups = list(rows)
        kept = sorted(_gaps(groups), key=lambda gap: -gap.minority)[:_MOST_GAPS]
        for _, part in groupby(groups, key=lambda row: sum(row[1] > gap.low for gap in kept)):
            _, lows, highs, counts = zip(*part, strict=True)
            found.append((variable, min(lows), max(highs), sum(counts)))
    return tuple(found)


def widest_split(groups: Groups) -> Gap | None:
    """The gap with the most chains on its smaller side, unless chance explains it."""
    gaps = [gap for gap in _gaps(groups) if gap.significant]
    return max(gaps, key=lambda gap: gap.minority, default=None)


def _gaps(groups: Sequence[tuple[float, ...]]) -> list[Gap]:
    gaps = []
    for variable, rows in groupby(groups, key=lambda row: row[0]):
        _, lows, highs, counts = zip(*rows, strict=True)
        reached, below = list(accumulate(highs, max)), list(accumulate(map(int, counts)))
        for high, low, count in zip(reached, lows[1:], below, strict=False):
            if high < low:
                gaps.append(Gap(int(variable), high, low, count, below[-1] - count))
    return gaps
