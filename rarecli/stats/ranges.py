"""Whether the chains of a steady state keep apart.

Each chain covers a range of each variable, and ranges that overlap are merged into a group. Chains
that share one stationary law soon form one group. A gap that none of them crosses, with several on
each side, shows that they have settled in different places.

R-hat is large for such chains, but also for those that are only slow. A gap tells the two apart,
says where the chains divide, and can be pooled over replications in a summary of bounded size.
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
"""The most gaps that are kept for each variable. More would enlarge every checkpoint, and with
fewer, chance gaps in the tails could displace the one at a small well."""
_SIGNIFICANCE_LEVEL = 1e-5
"""The probability of arising by chance under which a gap is significant. A higher level would show
a well with fewer chains, and mark more sound rows as untrusted."""
_DECISIVE_MINORITY = 8
"""The number of chains on its smaller side from which a gap is final. A stray one that crosses
later does not make up for so many. A lower number would condemn chains that are only slow."""


class Gap(NamedTuple):
    """An interval of a variable that no chain crossed, with the number of chains on each side."""

    variable: int
    low: float
    high: float
    below: int
    above: int

    @property
    def minority(self) -> int:
        """The number of chains on the side that has fewer."""
        return min(self.below, self.above)

    @property
    def significant(self) -> bool:
        """Whether chance is no explanation. Two independent readings of each of n chains leave k of
        them apart with a probability of 2(2k−1)!!/(2n)^k."""
        readings = 2 * (self.below + self.above)
        chance = 2 * math.prod((2 * k + 1) / readings for k in range(self.minority))
        return chance < _SIGNIFICANCE_LEVEL


def groups_of(readings: Sequence[Floats], variables: Sequence[int]) -> Groups:
    """Return the groups of overlapping ranges that the chains cover in each of the variables. Each
    reading has the states of the same chains, in the same order."""
    values = np.array([states[:, variables] for states in readings])
    lows, highs = np.sort(values.min(0), axis=0), np.sort(values.max(0), axis=0)
    found: list[tuple[float, ...]] = []
    for variable, low, high in zip(variables, lows.T, highs.T, strict=True):
        starts = np.append(0, np.flatnonzero(low[1:] > high[:-1]) + 1).tolist()
        for first, end in zip(starts, [*starts[1:], len(low)], strict=True):
            found.append((variable, float(low[first]), float(high[end - 1]), end - first))
    return pooled((), tuple(found))


def pooled(old: Groups, new: Groups) -> Groups:
    """Return the groups of both sets of chains, merged except at the gaps with the largest
    minorities. If `old` already has a decisive gap, return it unchanged."""
    if any(gap.minority >= _DECISIVE_MINORITY for gap in _gaps(old)):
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
    """Return the significant gap with the most chains on its smaller side, or None."""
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
