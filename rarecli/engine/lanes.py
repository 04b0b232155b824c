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
from rarecli.engine.ladder import Ladder, PauseRule
from rarecli.engine.meter import Meter
from rarecli.engine.particles import Particles, Population
from rarecli.models.families import Model

CUT_PATH_STEPS = 3000
"""The steps that a path may take once another was cut off, as the answer is then untrusted."""
_SLICE_COST = 0.03 * costs.SECOND
"""The nominal nanoseconds after which the driver returns to Python, to charge the meter."""
_SWEEP_COST = 200.0
"""The nominal nanoseconds of ending a sweep and starting the next. Paused lanes wait until they
have wasted as much."""
_MOST_HIT_NUMBERS = 2**22
"""The size of the buffer of hits, in floats, beyond which roulette thins them."""
_FREE_COPIES = 5e6
"""The number of copies that any launch may make before it can count as exploding."""
_COPIES_PER_ROOT_AND_LEVEL = 200
"""The further copies allowed for each root and level. Beyond those, Russian roulette sets in."""
_CROWDED_WORK = 5 * costs.SECOND
"""The nominal nanoseconds left to a launch that explodes. Roulette cannot hold back every explosion
of RESTART."""


@dataclass(frozen=True)
class LaunchOutcome:
    """The particles that one launch of a population reported, and the work that it took."""

    climbed: Particles
    """The particles that reached the level asked for, or whatever else the rule reports."""
    hits: Particles
    """The particles that reached the target; under the rules of steady state, those that
    finished."""
    steps: int
    table: Floats
    """The ladder's table as the driver left it, with the rows that `protocol.py` names."""

    def passages(self) -> tuple[Floats, Floats, Floats]:
        """Return, for each level and the target, the log weight and the number of first passages,
        and the steps spent on the way there. The rules from RESTART to PASSAGES count them."""
        mass, scale = self.table[at.MASS], self.table[at.SCALE]
        log_mass = np.log(mass, out=np.full_like(mass, -np.inf), where=mass > 0) + scale
        return log_mass, self.table[at.ARRIVALS], self.table[at.WORK]


class Lanes:
    """The SIMD lanes of one simulator, with the buffers that it shares with the driver."""

    def __init__(self, model: Model) -> None:
        self.python_step = model.python_step
        """The function that steps the lanes' states, or None if the kernel does."""
        self.size = model.traits.lanes
        self.dimension = len(model.variables)
        width = layout.STATE + self.dimension
        rows = layout.RECORD + width + (self.dimension if self.python_step else 0)
        self.descriptors = np.zeros(3 * at.ARRAYS + 1, dtype=np.int64)
        self.arrays: dict[int, Any] = {}
        self.lanes = self._share(at.LANES, _aligned(rows, self.size + layout.ROW_PADDING))
        self.settings = self._share(at.SETTING_ARRAY, np.zeros(at.SETTINGS))
        self.counters = self._share(at.COUNTER_ARRAY, np.zeros(at.COUNTERS, dtype=np.int64))
        self.streams = self._share(at.STREAMS, np.zeros(STREAM_WORDS + 1, dtype=np.uint64))
        self._share(
            at.LISTS, np.zeros((at.LIST_ROWS, self.size + layout.ROW_PADDING), dtype=np.uint64)
        )
        self._share(at.STACK, np.empty((4 * self.size, layout.RECORD + width)))
        self._share(at.CLIMBED_ARRAY, np.empty((4 * self.size, width)))
        self._share(at.ENDED_ARRAY, np.empty((4 * self.size, width)))
        self._share(at.SCRATCH, np.empty(0))
        self.address = self.descriptors.ctypes.data

    def _share(self, name: int, array: Any) -> Any:
        """Give the driver the array's address and shape, keep the array alive, and return it."""
        if self.arrays.get(name) is not array:
            self.arrays[name] = array
            rows = len(array) if array.ndim == 2 else 1
            self.descriptors[3 * name : 3 * name + 3] = array.ctypes.data, rows, array.shape[-1]
        return array

    def seed(self, rng: np.random.Generator) -> None:
        """Seed the random streams of the lanes and of the driver from `rng`."""
        self.streams[:] = rng.bit_generator.random_raw(len(self.streams))

    def launch(
        self,
        kernel: Kernel,
        population: Population,
        ladder: Ladder,
        settings: dict[int, float],
        rng: np.random.Generator,
        meter: Meter,
    ) -> LaunchOutcome:
        """Run every path of the population to its end under the ladder's rule, charging the meter.

        `settings` maps the settings of `protocol.py` to their values. Raises RunError on a fault in
        the model, and OverrunError when the meter runs out.
        """
        table = self._prepare(kernel, population, ladder, settings)
        counters = self.counters
        step_cost = kernel.cost + (costs.BLACK_BOX_STEP_COST if self.python_step else 0)
        # Rounded, so that another spelling of the same target seldom changes the paths.
        rounded_cost = 2.0 ** round(math.log2(step_cost))
        counters[at.SLICE] = max(_SLICE_COST / rounded_cost, 4 * self.size)
        counters[at.ROUNDS] = min(max(2e5 / rounded_cost / self.size, 1), 1000)
        counters[at.PATIENCE] = _SWEEP_COST / rounded_cost
        drive = linking.driver(ladder.rule, self.lanes.shape[1])
        steps, events, overhead = 0, 0, costs.LAUNCH_COST
        meter.launches += 1
        while True:
            reason = drive(self.address)
            if reason == at.FAULT:
                raise kernel.fault(self.lanes[:, counters[at.FAULTY]])
            if reason == at.WANTS_SWEEP:
                self._step_in_python(kernel, rng)
                overhead += costs.BLACK_BOX_CALL_COST
            if counters[at.CUTS]:
                self._record_cuts(meter)
            new_steps = int(counters[at.STEPS]) - steps
            new_events = int(counters[at.EVENTS]) - events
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
        return LaunchOutcome(Particles(climbed), Particles(ended), steps, table)

    def _prepare(
        self, kernel: Kernel, population: Population, ladder: Ladder, settings: dict[int, float]
    ) -> Floats:
        """Reset the shared arrays for a new launch, and return the ladder's table."""
        table = _table(ladder, settings.get(at.CEILING, math.inf))
        self._share(at.TABLE, table)
        self._share(at.CONSTANTS, kernel.constants)
        if self.arrays[at.SCRATCH].size < kernel.program.scratch_size:
            self._share(at.SCRATCH, _aligned(1, kernel.program.scratch_size))
        self._share(at.WAITING, np.ascontiguousarray(population.particles.records))
        self._share(at.COPIES, np.ascontiguousarray(population.copies, dtype=np.int64))
        self._share(at.WEIGHTS, np.ascontiguousarray(population.log_weights, dtype=np.float64))
        self.descriptors[-1] = 0 if self.python_step else kernel.address
        self.lanes[layout.STATUS] = layout.VACANT
        self.counters[:], self.settings[:] = 0, 0
        self.counters[at.NUMBERED] = population.numbered
        self.counters[at.START_INDEX] = len(ladder.levels) if ladder.rule < PauseRule.RESTART else 0
        self.settings[at.FLOOR] = ladder.floor
        for name, value in settings.items():
            self.settings[name] = value
        return table

    def _step_in_python(self, kernel: Kernel, rng: np.random.Generator) -> None:
        """Step every lane by the model's Python code, and let the kernel evaluate the event."""
        assert self.python_step
        count, first = int(self.counters[at.COUNT]), layout.RECORD + layout.STATE
        states = self.python_step(self.lanes[first : first + self.dimension, :count].T.copy(), rng)
        self.lanes[first + self.dimension :, :count] = states.T
        kernel.step_once(self.lanes, self.streams, count)
        self.counters[at.STEPS] += count

    def _record_cuts(self, meter: Meter) -> None:
        """Count the paths that were cut off, and shorten all others unless their length is set."""
        meter.cuts += int(self.counters[at.CUTS])
        self.counters[at.CUTS] = 0
        if meter.path_steps is None:
            meter.path_steps = CUT_PATH_STEPS
            self.settings[at.ALLOWANCE] = CUT_PATH_STEPS
            stack = self.arrays[at.STACK]
            for steps_left in (self.lanes[layout.STEPS_LEFT], stack[:, layout.STEPS_LEFT]):
                np.fmin(steps_left, CUT_PATH_STEPS, out=steps_left)

    def _make_room(
        self, population: Population, ladder: Ladder, rng: np.random.Generator, meter: Meter
    ) -> None:
        """Hold back splitting that explodes, and double or thin each buffer that is nearly full."""
        counters = self.counters
        if counters[at.SPLITS] > _FREE_COPIES and not counters[at.CROWDED]:
            expected = _COPIES_PER_ROOT_AND_LEVEL * population.size * (len(ladder.levels) + 1)
            if counters[at.SPLITS] > _FREE_COPIES + expected:
                counters[at.CROWDED] = meter.crowded = True
                meter.limit = min(meter.limit, meter.cost + _CROWDED_WORK)
        buffers = {at.STACK: at.STACKED, at.CLIMBED_ARRAY: at.CLIMBED, at.ENDED_ARRAY: at.ENDED}
        for name, counter in buffers.items():
            buffer, used = self.arrays[name], counters[counter]
            if used + self.size + layout.ROW_PADDING <= len(buffer):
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
    """Return the driver's table for a ladder, with a column for each level and the target."""
    rule, levels = ladder.rule, ladder.levels
    table = np.zeros((at.TABLE_ROWS, len(levels) + 1))
    table[at.BELOW], table[at.NEXT] = ladder.floor, math.inf
    # With no window to run in, a new path is reported before its first step.
    table[at.ABOVE] = -math.inf if rule is PauseRule.RECORDS else ceiling
    if rule >= PauseRule.RESTART:
        table[at.NEXT, :-1] = levels
    if ladder.factors is not None:
        table[at.BELOW, 1:] = levels
        table[at.FACTOR, :-1], table[at.LOG_FACTOR, :-1] = ladder.factors, np.log(ladder.factors)
        if ladder.resplit or rule is PauseRule.RESTART:
            table[at.ABOVE, :-1] = levels
    return table


def _thin(records: Floats, uniform: Callable[[int], Floats]) -> int:
    """Play Russian roulette among the hits, in place, and return how many are left. The threshold
    is twice the mean weight, so on average at most half survive."""
    log_weights = records[:, layout.LOG_WEIGHT]
    log_threshold = log_weights.max() + math.log(2 * np.exp(log_weights - log_weights.max()).mean())
    kept = records[uniform(len(records)) < np.exp(np.minimum(log_weights - log_threshold, 0))]
    kept[:, layout.LOG_WEIGHT] = np.maximum(kept[:, layout.LOG_WEIGHT], log_threshold)
    records[: len(kept)] = kept
    return len(kept)


def _aligned(rows: int, columns: int) -> Floats:
    """Return zeros that start on a cache line, as a vector load across two lines costs double."""
    block = np.zeros(rows * columns + 8)
    skip = -block.ctypes.data % 64 // 8
    return block[skip : skip + rows * columns].reshape(rows, columns)
