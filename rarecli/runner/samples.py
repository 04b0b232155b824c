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
from rarecli.engine.ladder import Ladder, PauseRule
from rarecli.engine.meter import SECOND, Meter, OverrunError
from rarecli.engine.particles import Particles, Population
from rarecli.engine.simulator import Simulator
from rarecli.execution.random_streams import Phase, stream
from rarecli.logs import normalise
from rarecli.methods.cycles import find_entries
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import entrance_log_g, resample
from rarecli.questions.building import build_problem
from rarecli.runner.piloting import pilot_row
from rarecli.runner.progress import Progress

_STAGE_WORK = SECOND / 20
"""The limit on the nominal time of one traced stage, in nanoseconds. Such a stage keeps every
state, and this allows a few million of them."""


def plan_of(case: Case, row: int) -> Plan | None:
    """Return the plan of a row of a resolved config, or None if the clock ends its pilot first."""
    tuning, _ = pilot_row(case, build_problem(case), case.config.seed or 0, row, Progress())
    return tuning.plan if tuning else None


def entrance_states(plan: Plan, seed: int, row: int, effort: int = 2000) -> list[Particles]:
    """Return, for each level and the target, the weighted states in which paths first reach it.

    `effort` is the number of paths in a stage. The list is shorter if the work runs out.
    """
    simulator = _simulator(plan, seed, row, 0)
    found: list[Particles] = []
    hits: list[Particles] = []
    try:
        population = _start(plan, simulator, effort)
        for stage, level in enumerate([*plan.levels, math.inf]):
            outcome = simulator.advance(population, level)
            hits.append(outcome.hits)
            found.append(Particles.joined([outcome.climbed, *hits]))
            population = _resample_for_next_stage(plan, stage, outcome.climbed, effort, simulator)
    except OverrunError:
        pass
    return found


def paths_to_target(
    plan: Plan, seed: int, row: int, count: int, effort: int = 400
) -> Iterator[Particles]:
    """Yield up to `count` paths that hit, each traced back through its ancestors to the start.

    Each is from a run of its own, with `effort` paths in a stage, as the hits of one run share
    their early ancestors.
    """
    found = 0
    for attempt in range(3 * count):
        try:
            path = _trace(plan, _simulator(plan, seed, row, attempt + 1), effort)
        except OverrunError:
            return
        if path is not None:
            yield path
            found += 1
            if found == count:
                return


@dataclass(frozen=True)
class _TracedStage:
    """One stage of a traced run. Its paths are numbered in the order of launch."""

    steps: Particles
    """Every state of the paths that reached the level, each with its path's number as parent."""
    ancestors: Indices
    """For each path, the number of the path on the stage before whose end it started from."""


def _trace(plan: Plan, simulator: Simulator, effort: int) -> Particles | None:
    """Run fixed-effort splitting, and return one hit's whole path, or None if a stage has no
    success."""
    population = _start(plan, simulator, effort)
    stages: list[_TracedStage] = []
    numbers = np.arange(len(population.copies))
    for stage, level in enumerate([*plan.levels, math.inf]):
        with simulator.meter.allowing(_STAGE_WORK):
            steps = simulator.advance(
                population.with_numbers(), level, Ladder(PauseRule.TRACE)
            ).climbed
        ends = steps[steps.values >= level]
        if not len(ends):
            return None
        stages.append(
            _TracedStage(steps[np.isin(steps.parents, ends.parents)], numbers[population.rows()])
        )
        population, numbers = (
            _resample_for_next_stage(plan, stage, ends, effort, simulator),
            ends.parents,
        )
    path = simulator.rng.choice(numbers, p=normalise(ends.log_weights)[0])
    pieces = []
    for traced_stage in reversed(stages):
        states = traced_stage.steps[traced_stage.steps.parents == path]
        # A later stage starts in the state in which the one before it ended.
        pieces.append(states if traced_stage is stages[0] else states[1:])
        path = traced_stage.ancestors[path]
    return Particles.joined(pieces[::-1])


def _simulator(plan: Plan, seed: int, row: int, number: int) -> Simulator:
    options = KernelOptions(plan.importance.function) if plan.importance else KernelOptions()
    return Simulator(
        plan.problem, options, stream(seed, row, Phase.SAMPLES, number), Meter(20 * SECOND)
    )


def _start(plan: Plan, simulator: Simulator, effort: int) -> Population:
    """Return the first stage's paths: at the model's start, or at entries to the recurrence set."""
    if not (plan.cycles and plan.importance):
        return simulator.start(effort)
    origins = find_entries(simulator, plan.cycles).origins
    if not len(origins):
        return Population.of(origins)
    return resample(
        origins,
        effort,
        simulator.rng,
        log_g=plan.log_committor_ratio(origins.values) if plan.curve else None,
    )


def _resample_for_next_stage(
    plan: Plan, stage: int, climbed: Particles, effort: int, simulator: Simulator
) -> Population:
    if not len(climbed) or stage == len(plan.levels):
        return Population.of(climbed[:0])
    log_g = entrance_log_g(plan, stage, climbed, "weighted" if plan.curve else "uniform")
    return resample(climbed, effort, simulator.rng, log_g=log_g)
