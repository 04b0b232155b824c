"""The problem, random numbers and meter of work that a pilot or an audit simulates with."""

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
from rarecli.methods.resampling import Start, resample
from rarecli.models.problem import Problem

_DEFAULT_MIXTURE = DefensiveMixture()
_SAMPLED_HITS = 1000
"""The size of the sample of hits whose contributions to the answer are measured."""


@dataclass(frozen=True)
class CycleOrigins:
    """A sample of the states in which the cycles of a steady state start."""

    particles: Particles
    log_rate: float
    """The log of the number of cycles per step. The row itself measures the time of a step."""
    step_time: float
    """The mean time of a step in this sample, which is too rough to judge a row by."""


@dataclass(frozen=True)
class PilotContext:
    """What all the simulations of one pilot or one audit share."""

    problem: Problem
    rng: np.random.Generator
    meter: Meter
    say: Callable[[str], None]
    """A function that tells the user what is going on."""
    origins: Callable[[], CycleOrigins] | None = None
    """In steady state, a function that returns the sample of the cycles' origins."""
    keeps_time: bool = False
    """Whether the exploration's paths keep their time even if nothing depends on it."""

    def new_seed(self) -> np.random.SeedSequence:
        """Return the seed of a new stream. It depends only on how many were asked for before."""
        seeds = self.rng.bit_generator.seed_seq
        assert isinstance(seeds, np.random.SeedSequence)
        return seeds.spawn(1)[0]

    def simulator(self, options: KernelOptions) -> Simulator:
        """Return a simulator of the problem that uses this context's random numbers and meter."""
        return Simulator(self.problem, options, self.rng, self.meter)

    def exploration_simulator(self, mixture: DefensiveMixture = _DEFAULT_MIXTURE) -> Simulator:
        """Return a simulator that steps by a defensive mixture, and has no importance function. All
        such simulators share one compiled kernel."""
        return self.simulator(
            KernelOptions(TIME if self.keeps_time else ZERO, defensive_mixture=mixture)
        )

    def start(self, simulator: Simulator) -> Start:
        """Return the function that makes a starting population of a given size. In steady state it
        draws from the cycles' origins."""
        if self.origins is None:
            return simulator.start
        origins = simulator.evaluate_importance(self.origins().particles)
        return lambda count: resample(origins, count, self.rng)

    def sample_contributions(self, hits: Particles) -> tuple[Indices, Floats]:
        """Return the rows of a sample of the hits, drawn by weight, and each one's contribution.

        The answer is the probability of a hit × the mean contribution. A contribution is 1, but in
        steady state it is the cycles per step × the time that the hit's cycle spends in the target.
        """
        sample = resample(hits, _SAMPLED_HITS, self.rng)
        if self.origins is None:
            return sample.rows(), np.ones(_SAMPLED_HITS)
        ended = self.simulator(KernelOptions()).finish_cycles(sample)
        return ended.parents, ended.time_in_target * math.exp(self.origins().log_rate)
