"""The driver's arrays, and the few operations on them that its loops share.

What becomes of a paused lane is a matter of chance, so a branch on it is mispredicted half of the
time, and costs more than ten steps. The loops therefore sort lanes into lists without branching:
`list[n] = lane; n += condition`. Each list is then handled by a loop of its own.
"""

from typing import NamedTuple

from rarecli.arrays import Floats, Indices
from rarecli.compiler import layout
from rarecli.compiler.llvm.draws import STREAM_WORDS
from rarecli.engine import protocol as at

VALUE, LOG_WEIGHT = layout.RECORD + layout.VALUE, layout.RECORD + layout.LOG_WEIGHT
FIELDS = tuple(range(layout.STATE))
INHERITED = tuple(range(layout.FUEL, layout.RECORD + layout.STATE))
"""What a record and a copy hold before the state. As tuples, they are copied without a loop."""


class Work(NamedTuple):
    lanes: Floats
    lists: Indices
    table: Floats
    stack: Floats
    """Copies that wait for a lane, last in first out. An entry's STATUS is their number."""
    climbed: Floats
    ended: Floats
    settings: Floats
    counters: Indices
    streams: Indices


def uniform(work: Work) -> float:
    """SplitMix64, on the word after the lanes' streams."""
    z = work.streams[STREAM_WORDS] = work.streams[STREAM_WORDS] + 0x9E3779B97F4A7C15
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return float((z ^ (z >> 31)) >> 11) * 2.0**-53


def stopped(work: Work, lane: int) -> bool:
    """For a lane that is in use. An inequality is the cheaper test."""
    return bool(work.lanes[layout.STATUS, lane] >= layout.STOPPED)


def _save(work: Work, lane: int, first: int, to: Floats, fields: tuple[int, ...]) -> None:
    """Copy these fields and all after them, from the lane's rows that begin at `first`."""
    for field in fields:
        to[field] = work.lanes[first + field, lane]
    for variable in range(fields[-1] + 1, len(to)):
        to[variable] = work.lanes[first + variable, lane]


def restore(work: Work, lane: int, first: int, saved: Floats, fields: tuple[int, ...]) -> None:
    for field in fields:
        work.lanes[first + field, lane] = saved[field]
    for variable in range(fields[-1] + 1, len(saved)):
        work.lanes[first + variable, lane] = saved[variable]


def report(work: Work, listed: Indices, to: Floats, counter: int) -> None:
    row = work.counters[counter]
    work.counters[counter] += len(listed)
    for index in range(len(listed)):
        _save(work, listed[index], layout.RECORD, to[row + index], FIELDS)


def clone(work: Work, lane: int, copies: int, mark: float) -> None:
    entry = work.stack[work.counters[at.STACKED]]
    _save(work, lane, 0, entry, INHERITED)
    entry[layout.STATUS], entry[layout.MARK] = copies, mark
    work.counters[at.STACKED] += copies > 0
    work.counters[at.SPLITS] += copies
