"""What a row that asks for a mean needs beside the run of its probability."""

from contextlib import suppress

from rarecli.compiler.step.programs import KernelOptions
from rarecli.config.experiment import Case
from rarecli.config.source import PILOT
from rarecli.engine.meter import SECOND, Meter, OverrunError
from rarecli.engine.simulator import Simulator
from rarecli.execution.random_streams import Phase, stream
from rarecli.models.problem import Problem
from rarecli.questions.building import build_problem

_PATHS, _PATH_STEPS = 256, 50_000


def plain_unless_rare(case: Case, problem: Problem, seed: int, row: int) -> tuple[Case, Problem]:
    """Where nothing is rare, `method: auto` means plain paths. For a mean time, a few of them
    show that by all reaching the target."""
    if case.config.method.kind != "auto" or problem.quantity == "probability":
        return case, problem
    plain = case.refined({"method.kind": "monte_carlo"}, PILOT, case.source.folder)
    direct = build_problem(plain)
    if problem.holding:
        meter = Meter(SECOND / 2, path_steps=_PATH_STEPS)
        simulator = Simulator(direct, KernelOptions(), stream(seed, row, Phase.PLAIN_PATHS), meter)
        with suppress(OverrunError):
            if len(simulator.advance(simulator.start(_PATHS)).hits) == _PATHS:
                return plain, direct
    elif problem.is_certain or problem.mean_time:
        return plain, direct
    return case, problem
