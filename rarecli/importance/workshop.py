"""A Workshop: what a pilot simulates with."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rarecli.compiler.stepping import Guidance
from rarecli.config.method_sections import MethodKinds
from rarecli.engine.meter import Meter
from rarecli.engine.particles import Particles
from rarecli.engine.simulator import Simulator
from rarecli.methods.plan import Plan
from rarecli.methods.replicate import start_from
from rarecli.methods.resampling import Start, resample
from rarecli.methods.trial import Trial, run_trial
from rarecli.models.problem import Problem

SIZES = ("effort", "successes", "particles", "roots", "paths")
"""Each method has one of these options."""


def size_option(method: MethodKinds) -> str:
    return next(name for name in SIZES if name in type(method).model_fields)


@dataclass(frozen=True)
class Workshop:
    problem: Problem
    rng: np.random.Generator
    meter: Meter
    say: Callable[[str], None]
    """Tells the user what is going on."""
    origins: Callable[[], Particles] | None = None
    """In steady state, a sample of the cycles' origins."""

    def simulator(self, guidance: Guidance) -> Simulator:
        return Simulator(self.problem, guidance, self.rng, self.meter)

    def start(self, simulator: Simulator, plan: Plan | None = None) -> Start:
        if self.origins is None:
            return simulator.start
        origins = simulator.judge(self.origins())
        if plan:
            return start_from(origins, plan, simulator)
        return lambda count: resample(origins, count, self.rng)

    def trial(self, plan: Plan, runs: int) -> Trial | None:
        simulator, size = (
            self.simulator(plan.guidance),
            getattr(plan.method, size_option(plan.method)),
        )
        return run_trial(plan, simulator, self.start(simulator, plan), size, runs)
