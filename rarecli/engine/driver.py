"""The loop around a sweep: seat waiting paths in free lanes, and settle the lanes that pause.

It knows no model, so it is compiled once for each rule, and the cache keeps the result. It never
runs as Python: `translator/translation.py` says what it may use. All of its state is in the
caller's arrays: it returns when its slice of work or a buffer is used up, and carries on when
called again.
"""

from typing import Any

from rarecli.arrays import Floats, Indices
from rarecli.compiler import layout
from rarecli.compiler.llvm.draws import STREAM_WORDS
from rarecli.engine import protocol as at
from rarecli.engine import rules, seating
from rarecli.engine.ladder import Rule
from rarecli.engine.translator.scalars import array, call
from rarecli.engine.work import Work


def _matrix(given: Indices, name: int) -> Any:
    """`given` holds an address, a number of rows and a number of columns for each array."""
    return array(given[3 * name], float, given[3 * name + 1], given[3 * name + 2])


def _settle(work: Work, rule: int) -> tuple[int, int]:
    """One pass over the paused lanes, in which each reports or clones at most once.
    Returns how many are now free, and how many need another pass."""
    paused = work.lists[at.PAUSED, : work.counters[at.PENDING]]
    if rule == Rule.STRIDE:
        return rules.report_strides(work, paused), 0
    if rule >= Rule.CYCLES:
        return rules.report_cycles(work, paused, rule), 0
    if rule >= Rule.RECORDS:
        return rules.report_records(work, paused, rule), 0
    if rule >= Rule.RESTART:
        rules.count_passages(work, paused)
    freed, living = seating.sort_out(work, paused)
    live = work.lists[at.LIVE, :living]
    if Rule.ROULETTE <= rule <= Rule.RESTART:
        rules.cross_levels(work, live, rule)
    elif Rule.WINDOWS <= rule <= Rule.BRANCHING:
        rules.keep_in_window(work, live, rule)
    freed, living = seating.bury(work, live, freed)
    pending = seating.release(work, live[:living], 0)
    if rule >= Rule.RESTART:
        seating.book_fuel(work, work.lists[at.FREE, :freed], -1)
    return freed, pending


def _refill(
    work: Work,
    rule: int,
    freed: int,
    pending: int,
    waiting: Floats,
    copies: Indices,
    weights: Floats,
) -> None:
    """Seat paths in the free lanes, and in unused ones while there are paths to seat."""
    counters, free = work.counters, work.lists[at.FREE]
    used, offered = counters[at.COUNT], freed
    if counters[at.STACKED] > 0 or counters[at.ROW] < len(waiting):
        for lane in range(used, work.lanes.shape[1] - layout.SPARE):
            free[offered] = lane
            offered += 1
    seated = seating.seat_copies(work, free[:offered])
    seated += seating.seat_waiting(work, free[seated:offered], waiting, copies, weights)
    for lane in free[seated:freed]:
        work.lanes[layout.STATUS, lane] = layout.VACANT
    counters[at.VACANCIES] += max(freed - seated, 0)
    counters[at.COUNT] += max(seated - freed, 0)
    if rule == Rule.TAGGED:
        rules.tag(work, free[:seated])
    if Rule.RESTART <= rule <= Rule.PASSAGES:
        seating.book_fuel(work, free[:seated], 1)
    counters[at.PENDING] = seating.release(work, free[:seated], pending)


def drive(address: int, rule: int, stride: int) -> int:
    given = array(address, int, 3 * at.ARRAYS + 1)
    counters, sweep = array(given[3 * at.COUNTER_ARRAY], int, at.COUNTERS), given[3 * at.ARRAYS]
    work = Work(
        array(given[3 * at.LANES], float, given[3 * at.LANES + 1], stride),
        array(given[3 * at.LISTS], int, at.LIST_ROWS, stride),
        _matrix(given, at.TABLE),
        _matrix(given, at.STACK),
        _matrix(given, at.CLIMBED_ARRAY),
        _matrix(given, at.ENDED_ARRAY),
        _matrix(given, at.SETTING_ARRAY)[0],
        counters,
        array(given[3 * at.STREAMS], int, STREAM_WORDS + 1),
    )
    waiting, weights = _matrix(given, at.WAITING), _matrix(given, at.WEIGHTS)[0]
    copies = array(given[3 * at.COPIES], int, len(waiting))
    until = counters[at.STEPS] + counters[at.SLICE]
    while True:
        if counters[at.SWEPT]:
            counters[at.SWEPT] = 0
            if not seating.collect(work):
                return at.FAULT
        until -= stride
        if (
            counters[at.STEPS] > until
            or counters[at.STACKED] + stride > len(work.stack)
            or counters[at.CLIMBED] + stride > len(work.climbed)
            or counters[at.ENDED] + stride > len(work.ended)
        ):
            return at.BUSY
        freed, pending = _settle(work, rule)
        _refill(work, rule, freed, pending, waiting, copies, weights)
        if counters[at.PENDING]:
            continue
        if counters[at.VACANCIES]:
            seating.close_gaps(work)
        count = counters[at.COUNT]
        if count == 0:
            return at.DONE
        counters[at.SWEPT] = 1
        if sweep == 0:
            return at.WANTS_SWEEP
        counters[at.STEPS] += call(
            sweep,
            given[3 * at.LANES],
            given[3 * at.STREAMS],
            given[3 * at.CONSTANTS],
            given[3 * at.SCRATCH],
            stride,
            count,
            counters[at.PATIENCE],
            counters[at.ROUNDS],
        )
