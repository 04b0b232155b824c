"""The driver's arrays, and the few operations on them that its loops share.

What becomes of a paused lane is a matter of chance, so a branch on it is mispredicted half of the
time, and costs more than ten steps. The loops therefore sort lanes into lists without branching:
`list[n] = lane; n += condition`. Each list is then handled by a loop of its own.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numba import njit

from rarecli.arrays import Floats, Indices
from rarecli.compiler import layout
from rarecli.compiler.draws import STREAM_WORDS
from rarecli.engine import protocol as at

VALUE, LOG_WEIGHT = layout.RECORD + layout.VALUE, layout.RECORD + layout.LOG_WEIGHT

F = TypeVar("F", bound=Callable[..., Any])


def inlined(function: F) -> F:
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, njit(function, error_model="numpy", forceinline=True, **options))


class Work(NamedTuple):
    lanes: Floats
    lists: Any
    """Unsigned, which spares each use of a lane's number the test for a negative index."""
    table: Floats
    stack: Floats
    """Copies that wait for a lane, last in first out. An entry's STATUS is their number."""
    climbed: Floats
    ended: Floats
    settings: Floats
    counters: Indices
    streams: Any


@inlined
def uniform(work: Work) -> float:
    """SplitMix64, on the word after the lanes' streams."""
    z = work.streams[STREAM_WORDS] = work.streams[STREAM_WORDS] + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@inlined
def column(value: float) -> Any:
    """A rung or a count of levels, as an index into the table."""
    return np.uint64(np.int64(value))


@inlined
def report(work: Work, listed: Indices, to: Floats, counter: int) -> None:
    row = work.counters[counter]
    work.counters[counter] += len(listed)
    for index in range(len(listed)):
        record, lane = to[row + index], listed[index]
        for field in range(len(record)):
            record[field] = work.lanes[np.uint64(layout.RECORD + field), lane]


@inlined
def clone(work: Work, lane: int, copies: int, mark: float) -> None:
    entry = work.stack[work.counters[at.STACKED]]
    for row in range(layout.FUEL, len(entry)):
        entry[row] = work.lanes[row, lane]
    entry[layout.STATUS], entry[layout.MARK] = copies, mark
    work.counters[at.STACKED] += copies > 0
    work.counters[at.SPLITS] += copies
