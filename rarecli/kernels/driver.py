"""The loop around a sweep: seat waiting paths in free lanes, and settle the lanes that pause.

It knows no model, so numba compiles it once, and the cache keeps the result. All of its state is
in the caller's arrays: it returns when its slice of work or a buffer is used up, and carries on
when called again.
"""

import math
from typing import Any

from llvmlite import ir
from numba import carray, cfunc, types
from numba.extending import intrinsic

from rarecli.arrays import Floats, Indices
from rarecli.kernels import protocol as at
from rarecli.kernels import layout
from rarecli.kernels.ladder import Rule
from rarecli.kernels.layout import FUEL, HIGH, LOW, MARK, PEAK, RECORD, RUNG, STATUS
from rarecli.kernels.rules import AGAIN, GONE, LOG_WEIGHT, Work, inlined, settle, uniform


@intrinsic  # type: ignore[untyped-decorator]
def _call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the function at an address, with whole numbers and addresses as arguments."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        kind = ir.FunctionType(word, [word] * len(arguments))
        unpacked = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)

    return types.int64(address, arguments), generate


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(_: Any, address: Any, element: Any) -> Any:
    kind = types.CPointer(element.instance_type)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(kind))

    return kind(address, element), generate


@inlined
def _matrix(given: Indices, name: int) -> Floats:
    """`given` holds an address, a number of rows and a number of columns for each array."""
    shape = given[3 * name + 1], given[3 * name + 2]
    return carray(_pointer(given[3 * name], types.float64), shape)  # type: ignore[no-any-return]


@inlined
def _seat(
    work: Work, lane: int, rule: int, waiting: Floats, copies: Indices, weights: Floats
) -> bool:
    """Put the next path into a lane. Copies come first, which keeps the stack shallow."""
    lanes, counters = work.lanes, work.counters
    if counters[at.STACKED] > 0:
        entry = work.stack[counters[at.STACKED] - 1]
        for row in range(len(entry)):
            lanes[row, lane] = entry[row]
        entry[STATUS] -= 1
        if counters[at.CROWDED]:  # Roulette: one copy stands in for all of its twins.
            lanes[LOG_WEIGHT, lane] += math.log(entry[STATUS] + 1)
            entry[STATUS] = 0
        counters[at.STACKED] -= entry[STATUS] == 0
    else:
        row = counters[at.ROW]
        while row < len(waiting) and counters[at.COPY] >= copies[row]:
            row, counters[at.COPY] = row + 1, 0
        counters[at.ROW] = row
        if row == len(waiting):
            return False
        counters[at.COPY] += 1
        for column in range(waiting.shape[1]):
            lanes[RECORD + column, lane] = waiting[row, column]
        lanes[LOG_WEIGHT, lane] = weights[row]
        lanes[RECORD + layout.PARENT, lane] = (
            counters[at.LAUNCHED] if counters[at.NUMBERED] else row
        )
        counters[at.LAUNCHED] += 1
        lanes[RUNG, lane] = 0 if rule == Rule.RESTART else work.table.shape[1] - 1
        lanes[MARK, lane], lanes[PEAK, lane] = 0, 0
        lanes[FUEL, lane] = work.settings[at.ALLOWANCE]
        if work.settings[at.JITTER]:
            lanes[FUEL, lane] += math.floor(uniform(work) * work.settings[at.JITTER])
    lanes[STATUS, lane], lanes[LOW, lane], lanes[HIGH, lane] = layout.PAUSED, -math.inf, math.inf
    return True


@inlined
def _book_fuel(work: Work, lane: int, rule: int, sign: float) -> None:
    """Fuel on leaving, less fuel on pausing, is the work of the level that the path aims at."""
    if Rule.RESTART <= rule <= Rule.PASSAGES:
        work.table[at.WORK, int(work.lanes[PEAK, lane])] += sign * work.lanes[FUEL, lane]


@inlined
def _close_gaps(work: Work) -> None:
    lanes, count, lane = work.lanes, work.counters[at.COUNT], 0
    while lane < count:
        if lanes[STATUS, lane] != layout.VACANT:
            lane += 1
            continue
        count -= 1
        for row in range(work.stack.shape[1]):
            lanes[row, lane] = lanes[row, count]
        lanes[STATUS, count] = layout.VACANT
    work.counters[at.COUNT], work.counters[at.VACANCIES] = count, 0


@inlined
def _collect(work: Work, rule: int, pending: Indices) -> bool:
    """List the lanes that the sweep paused. False if one of them met a fault."""
    found = 0
    for lane in range(work.counters[at.COUNT]):
        pending[found] = lane
        found += work.lanes[STATUS, lane] != layout.RUNNING
    work.counters[at.PENDING] = found
    work.counters[at.EVENTS] += found
    for index in range(found):
        _book_fuel(work, pending[index], rule, -1)
        if work.lanes[STATUS, pending[index]] < 0:
            work.counters[at.FAULTY] = pending[index]
            return False
    return True


def _drive(address: int) -> int:
    given = carray(_pointer(address, types.int64), 3 * at.ARRAYS + 1)
    counters = carray(_pointer(given[3 * at.COUNTER_ARRAY], types.int64), at.COUNTERS)
    work = Work(
        _matrix(given, at.LANES),
        _matrix(given, at.TABLE),
        _matrix(given, at.STACK),
        _matrix(given, at.CLIMBED_ARRAY),
        _matrix(given, at.ENDED_ARRAY),
        _matrix(given, at.SETTING_ARRAY)[0],
        counters,
        _pointer(given[3 * at.STREAMS], types.uint64),
    )
    waiting, weights = _matrix(given, at.WAITING), _matrix(given, at.WEIGHTS)[0]
    copies = carray(_pointer(given[3 * at.COPIES], types.int64), len(waiting))
    stride, rule, sweep = work.lanes.shape[1], counters[at.RULE], given[3 * at.ARRAYS]
    lanes = stride - layout.SPARE
    pending = carray(_pointer(given[3 * at.PENDING_ARRAY], types.int64), stride)
    until = counters[at.STEPS] + counters[at.PASS] + counters[at.SLICE]
    while True:
        if counters[at.SWEPT]:
            counters[at.SWEPT] = 0
            if not _collect(work, rule, pending):
                return at.FAULT
        if (
            counters[at.STEPS] + counters[at.PASS] > until
            or counters[at.STACKED] + lanes > len(work.stack)
            or counters[at.CLIMBED] + lanes > len(work.climbed)
            or counters[at.ENDED] + lanes > len(work.ended)
        ):
            return at.BUSY

        # One pass over the paused lanes. Each reports or clones at most once in it.
        counters[at.PASS] += lanes
        work.settings[at.TAG] = uniform(work)
        kept = 0
        for index in range(counters[at.PENDING]):
            lane = pending[index]
            verdict = settle(work, lane, rule)
            if verdict == GONE and not _seat(work, lane, rule, waiting, copies, weights):
                work.lanes[STATUS, lane] = layout.VACANT
                counters[at.VACANCIES] += 1
            elif verdict == GONE or verdict == AGAIN:
                pending[kept] = lane
                kept += 1
            else:
                work.lanes[STATUS, lane] = layout.RUNNING
                _book_fuel(work, lane, rule, 1)
        if kept == 0:
            if counters[at.VACANCIES]:
                _close_gaps(work)
            while counters[at.COUNT] < lanes and _seat(
                work, counters[at.COUNT], rule, waiting, copies, weights
            ):
                pending[kept] = counters[at.COUNT]
                kept += 1
                counters[at.COUNT] += 1
        counters[at.PENDING], count = kept, counters[at.COUNT]
        if kept:
            continue
        if count == 0:
            return at.DONE
        counters[at.SWEPT] = 1
        if sweep == 0:
            return at.WANTS_SWEEP
        arrays = given[3 * at.LANES], given[3 * at.STREAMS], given[3 * at.CONSTANTS]
        sizes = stride, count, (3 * count - 1) // 4, counters[at.ROUNDS]
        counters[at.STEPS] += _call(sweep, arrays + sizes)


def compile_driver() -> Any:
    return cfunc("int64(int64)", error_model="numpy", forceinline=True)(_drive)
