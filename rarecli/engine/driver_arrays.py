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

VALUE = layout.RECORD + layout.VALUE
"""The row of the lanes that holds the importance."""
LOG_WEIGHT = layout.RECORD + layout.LOG_WEIGHT
"""The row of the lanes that holds the log weight."""
FIELDS = tuple(range(layout.STATE))
"""The columns of a record that precede the state. As a tuple, they are copied without a loop."""
INHERITED = tuple(range(layout.STEPS_LEFT, layout.RECORD + layout.STATE))
"""The rows of a lane, other than the state, that a copy inherits. A tuple for the same reason."""


class DriverArrays(NamedTuple):
    """The driver's views of the arrays that it shares with Python. `protocol.py` has their
    indices."""

    lanes: Floats
    """A column for each SIMD lane, with the rows of `compiler/layout.py`."""
    lists: Indices
    """A row for each list of lane numbers."""
    table: Floats
    """The ladder's bounds, factors and counts, with a column for each level and the target."""
    stack: Floats
    """Copies that wait for a lane, last in first out. An entry's STATUS is their number."""
    climbed: Floats
    """The records that become `LaunchOutcome.climbed`."""
    ended: Floats
    """The records that become `LaunchOutcome.hits`."""
    settings: Floats
    counters: Indices
    streams: Indices
    """The states of the lanes' random generators, and then that of the driver's own."""


def uniform(arrays: DriverArrays) -> float:
    """Return a uniform draw from [0, 1), by SplitMix64 on the word after the lanes' streams."""
    z = arrays.streams[STREAM_WORDS] = arrays.streams[STREAM_WORDS] + 0x9E3779B97F4A7C15
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return float((z ^ (z >> 31)) >> 11) * 2.0**-53


def stopped(arrays: DriverArrays, lane: int) -> bool:
    """Return whether the path in a lane has stopped. The lane must not be vacant, as the test is an
    inequality, which is cheaper."""
    return bool(arrays.lanes[layout.STATUS, lane] >= layout.STOPPED)


def _save(arrays: DriverArrays, lane: int, first: int, to: Floats, fields: tuple[int, ...]) -> None:
    """Copy these fields and all after them, from the lane's rows that begin at `first`."""
    for field in fields:
        to[field] = arrays.lanes[first + field, lane]
    for variable in range(fields[-1] + 1, len(to)):
        to[variable] = arrays.lanes[first + variable, lane]


def restore(
    arrays: DriverArrays, lane: int, first: int, saved: Floats, fields: tuple[int, ...]
) -> None:
    """Copy these fields of `saved`, and all after them, into the lane's rows from `first` on."""
    for field in fields:
        arrays.lanes[first + field, lane] = saved[field]
    for variable in range(fields[-1] + 1, len(saved)):
        arrays.lanes[first + variable, lane] = saved[variable]


def report(arrays: DriverArrays, listed: Indices, to: Floats, counter: int) -> None:
    """Append the records of the listed lanes to `to`, whose rows in use `counter` counts."""
    row = arrays.counters[counter]
    arrays.counters[counter] += len(listed)
    for index in range(len(listed)):
        _save(arrays, listed[index], layout.RECORD, to[row + index], FIELDS)


def clone(arrays: DriverArrays, lane: int, copies: int, mark: float) -> None:
    """Push `copies` copies of a lane's path on the stack, as one entry whose MARK is `mark`."""
    entry = arrays.stack[arrays.counters[at.STACKED]]
    _save(arrays, lane, 0, entry, INHERITED)
    entry[layout.STATUS], entry[layout.MARK] = copies, mark
    arrays.counters[at.STACKED] += copies > 0
    arrays.counters[at.SPLITS] += copies
