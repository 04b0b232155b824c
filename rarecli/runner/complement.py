"""Choose whether a property is estimated directly or through its complement.

Either gives the right answer, but only the smaller of the two has a useful relative error.
"""

import numpy as np

from rarecli.compiler.step.programs import KernelOptions
from rarecli.config.experiment import Case
from rarecli.config.source import PILOT
from rarecli.engine.meter import SECOND, Meter, OverrunError
from rarecli.engine.simulator import Simulator
from rarecli.execution.random_streams import Phase, stream
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.models.families import JumpModel
from rarecli.models.problem import Problem
from rarecli.questions.building import build_problem

_PATHS, _STEPS = 256, 2000
_NEAR_ONE = 0.99


def rare_side(case: Case, problem: Problem, seed: int, row: int) -> tuple[Case, Problem]:
    """Turned round if plain paths show the estimate to be near 1. An importance, levels or a
    figure in the config were written for the side that `rarecli check` shows, so they fix it."""
    config, claim = case.config, problem.claim
    written = config.importance.kind != "auto" or config.levels.kind != "pilot"
    if not claim or not claim.may_turn or written or config.reference not in (None, "exact"):
        return case, problem
    if problem.starts_in_target or problem.target is ex.FALSE:
        return case, problem
    try:
        if _share(problem, stream(seed, row, Phase.PLAIN_PATHS)) < _NEAR_ONE:
            return case, problem
    except OverrunError:
        return case, problem
    turned = case.refined({"event.complement": not claim.complement}, PILOT, case.source.folder)
    return turned, build_problem(turned)


def _share(problem: Problem, rng: np.random.Generator) -> float:
    simulator = Simulator(problem, KernelOptions(), rng, Meter(SECOND / 4))
    if not problem.steady:
        for paths in (_PATHS // 16, _PATHS):  # Most events show at once that they are not so.
            if (share := len(simulator.advance(simulator.start(paths)).hits) / paths) < _NEAR_ONE:
                break
        return share
    if not isinstance(problem.model, JumpModel):  # How long it stays in a state is not known.
        return 0.0
    states = simulator.burn_in(simulator.start(_PATHS), _STEPS).states
    rate = ex.total(move.enabled_rate for move in problem.model.transitions)
    stays = 1 / np.maximum(evaluate(rate if problem.continuous_time else ex.ONE, states), 1e-100)
    return float(np.average(evaluate(problem.target, states), weights=stays))
