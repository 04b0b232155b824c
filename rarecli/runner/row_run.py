"""One row: the pilot, the replications and the audit; and all of that again if the plan was bad.

A run whose plan the pilot chose is given up as soon as it shows that plan to be bad. None of its
replications is kept, but what it found still counts against the later run: see
`stats/earlier_runs.py`. The decision rests on nominal work, and not on the speed of the machine.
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
from rarecli.runner.stopping import FEWEST_TO_STOP, StoppingRule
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

_SAVE_SECONDS, _LONG_PILOT = 0.2, 0.2
_BY_CHANCE = ("seconds", "interrupted")
_MOST_RESTARTS, _EARLY = 2, 0.45
"""A row starts afresh only if a second such pilot would end within this share of the work that
`seconds` stand for."""
_AUDIT_SHARE, _SHORTEST_AUDIT, _LONGEST_AUDIT = 0.15, 1.0, 10.0
"""Of `seconds`, and in seconds: what the replications leave for the audit, and again for the
check of an equation's step."""
_MOST_GROWTH = 10
_DOUBTED = "doubted"


@dataclass(frozen=True)
class Outcome:
    row: Row
    settings: dict[str, Any]
    """Those that replay it."""


@dataclass
class RowRun:
    case: Case
    problem: Problem
    index: int
    state: RowState
    pool: Pool
    progress: Progress
    journal: Journal | None
    slot: int
    """Its place in the journal."""

    def __post_init__(self) -> None:
        self.budget = self.case.config.budget.or_default()
        self.seconds, self.began = self.budget.seconds or math.inf, clock() - self.state.elapsed
        self.tuning: Tuning | None = None
        self.reason = "interrupted"
        self.given_up: tuple[Tuning, RowState] | None = None

    def so_far(self) -> Outcome | None:
        """Return the row as it stands. Safe to call from any thread."""
        tuning, state = self._reported_run()
        return self._outcome(tuning, state) if tuning and state.summary.count else None

    def complete(self) -> Outcome:
        if ruled_out := self._ruled_out():
            return ruled_out
        seed = self.state.question["seed"]
        self.case, self.problem = plain_unless_rare(self.case, self.problem, seed, self.index)
        while tuning := self._tune():
            if ruled_out := self._ruled_out():
                return ruled_out
            path_steps = tuning.settings.get("budget.path_steps")
            longest = self.budget.longest_path
            job = Job(tuning.plan, self.state.seed, self.index, path_steps, longest)
            if lacks_durations(self.state.summary, self.problem):
                self.state = with_durations(self.state, job)
                self.began = clock() - self.state.elapsed
            reason = self._replicate_and_audit(job, tuning)
            if reason in _BY_CHANCE or not (faults := self._faults(self.state.summary)):
                self.reason = reason
                solved = self._ruled_out() or self._out_of_reach()
                return solved or self._compared(self._outcome(*self._reported_run()), job)
            self._give_up(tuning, faults)
        self.reason = "seconds"
        return self._outcome(*self._reported_run())

    def _reported_run(self) -> tuple[Tuning | None, RowState]:
        """Return the present run, or the one that was given up if this one was ended too early."""
        tuning, state, given_up = self.tuning, replace(self.state), self.given_up
        too_short = self.reason in _BY_CHANCE and state.summary.count < FEWEST_REPLICATIONS
        return given_up if given_up and too_short else (tuning, state)

    def _tune(self) -> Tuning | None:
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
            if clock() > started + _LONG_PILOT:  # They get ready while the pilot goes on.
                self.pool.prepare()

        doubted = self.given_up[0] if self.given_up else None
        self.tuning, meter = pilot_row(case, *given, start_workers, doubted, spent)
        state.pilot_work += meter.cost
        state.pilot_steps += meter.steps
        state.pilot_seconds += time.perf_counter() - begun
        state.pilot_cut, state.elapsed = (
            meter.hurried or clock() > meter.deadline,
            clock() - self.began,
        )
        if self.tuning:
            state.settings, state.log_exact = self.tuning.settings, self.tuning.log_exact
            state.search, state.checked = self.tuning.search, self.tuning.checked
            if self.journal:
                self.journal.save_plan(self.slot, state)
        return self.tuning

    def _replicate_and_audit(self, job: Job, tuning: Tuning) -> str:
        """Return what ended the run. It goes on if the audit finds rare outcomes within reach."""
        if (reason := self._replicate(job)) == _DOUBTED:
            return reason
        self._audit(tuning)
        if reason == "relative_error" and not self._rule(job).reason(self.state.summary):
            reason = self._replicate(job)
        if reason != _DOUBTED:
            self._check_step(job)
        return reason

    def _rule(self, job: Job) -> StoppingRule:
        tails = self.state.audit.tails if self.state.audit else []
        return StoppingRule(
            self.budget, self.problem, job.plan.independent_roots, tails, self.state.earlier_runs
        )

    def _replicate(self, job: Job) -> str:
        state, saved, seconds = self.state, clock(), self.seconds
        self.progress.replicating(self.problem)
        rule = self._rule(job)
        audited = state.audit and not state.audit.is_weak(state.summary)
        if self.case.config.audit and not audited and state.log_exact is None:
            seconds -= min(_AUDIT_SHARE * self.seconds, _LONGEST_AUDIT)
        if self._needs_step_check():
            seconds -= min(_AUDIT_SHARE * self.seconds, _LONGEST_AUDIT)

        def report() -> None:
            share = state.summary.count / max(rule.expected(state.summary), 1)
            elapsed = (clock() - self.began) / seconds
            self.progress.estimate(state.summary, min(max(share, elapsed), 1))

        def objection(summary: Summary) -> str | None:
            """At fixed counts, so that it does not depend on how the work was shared out."""
            doublings = math.log2(max(summary.count, 1) / FEWEST_TO_STOP)
            if doublings < 0 or not doublings.is_integer():
                return None
            growth = min(max(rule.expected(summary) / summary.count, 1), _MOST_GROWTH)
            return _DOUBTED if self._faults(summary, growth) else None

        deadline, compiled = self.began + seconds, COMPILATION.seconds
        replicator = Replicator(job, state.summary, rule, self.pool, deadline, report, objection)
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
        state = self.state
        if state.audit and state.audit.by != "none" and not state.audit.is_weak(state.summary):
            return
        if not self.case.config.audit:
            state.audit = Audit("none")
        elif state.summary.count:
            self.progress.pilot("auditing")
            reserved = min(_AUDIT_SHARE * self.seconds, _LONGEST_AUDIT)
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
        state = self.state
        if self._needs_step_check():
            self.progress.pilot("halving the step")
            begun, deadline = time.perf_counter(), self._check_deadline()
            state.step_effect = simulated_step_effect(self.case, job, state.summary, deadline)
            state.pilot_seconds += time.perf_counter() - begun
            if self.journal:
                self.journal.save_summary(self.slot, state)

    def _check_deadline(self, reserved: float = 0.0) -> float:
        """Return when a check of the run must end, so as to leave the `reserved` seconds."""
        least = min(max(_AUDIT_SHARE * self.seconds, _SHORTEST_AUDIT), _LONGEST_AUDIT)
        return max(self.began + self.seconds - reserved, clock() + least)

    @property
    def _is_free(self) -> bool:
        return self.case.config.importance.kind == self.case.config.method.kind == "auto"

    def _ruled_out(self) -> Outcome | None:
        """A property whose event never happens has the answer 0, which no path could show. In an
        event that the user wrote, that is more likely a mistake, and gets a warning."""
        problem, audit = self.problem, self.state.audit
        if not problem.claim or problem.mean_time:
            return None
        at_once = problem.target is ex.FALSE and not problem.steady
        by_audit = audit and audit.by == "exact" and audit.log10_typical is None
        by_solve = self._is_free and (by_audit or self.state.log_exact == -math.inf)
        return self._solved() if at_once or by_solve else None

    def _out_of_reach(self) -> Outcome | None:
        """The exact answer, if the audit has it, and no plan of the pilot's got there."""
        audit, summary = self.state.audit, self.state.summary
        if not (self._is_free and audit and audit.by == "exact" and audit.estimate):
            return None
        short = summary.count >= FEWEST_REPLICATIONS and audit.excess(summary) > 1
        return self._solved(solved_instead(summary)) if short or summary.cuts else None

    def _solved(self, notices: Sequence[Notice] = ()) -> Outcome | None:
        from rarecli.runner.solved_row import solve_row  # It imports scipy.

        try:
            row = solve_row(self.case)
        except InputError:  # As where only the probability can be solved for, and not the mean.
            return None
        warnings, seconds = [*notices, *row.warnings], clock() - self.began
        seed = self.state.question["seed"]
        return Outcome(replace(row, warnings=warnings, pilot_seconds=seconds, seed=seed), {})

    def _faults(self, summary: Summary, growth: float = 1.0) -> list[str]:
        """Return the warnings that call for a new pilot, if one is possible. The run would yet
        grow by the factor `growth`."""
        state = self.state
        work = 2 * state.pilot_work + sum(run.work for run in state.earlier_runs) + summary.cost
        late, budget_changed = work > _EARLY * self.seconds * SECOND, state.budget is None
        if not self._is_free or late or budget_changed or state.restarts >= _MOST_RESTARTS:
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

    def _outcome(self, tuning: Tuning | None, state: RowState) -> Outcome:
        summary, settings = state.summary, dict(tuning.settings) if tuning else {}
        # Where the budget alone would not stop a replay at this point, the count does.
        unrepeatable = self.reason in _BY_CHANCE or state.budget is None or state.prolonged
        if tuning and summary.count and unrepeatable:
            kept = self.budget.model_dump(include={"give_up_steps", "states"}, exclude_none=True)
            settings["budget"] = {"replications": summary.count, **kept}
        if state.restarts:
            settings["seed"] = state.seed
        return Outcome(build_row(self.case, self.problem, tuning, state, self.reason), settings)

    def _compared(self, outcome: Outcome, job: Job) -> Outcome:
        begun, state, log_exact = time.perf_counter(), self.state, self.state.log_exact
        if state.audit and state.audit.by == "exact" and state.audit.log10_typical is not None:
            log_exact = state.audit.log10_typical * math.log(10)
        row = with_gain(outcome.row, job, state.summary)
        if self.case.config.reference is not None:
            self.progress.pilot("comparing with the reference")
        row = with_reference(row, self.case, self.problem, log_exact)
        seconds = row.pilot_seconds + time.perf_counter() - begun
        return replace(outcome, row=replace(row, pilot_seconds=seconds))
