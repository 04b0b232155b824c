"""Run one row: the pilot, the replications and the audit, and all three again if the plan was bad.

A run whose plan the pilot chose is given up as soon as it shows that plan to be bad. None of its
replications is kept, but what it found still counts against the later run: see
`stats/earlier_runs.py`. The decision rests on nominal time, and not on the speed of the machine.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from rarecli.compiler.llvm.cache import COMPILATION
from rarecli.config.experiment import Case
from rarecli.engine.meter import SECOND, Meter, clock
from rarecli.errors import InputError
from rarecli.execution.pools import Pool
from rarecli.execution.random_streams import Phase, stream
from rarecli.execution.worker import Job
from rarecli.exploration.context import PilotContext
from rarecli.expressions import tree as ex
from rarecli.models.problem import Problem
from rarecli.runner.checkpoint import Journal, RowState
from rarecli.runner.comparisons import with_gain, with_reference
from rarecli.runner.half_step import simulated_step_effect
from rarecli.runner.means import plain_unless_rare
from rarecli.runner.migration import lacks_durations, with_durations
from rarecli.runner.piloting import pilot_row
from rarecli.runner.progress import Progress
from rarecli.runner.replications import Replicator
from rarecli.runner.results import Row
from rarecli.runner.rows import build_row, facts_of
from rarecli.runner.stopping import MIN_REPLICATIONS_TO_STOP, StoppingRule
from rarecli.stats.audit import Audit
from rarecli.stats.diagnostics import Notice
from rarecli.stats.earlier_runs import EarlierRun, log_lower_bound
from rarecli.stats.evidence import finite
from rarecli.stats.summary import Summary
from rarecli.trust.audit import audit
from rarecli.trust.replications import FEWEST_REPLICATIONS
from rarecli.trust.solutions import solved_instead
from rarecli.trust.verdict import faults_of_the_plan
from rarecli.tuning.pilot import Tuning

_SAVE_SECONDS = 0.2
"""The seconds between saves of the summary to the checkpoint."""
_LONG_PILOT_SECONDS = 0.2
"""The seconds of piloting after which the workers are started."""
_UNREPEATABLE_ENDINGS = ("seconds", "interrupted")
"""The reasons for stopping that depend on the wall clock or on the user, and not on the seed."""
_MAX_RESTARTS = 2
"""The largest number of runs that one row may give up."""
_RESTART_WORK_SHARE = 0.45
"""The share of `budget.seconds`, in nominal time, by which a new pilot must be expected to end."""
_AUDIT_SHARE = 0.15
"""The share of `budget.seconds` left for the audit, and again for the check of an `sde`'s step."""
_MIN_AUDIT_SECONDS = 1.0
"""The seconds that each of those checks gets even if the budget is spent."""
_MAX_AUDIT_SECONDS = 10.0
"""The most seconds that are set aside for each of those checks."""
_MAX_GROWTH = 10
"""The largest factor by which a run is assumed still to grow, when its plan is judged early."""
_BAD_PLAN = "doubted"
"""The reason for stopping a run whose evidence calls for a new pilot."""


@dataclass(frozen=True)
class RowOutcome:
    """A result row, with the settings that replay it."""

    row: Row
    settings: dict[str, Any]
    """The config keys that, set on the row, give the same numbers with no tuning."""


@dataclass
class RowRun:
    """The computation of one row, which starts or resumes from `state` and keeps it up to date."""

    case: Case
    problem: Problem
    index: int
    state: RowState
    pool: Pool
    progress: Progress
    journal: Journal | None
    slot: int
    """The row's index in the checkpoint. It differs from `index` for the runs of a `find`."""

    def __post_init__(self) -> None:
        self.budget = self.case.config.budget.or_default()
        self.seconds = self.budget.seconds or math.inf
        self.began = clock() - self.state.elapsed
        self.tuning: Tuning | None = None
        self.reason = "interrupted"
        self.given_up: tuple[Tuning, RowState] | None = None

    def so_far(self) -> RowOutcome | None:
        """Return the row as it stands. Safe to call from any thread."""
        tuning, state = self._reported_run()
        return self._outcome(tuning, state) if tuning and state.summary.count else None

    def complete(self) -> RowOutcome:
        """Tune, replicate and audit until the row is finished, and return it."""
        if ruled_out := self._exact_if_impossible():
            return ruled_out
        seed = self.state.question["seed"]
        self.case, self.problem = plain_unless_rare(self.case, self.problem, seed, self.index)
        while tuning := self._tune():
            if ruled_out := self._exact_if_impossible():
                return ruled_out
            path_steps = tuning.settings.get("budget.path_steps")
            longest = self.budget.longest_path
            job = Job(tuning.plan, self.state.seed, self.index, path_steps, longest)
            if lacks_durations(self.state.summary, self.problem):
                self.state = with_durations(self.state, job)
                self.began = clock() - self.state.elapsed
            reason = self._replicate_and_audit(job, tuning)
            if reason in _UNREPEATABLE_ENDINGS or not (faults := self._faults(self.state.summary)):
                self.reason = reason
                solved = self._exact_if_impossible() or self._exact_if_underestimated()
                return solved or self._with_comparisons(self._outcome(*self._reported_run()), job)
            self._give_up(tuning, faults)
        self.reason = "seconds"
        return self._outcome(*self._reported_run())

    def _reported_run(self) -> tuple[Tuning | None, RowState]:
        """Return the present run, or the one that was given up if this one was ended too early."""
        tuning, state, given_up = self.tuning, replace(self.state), self.given_up
        too_short = (
            self.reason in _UNREPEATABLE_ENDINGS and state.summary.count < FEWEST_REPLICATIONS
        )
        return given_up if given_up and too_short else (tuning, state)

    def _tune(self) -> Tuning | None:
        """Return the stored plan or run a pilot. Return None if the clock ends it with no plan."""
        state, case, begun = self.state, self.case, time.perf_counter()
        given = self.problem, state.seed, self.index, self.progress
        if self.journal and state.settings is not None:
            case = case.refined(state.settings, str(self.journal.path), self.journal.path.parent)
            tuning, _ = pilot_row(case, *given)
            self.tuning = tuning and replace(
                tuning, log_exact=state.log_exact, search=state.search, checked=state.checked
            )
            return self.tuning
        started = clock()
        spent = started - self.began if state.restarts else 0.0

        def start_workers() -> None:
            if clock() > started + _LONG_PILOT_SECONDS:  # They get ready while the pilot goes on.
                self.pool.prepare()

        earlier_tuning = self.given_up[0] if self.given_up else None
        self.tuning, meter = pilot_row(case, *given, start_workers, earlier_tuning, spent)
        state.pilot_work += meter.cost
        state.pilot_steps += meter.steps
        state.pilot_seconds += time.perf_counter() - begun
        state.pilot_cut = meter.deadline_passed or clock() > meter.deadline
        state.elapsed = clock() - self.began
        if self.tuning:
            state.settings, state.log_exact = self.tuning.settings, self.tuning.log_exact
            state.search, state.checked = self.tuning.search, self.tuning.checked
            if self.journal:
                self.journal.save_plan(self.slot, state)
        return self.tuning

    def _replicate_and_audit(self, job: Job, tuning: Tuning) -> str:
        """Return what ended the run. It goes on if the audit finds rare outcomes within reach."""
        if (reason := self._replicate(job)) == _BAD_PLAN:
            return reason
        self._audit(tuning)
        if reason == "relative_error" and not self._rule(job).reason(self.state.summary):
            reason = self._replicate(job)
        if reason != _BAD_PLAN:
            self._check_step(job)
        return reason

    def _rule(self, job: Job) -> StoppingRule:
        tails = self.state.audit.tails if self.state.audit else []
        return StoppingRule(
            self.budget, self.problem, job.plan.independent_roots, tails, self.state.earlier_runs
        )

    def _replicate(self, job: Job) -> str:
        """Add replications until there is a reason to stop, and return that reason."""
        state, saved, seconds = self.state, clock(), self.seconds
        self.progress.replicating(self.problem)
        rule = self._rule(job)
        audited = state.audit and not state.audit.is_weak(state.summary)
        if self.case.config.audit and not audited and state.log_exact is None:
            seconds -= min(_AUDIT_SHARE * self.seconds, _MAX_AUDIT_SECONDS)
        if self._needs_step_check():
            seconds -= min(_AUDIT_SHARE * self.seconds, _MAX_AUDIT_SECONDS)

        def report() -> None:
            share = state.summary.count / max(rule.expected_replications(state.summary), 1)
            elapsed = (clock() - self.began) / seconds
            self.progress.estimate(state.summary, min(max(share, elapsed), 1))

        def bad_plan_reason(summary: Summary) -> str | None:
            """Check the plan at fixed counts, which do not depend on how the work was shared."""
            doublings = math.log2(max(summary.count, 1) / MIN_REPLICATIONS_TO_STOP)
            if doublings < 0 or not doublings.is_integer():
                return None
            growth = min(max(rule.expected_replications(summary) / summary.count, 1), _MAX_GROWTH)
            return _BAD_PLAN if self._faults(summary, growth) else None

        deadline, compiled = self.began + seconds, COMPILATION.seconds
        replicator = Replicator(
            job, state.summary, rule, self.pool, deadline, report, bad_plan_reason
        )
        try:
            for summary in replicator.run():
                state.advance(summary)
                report()
                if self.journal and clock() > saved + _SAVE_SECONDS:
                    state.elapsed, saved = clock() - self.began, clock()
                    self.journal.save_summary(self.slot, state)
        finally:
            state.advance(replicator.summary)
            state.elapsed = clock() - self.began
            state.pilot_seconds += COMPILATION.seconds - compiled
            if self.journal:
                self.journal.save_summary(self.slot, state)
        assert replicator.reason
        return replicator.reason

    def _audit(self, tuning: Tuning) -> None:
        """Audit the estimate, unless the row already has a conclusive audit."""
        state = self.state
        if state.audit and state.audit.by != "none" and not state.audit.is_weak(state.summary):
            return
        if not self.case.config.audit:
            state.audit = Audit("none")
        elif state.summary.count:
            self.progress.pilot("auditing")
            reserved = min(_AUDIT_SHARE * self.seconds, _MAX_AUDIT_SECONDS)
            meter = Meter(
                deadline=self._check_deadline(reserved if self._needs_step_check() else 0)
            )
            rng = stream(state.seed, self.index, Phase.AUDIT)
            context = PilotContext(
                self.problem, rng, meter, lambda _: self.progress.pilot("auditing")
            )
            state.audit = audit(context, tuning, state.summary, self.budget)
            if self.journal:
                self.journal.save_summary(self.slot, state)

    def _needs_step_check(self) -> bool:
        effect = self.state.step_effect
        return self.case.equation is not None and not (effect and effect.is_decided())

    def _check_step(self, job: Job) -> None:
        """Measure the effect of an `sde`'s time step, unless that is already decided."""
        state = self.state
        if self._needs_step_check():
            self.progress.pilot("halving the Euler step")
            begun, deadline = time.perf_counter(), self._check_deadline()
            state.step_effect = simulated_step_effect(self.case, job, state.summary, deadline)
            state.pilot_seconds += time.perf_counter() - begun
            if self.journal:
                self.journal.save_summary(self.slot, state)

    def _check_deadline(self, reserved: float = 0.0) -> float:
        """Return when a check of the run must end, so as to leave the `reserved` seconds."""
        least = min(max(_AUDIT_SHARE * self.seconds, _MIN_AUDIT_SECONDS), _MAX_AUDIT_SECONDS)
        return max(self.began + self.seconds - reserved, clock() + least)

    @property
    def _pilot_chooses_plan(self) -> bool:
        return self.case.config.importance.kind == self.case.config.method.kind == "auto"

    def _exact_if_impossible(self) -> RowOutcome | None:
        """Return the exact row if a model file's property asks about an event that never happens.

        Its answer is 0, which no path could show. In an event that the user wrote, that is more
        likely a mistake, and gets a warning instead.
        """
        problem, audit = self.problem, self.state.audit
        if not problem.claim or problem.mean_time:
            return None
        at_once = problem.target is ex.FALSE and not problem.steady
        by_audit = audit and audit.by == "exact" and audit.log10_typical is None
        by_solve = self._pilot_chooses_plan and (by_audit or self.state.log_exact == -math.inf)
        return self._exact_outcome() if at_once or by_solve else None

    def _exact_if_underestimated(self) -> RowOutcome | None:
        """Return the exact row if the audit solved it, and the pilot's plan fell short or cut
        paths."""
        audit, summary = self.state.audit, self.state.summary
        if not (self._pilot_chooses_plan and audit and audit.by == "exact" and audit.estimate):
            return None
        short = summary.count >= FEWEST_REPLICATIONS and audit.excess(summary) > 1
        return self._exact_outcome(solved_instead(summary)) if short or summary.cuts else None

    def _exact_outcome(self, notices: Sequence[Notice] = ()) -> RowOutcome | None:
        """Return the row of a numerical solve with these notices, or None if there is no solve."""
        from rarecli.runner.solved_row import solve_row  # It imports scipy.

        try:
            row = solve_row(self.case)
        except InputError:  # As where only the probability can be solved for, and not the mean.
            return None
        warnings, seconds = [*notices, *row.warnings], clock() - self.began
        seed = self.state.question["seed"]
        return RowOutcome(replace(row, warnings=warnings, pilot_seconds=seconds, seed=seed), {})

    def _faults(self, summary: Summary, growth: float = 1.0) -> list[str]:
        """Return the codes of the warnings that call for a new pilot, if one is possible. `growth`
        is the factor by which the run is still expected to grow."""
        state = self.state
        work = 2 * state.pilot_work + sum(run.work for run in state.earlier_runs) + summary.cost
        late = work > _RESTART_WORK_SHARE * self.seconds * SECOND
        budget_changed = state.budget is None
        if (
            not self._pilot_chooses_plan
            or late
            or budget_changed
            or state.restarts >= _MAX_RESTARTS
        ):
            return []
        now = replace(state)
        now.advance(summary)
        return faults_of_the_plan(facts_of(self.case, self.problem, self.tuning, now, ""), growth)

    def _give_up(self, tuning: Tuning, faults: list[str]) -> None:
        """Record what the run found, and clear the row for a new pilot."""
        state, summary, plan = self.state, self.state.summary, tuning.plan
        self.given_up = tuning, replace(state)
        earlier = EarlierRun(
            plan.importance.kind if plan.importance else None,
            plan.method.kind,
            state.seed,
            summary.count,
            finite(summary.log_estimate / math.log(10)),
            finite(summary.relative_error),
            summary.cost,
            faults,
        )
        state.earlier_runs += (earlier,)
        state.witness = finite(max(log_lower_bound(summary), state.witness or -math.inf))
        state.pilot_steps += summary.steps + (state.audit.steps if state.audit else 0)
        state.pilot_seconds += summary.seconds + (state.audit.seconds if state.audit else 0)
        state.summary, self.tuning = Summary(), None
        state.settings = state.audit = state.step_effect = None
        state.restarts += 1

    def _outcome(self, tuning: Tuning | None, state: RowState) -> RowOutcome:
        summary, settings = state.summary, dict(tuning.settings) if tuning else {}
        # Where the budget alone would not stop a replay at this point, the count does.
        unrepeatable = (
            self.reason in _UNREPEATABLE_ENDINGS
            or state.budget is None
            or state.may_have_been_prolonged
        )
        if tuning and summary.count and unrepeatable:
            kept = self.budget.model_dump(include={"give_up_steps", "states"}, exclude_none=True)
            settings["budget"] = {"replications": summary.count, **kept}
        if state.restarts:
            settings["seed"] = state.seed
        return RowOutcome(build_row(self.case, self.problem, tuning, state, self.reason), settings)

    def _with_comparisons(self, outcome: RowOutcome, job: Job) -> RowOutcome:
        """Return the outcome with its gain over plain Monte Carlo, and with its reference."""
        begun, state, log_exact = time.perf_counter(), self.state, self.state.log_exact
        if state.audit and state.audit.by == "exact" and state.audit.log10_typical is not None:
            log_exact = state.audit.log10_typical * math.log(10)
        row = with_gain(outcome.row, job, state.summary)
        if self.case.config.reference is not None:
            self.progress.pilot("comparing with the reference")
        row = with_reference(row, self.case, self.problem, log_exact)
        seconds = row.pilot_seconds + time.perf_counter() - begun
        return replace(outcome, row=replace(row, pilot_seconds=seconds))
