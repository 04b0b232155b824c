"""Choose whether a property is estimated directly or through its complement.

Either gives the right answer, but only the smaller of the two has a useful relative error.
"""

import numpy as np

from rarecli.compiler.step.programs import KernelOptions
from rarecli.config.experiment import Case
from rarecli.config.source import PILOT
from rarecli.engine.meter import SECOND, Meter
from rarecli.engine.simulator import Simulator
from rarecli.execution.random_streams import Phase, stream
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.models.problem import Problem
from rarecli.questions.building import build_problem

_PATHS = 256
"""The number of plain paths that estimate whether the probability is near 1."""
_BURN_IN_STEPS = 2000
"""The steps that each of those paths takes before it is sampled, in steady state."""
_NEAR_ONE = 0.99
"""The estimated probability from which the complement is estimated instead."""


def complement_if_near_one(
    case: Case, problem: Problem, seed: int, row: int
) -> tuple[Case, Problem]:
    """Return the case and problem of the complement if plain paths put the probability near 1.

    Otherwise return them unchanged. An importance function, levels or a numerical reference in the
    config were written for the side that `rarecli check` shows, so they fix that side.
    """
    config, claim = case.config, problem.claim
    user_chose_importance = config.importance.kind != "auto" or config.levels.kind != "pilot"
    if (
        not claim
        or not claim.may_switch_side
        or user_chose_importance
        or config.reference not in (None, "exact")
    ):
        return case, problem
    if problem.starts_in_target or problem.target is ex.FALSE:
        return case, problem
    meter, rng = Meter(SECOND / 4), stream(seed, row, Phase.PLAIN_PATHS)
    if (meter.within(lambda: _plain_estimate(problem, rng, meter)) or 0) < _NEAR_ONE:
        return case, problem
    complemented = case.refined(
        {"event.complement": not claim.complement}, PILOT, case.source.folder
    )
    return complemented, build_problem(complemented)


def _plain_estimate(problem: Problem, rng: np.random.Generator, meter: Meter) -> float:
    """Return a rough plain Monte Carlo estimate of the probability, or 0 if there is none."""
    simulator = Simulator(problem, KernelOptions(), rng, meter)
    if not problem.steady:
        for paths in (_PATHS // 16, _PATHS):  # A few paths show most events not to be near 1.
            share = len(simulator.advance(simulator.start(paths)).hits) / paths
            if share < _NEAR_ONE:
                break
        return share
    if not problem.model.traits.enumerable:  # How long it stays in a state is not known.
        return 0.0
    states = simulator.burn_in(simulator.start(_PATHS), _BURN_IN_STEPS).states
    rate = problem.jump_model.total_rate
    holding_times = 1 / np.maximum(
        evaluate(rate if problem.continuous_time else ex.ONE, states), 1e-100
    )
    return float(np.average(evaluate(problem.target, states), weights=holding_times))
