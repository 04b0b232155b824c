"""The Python side of the driver: its buffers, and one launch of a population from start to end."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler import layout
from rarecli.compiler.kernel import Kernel
from rarecli.compiler.llvm.draws import STREAM_WORDS
from rarecli.engine import linking
from rarecli.engine import meter as costs
from rarecli.engine import protocol as at
from rarecli.engine.ladder import Ladder, Rule
from rarecli.engine.meter import Meter
from rarecli.engine.particles import Particles, Population
from rarecli.expressions.interpreter import evaluate
from rarecli.models.families import BlackBoxModel, Model
from rarecli.models.kinds import python

LANES = 256
BLACK_BOX_LANES = 4096
"""More, to spread the cost of calling NumPy."""
CUT_PATH_STEPS = 3000
"""Once a path has been cut off the answer is untrusted anyway, and the others get this much."""
_SLICE_COST = 0.03 * costs.SECOND
_SWEEP_COST = 200.0
"""Of ending a sweep and starting the next. Paused lanes wait until they have wasted as much."""
_MOST_HIT_NUMBERS = 2**22
_FREE_COPIES, _COPIES_PER_ROOT_AND_LEVEL = 5e6, 200
"""A launch that makes more copies than these two allow is exploding, and roulette sets in."""
_CROWDED_WORK = 5 * costs.SECOND
"""Roulette cannot hold back every explosion of RESTART. It gets this long to."""


@dataclass(frozen=True)
class Outcome:
    climbed: Particles
    """Those that reached the ceiling, or whatever the rule reports."""
    hits: Particles
    """Those that reached the target. For the rules of steady state, those that finished."""
    steps: int
    table: Floats

    def passages(self) -> tuple[Floats, Floats, Floats]:
        """For each level and the target: the log weight and the number of the first passages,
        and the steps spent on the way there. The rules from RESTART to PASSAGES count them."""
        mass, scale = self.table[at.MASS], self.table[at.SCALE]
        log_mass = np.log(mass, out=np.full_like(mass, -np.inf), where=mass > 0) + scale
        return log_mass, self.table[at.ARRIVALS], self.table[at.WORK]


class Lanes:
    def __init__(self, model: Model) -> None:
        self.box = model if isinstance(model, BlackBoxModel) else None
        self.size = BLACK_BOX_LANES if self.box else LANES
        self.dimension = len(model.variables)
        width = layout.STATE + self.dimension
        rows = layout.RECORD + width + (self.dimension if self.box else 0)
        self.given = np.zeros(3 * at.ARRAYS + 1, dtype=np.int64)
        self.arrays: dict[int, Any] = {}
        self.lanes = self._share(at.LANES, _aligned(rows, self.size + layout.SPARE))
        self.settings = self._share(at.SETTING_ARRAY, np.zeros(at.SETTINGS))
        self.counters = self._share(at.COUNTER_ARRAY, np.zeros(at.COUNTERS, dtype=np.int64))
        self.streams = self._share(at.STREAMS, np.zeros(STREAM_WORDS + 1, dtype=np.uint64))
        self._share(at.LISTS, np.zeros((at.LIST_ROWS, self.size + layout.SPARE), dtype=np.uint64))
        self._share(at.STACK, np.empty((4 * self.size, layout.RECORD + width)))
        self._share(at.CLIMBED_ARRAY, np.empty((4 * self.size, width)))
        self._share(at.ENDED_ARRAY, np.empty((4 * self.size, width)))
        self._share(at.SCRATCH, np.empty(0))
        self.address = self.given.ctypes.data

    def _share(self, name: int, array: Any) -> Any:
        if self.arrays.get(name) is not array:
            self.arrays[name] = array
            rows = len(array) if array.ndim == 2 else 1
            self.given[3 * name : 3 * name + 3] = array.ctypes.data, rows, array.shape[-1]
        return array

    def seed(self, rng: np.random.Generator) -> None:
        self.streams[:] = rng.bit_generator.random_raw(len(self.streams))

    def launch(
        self,
        kernel: Kernel,
        population: Population,
        ladder: Ladder,
        settings: dict[int, float],
        rng: np.random.Generator,
        meter: Meter,
    ) -> Outcome:
        table, counters = self._prepare(kernel, population, ladder, settings), self.counters
        step_cost = kernel.cost + (costs.BLACK_BOX_STEP_COST if self.box else 0)
        pace = 2.0 ** round(math.log2(step_cost))  # So a respelt target seldom changes the paths.
        counters[at.SLICE] = max(_SLICE_COST / pace, 4 * self.size)
        counters[at.ROUNDS] = min(max(2e5 / pace / self.size, 1), 1000)
        counters[at.PATIENCE] = _SWEEP_COST / pace
        drive, steps, events = linking.driver(ladder.rule, self.lanes.shape[1]), 0, 0
        overhead, meter.launches = costs.LAUNCH_COST, meter.launches + 1
        while True:
            reason = drive(self.address)
            if reason == at.FAULT:
                raise kernel.fault(self.lanes[:, counters[at.FAULTY]])
            if reason == at.WANTS_SWEEP:
                self._step_black_box(kernel, rng)
                overhead += costs.BLACK_BOX_CALL_COST
            if counters[at.CUTS]:
                self._cut_short(meter)
            new_steps, new_events = (
                int(counters[at.STEPS]) - steps,
                int(counters[at.EVENTS]) - events,
            )
            meter.charge(
                new_steps, overhead + new_steps * step_cost + new_events * costs.PAUSE_COST
            )
            steps, events, overhead = steps + new_steps, events + new_events, 0.0
            if reason == at.DONE:
                break
            if reason == at.BUSY or counters[at.SPLITS]:
                self._make_room(population, ladder, rng, meter)
        climbed = self.arrays[at.CLIMBED_ARRAY][: counters[at.CLIMBED]].copy()
        ended = self.arrays[at.ENDED_ARRAY][: counters[at.ENDED]].copy()
        return Outcome(Particles(climbed), Particles(ended), steps, table)

    def _prepare(
        self, kernel: Kernel, population: Population, ladder: Ladder, settings: dict[int, float]
    ) -> Floats:
        table = _table(ladder, settings.get(at.CEILING, math.inf))
        self._share(at.TABLE, table)
        self._share(at.CONSTANTS, kernel.constants)
        if self.arrays[at.SCRATCH].size < kernel.program.scratch_size:
            self._share(at.SCRATCH, _aligned(1, kernel.program.scratch_size))
        self._share(at.WAITING, np.ascontiguousarray(population.particles.records))
        self._share(at.COPIES, np.ascontiguousarray(population.copies, dtype=np.int64))
        self._share(at.WEIGHTS, np.ascontiguousarray(population.log_weights, dtype=np.float64))
        self.given[-1] = 0 if self.box else kernel.address
        self.lanes[layout.STATUS] = layout.VACANT
        self.counters[:], self.settings[:] = 0, 0
        self.counters[at.NUMBERED] = population.numbered
        self.counters[at.FIRST_RUNG] = len(ladder.levels) * (ladder.rule < Rule.RESTART)
        self.settings[at.FLOOR] = ladder.floor
        for name, value in settings.items():
            self.settings[name] = value
        return table

    def _step_black_box(self, kernel: Kernel, rng: np.random.Generator) -> None:
        assert self.box
        count, first = int(self.counters[at.COUNT]), layout.RECORD + layout.STATE
        states = self.lanes[first : first + self.dimension, :count].T.copy()
        restarts = self.box.restart.constant != 0  # To evaluate a constant costs as much as a step.
        if restarts and (ending := evaluate(self.box.restart, states) != 0).any():
            states[ending] = python.call(self.box, "start", int(ending.sum()), rng)
            if not ending.all():
                states[~ending] = python.call(self.box, "step", states[~ending], rng)
        else:
            states = python.call(self.box, "step", states, rng)
        self.lanes[first + self.dimension :, :count] = states.T
        kernel.step_once(self.lanes, self.streams, count)
        self.counters[at.STEPS] += count

    def _cut_short(self, meter: Meter) -> None:
        meter.cuts += int(self.counters[at.CUTS])
        self.counters[at.CUTS] = 0
        if meter.path_steps is None:
            meter.path_steps = CUT_PATH_STEPS
            self.settings[at.ALLOWANCE] = CUT_PATH_STEPS
            for fuel in (self.lanes[layout.FUEL], self.arrays[at.STACK][:, layout.FUEL]):
                np.fmin(fuel, CUT_PATH_STEPS, out=fuel)

    def _make_room(
        self, population: Population, ladder: Ladder, rng: np.random.Generator, meter: Meter
    ) -> None:
        counters = self.counters
        if counters[at.SPLITS] > _FREE_COPIES and not counters[at.CROWDED]:
            expected = _COPIES_PER_ROOT_AND_LEVEL * population.size * (len(ladder.levels) + 1)
            if counters[at.SPLITS] > _FREE_COPIES + expected:
                counters[at.CROWDED] = meter.crowded = True
                meter.limit = min(meter.limit, meter.cost + _CROWDED_WORK)
        buffers = {at.STACK: at.STACKED, at.CLIMBED_ARRAY: at.CLIMBED, at.ENDED_ARRAY: at.ENDED}
        for name, counter in buffers.items():
            buffer, used = self.arrays[name], counters[counter]
            if used + self.size + layout.SPARE <= len(buffer):
                continue
            if (
                name == at.ENDED_ARRAY
                and buffer.size > _MOST_HIT_NUMBERS
                and used > population.size
            ):
                counters[counter] = _thin(buffer[:used], rng.random)
            else:
                self._share(name, np.concatenate([buffer, np.zeros_like(buffer)]))


def _table(ladder: Ladder, ceiling: float) -> Floats:
    rule, levels = ladder.rule, ladder.levels
    table = np.zeros((at.TABLE_ROWS, len(levels) + 1))
    table[at.BELOW], table[at.NEXT] = ladder.floor, math.inf
    # With no window to run in, a new path is reported before its first step.
    table[at.ABOVE] = -math.inf if rule in (Rule.RECORDS, Rule.TRACE) else ceiling
    if rule >= Rule.RESTART:
        table[at.NEXT, :-1] = levels
    if ladder.factors is not None:
        table[at.BELOW, 1:] = levels
        table[at.FACTOR, :-1], table[at.LOG_FACTOR, :-1] = ladder.factors, np.log(ladder.factors)
        if ladder.resplit or rule is Rule.RESTART:
            table[at.ABOVE, :-1] = levels
    return table


def _thin(records: Floats, uniform: Callable[[int], Floats]) -> int:
    """Roulette among the hits, in place, which at least halves them. Returns how many are left."""
    log_weights = records[:, layout.LOG_WEIGHT]
    bar = log_weights.max() + math.log(2 * np.exp(log_weights - log_weights.max()).mean())
    kept = records[uniform(len(records)) < np.exp(np.minimum(log_weights - bar, 0))]
    kept[:, layout.LOG_WEIGHT] = np.maximum(kept[:, layout.LOG_WEIGHT], bar)
    records[: len(kept)] = kept
    return len(kept)


def _aligned(rows: int, columns: int) -> Floats:
    """Zeros that start on a cache line, as a vector load across two lines costs double."""
    block = np.zeros(rows * columns + 8)
    skip = -block.ctypes.data % 64 // 8
    return block[skip : skip + rows * columns].reshape(rows, columns)
