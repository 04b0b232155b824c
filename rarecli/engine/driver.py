"""The loop around a sweep: seat waiting paths in free lanes, and settle the lanes that pause.

It knows no model, so numba compiles it once, and the cache keeps the result. All of its state is
in the caller's arrays: it returns when its slice of work or a buffer is used up, and carries on
when called again.
"""

from typing import Any

from llvmlite import ir
from numba import carray, cfunc, types
from numba.extending import intrinsic

from rarecli.arrays import Floats, Indices
from rarecli.compiler import layout
from rarecli.engine import protocol as at
from rarecli.engine import rules, seating
from rarecli.engine.ladder import Rule
from rarecli.engine.work import Work, inlined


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
    freed, pending = seating.release(work, live, freed, 0)
    if rule >= Rule.RESTART:
        seating.book_fuel(work, work.lists[at.FREE, :freed], -1)
    return freed, pending


@inlined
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
    counters[at.PENDING] = seating.release(work, free[:seated], seated, pending)[1]


def _drive(address: int) -> int:
    given = carray(_pointer(address, types.int64), 3 * at.ARRAYS + 1)
    counters = carray(_pointer(given[3 * at.COUNTER_ARRAY], types.int64), at.COUNTERS)
    lanes = _matrix(given, at.LANES)
    stride, rule, sweep = lanes.shape[1], counters[at.RULE], given[3 * at.ARRAYS]
    work = Work(
        lanes,
        carray(_pointer(given[3 * at.LISTS], types.uint64), (at.LIST_ROWS, stride)),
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
        arrays = given[3 * at.LANES], given[3 * at.STREAMS], given[3 * at.CONSTANTS]
        sizes = stride, count, (3 * count - 1) // 4, counters[at.ROUNDS]
        counters[at.STEPS] += _call(sweep, arrays + sizes)


def compile_driver() -> Any:
    return cfunc("int64(int64)", error_model="numpy", forceinline=True)(_drive)
