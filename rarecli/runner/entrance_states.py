"""Sample the entrance states of a finished row's levels.

They come from a fixed-effort run of their own, so every method has them and no estimate pays for
them.
"""

import math
from collections.abc import Iterator

from rarecli.compiler.step.programs import KernelOptions
from rarecli.engine.meter import SECOND, Meter
from rarecli.engine.particles import Particles, Population
from rarecli.engine.simulator import Simulator
from rarecli.execution.random_streams import Phase, stream
from rarecli.methods.cycles import find_entries
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import entrance_log_g, resample


def entrance_states(plan: Plan, seed: int, row: int, effort: int = 2000) -> list[Particles]:
    """Return, for each level and the target, the weighted states in which paths first reach it.

    `effort` is the number of paths in a stage. The list is shorter if the work runs out.
    """
    options = KernelOptions(plan.importance.function) if plan.importance else KernelOptions()
    rng = stream(seed, row, Phase.SAMPLES)
    simulator = Simulator(plan.problem, options, rng, Meter(20 * SECOND))
    return list(simulator.meter.each_within(_stages(plan, simulator, effort)))


def _stages(plan: Plan, simulator: Simulator, effort: int) -> Iterator[Particles]:
    """Run fixed effort, and yield the states that have reached each level or the target."""
    hits: list[Particles] = []
    population = _start(plan, simulator, effort)
    for stage, level in enumerate([*plan.levels, math.inf]):
        outcome = simulator.advance(population, level)
        climbed = outcome.climbed
        hits.append(outcome.hits)
        yield Particles.joined([climbed, *hits])
        if len(climbed) and stage < len(plan.levels):
            log_g = entrance_log_g(plan, stage, climbed, "weighted" if plan.curve else "uniform")
            population = resample(climbed, effort, simulator.rng, log_g=log_g)
        else:
            population = Population.of(climbed[:0])


def _start(plan: Plan, simulator: Simulator, effort: int) -> Population:
    """Return the first stage's paths: at the model's start, or at entries to the recurrence set."""
    if not (plan.cycles and plan.importance):
        return simulator.start(effort)
    origins = find_entries(simulator, plan.cycles).origins
    if not len(origins):
        return Population.of(origins)
    log_g = plan.log_committor_ratio(origins.values) if plan.curve else None
    return resample(origins, effort, simulator.rng, log_g=log_g)
