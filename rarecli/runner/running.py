"""Run an experiment: for each row, the pilot and then the replications."""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Any

from rarecli.compiler.cache import COMPILATION
from rarecli.config.experiment import Case, Experiment, naming_row
from rarecli.engine.meter import clock
from rarecli.errors import InputError
from rarecli.models.problem import Problem, build_problem
from rarecli.runner.checkpoint import Journal, RowState, difference, question_of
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


@dataclass
class Run:
    """If `execute` is interrupted or fails, `results` still has all that was done."""

    experiment: Experiment
    pool: Pool
    progress: Progress
    journal: Journal | None = None
    rows: list[Row] = field(default_factory=list)
    tuned: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        earlier = self.journal.seed if self.journal else None
        self.seed = self.experiment.seed_or(draw_seed() if earlier is None else earlier)
        self.finished = False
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
            change = difference(state.question, question)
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
        resolved = resolved_document(experiment, self.seed, self.tuned)
        return Results(
            experiment.name,
            provenance(self.seed),
            list(self.rows),
            experiment.description,
            not self.finished,
            resolved,
        )

    def _run_row(self, index: int, case: Case, problem: Problem) -> None:
        seed = self._seed_of(case)
        state = self.journal.rows.get(index) if self.journal else None
        budget = case.config.budget.written()
        state = state or RowState(question_of(case, problem, seed), budget=budget)
        if state.budget != budget:
            state.budget = None
        began = clock() - state.elapsed
        tuning = self._tune(index, case, problem, state)
        if tuning is None:
            row = build_row(case, problem, None, state.summary, "seconds", True)
            self._keep(row, state, seed, {})
            return
        job = Job(tuning.plan, seed, index, tuning.settings.get("budget.path_steps"))
        reason, compiled = "interrupted", COMPILATION.seconds
        try:
            reason = self._replicate(job, case, state, began)
        finally:
            state.pilot_seconds += COMPILATION.seconds - compiled
            settings = dict(tuning.settings)
            # Where the budget alone would not stop a replay at this point, the count does.
            if state.summary.count and (reason in _BY_CHANCE or state.budget is None):
                kept = case.config.budget.model_dump(include={"give_up_steps"}, exclude_none=True)
                settings["budget"] = {"replications": state.summary.count, **kept}
            if state.summary.count or reason != "interrupted":
                row = build_row(case, problem, tuning, state.summary, reason, state.pilot_cut)
                self._keep(row, state, seed, settings)
        self.progress.pilot("comparing with the reference")
        begun = time.perf_counter()
        row = with_reference(
            with_gain(self.rows[-1], job, state.summary), case, problem, state.log_exact
        )
        self.rows[-1] = replace(row, pilot_seconds=row.pilot_seconds + time.perf_counter() - begun)

    def _keep(self, row: Row, state: RowState, seed: int, settings: dict[str, Any]) -> None:
        self.tuned.append(settings)
        self.rows.append(
            replace(
                row, seed=seed, pilot_steps=state.pilot_steps, pilot_seconds=state.pilot_seconds
            )
        )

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
        try:
            for state.summary in replicator.run():
                report()
                if self.journal and clock() > saved + _SAVE_SECONDS:
                    state.elapsed, saved = clock() - began, clock()
                    self.journal.save_summary(job.row, state)
        finally:
            state.summary, state.elapsed = replicator.summary, clock() - began
            if self.journal:
                self.journal.save_summary(job.row, state)
        assert replicator.reason
        return replicator.reason
