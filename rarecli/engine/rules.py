"""What each PauseRule does with the lanes that have paused. These are translated into the driver.

A rule kills a path by setting its STATUS to STOPPED. A step across several levels meets one of them
in each pass. Arithmetic on truth values avoids branches: `driver_arrays.py` says why.
"""

import math

from rarecli.arrays import Indices
from rarecli.compiler import layout
from rarecli.compiler.layout import HIGH, LEVEL_INDEX, LOW, MARK, PEAK, STATUS, STEPS_LEFT, STOPPED
from rarecli.engine import protocol as at
from rarecli.engine.driver_arrays import (
    LOG_WEIGHT,
    VALUE,
    DriverArrays,
    clone,
    report,
    stopped,
    uniform,
)
from rarecli.engine.ladder import PauseRule

_GOLDEN = (math.sqrt(5) - 1) / 2
"""The golden ratio less 1. Its multiples modulo 1 are a low-discrepancy sequence."""
_MOST_COPIES = 1e6
"""The largest factor by which a weight window or branching splits a path at once."""


def count_passages(arrays: DriverArrays, paused: Indices) -> None:
    """Add to each level the weight and the number of the lineages that pass it for the first time.

    PEAK counts the levels that a lineage has passed. The steps that it takes on the way to a level
    are that level's work.
    """
    lanes, table, passing, count = arrays.lanes, arrays.table, arrays.lists[at.FIRST], 0
    for lane in paused:
        passing[count] = lane
        beyond = lanes[VALUE, lane] >= table[at.NEXT, int(lanes[PEAK, lane])]
        count += beyond & (not stopped(arrays, lane))
    last = table.shape[1] - 1
    for lane in passing[:count]:
        level, log_weight = int(lanes[PEAK, lane]), lanes[LOG_WEIGHT, lane]
        table[at.WORK, level] -= lanes[STEPS_LEFT, lane]
        while level <= last and lanes[VALUE, lane] >= table[at.NEXT, level]:
            if table[at.ARRIVALS, level] == 0:
                table[at.SCALE, level] = log_weight
            table[at.MASS, level] += math.exp(log_weight - table[at.SCALE, level])
            table[at.ARRIVALS, level] += 1
            level += 1
        lanes[PEAK, lane] = min(level, last)
        table[at.WORK, min(level, last)] += lanes[STEPS_LEFT, lane]


def tag(arrays: DriverArrays, listed: Indices) -> None:
    """Set the MARK of the listed lanes to tags for tagged roulette. The tags cover [0, 1) evenly,
    from an offset that is drawn afresh for each batch."""
    value = uniform(arrays)
    for lane in listed:
        value += _GOLDEN
        arrays.lanes[MARK, lane] = value - math.floor(value)


def cross_levels(arrays: DriverArrays, live: Indices, rule: int) -> None:
    """Apply Russian roulette or RESTART to the paths that have crossed a level.

    A path that falls through a level has its weight multiplied by the level's factor, and may be
    killed. One that rises through it has its weight divided by the factor, and is split into that
    many paths, by random rounding.
    """
    lanes, table = arrays.lanes, arrays.table
    sinking, rising, sunk, risen = arrays.lists[at.FIRST], arrays.lists[at.SECOND], 0, 0
    for lane in live:
        level_index, sinking[sunk], rising[risen] = int(lanes[LEVEL_INDEX, lane]), lane, lane
        sunk += lanes[VALUE, lane] < table[at.BELOW, level_index]
        risen += lanes[VALUE, lane] >= table[at.ABOVE, level_index]
    if rule == PauseRule.PERIODIC and sunk:
        # An offset that outlived one pass would decide who arrives later, and bias the estimate.
        for level in range(table.shape[1]):
            table[at.PHASE, level] = -1
    for lane in sinking[:sunk]:
        lanes[LEVEL_INDEX, lane] -= 1
        level = int(lanes[LEVEL_INDEX, lane])
        lanes[LOG_WEIGHT, lane] += table[at.LOG_FACTOR, level]
        lanes[STATUS, lane] = STOPPED * _dies(arrays, lane, rule, level)
    for lane in rising[:risen]:
        level = int(lanes[LEVEL_INDEX, lane])
        lanes[LEVEL_INDEX, lane] += 1
        lanes[LOG_WEIGHT, lane] -= table[at.LOG_FACTOR, level]
        clone(
            arrays,
            lane,
            int(table[at.FACTOR, level] + uniform(arrays)) - 1,
            lanes[LEVEL_INDEX, lane],
        )
    if rule == PauseRule.TAGGED:
        tag(arrays, rising[:risen])


def _dies(arrays: DriverArrays, lane: int, rule: int, level: int) -> bool:
    """Return whether the rule kills a path that has just fallen through `level`."""
    lanes, table = arrays.lanes, arrays.table
    if rule == PauseRule.ROULETTE:
        return bool(uniform(arrays) * table[at.FACTOR, level] >= 1)
    if rule == PauseRule.RESTART:  # A retrial's MARK is the LEVEL_INDEX that it started with.
        return bool(lanes[MARK, lane] > lanes[LEVEL_INDEX, lane])
    if rule == PauseRule.TAGGED:
        lanes[MARK, lane] *= table[at.FACTOR, level]
        return bool(lanes[MARK, lane] >= 1)
    if table[at.PHASE, level] < 0:
        table[at.PHASE, level] = uniform(arrays)
    phase = table[at.PHASE, level] + 1 / table[at.FACTOR, level]
    table[at.PHASE, level] = phase - math.floor(phase)
    return bool(phase < 1)


def keep_in_window(arrays: DriverArrays, live: Indices, rule: int) -> None:
    """Apply weight windows or branching: roulette below the window, and splitting above it.

    The importance is log g, for g the estimated committor, scaled so that the aim is w·g = 1. A
    light path survives with probability w·g, and then weighs 1/g. Branching splits a heavy path
    into w·g paths by random rounding; a window splits it into as few as bring it inside.
    """
    lanes, low, high = arrays.lanes, arrays.settings[at.WINDOW_LOW], arrays.settings[at.WINDOW_HIGH]
    light, heavy, lights, heavies = arrays.lists[at.FIRST], arrays.lists[at.SECOND], 0, 0
    for lane in live:
        excess, light[lights], heavy[heavies] = (
            lanes[LOG_WEIGHT, lane] + lanes[VALUE, lane],
            lane,
            lane,
        )
        lights += excess < low
        heavies += excess > high
    for lane in light[:lights]:
        survival = math.exp(lanes[LOG_WEIGHT, lane] + lanes[VALUE, lane])
        lanes[STATUS, lane] = STOPPED * (uniform(arrays) >= survival)
        lanes[LOG_WEIGHT, lane] = -lanes[VALUE, lane]
    for lane in heavy[: heavies * (1 - arrays.counters[at.CROWDED])]:
        excess = min(lanes[LOG_WEIGHT, lane] + lanes[VALUE, lane], math.log(_MOST_COPIES))
        if rule == PauseRule.BRANCHING:
            copies = int(math.exp(excess) + uniform(arrays))
        else:
            copies = int(math.exp(excess - high)) + 1
            excess = math.log(copies)
        lanes[LOG_WEIGHT, lane] -= excess
        clone(arrays, lane, copies - 1, 0)


def report_records(arrays: DriverArrays, paused: Indices) -> int:
    """Apply RECORDS, and return the number of lanes that are listed as free.

    PEAK counts a path's records, LEVEL_INDEX holds the first, and MARK is the value that sets the
    next. After a hundred, ever larger rises are asked for, so that one path cannot fill the memory.
    Records remain stopping times, which is all that unbiasedness needs.
    """
    lanes, floor, ceiling = arrays.lanes, arrays.settings[at.FLOOR], arrays.settings[at.CEILING]
    reported, free, count, freed, cuts = arrays.lists[at.FIRST], arrays.lists[at.FREE], 0, 0, 0
    for lane in paused:
        value, reported[count], free[freed] = lanes[VALUE, lane], lane, lane
        dead = stopped(arrays, lane) | (value < floor)
        count += (not dead) & ((lanes[PEAK, lane] == 0) | (value >= lanes[MARK, lane]))
        ended, spent = dead | (value >= ceiling), lanes[STEPS_LEFT, lane] <= 0
        freed, cuts = freed + (ended | spent), cuts + (spent & (not ended))
        lanes[STATUS, lane] = layout.RUNNING
    arrays.counters[at.CUTS] += cuts
    report(arrays, reported[:count], arrays.climbed, at.CLIMBED)
    for lane in reported[:count]:
        value = lanes[VALUE, lane]
        lanes[LEVEL_INDEX, lane] = lanes[LEVEL_INDEX, lane] if lanes[PEAK, lane] else value
        lanes[PEAK, lane] += 1
        rise = (value - lanes[LEVEL_INDEX, lane]) * (lanes[PEAK, lane] - 100) / 5000
        lanes[MARK, lane] = value + max(rise, abs(value) * 2.3e-16, 1e-300)
        lanes[LOW, lane] = floor
        lanes[HIGH, lane] = min(lanes[MARK, lane], ceiling)
    return freed


def report_cycles(arrays: DriverArrays, paused: Indices, rule: int) -> int:
    """Apply CYCLES or FINISH, and return the number of lanes that are listed as free."""
    lanes, entering, free = arrays.lanes, arrays.lists[at.FIRST], arrays.lists[at.FREE]
    entries = freed = 0
    for lane in paused:
        entering[entries], free[freed], entered = lane, lane, stopped(arrays, lane)
        entries += entered
        freed += (lanes[STEPS_LEFT, lane] <= 0) | (entered & (rule == PauseRule.FINISH))
        lanes[STATUS, lane] = layout.RUNNING
    if rule == PauseRule.FINISH:
        arrays.counters[at.CUTS] += freed - entries
    else:
        report(arrays, entering[:entries], arrays.climbed, at.CLIMBED)
        for lane in entering[:entries]:
            lanes[VALUE, lane] = -layout.LARGEST
    report(arrays, free[:freed], arrays.ended, at.ENDED)
    return freed


def report_strides(arrays: DriverArrays, paused: Indices) -> int:
    """Apply STRIDE, which frees every paused lane, and return their number."""
    lanes, going, hitting = arrays.lanes, arrays.lists[at.FIRST], arrays.lists[at.SECOND]
    free, freed, survivors, hits = arrays.lists[at.FREE], 0, 0, 0
    for lane in paused:
        free[freed] = going[survivors] = hitting[hits] = lane
        alive, hit = not stopped(arrays, lane), lanes[VALUE, lane] == math.inf
        freed, survivors, hits = freed + 1, survivors + (alive & (not hit)), hits + (alive & hit)
    report(arrays, going[:survivors], arrays.climbed, at.CLIMBED)
    report(arrays, hitting[:hits], arrays.ended, at.ENDED)
    return freed
