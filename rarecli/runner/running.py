"""Run an experiment: for each row, the pilot and then the replications."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from rarecli.compiler.cache import COMPILATION
from rarecli.config.experiment import Case, Experiment, naming_row
from rarecli.engine.meter import clock
from rarecli.errors import InputError
from rarecli.models.problem import Problem, build_problem
from rarecli.runner.checkpoint import Journal, RowState, change_of_question, question_of
from rarecli.runner.comparisons import with_gain, with_reference
from rarecli.runner.piloting import draw_seed, pilot_row
from rarecli.runner.pools import Pool
from rarecli.runner.progress import Progress
from rarecli.runner.provenance import provenance
from rarecli.runner.replications import Replicator
from rarecli.runner.resolving import resolved_document
from rarecli.runner.results import Results, Row
from rarecli.runner.rows import build_row
from rarecli.runner.stopping import StoppingRule
from rarecli.runner.worker import Job
from rarecli.tuning.pilot import Tuning

_SAVE_SECONDS, _LONG_PILOT = 0.2, 0.2
_BY_CHANCE = ("seconds", "interrupted")


@dataclass(frozen=True)
class _Outcome:
    row: Row
    settings: dict[str, Any]
    """Those that replay it."""


@dataclass
class Run:
    """`results` has all that was done so far: at any moment, and for any thread."""

    experiment: Experiment
    pool: Pool
    progress: Progress
    journal: Journal | None = None

    def __post_init__(self) -> None:
        earlier = self.journal.seed if self.journal else None
        self.seed = self.experiment.seed_or(draw_seed() if earlier is None else earlier)
        self.finished = False
        self._outcomes: dict[int, Callable[[], _Outcome | None]] = {}
        for index, state in self.journal.rows.items() if self.journal else ():
            self._check_unchanged(index, state)

    def _seed_of(self, case: Case) -> int:
        return self.seed if case.config.seed is None else case.config.seed

    def _check_unchanged(self, index: int, state: RowState) -> None:
        assert self.journal
        cases = self.experiment.cases
        change: str | None = f"the sweep had more than its {len(cases)} rows"
        if index < len(cases):
            question = question_of(
                cases[index], build_problem(cases[index]), self._seed_of(cases[index])
            )
            change = change_of_question(state.question, question)
        if change:
            raise InputError(
                f"{self.journal.path}: cannot resume, as {change}. "
                "Undo that, or leave out --resume."
            )

    def execute(self) -> None:
        if self.journal:
            self.journal.begin(self.seed)
        for index, case in enumerate(self.experiment.cases):
            self.progress.row(index, len(self.experiment.cases))
            with naming_row(index, case.swept):
                self._run_row(index, case, build_problem(case))
        self.finished = True

    def results(self) -> Results:
        experiment = self.experiment
        finished = self.finished
        outcomes = [found for outcome in self._outcomes.copy().values() if (found := outcome())]
        resolved = resolved_document(experiment, self.seed, [each.settings for each in outcomes])
        return Results(
            experiment.name,
            provenance(self.seed, self.pool.processors),
            [each.row for each in outcomes],
            experiment.description,
            not finished,
            resolved,
        )

    def _run_row(self, index: int, case: Case, problem: Problem) -> None:
        seed = self._seed_of(case)
        question, budget = question_of(case, problem, seed), case.config.budget.written()
        state = RowState(question, budget=budget)
        if self.journal and index in self.journal.rows:
            state = self.journal.rows[index]
            if state.question != question:
                self.journal.restate(index, question)
        if state.budget != budget:
            state.budget = None
        began = clock() - state.elapsed
        tuning = self._tune(index, case, problem, state)
        if tuning is None:
            self._settle(index, _outcome(case, problem, None, state, "seconds"))
            return
        job = Job(tuning.plan, seed, index, tuning.settings.get("budget.path_steps"))
        outcome = partial(_outcome, case, problem, tuning, state)
        self._outcomes[index] = lambda: outcome("interrupted") if state.summary.count else None
        ended = outcome(self._replicate(job, case, state, began))
        self._settle(index, ended)
        self.progress.pilot("comparing with the reference")
        begun = time.perf_counter()
        row = with_reference(
            with_gain(ended.row, job, state.summary), case, problem, state.log_exact
        )
        row = replace(row, pilot_seconds=row.pilot_seconds + time.perf_counter() - begun)
        self._settle(index, replace(ended, row=row))

    def _settle(self, index: int, outcome: _Outcome) -> None:
        self._outcomes[index] = lambda: outcome

    def _tune(self, index: int, case: Case, problem: Problem, state: RowState) -> Tuning | None:
        seed, begun = self._seed_of(case), time.perf_counter()
        if self.journal and state.settings is not None:
            case = case.refined(state.settings, str(self.journal.path), self.journal.path.parent)
            tuning, _ = pilot_row(case, problem, seed, index, self.progress)
            return tuning and replace(tuning, log_exact=state.log_exact)
        started = clock()

        def start_workers() -> None:
            if clock() > started + _LONG_PILOT:  # They get ready while the pilot goes on.
                self.pool.slots()

        tuning, meter = pilot_row(case, problem, seed, index, self.progress, start_workers)
        state.pilot_steps, state.pilot_seconds = meter.steps, time.perf_counter() - begun
        state.pilot_cut, state.elapsed = clock() > meter.deadline, clock() - started
        if tuning:
            state.settings, state.log_exact = tuning.settings, tuning.log_exact
            if self.journal:
                self.journal.save_plan(index, state)
        return tuning

    def _replicate(self, job: Job, case: Case, state: RowState, began: float) -> str:
        rule = StoppingRule(case.config.budget.or_default())
        seconds, saved = rule.budget.seconds or math.inf, clock()

        def report() -> None:
            share = state.summary.count / max(rule.expected(state.summary), 1)
            self.progress.estimate(state.summary, min(max(share, (clock() - began) / seconds), 1))

        replicator = Replicator(job, state.summary, rule, self.pool, began + seconds, report)
        compiled = COMPILATION.seconds
        try:
            for state.summary in replicator.run():
                report()
                if self.journal and clock() > saved + _SAVE_SECONDS:
                    state.elapsed, saved = clock() - began, clock()
                    self.journal.save_summary(job.row, state)
        finally:
            state.summary, state.elapsed = replicator.summary, clock() - began
            state.pilot_seconds += COMPILATION.seconds - compiled
            if self.journal:
                self.journal.save_summary(job.row, state)
        assert replicator.reason
        return replicator.reason


def _outcome(
    case: Case, problem: Problem, tuning: Tuning | None, state: RowState, reason: str
) -> _Outcome:
    summary, settings = state.summary, dict(tuning.settings) if tuning else {}
    # Where the budget alone would not stop a replay at this point, the count does.
    if tuning and summary.count and (reason in _BY_CHANCE or state.budget is None):
        kept = case.config.budget.model_dump(include={"give_up_steps"}, exclude_none=True)
        settings["budget"] = {"replications": summary.count, **kept}
    row = replace(
        build_row(case, problem, tuning, summary, reason, state.pilot_cut or tuning is None),
        seed=state.question["seed"],
        pilot_steps=state.pilot_steps,
        pilot_seconds=state.pilot_seconds,
    )
    return _Outcome(row, settings)
