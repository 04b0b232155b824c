"""Choose plain Monte Carlo for a mean value or a mean time whose event is not rare."""

from rarecli.compiler.step.programs import KernelOptions
from rarecli.config.experiment import Case
from rarecli.config.source import PILOT
from rarecli.engine.meter import SECOND, Meter
from rarecli.engine.simulator import Simulator
from rarecli.execution.random_streams import Phase, stream
from rarecli.models.problem import Problem
from rarecli.questions.building import build_problem

_PATHS = 256
"""The number of plain paths that must all reach the target for a mean time not to be rare."""
_PATH_STEPS = 50_000
"""The limit on the steps of each of those paths."""


def plain_unless_rare(case: Case, problem: Problem, seed: int, row: int) -> tuple[Case, Problem]:
    """Return the case and problem with `method: auto` set to plain Monte Carlo, if they ask for a
    mean and nothing is rare. Otherwise return them unchanged.

    For a mean time that was lowered to a steady state, a few plain paths show that nothing is rare
    by all reaching the target.
    """
    if case.config.method.kind != "auto" or problem.quantity == "probability":
        return case, problem
    plain_case = case.refined({"method.kind": "monte_carlo"}, PILOT, case.source.folder)
    plain_problem = build_problem(plain_case)
    if problem.holding:
        meter = Meter(SECOND / 2, path_steps=_PATH_STEPS)
        simulator = Simulator(
            plain_problem, KernelOptions(), stream(seed, row, Phase.PLAIN_PATHS), meter
        )
        outcome = meter.within(lambda: simulator.advance(simulator.start(_PATHS)))
        if outcome and len(outcome.hits) == _PATHS:
            return plain_case, plain_problem
    elif problem.is_certain or problem.mean_time:
        return plain_case, plain_problem
    return case, problem
