"""Samples of a finished row, for files and figures: entrance states, and paths that hit.

They come from a fixed-effort run of their own on the row's levels, so every method has them and no
estimate pays for them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Indices
from rarecli.compiler.step.programs import KernelOptions
from rarecli.config.experiment import Case
from rarecli.engine.ladder import Ladder, Rule
from rarecli.engine.meter import SECOND, Meter, OverrunError
from rarecli.engine.particles import Particles, Population
from rarecli.engine.simulator import Simulator
from rarecli.execution.random_streams import Phase, stream
from rarecli.logs import normalise
from rarecli.methods.cycles import find_entries
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import favour, resample
from rarecli.questions.building import build_problem
from rarecli.runner.piloting import pilot_row
from rarecli.runner.progress import Progress

_STAGE_WORK = SECOND / 20
"""A traced stage keeps every state, so its work is bounded: this is a few million of them."""


def plan_of(case: Case, row: int) -> Plan | None:
    """The plan of a row of a resolved config."""
    tuning, _ = pilot_row(case, build_problem(case), case.config.seed or 0, row, Progress())
    return tuning.plan if tuning else None


def entrance_states(plan: Plan, seed: int, row: int, effort: int = 2000) -> list[Particles]:
    """For each level and the target, the weighted states in which paths first reach it."""
    simulator = _simulator(plan, seed, row, 0)
    found: list[Particles] = []
    hits: list[Particles] = []
    try:
        population = _start(plan, simulator, effort)
        for stage, level in enumerate([*plan.levels, math.inf]):
            outcome = simulator.advance(population, level)
            hits.append(outcome.hits)
            found.append(Particles.joined([outcome.climbed, *hits]))
            population = _onward(plan, stage, outcome.climbed, effort, simulator)
    except OverrunError:
        pass
    return found


def paths_to_target(
    plan: Plan, seed: int, row: int, count: int, effort: int = 400
) -> Iterator[Particles]:
    """Up to `count` paths that hit, each traced back through its ancestors to the start. Each is
    from a run of its own, as the hits of one run share their early ancestors."""
    found = 0
    for attempt in range(3 * count):
        try:
            path = _trace(plan, _simulator(plan, seed, row, attempt + 1), effort)
        except OverrunError:
            return
        if path is not None:
            yield path
            if (found := found + 1) == count:
                return


@dataclass(frozen=True)
class _Leg:
    """One stage of a traced run. Its paths are numbered in the order of launch."""

    steps: Particles
    """Every state of the paths that reached the level, each with its path's number as parent."""
    ancestors: Indices
    """For each path, the number of the path on the stage before whose end it started from."""


def _trace(plan: Plan, simulator: Simulator, effort: int) -> Particles | None:
    population = _start(plan, simulator, effort)
    legs: list[_Leg] = []
    numbers = np.arange(len(population.copies))
    for stage, level in enumerate([*plan.levels, math.inf]):
        with simulator.meter.allowing(_STAGE_WORK):
            steps = simulator.advance(population.with_numbers(), level, Ladder(Rule.TRACE)).climbed
        ends = steps[steps.values >= level]
        if not len(ends):
            return None
        legs.append(_Leg(steps[np.isin(steps.parents, ends.parents)], numbers[population.rows()]))
        population, numbers = _onward(plan, stage, ends, effort, simulator), ends.parents
    path, pieces = simulator.rng.choice(numbers, p=normalise(ends.log_weights)[0]), []
    for leg in reversed(legs):
        states = leg.steps[leg.steps.parents == path]
        pieces.append(states if leg is legs[0] else states[1:])  # It starts where the last ended.
        path = leg.ancestors[path]
    return Particles.joined(pieces[::-1])


def _simulator(plan: Plan, seed: int, row: int, number: int) -> Simulator:
    guidance = KernelOptions(plan.importance.function) if plan.importance else KernelOptions()
    return Simulator(
        plan.problem, guidance, stream(seed, row, Phase.SAMPLES, number), Meter(20 * SECOND)
    )


def _start(plan: Plan, simulator: Simulator, effort: int) -> Population:
    if not (plan.cycles and plan.importance):
        return simulator.start(effort)
    origins = find_entries(simulator, plan.cycles).origins
    if not len(origins):
        return Population.of(origins)
    return resample(
        origins, effort, simulator.rng, log_g=plan.rise(origins.values) if plan.curve else None
    )


def _onward(
    plan: Plan, stage: int, climbed: Particles, effort: int, simulator: Simulator
) -> Population:
    if not len(climbed) or stage == len(plan.levels):
        return Population.of(climbed[:0])
    log_g = favour(plan, stage, climbed, "weighted" if plan.curve else "uniform")
    return resample(climbed, effort, simulator.rng, log_g=log_g)
