"""Run the pilot for a row, or for a whole experiment."""

import math
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from rarecli.config.experiment import Case, Experiment, naming_row
from rarecli.engine.meter import Meter, clock
from rarecli.errors import RunError
from rarecli.execution.random_streams import Phase, stream
from rarecli.execution.worker import Job, Task, run_task
from rarecli.exploration.context import PilotContext
from rarecli.methods.plan import Plan
from rarecli.models.problem import Problem
from rarecli.questions.building import build_problem
from rarecli.questions.description import describe
from rarecli.runner.complement import complement_if_near_one
from rarecli.runner.means import plain_unless_rare
from rarecli.runner.progress import Progress
from rarecli.runner.resolved_config import resolved_document
from rarecli.runner.rows import exact_answer
from rarecli.runner.stopping import MIN_REPLICATIONS_TO_STOP
from rarecli.stats.answer import answer_of
from rarecli.stats.evidence import finite
from rarecli.stats.summary import Summary
from rarecli.tuning.pilot import Standing, Tuning, tune

_CLOCK_SHARE = 0.45
"""The share of the row's remaining seconds after which the wall clock ends a pilot. The pilot's own
sizing aims at a third."""


@dataclass(frozen=True)
class PilotRow:
    """The plan that the pilot chose for one row, with its evidence and its cost."""

    parameters: dict[str, Any]
    question: str
    importance: str | None
    method: dict[str, Any]
    levels: list[float]
    probabilities: list[float]
    """The conditional probability of each level and of the target, as the pilot measured them."""
    candidates: list[Standing]
    """How each candidate plan did in its trial."""
    exact: float | None
    """The exact answer, if the pilot solved the model on its way."""
    pilot_steps: int
    pilot_seconds: float
    run_seconds: float | None
    """The processor time that the run will need to meet its budget. Null if nothing hit."""


@dataclass(frozen=True)
class Pilot:
    """The result of tuning every row of an experiment without running it."""

    name: str
    rows: list[PilotRow]
    config: dict[str, Any] = field(repr=False)
    """A config that needs no more tuning. `rarecli.load` takes it as it is."""

    def __repr__(self) -> str:
        from rarecli.report import views

        return views.pilot_text(self)

    def _repr_html_(self) -> str:
        from rarecli.report import views

        return views.pilot_html(self)


def draw_seed() -> int:
    """Return a random seed from the operating system, for a config that gives none."""
    return secrets.randbelow(2**31)


def pilot_row(
    case: Case,
    problem: Problem,
    seed: int,
    row: int,
    progress: Progress,
    tick: Callable[[], Any] | None = None,
    given_up: Tuning | None = None,
    spent: float = 0.0,
) -> tuple[Tuning | None, Meter]:
    """Run the pilot for one row, and return its tuning and the meter of its work.

    The tuning is None if the clock ended the pilot before it had any plan. `tick` is called from
    time to time while the pilot works. `given_up` is the tuning of an earlier run of this row that
    was given up. `spent` is the part of `budget.seconds` that the row's earlier runs and their
    pilots took.
    """
    budget = case.config.budget.or_default()
    deadline = clock() + _CLOCK_SHARE * ((budget.seconds or math.inf) - spent)
    meter = Meter(deadline=deadline, path_steps=budget.path_steps, tick=tick)
    meter.longest_path = budget.longest_path
    context = PilotContext(problem, stream(seed, row, Phase.PILOT), meter, progress.pilot)
    if not (tuning := tune(case, context, given_up)):
        return None, meter
    settings = dict(tuning.settings)
    if meter.path_steps:
        settings["budget.path_steps"] = meter.path_steps
    return replace(tuning, settings=settings), meter


def plan_of(case: Case, row: int) -> Plan | None:
    """Return the plan of a row of a resolved config, or None if the clock ends its pilot first."""
    tuning, _ = pilot_row(case, build_problem(case), case.config.seed or 0, row, Progress())
    return tuning.plan if tuning else None


def pilot_experiment(experiment: Experiment, progress: Progress) -> Pilot:
    """Tune every row, and return the plans with a forecast of each run's time."""
    drawn_seed = draw_seed()
    rows, settings = [], []
    for index, case in enumerate(experiment.cases):
        if case.config.find:
            message = "each run of a `find` is tuned by itself. To tune one, add --set find=null."
            raise case.source.error(("find",), message)
        progress.row(index, len(experiment.cases))
        seed = drawn_seed if case.config.seed is None else case.config.seed
        begun = time.perf_counter()
        problem = build_problem(case)
        with naming_row(index, case.swept):
            case, problem = complement_if_near_one(case, problem, seed, index)
            case, problem = plain_unless_rare(case, problem, seed, index)
            tuning, meter = pilot_row(case, problem, seed, index, progress)
            if tuning is None:
                raise RunError(f"{case.source.place('budget')}: the pilot needs more `seconds`.")
        plan, seconds = tuning.plan, time.perf_counter() - begun
        progress.pilot("timing the plan")
        settings.append(tuning.settings)
        rows.append(
            PilotRow(
                case.labels,
                describe(case, problem),
                plan.importance.kind if plan.importance else None,
                plan.method.written(),
                plan.levels.tolist(),
                plan.curve.stages(plan.levels).tolist() if plan.curve else [],
                list(tuning.standings),
                exact_answer(problem, tuning.log_exact),
                meter.steps,
                seconds,
                _forecast_seconds(case, Job(plan, seed + 1, index, meter.path_steps)),
            )
        )
    return Pilot(
        experiment.name,
        rows,
        resolved_document(experiment, experiment.seed_or(drawn_seed), settings),
    )


def _forecast_seconds(case: Case, job: Job) -> float | None:
    """Return the processor seconds that the run needs to meet its budget, extrapolated from a few
    replications. Return None if fewer than two of them hit, or if there is no finite forecast."""
    summary, budget = Summary(), case.config.budget.or_default()
    for replication in run_task(job, Task(0, MIN_REPLICATIONS_TO_STOP, 1.0, 5.0)).replications:
        summary = summary.plus(replication)
    if summary.nonzero < 2:
        return None
    needed = [
        budget.replications or math.inf,
        (budget.steps or math.inf) * summary.count / max(summary.steps, 1),
    ]
    if budget.relative_error:
        error = answer_of(summary, job.plan.problem).precision
        needed.append(
            max(summary.count * (error / budget.relative_error) ** 2, MIN_REPLICATIONS_TO_STOP)
        )
    seconds = min(needed) * summary.seconds / summary.count
    return finite(min(seconds, budget.seconds or math.inf))
