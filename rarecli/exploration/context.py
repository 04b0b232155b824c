"""A Workshop: what a pilot or an audit simulates with."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.compiler.step.defensive_mixture import DefensiveMixture
from rarecli.compiler.step.programs import KernelOptions
from rarecli.engine.meter import Meter
from rarecli.engine.particles import Particles
from rarecli.engine.simulator import Simulator
from rarecli.expressions.tree import TIME, ZERO
from rarecli.methods.options import size_of
from rarecli.methods.plan import Plan
from rarecli.methods.replicate import start_from
from rarecli.methods.resampling import Start, resample
from rarecli.methods.trial import Trial, run_trial
from rarecli.models.problem import Problem

_UNBOUNDED = DefensiveMixture()
_STAYS = 1000


@dataclass(frozen=True)
class Origins:
    """A sample of where the cycles of a steady state start."""

    particles: Particles
    log_rate: float
    """Of cycles in a step. The time that a step stands for is left to the row to measure."""
    step_time: float
    """The mean time of a step in this sample, which is too rough to judge a row by."""


@dataclass(frozen=True)
class PilotContext:
    problem: Problem
    rng: np.random.Generator
    meter: Meter
    say: Callable[[str], None]
    """Tells the user what is going on."""
    origins: Callable[[], Origins] | None = None
    """In steady state."""
    clocked: bool = False
    """Whether a searcher's paths keep their time even if nothing depends on it."""

    def simulator(self, guidance: KernelOptions) -> Simulator:
        return Simulator(self.problem, guidance, self.rng, self.meter)

    def searcher(self, stretch: DefensiveMixture = _UNBOUNDED) -> Simulator:
        """With stretched steps and no importance. All of them share one compiled kernel."""
        return self.simulator(
            KernelOptions(TIME if self.clocked else ZERO, defensive_mixture=stretch)
        )

    def start(self, simulator: Simulator, plan: Plan | None = None) -> Start:
        if self.origins is None:
            return simulator.start
        origins = simulator.evaluate_importance(self.origins().particles)
        if plan:
            return start_from(origins, plan, simulator)
        return lambda count: resample(origins, count, self.rng)

    def worths(self, hits: Particles) -> tuple[Indices, Floats]:
        """A sample of the hits, by weight, and for each the answer over the probability of a hit.
        In steady state, that is the cycles in a step × its time in the target."""
        sample = resample(hits, _STAYS, self.rng)
        if self.origins is None:
            return sample.rows(), np.ones(_STAYS)
        ended = self.simulator(KernelOptions()).finish_cycles(sample)
        return ended.parents, ended.dwelt * math.exp(self.origins().log_rate)

    def trial(self, plan: Plan, runs: int) -> Trial | None:
        simulator = self.simulator(plan.kernel_options)
        return run_trial(plan, simulator, self.start(simulator, plan), size_of(plan.method), runs)
