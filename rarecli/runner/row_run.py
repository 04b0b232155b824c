"""One row: the pilot, the replications and the audit; and all of that again if the plan was bad.

A run whose plan the pilot chose is given up as soon as it shows that plan to be bad. None of its
replications is kept. So that starting afresh cannot pick out a lucky run, one that merely has not
met its large values yet, what the earlier run found stands as a witness against the later one.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from rarecli.compiler.cache import COMPILATION
from rarecli.config.experiment import Case
from rarecli.engine.meter import Meter, clock
from rarecli.errors import InputError
from rarecli.expressions import tree as ex
from rarecli.importance.workshop import Workshop
from rarecli.models.problem import Problem
from rarecli.runner.checkpoint import Journal, RowState
from rarecli.runner.comparisons import with_gain, with_reference
from rarecli.runner.means import plain_unless_rare
from rarecli.runner.migration import lacks_durations, with_durations
from rarecli.runner.piloting import pilot_row
from rarecli.runner.pools import Pool
from rarecli.runner.progress import Progress
from rarecli.runner.replications import Replicator
from rarecli.runner.results import Row
from rarecli.runner.rows import build_row, facts_of
from rarecli.runner.stopping import FEWEST_TO_STOP, StoppingRule
from rarecli.runner.streams import Phase, stream
from rarecli.runner.worker import Job
from rarecli.stats.audit import Audit
from rarecli.stats.diagnostics import Notice
from rarecli.stats.summary import Summary
from rarecli.trust.audit import audit
from rarecli.trust.replications import FEWEST_REPLICATIONS
from rarecli.trust.solutions import solved_instead
from rarecli.trust.verdict import blames_the_plan
from rarecli.tuning.pilot import Tuning

_SAVE_SECONDS, _LONG_PILOT = 0.2, 0.2
_BY_CHANCE = ("seconds", "interrupted")
_MOST_RESTARTS, _EARLY = 2, 0.45
"""A row starts afresh only if a second such pilot would end within this share of `seconds`."""
_AUDIT_SHARE, _SHORTEST_AUDIT, _LONGEST_AUDIT = 0.15, 1.0, 10.0
"""Of `seconds`, and in seconds: what the replications leave for the audit."""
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
        self.doubted: Tuning | None = None
        self.reason, self.piloted = "interrupted", 0.0

    def so_far(self) -> Outcome | None:
        """For any thread."""
        tuning, state = self.tuning, replace(self.state)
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
            reason = self._replicate(job)
            if reason != _DOUBTED:
                self._audit(tuning)
                if not self._doubts(self.state.summary):
                    self.reason = reason
                    solved = self._ruled_out() or self._out_of_reach()
                    return solved or self._compared(self._outcome(tuning, self.state), job)
            self._start_afresh()
        self.reason = "seconds"
        return self._outcome(None, self.state)

    def _tune(self) -> Tuning | None:
        state, case, begun = self.state, self.case, time.perf_counter()
        given = self.problem, state.seed, self.index, self.progress
        if self.journal and state.settings is not None:
            case = case.refined(state.settings, str(self.journal.path), self.journal.path.parent)
            tuning, _ = pilot_row(case, *given)
            self.tuning = tuning and replace(tuning, log_exact=state.log_exact)
            return self.tuning
        started = clock()

        def start_workers() -> None:
            if clock() > started + _LONG_PILOT:  # They get ready while the pilot goes on.
                self.pool.prepare()

        self.tuning, meter = pilot_row(case, *given, start_workers, self.doubted, self.piloted)
        self.piloted += clock() - started
        state.pilot_steps += meter.steps
        state.pilot_seconds += time.perf_counter() - begun
        state.pilot_cut, state.elapsed = (
            meter.hurried or clock() > meter.deadline,
            clock() - self.began,
        )
        if self.tuning:
            state.settings, state.log_exact = self.tuning.settings, self.tuning.log_exact
            if self.journal:
                self.journal.save_plan(self.slot, state)
        return self.tuning

    def _replicate(self, job: Job) -> str:
        state, saved, seconds = self.state, clock(), self.seconds
        self.progress.replicating(self.problem)
        rule = StoppingRule(self.budget, self.problem, job.plan.independent_roots)
        audited = state.audit and not state.audit.is_weak(state.summary)
        if self.case.config.audit and not audited and state.log_exact is None:
            seconds -= min(_AUDIT_SHARE * seconds, _LONGEST_AUDIT)

        def report() -> None:
            share = state.summary.count / max(rule.expected(state.summary), 1)
            elapsed = (clock() - self.began) / seconds
            self.progress.estimate(state.summary, min(max(share, elapsed), 1))

        def objection(summary: Summary) -> str | None:
            """At fixed counts, so that it does not depend on how the work was shared out."""
            doublings = math.log2(summary.count / FEWEST_TO_STOP)
            looks = doublings >= 0 and doublings.is_integer()
            growth = min(rule.expected(summary) / summary.count, _MOST_GROWTH)
            return _DOUBTED if looks and self._doubts(summary, growth) else None

        deadline, compiled = self.began + seconds, COMPILATION.seconds
        replicator = Replicator(job, state.summary, rule, self.pool, deadline, report, objection)
        try:
            for state.summary in replicator.run():
                report()
                if self.journal and clock() > saved + _SAVE_SECONDS:
                    state.elapsed, saved = clock() - self.began, clock()
                    self.journal.save_summary(self.slot, state)
        finally:
            state.summary, state.elapsed = replicator.summary, clock() - self.began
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
            least = min(max(_AUDIT_SHARE * self.seconds, _SHORTEST_AUDIT), _LONGEST_AUDIT)
            meter = Meter(deadline=max(self.began + self.seconds, clock() + least))
            rng = stream(state.seed, self.index, Phase.AUDIT)
            shop = Workshop(self.problem, rng, meter, lambda _: self.progress.pilot("auditing"))
            state.audit = audit(shop, tuning, state.summary, self.budget)
            if self.journal:
                self.journal.save_summary(self.slot, state)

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

    def _doubts(self, summary: Summary, growth: float = 1.0) -> bool:
        """Whether a new pilot is both called for and possible. The run would yet grow so much."""
        state = self.state
        late = clock() + self.piloted > self.began + _EARLY * self.seconds or state.budget is None
        if not self._is_free or late or state.restarts >= _MOST_RESTARTS:
            return False
        now = replace(state, summary=summary)
        return blames_the_plan(facts_of(self.case, self.problem, self.tuning, now, ""), growth)

    def _start_afresh(self) -> None:
        state, summary = self.state, self.state.summary
        if summary.relative_error < 0.25:
            low = summary.log_estimate + math.log1p(-3 * summary.relative_error)
            state.witness = max(low, state.witness or -math.inf)
        state.pilot_steps += summary.steps + (state.audit.steps if state.audit else 0)
        state.pilot_seconds += summary.seconds + (state.audit.seconds if state.audit else 0)
        state.summary, self.tuning, self.doubted = Summary(), None, self.tuning
        state.settings, state.audit, state.restarts = None, None, state.restarts + 1

    def _outcome(self, tuning: Tuning | None, state: RowState) -> Outcome:
        summary, settings = state.summary, dict(tuning.settings) if tuning else {}
        # Where the budget alone would not stop a replay at this point, the count does.
        if tuning and summary.count and (self.reason in _BY_CHANCE or state.budget is None):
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
