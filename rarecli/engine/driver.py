"""The driver: a loop that loads paths into free SIMD lanes, sweeps them, and applies the rule.

A sweep is one call of the kernel, which steps the lanes until enough of them have paused. The
driver knows no model, so it is compiled once for each rule, and the cache keeps the result.
`translator/translation.py` says what it may use, and `linking.py` also runs it as plain Python. All
of its state is in the caller's arrays: it returns when its slice of work or a buffer is used up,
and carries on when called again.
"""

from typing import Any

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.compiler import layout
from rarecli.compiler.llvm.draws import STREAM_WORDS
from rarecli.engine import lane_assignment, rules
from rarecli.engine import protocol as at
from rarecli.engine.driver_arrays import DriverArrays
from rarecli.engine.ladder import PauseRule
from rarecli.engine.translator.scalars import array, call


def _matrix(descriptors: Indices, name: int) -> Any:
    """Return the shared array `name`. `descriptors` has an address, rows and columns for each."""
    return array(descriptors[3 * name], float, descriptors[3 * name + 1], descriptors[3 * name + 2])


def _apply_rule(arrays: DriverArrays, rule: int) -> tuple[int, int]:
    """Make one pass over the paused lanes, in which each reports or splits at most once. Return how
    many are now free, and how many need another pass."""
    paused = arrays.lists[at.PAUSED, : arrays.counters[at.PENDING]]
    if rule == PauseRule.STRIDE:
        return rules.report_strides(arrays, paused), 0
    if rule >= PauseRule.CYCLES:
        return rules.report_cycles(arrays, paused, rule), 0
    if rule == PauseRule.RECORDS:
        return rules.report_records(arrays, paused), 0
    if rule >= PauseRule.RESTART:
        rules.count_passages(arrays, paused)
    freed, living = lane_assignment.free_ended_lanes(arrays, paused)
    live = arrays.lists[at.LIVE, :living]
    if PauseRule.ROULETTE <= rule <= PauseRule.RESTART:
        rules.cross_levels(arrays, live, rule)
    elif PauseRule.WINDOWS <= rule <= PauseRule.BRANCHING:
        rules.keep_in_window(arrays, live, rule)
    freed, living = lane_assignment.free_killed_lanes(arrays, live, freed)
    pending = lane_assignment.resume_lanes(arrays, live[:living], 0)
    if rule >= PauseRule.RESTART:
        lane_assignment.count_level_steps(arrays, arrays.lists[at.FREE, :freed], -1)
    return freed, pending


def _refill(
    arrays: DriverArrays,
    rule: int,
    freed: int,
    pending: int,
    waiting: Floats,
    copies: Indices,
    weights: Floats,
) -> None:
    """Load paths into the free lanes, and into unused ones while there are paths to load."""
    counters, free = arrays.counters, arrays.lists[at.FREE]
    used, offered = counters[at.COUNT], freed
    if counters[at.STACKED] > 0 or counters[at.ROW] < len(waiting):
        for lane in range(used, arrays.lanes.shape[1] - layout.ROW_PADDING):
            free[offered] = lane
            offered += 1
    loaded = lane_assignment.load_copies(arrays, free[:offered])
    loaded += lane_assignment.load_waiting_paths(
        arrays, free[loaded:offered], waiting, copies, weights
    )
    for lane in free[loaded:freed]:
        arrays.lanes[layout.STATUS, lane] = layout.VACANT
    counters[at.VACANCIES] += max(freed - loaded, 0)
    counters[at.COUNT] += max(loaded - freed, 0)
    if rule == PauseRule.TAGGED:
        rules.tag(arrays, free[:loaded])
    if PauseRule.RESTART <= rule <= PauseRule.PASSAGES:
        lane_assignment.count_level_steps(arrays, free[:loaded], 1)
    counters[at.PENDING] = lane_assignment.resume_lanes(arrays, free[:loaded], pending)


def drive(address: int, rule: int, row_length: int) -> int:
    """Run or continue a launch, and return one of the return codes of `protocol.py`.

    `address` is that of the arrays' descriptors. `rule`, and the `row_length` of the array of
    lanes, are constants at compile time.
    """
    descriptors = array(address, int, 3 * at.ARRAYS + 1)
    counters, sweep = (
        array(descriptors[3 * at.COUNTER_ARRAY], int, at.COUNTERS),
        descriptors[3 * at.ARRAYS],
    )
    arrays = DriverArrays(
        array(descriptors[3 * at.LANES], float, descriptors[3 * at.LANES + 1], row_length),
        array(descriptors[3 * at.LISTS], int, at.LIST_ROWS, row_length),
        _matrix(descriptors, at.TABLE),
        _matrix(descriptors, at.STACK),
        _matrix(descriptors, at.CLIMBED_ARRAY),
        _matrix(descriptors, at.ENDED_ARRAY),
        _matrix(descriptors, at.SETTING_ARRAY)[0],
        counters,
        array(descriptors[3 * at.STREAMS], np.uint64, STREAM_WORDS + 1),
    )
    waiting, weights = _matrix(descriptors, at.WAITING), _matrix(descriptors, at.WEIGHTS)[0]
    copies = array(descriptors[3 * at.COPIES], int, len(waiting))
    until = counters[at.STEPS] + counters[at.SLICE]
    while True:
        if counters[at.SWEPT]:
            counters[at.SWEPT] = 0
            if not lane_assignment.list_paused_lanes(arrays):
                return at.FAULT
        until -= row_length
        if (
            counters[at.STEPS] > until
            or counters[at.STACKED] + row_length > len(arrays.stack)
            or counters[at.CLIMBED] + row_length > len(arrays.climbed)
            or counters[at.ENDED] + row_length > len(arrays.ended)
        ):
            return at.BUSY
        freed, pending = _apply_rule(arrays, rule)
        _refill(arrays, rule, freed, pending, waiting, copies, weights)
        if counters[at.PENDING]:
            continue
        if counters[at.VACANCIES]:
            lane_assignment.close_gaps(arrays)
        count = counters[at.COUNT]
        if count == 0:
            return at.DONE
        counters[at.SWEPT] = 1
        if sweep == 0:
            return at.WANTS_SWEEP
        counters[at.STEPS] += call(
            sweep,
            descriptors[3 * at.LANES],
            descriptors[3 * at.STREAMS],
            descriptors[3 * at.CONSTANTS],
            descriptors[3 * at.SCRATCH],
            row_length,
            count,
            counters[at.PATIENCE],
            counters[at.ROUNDS],
        )
