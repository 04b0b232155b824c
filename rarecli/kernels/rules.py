"""What each Rule does with a lane that has paused. numba compiles these into the driver."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numba import njit

from rarecli.arrays import Floats, Indices
from rarecli.kernels import protocol as at
from rarecli.kernels import layout
from rarecli.kernels.draws import STREAM_WORDS
from rarecli.kernels.ladder import Rule
from rarecli.kernels.layout import FUEL, HIGH, LOW, MARK, PEAK, RECORD, RUNG, STATUS

VALUE, LOG_WEIGHT = RECORD + layout.VALUE, RECORD + layout.LOG_WEIGHT
RUN, AGAIN, GONE = range(3)
"""A verdict: the lane may run, needs another look, or is free for the next path."""
_GOLDEN = (math.sqrt(5) - 1) / 2
_MOST_COPIES = 1e6

F = TypeVar("F", bound=Callable[..., Any])


def inlined(function: F) -> F:
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, njit(function, error_model="numpy", forceinline=True, **options))


class Work(NamedTuple):
    lanes: Floats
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
def _report(work: Work, lane: int, to: Floats, counter: int) -> None:
    row = work.counters[counter]
    work.counters[counter] += 1
    for column in range(to.shape[1]):
        to[row, column] = work.lanes[RECORD + column, lane]


@inlined
def _clone(work: Work, lane: int, copies: int, mark: float) -> None:
    if copies > 0:
        row = work.counters[at.STACKED]
        work.counters[at.STACKED] += 1
        work.counters[at.SPLITS] += copies
        for column in range(work.stack.shape[1]):
            work.stack[row, column] = work.lanes[column, lane]
        work.stack[row, STATUS], work.stack[row, MARK] = copies, mark


@inlined
def _count_passages(work: Work, lane: int) -> float:
    """Credit the levels that this lineage passes for the first time. Returns the next one."""
    lanes, table = work.lanes, work.table
    level, last = int(lanes[PEAK, lane]), table.shape[1] - 1  # The last column is the target's.
    while level <= last and lanes[VALUE, lane] >= table[at.LEVEL, level]:
        if table[at.ARRIVALS, level] == 0:
            table[at.SCALE, level] = lanes[LOG_WEIGHT, lane]
        table[at.MASS, level] += math.exp(lanes[LOG_WEIGHT, lane] - table[at.SCALE, level])
        table[at.ARRIVALS, level] += 1
        level += 1
    lanes[PEAK, lane] = level
    return float(table[at.LEVEL, min(level, last)])


@inlined
def _survives(work: Work, lane: int, rule: int, level: int) -> bool:
    lanes, table = work.lanes, work.table
    if rule == Rule.RESTART:
        return bool(lanes[MARK, lane] <= level)  # A retrial of level k is marked k + 1.
    if rule == Rule.TAGGED:
        lanes[MARK, lane] *= table[at.FACTOR, level]
        return bool(lanes[MARK, lane] < 1)
    if rule == Rule.ROULETTE:
        return bool(uniform(work) * table[at.FACTOR, level] < 1)
    # An offset that outlived one pass would decide who arrives later, and bias the estimate.
    if table[at.STAMP, level] != work.counters[at.PASS]:
        table[at.STAMP, level], table[at.PHASE, level] = work.counters[at.PASS], uniform(work)
    table[at.PHASE, level] += 1 / table[at.FACTOR, level]
    turn = table[at.PHASE, level] >= 1
    table[at.PHASE, level] -= turn
    return bool(turn)


@inlined
def _cross_levels(work: Work, lane: int, rule: int) -> int:
    """The roulettes and RESTART. A step across several levels meets each of them in turn."""
    lanes, table = work.lanes, work.table
    rung, value = int(lanes[RUNG, lane]), lanes[VALUE, lane]
    if rule == Rule.TAGGED and lanes[MARK, lane] == 0:
        work.settings[at.TAG] += _GOLDEN  # Successive tags cover (0, 1] evenly.
        lanes[MARK, lane] = 1 + math.floor(work.settings[at.TAG]) - work.settings[at.TAG]
    splits = work.counters[at.RESPLIT]
    if rung > 0 and value < table[at.LEVEL, rung - 1]:
        rung -= 1
        if not _survives(work, lane, rule, rung):
            return GONE
        lanes[LOG_WEIGHT, lane] += table[at.LOG_FACTOR, rung]
        lanes[RUNG, lane] = rung
    elif splits and value >= table[at.LEVEL, rung]:
        lanes[LOG_WEIGHT, lane] -= table[at.LOG_FACTOR, rung]
        lanes[RUNG, lane] = rung + 1
        extra = int(table[at.FACTOR, rung] + uniform(work)) - 1
        rung += 1
        _clone(work, lane, extra, rung if rule == Rule.RESTART else 0)
        if rule == Rule.TAGGED:
            lanes[MARK, lane] = 0
            return AGAIN
    lanes[LOW, lane] = table[at.LEVEL, rung - 1] if rung > 0 else -math.inf
    lanes[HIGH, lane] = table[at.LEVEL, rung] if splits else math.inf
    return RUN if lanes[LOW, lane] <= value < lanes[HIGH, lane] else AGAIN


@inlined
def _keep_in_window(work: Work, lane: int, rule: int) -> int:
    """Weight windows and branching. The importance is log g, scaled so that the aim is 1."""
    lanes = work.lanes
    excess = lanes[LOG_WEIGHT, lane] + lanes[VALUE, lane]
    if excess < work.settings[at.WINDOW_LOW]:
        if uniform(work) >= math.exp(excess):
            return GONE
        lanes[LOG_WEIGHT, lane] -= excess
    elif excess > work.settings[at.WINDOW_HIGH] and not work.counters[at.CROWDED]:
        if rule == Rule.BRANCHING:
            excess = min(excess, math.log(_MOST_COPIES))
            copies = int(math.exp(excess) + uniform(work))
            lanes[LOG_WEIGHT, lane] -= excess
        else:
            copies = int(min(math.exp(excess - work.settings[at.WINDOW_HIGH]), _MOST_COPIES)) + 1
            lanes[LOG_WEIGHT, lane] -= math.log(copies)
        _clone(work, lane, copies - 1, 0)
    return RUN


@inlined
def _sets_record(work: Work, lane: int) -> bool:
    """PEAK counts a path's records, RUNG is its first, and MARK is the value that sets the next.
    After a hundred, ever larger rises are asked for, so that one path cannot fill the memory.
    Records remain stopping times, which is all that unbiasedness needs."""
    lanes, value = work.lanes, work.lanes[VALUE, lane]
    if lanes[PEAK, lane] == 0:
        lanes[RUNG, lane] = value
    elif value < lanes[MARK, lane]:
        return False
    lanes[PEAK, lane] += 1
    rise = (value - lanes[RUNG, lane]) * (lanes[PEAK, lane] - 100) / 5000
    lanes[MARK, lane] = value + max(rise, abs(value) * 2.3e-16, 1e-300)
    return True


@inlined
def _settle_cycle(work: Work, lane: int, rule: int) -> int:
    lanes = work.lanes
    entered = lanes[STATUS, lane] == layout.STOPPED
    if entered and rule == Rule.CYCLES:
        _report(work, lane, work.climbed, at.CLIMBED)
        lanes[VALUE, lane] = -layout.LARGEST
    if lanes[FUEL, lane] > 0 and not (entered and rule == Rule.FINISH):
        return RUN
    work.counters[at.CUTS] += rule == Rule.FINISH and not entered
    _report(work, lane, work.ended, at.ENDED)
    return GONE


@inlined
def _apply(work: Work, lane: int, rule: int) -> int:
    """The rule itself, for a path that goes on. It sets the lane's next window."""
    lanes = work.lanes
    lanes[LOW, lane], lanes[HIGH, lane] = -math.inf, math.inf
    if Rule.ROULETTE <= rule <= Rule.RESTART:
        return _cross_levels(work, lane, rule)
    if rule == Rule.WINDOWS or rule == Rule.BRANCHING:
        return _keep_in_window(work, lane, rule)
    if rule == Rule.RECORDS:
        lanes[HIGH, lane] = lanes[MARK, lane]
    elif rule == Rule.TRACE:
        lanes[LOW, lane] = math.inf
    return RUN


@inlined
def settle(work: Work, lane: int, rule: int) -> int:
    lanes, value = work.lanes, work.lanes[VALUE, lane]
    if rule >= Rule.CYCLES:
        return _settle_cycle(work, lane, rule)
    if lanes[STATUS, lane] == layout.STOPPED or value < work.settings[at.FLOOR]:
        return GONE
    ceiling = work.settings[at.CEILING]
    if Rule.RESTART <= rule <= Rule.PASSAGES:
        ceiling = _count_passages(work, lane)
    if rule == Rule.TRACE or (rule == Rule.RECORDS and _sets_record(work, lane)):
        _report(work, lane, work.climbed, at.CLIMBED)
        if value >= ceiling:
            return GONE
    elif value == math.inf:
        _report(work, lane, work.ended, at.ENDED)
        return GONE
    elif value >= ceiling:
        _report(work, lane, work.climbed, at.CLIMBED)
        return GONE
    if lanes[FUEL, lane] <= 0:
        work.counters[at.CUTS] += 1
        return GONE
    verdict = _apply(work, lane, rule)
    lanes[LOW, lane] = max(lanes[LOW, lane], work.settings[at.FLOOR])
    lanes[HIGH, lane] = min(lanes[HIGH, lane], ceiling)
    return verdict
