"""The Simulator: all that a method knows of a model."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from rarecli.compiler import kernel as kernels
from rarecli.compiler import layout
from rarecli.compiler.step.programs import KernelOptions
from rarecli.compiler.step.starts import random_states
from rarecli.engine import protocol as at
from rarecli.engine.ladder import Ladder, Rule
from rarecli.engine.lanes import Lanes, Outcome
from rarecli.engine.meter import BLACK_BOX_STEP_COST, Meter
from rarecli.engine.particles import Particles, Population
from rarecli.expressions import tree as ex
from rarecli.models.families import BlackBoxModel, RecursionModel
from rarecli.models.kinds import python
from rarecli.models.problem import Problem

PATH_STEPS = 3_000_000
"""A path is cut off after this many steps: fewer if they are dear, more if there is a horizon."""
_PLAIN = Ladder()


class Simulator:
    def __init__(
        self, problem: Problem, guidance: KernelOptions, rng: np.random.Generator, meter: Meter
    ) -> None:
        self.problem, self.guidance = problem, guidance
        self._lanes = Lanes(problem.model)
        self.reset(rng, meter)

    def reset(self, rng: np.random.Generator, meter: Meter) -> None:
        """Begin anew, as a fresh simulator would."""
        self.rng, self.meter = rng, meter
        self._lanes.seed(rng)

    def start(self, count: int) -> Population:
        """`count` paths of weight 1/count from the model's start."""
        model = self.problem.model
        if isinstance(model, BlackBoxModel):
            particles = self.evaluate_importance(
                Particles.at(python.call(model, "start", count, self.rng))
            )
            return Population.of(particles.reweighted(-math.log(count)))
        if isinstance(model, RecursionModel) and model.random_start:
            states, log_ratios = random_states(
                model, count, self.rng, self.guidance.defensive_mixture
            )
            particles = self.evaluate_importance(Particles.at(states))
            return Population.of(particles.reweighted(log_ratios - math.log(count)))
        return Population(self._start, np.array([count]), np.array([-math.log(count)]), True)

    def advance(
        self, population: Population, high: float = math.inf, ladder: Ladder = _PLAIN
    ) -> Outcome:
        """Run each path until it reaches `high` or the target, stops, or the ladder kills it."""
        settings = {at.CEILING: high, at.ALLOWANCE: self.path_steps}
        if self.guidance.window:
            settings[at.WINDOW_LOW], settings[at.WINDOW_HIGH] = self.guidance.window
        return self._lanes.launch(
            self._climbing, population, ladder, settings, self.rng, self.meter
        )

    def stride(self, population: Population, steps: int) -> Outcome:
        """Run each path for so many steps, or up to a leap. `climbed` has those that go on."""
        settings = {at.CEILING: math.inf, at.ALLOWANCE: steps}
        return self._lanes.launch(
            self._climbing, population, Ladder(Rule.STRIDE), settings, self.rng, self.meter
        )

    def finish_cycles(self, population: Population) -> Particles:
        """Run each path to its next entry into the stop set, measuring its time in the target.
        If the event has a value, `values` has its integral over that time."""
        kernel = kernels.dwelling(self.problem, None if self.problem.value else ex.ZERO)
        return self._dwell(kernel, population, Rule.FINISH, {at.ALLOWANCE: self.path_steps}).hits

    def run_cycles(self, population: Population, steps: int) -> Outcome:
        """Run each path for so many steps, through target and stop set alike. `climbed` has its
        entries into the stop set, each with the peak importance since the one before."""
        kernel = kernels.dwelling(self.problem, self.guidance.importance)
        return self._dwell(kernel, population, Rule.CYCLES, {at.ALLOWANCE: steps})

    def average(self, population: Population, steps: int) -> Outcome:
        """Like `roam`, with no cycles. The `hits` have what `finish_cycles` measures."""
        problem = replace(self.problem, stop=ex.FALSE)
        kernel = kernels.dwelling(problem, None if problem.value else ex.ZERO)
        return self._dwell(kernel, population, Rule.CYCLES, {at.ALLOWANCE: steps})

    def burn_in(self, population: Population, steps: int) -> Particles:
        """Where each path is after `steps` to 1.5 × `steps` steps, in the order of launch. The
        lengths differ so that a periodic chain forgets its phase."""
        kernel = kernels.dwelling(replace(self.problem, stop=ex.FALSE), ex.ZERO)
        settings = {at.ALLOWANCE: steps, at.JITTER: steps / 2 + 1}
        ended = self._dwell(kernel, population.with_numbers(), Rule.CYCLES, settings).hits
        return ended[np.argsort(ended.parents)]

    def evaluate_importance(self, particles: Particles) -> Particles:
        """The same particles, with this simulator's importance and stop set."""
        if not len(particles):
            return particles
        kernel, count = kernels.judging(self.problem, self.guidance.importance), len(particles)
        lanes = np.zeros((layout.RECORD + particles.records.shape[1], count + layout.BLOCK))
        lanes[layout.RECORD :, :count], lanes[layout.STATUS, count:] = (
            particles.records.T,
            layout.VACANT,
        )
        kernel.step_once(lanes, self._lanes.streams, count)
        if lanes[layout.STATUS].min() < 0:
            raise kernel.fault(lanes[:, lanes[layout.STATUS].argmin()])
        return Particles(lanes[layout.RECORD :, :count].T.copy())

    @cached_property
    def step_cost(self) -> float:
        """The nominal nanoseconds of a step."""
        return self._climbing.cost + (BLACK_BOX_STEP_COST if self._lanes.box else 0)

    @cached_property
    def _climbing(self) -> kernels.Kernel:
        return kernels.climbing(self.problem, self.guidance)

    @cached_property
    def _start(self) -> Particles:
        assert not isinstance(self.problem.model, BlackBoxModel)
        return self.evaluate_importance(Particles.at(np.array([self.problem.model.start])))

    @property
    def path_steps(self) -> float:
        """After so many, a path is cut off."""
        if self.meter.path_steps is not None:
            return self.meter.path_steps
        timed = math.isfinite(self.problem.horizon)
        if timed and not self.problem.continuous_time:
            return self.problem.horizon / self.problem.dt + 2
        dearness = max(self.step_cost * self._lanes.size / 256, 1)
        usual = 10 * PATH_STEPS if timed else PATH_STEPS // dearness
        return max(min(usual, self.meter.longest_path), 30_000)

    def _dwell(
        self, kernel: kernels.Kernel, population: Population, rule: Rule, settings: dict[int, float]
    ) -> Outcome:
        records = population.particles.records.copy()
        records[:, layout.TIME], records[:, layout.VALUE] = 0, -layout.LARGEST
        blank = replace(
            population, particles=Particles(records), log_weights=np.zeros(len(records))
        )
        return self._lanes.launch(kernel, blank, Ladder(rule), settings, self.rng, self.meter)
