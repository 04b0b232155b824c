"""Move paths into and out of the SIMD lanes. These functions are translated into the driver.

Arithmetic on truth values avoids branches: `driver_arrays.py` says why.
"""

import math

from rarecli.arrays import Floats, Indices
from rarecli.compiler import layout
from rarecli.compiler.layout import HIGH, LEVEL_INDEX, LOW, MARK, PEAK, RECORD, STATUS
from rarecli.engine import protocol as at
from rarecli.engine.driver_arrays import (
    FIELDS,
    INHERITED,
    LOG_WEIGHT,
    VALUE,
    DriverArrays,
    report,
    restore,
    stopped,
    uniform,
)


def list_paused_lanes(arrays: DriverArrays) -> bool:
    """List the lanes that the sweep paused. Return False if one of them met a fault."""
    status, paused, found = arrays.lanes[STATUS], arrays.lists[at.PAUSED], 0
    for lane in range(arrays.counters[at.COUNT]):
        paused[found] = lane
        found += abs(status[lane]) > layout.RUNNING
    arrays.counters[at.PENDING] = found
    arrays.counters[at.EVENTS] += found
    for lane in paused[:found]:
        if status[lane] < 0:
            arrays.counters[at.FAULTY] = lane
            return False
    return True


def free_ended_lanes(arrays: DriverArrays, paused: Indices) -> tuple[int, int]:
    """Report the paths that reached the ceiling or the target, and free the lanes of all paths that
    ended or were cut off. Return how many lanes are listed as free, and as live."""
    lanes, floor, ceiling = arrays.lanes, arrays.settings[at.FLOOR], arrays.settings[at.CEILING]
    free, live, climbers = arrays.lists[at.FREE], arrays.lists[at.LIVE], arrays.lists[at.FIRST]
    freed = living = arrived = hit = spent = 0
    for lane in paused:
        free[freed] = live[living] = lane
        value = lanes[VALUE, lane]
        ended = int(stopped(arrays, lane) | (value < floor) | (value >= ceiling))
        freed, living = freed + ended, living + 1 - ended
    for lane in free[:freed]:
        climbers[arrived] = lane
        arrived += (lanes[VALUE, lane] >= ceiling) & (not stopped(arrays, lane))
    for lane in climbers[:arrived]:
        hit += lanes[VALUE, lane] == math.inf
    for lane in live[:living]:
        spent += lanes[layout.STEPS_LEFT, lane] <= 0
    if hit:
        hits, listed, arrived, hit = arrays.lists[at.SECOND], arrived, 0, 0
        for lane in climbers[:listed]:
            climbers[arrived] = hits[hit] = lane
            in_target = lanes[VALUE, lane] == math.inf
            arrived, hit = arrived + (not in_target), hit + in_target
        report(arrays, hits[:hit], arrays.ended, at.ENDED)
    report(arrays, climbers[:arrived], arrays.climbed, at.CLIMBED)
    if spent:
        listed, living = living, 0
        for lane in live[:listed]:
            free[freed] = live[living] = lane
            cut = lanes[layout.STEPS_LEFT, lane] <= 0
            freed, living = freed + cut, living + (not cut)
        arrays.counters[at.CUTS] += spent
    return freed, living


def free_killed_lanes(arrays: DriverArrays, live: Indices, freed: int) -> tuple[int, int]:
    """Move the lanes that a rule killed from the live list to the free list. Return how many lanes
    are then free, and how many live."""
    free, living = arrays.lists[at.FREE], 0
    for lane in live:
        free[freed] = live[living] = lane
        dead = stopped(arrays, lane)
        freed, living = freed + dead, living + (not dead)
    return freed, living


def resume_lanes(arrays: DriverArrays, listed: Indices, pending: int) -> int:
    """Give each listed lane the interval of importance that it runs in, and let it run. Append
    those that are already outside it to the `pending` paused lanes, and return the new count."""
    lanes, table, paused = arrays.lanes, arrays.table, arrays.lists[at.PAUSED]
    for lane in listed:
        level_index, value = int(lanes[LEVEL_INDEX, lane]), lanes[VALUE, lane]
        low = lanes[LOW, lane] = table[at.BELOW, level_index]
        high = lanes[HIGH, lane] = min(
            table[at.ABOVE, level_index], table[at.NEXT, int(lanes[PEAK, lane])]
        )
        paused[pending], lanes[STATUS, lane] = lane, layout.RUNNING
        pending += (value < low) | (value >= high)
    return pending


def load_copies(arrays: DriverArrays, free: Indices) -> int:
    """Load copies from the stack into free lanes, and return how many. They are loaded before new
    paths, which keeps the stack shallow."""
    lanes = arrays.lanes
    stacked, crowded = arrays.counters[at.STACKED], arrays.counters[at.CROWDED]
    loaded = 0
    while stacked > 0 and loaded < len(free):
        entry = arrays.stack[stacked - 1]
        if crowded:  # Roulette: one copy stands in for all copies of the entry.
            entry[LOG_WEIGHT] += math.log(entry[STATUS])
            entry[STATUS] = 1
        count = min(int(entry[STATUS]), len(free) - loaded)
        for lane in free[loaded : loaded + count]:
            restore(arrays, lane, 0, entry, INHERITED)
            lanes[STATUS, lane] = layout.RUNNING
        entry[STATUS] -= count
        stacked, loaded = stacked - 1, loaded + count
    if loaded:
        stacked += arrays.stack[stacked, STATUS] > 0
    arrays.counters[at.STACKED] = stacked
    return loaded


def load_waiting_paths(
    arrays: DriverArrays, free: Indices, waiting: Floats, copies: Indices, weights: Floats
) -> int:
    """Load the population's next paths into free lanes, and return how many. Row i of `waiting`
    starts `copies[i]` paths, each with the log weight `weights[i]`."""
    lanes, counters, loaded = arrays.lanes, arrays.counters, 0
    row, copy, launched = counters[at.ROW], counters[at.COPY], counters[at.LAUNCHED]
    numbered, level_index = counters[at.NUMBERED], counters[at.START_INDEX]
    allowance, jitter = arrays.settings[at.ALLOWANCE], arrays.settings[at.JITTER]
    while row < len(waiting) and loaded < len(free):
        if copies[row] == 0:
            row += 1
            continue
        lane = free[loaded]
        restore(arrays, lane, RECORD, waiting[row], FIELDS)
        lanes[LOG_WEIGHT, lane] = weights[row]
        lanes[RECORD + layout.PARENT, lane] = launched + loaded if numbered else row
        lanes[STATUS, lane] = layout.RUNNING
        lanes[LEVEL_INDEX, lane] = level_index
        lanes[MARK, lane] = lanes[PEAK, lane] = 0
        lanes[layout.STEPS_LEFT, lane] = allowance
        if jitter:
            lanes[layout.STEPS_LEFT, lane] += math.floor(uniform(arrays) * jitter)
        more = copy + 1 < copies[row]
        row, copy, loaded = row + (not more), (copy + 1) * more, loaded + 1
    counters[at.ROW], counters[at.COPY], counters[at.LAUNCHED] = row, copy, launched + loaded
    return loaded


def count_level_steps(arrays: DriverArrays, listed: Indices, sign: float) -> None:
    """Add `sign` × each lane's remaining steps to the work of the level that it heads for. Added as
    a path is loaded and subtracted as it ends, that leaves the steps which it took."""
    lanes, table = arrays.lanes, arrays.table
    for lane in listed:
        table[at.WORK, int(lanes[PEAK, lane])] += sign * lanes[layout.STEPS_LEFT, lane]


def close_gaps(arrays: DriverArrays) -> None:
    """Fill the vacant lanes with the last ones, so that a sweep steps fewer blocks."""
    lanes, count = arrays.lanes, arrays.counters[at.COUNT] - arrays.counters[at.VACANCIES]
    gaps, movers, found, moving = arrays.lists[at.FIRST], arrays.lists[at.SECOND], 0, 0
    for lane in range(count):
        gaps[found] = lane
        found += lanes[STATUS, lane] == layout.VACANT
    for lane in range(count, arrays.counters[at.COUNT]):
        movers[moving] = lane
        moving += lanes[STATUS, lane] != layout.VACANT
    for index in range(moving):
        for row in range(arrays.stack.shape[1]):
            lanes[row, gaps[index]] = lanes[row, movers[index]]
        lanes[STATUS, movers[index]] = layout.VACANT
    arrays.counters[at.COUNT], arrays.counters[at.VACANCIES] = count, 0
