"""Stochastic root finding for `find`: runs at one parameter value after another, on one budget.

`stats/crossing.py` chooses the values. This module runs them, and reports the result as one row.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from rarecli.config.experiment import Case
from rarecli.config.overrides import MAX_ROWS
from rarecli.config.schema import Budget
from rarecli.engine.meter import clock
from rarecli.errors import RarecliError
from rarecli.execution.pools import Pool
from rarecli.expressions.decimals import round_to_short_decimal
from rarecli.expressions.syntax.printer import show_exactly
from rarecli.questions.building import build_problem
from rarecli.questions.whole_parameters import has_whole_ends, is_whole_parameter
from rarecli.runner.checkpoint import Journal, RowState, change_of_question, question_of
from rarecli.runner.comparisons import with_reference
from rarecli.runner.progress import Progress
from rarecli.runner.results import Row
from rarecli.runner.row_run import RowOutcome, RowRun
from rarecli.stats.crossing import Crossing, CrossingSearch, Found, NextRun, Probe
from rarecli.trust.root_finding import CHECKS, FindFacts
from rarecli.trust.verdict import UNTRUSTED

MAX_FIND_RUNS = 40
"""The largest number of runs in one search."""
_MAX_COARSE_ERROR = 0.1
"""The largest relative error that a coarse run aims at, unless the budget's own is larger."""
_COARSE_ERROR_FACTOR = 3.0
"""The ratio of a coarse run's relative error to the one that the budget asks for."""
_SEED_STRIDE = 10_000_019
"""The difference between the seeds of consecutive runs."""
_MIN_SHARE_LEFT = 0.04
"""The share of the budget's seconds and steps that must be left for another run to begin."""
_ROUGH_REPLICATIONS = 40
"""The limit on the replications of a run that may land far from the wanted figure. It bounds the
cost of an overshoot, and tells that run's pilot that little tuning is worthwhile."""


@dataclass(frozen=True)
class _BudgetShares:
    """The largest shares of a search's whole budget, and of what is left, that one run may use.

    The first usually binds, so that a run's plan does not depend on the wall clock.
    """

    of_whole: float
    of_rest: float


_COARSE_SHARES = _BudgetShares(of_whole=0.2, of_rest=0.5)
_PRECISE_SHARES = _BudgetShares(of_whole=0.45, of_rest=0.8)


def find(
    case: Case,
    coarse_error: float,
    run: Callable[[NextRun, int], tuple[NextRun, RowOutcome] | None],
    runs: list[tuple[Probe, RowOutcome]] | None = None,
) -> RowOutcome:
    """Search for the parameter value that gives the wanted figure, and return the run there.

    `run` is given the advised step and its number. It returns the step that it took and the
    outcome, or None if the budget does not allow it. `coarse_error` is the relative error of a run
    that need not be precise. Each finished run is appended to `runs`.
    """
    wanted, begun = case.config.find, clock()
    if runs is None:
        runs = []
    assert wanted
    search = _new_search(case, coarse_error)
    while isinstance(advice := _advice(case, search), NextRun) and len(runs) < MAX_FIND_RUNS:
        try:
            if (taken := run(advice, len(runs))) is None:
                break
        except RarecliError as error:
            place = f"{wanted.parameter} = {show_exactly(advice.value)}"
            error.args = (f"{error} This is at {place}.",)
            raise
        step, outcome = taken
        search.probes.append(_probe(step, outcome.row, wanted.figure))
        runs.append((search.probes[-1], outcome))
        if not outcome.row.replications and outcome.row.method != "exact":
            break  # The clock left it no time, and the next would get less.
    ending = FindFacts(wanted.parameter, search, advice, fraction=_fractional_value(case))
    outcome, value = _final_outcome(case, ending, [each for _, each in runs], clock() - begun)
    case_at_answer = case.at(value)
    row = with_reference(outcome.row, case_at_answer, build_problem(case_at_answer), None)
    return replace(outcome, row=row)


def _new_search(case: Case, coarse_error: float) -> CrossingSearch:
    """Return an empty search, over the whole numbers if the parameter stands for one."""
    assert case.config.find
    (low, high), figure = case.config.find.between, case.config.find.figure
    whole = has_whole_ends(case) or (
        low.is_integer()
        and high.is_integer()
        and is_whole_parameter(case, {low, (low + high) // 2, high - 1})
    )
    return CrossingSearch((low, high), figure, coarse_error, whole)


def _advice(case: Case, search: CrossingSearch) -> NextRun | Crossing | None:
    """Return the next run to make, the crossing that was found, or None if none is bracketed.

    A search over the whole numbers goes on over the reals if the model was taken to ignore the
    parameter's fractional part, but turns out to depend on it beside the answer.
    """
    advice = search.advice()
    if isinstance(advice, Crossing) and search.whole and not has_whole_ends(case):
        low, high = search.ends
        beside = {max(advice.run.value - 1, low), min(advice.run.value, high - 1)}
        search.whole = is_whole_parameter(case, beside)
        return search.advice()
    return advice


def _fractional_value(case: Case) -> float | None:
    """Return the parameter's value in the config, if it is fractional but the ends are whole."""
    assert case.config.find
    own = case.parameters[case.config.find.parameter]
    return own if has_whole_ends(case) and round_to_short_decimal(own) % 1 > 0 else None


def _final_outcome(
    case: Case, ending: FindFacts, outcomes: list[RowOutcome], seconds: float
) -> tuple[RowOutcome, float]:
    """Return the run that stands for the search, with the search's warnings, and its value."""
    search, advice = ending.search, ending.advice
    shown = advice.run if isinstance(advice, Crossing) else search.nearest
    outcome = next(each for each, p in zip(outcomes, search.probes, strict=True) if p is shown)
    steps = sum(each.row.steps for each in outcomes)
    found = Found(ending.parameter, None, None, None, search.figure, search.probes, steps, seconds)
    if isinstance(advice, Crossing):
        found = replace(found, value=shown.value, ci_low=advice.low, ci_high=advice.high)
    notices = [notice for check in CHECKS for notice in check(ending)]
    row = replace(
        outcome.row,
        found=found,
        stopped_by="interrupted" if ending.interrupted else outcome.row.stopped_by,
        warnings=[*notices, *outcome.row.warnings],
        trusted=outcome.row.trusted and not any(each.code in UNTRUSTED for each in notices),
    )
    return RowOutcome(row, case.settings_at(shown.value) | outcome.settings), shown.value


def _probe(step: NextRun, row: Row, figure: float) -> Probe:
    """Return what the search needs to know of a run: its estimate, and its side of `figure`."""
    log10 = None if row.is_negative() else row.log10_estimate
    if log10 is None:
        above = row.quantity == "mean time" and not row.trusted
    else:
        above = log10 > math.log10(figure) + 1e-9
    precise = step.precise or row.method == "exact"
    return Probe(step.value, log10, row.relative_error, above, precise, row.trusted)


@dataclass
class RootFinder:
    """The simulated runs of one row's `find`, which share the row's budget.

    Each run has a slot of its own in the checkpoint. A resumed search takes the stored steps again,
    and finds them done.
    """

    case: Case
    index: int
    seed: int
    pool: Pool
    progress: Progress
    journal: Journal | None

    def __post_init__(self) -> None:
        self.budget = self.case.config.budget.or_default()
        wanted_error = self.budget.relative_error or _MAX_COARSE_ERROR
        self.coarse_error = max(
            wanted_error, min(_COARSE_ERROR_FACTOR * wanted_error, _MAX_COARSE_ERROR)
        )
        self.spent = {"seconds": 0.0, "steps": 0.0}
        self.began = clock()
        self.runs: list[tuple[Probe, RowOutcome]] = []
        self.current: tuple[int, NextRun, Callable[[], RowOutcome | None]] | None = None
        """The latest run to have begun: its number, its step, and what it has so far."""

    def complete(self) -> RowOutcome:
        """Carry out the search, and return the run at the value that it found."""
        return find(self.case, self.coarse_error, self._run, self.runs)

    def so_far(self) -> RowOutcome | None:
        """Return the nearest run so far as an untrusted row. Safe to call from any thread."""
        wanted, current, runs = self.case.config.find, self.current, self.runs.copy()
        assert wanted
        if current is None:
            return None
        number, step, unfinished = current
        if number == len(runs) and (outcome := unfinished()):
            runs.append((_probe(NextRun(step.value), outcome.row, wanted.figure), outcome))
        if not runs:
            return None
        low, high = wanted.between
        search = CrossingSearch(
            (low, high), wanted.figure, self.coarse_error, probes=[p for p, _ in runs]
        )
        ending = FindFacts(wanted.parameter, search, step, True, _fractional_value(self.case))
        outcomes = [each for _, each in runs]
        final, _ = _final_outcome(self.case, ending, outcomes, clock() - self.began)
        return final

    def _slot(self, number: int) -> int:
        """Return the checkpoint's index for a run of this search. No row has such an index."""
        return self.index + (number + 1) * MAX_ROWS

    def _stored_step(self, step: NextRun, number: int) -> NextRun:
        """Return the step that the checkpoint holds in place of this one, if the budget is the
        same. The advice may differ from it after a run that the clock cut short, or in another
        release. Only precise runs are audited, which tells them apart once one of them is."""
        wanted = self.case.config.find
        rows = self.journal.rows if self.journal else {}
        earlier = rows.get(self._slot(number))
        if not (wanted and earlier and earlier.budget == self.case.config.budget.written()):
            return step
        value = float(earlier.question["parameters"][wanted.parameter])
        if has_whole_ends(self.case) and not value.is_integer():
            return step
        stored = {n: rows[self._slot(n)] for n in range(MAX_FIND_RUNS) if self._slot(n) in rows}
        audited = {n for n, state in stored.items() if state.audit and state.audit.by != "none"}
        finished = number in audited or number + 1 in stored
        precise = number in audited if audited and finished else step.precise
        return NextRun(value, precise, step.rough and not precise)

    def _run(self, step: NextRun, number: int) -> tuple[NextRun, RowOutcome] | None:
        """Run or resume one step, and return it with its outcome. Return None if the budget is
        spent."""
        step = self._stored_step(step, number)
        if (budget := self._budget_for(step)) is None:
            return None
        seed, slot = self.seed + number * _SEED_STRIDE, self._slot(number)
        audit = self.case.config.audit and step.precise
        settings = {"budget": budget.written(), "seed": seed}
        case = self.case.at(step.value, settings | {"audit": audit, "reference": None})
        problem, written = build_problem(case), self.case.config.budget.written()
        state = RowState(question_of(case, problem, seed), budget=written)
        earlier = self.journal.rows.get(slot) if self.journal else None
        if earlier and not change_of_question(earlier.question, state.question):
            state = replace(earlier, budget=written if earlier.budget == written else None)
        assert self.case.config.find
        self.progress.trying(f"{self.case.config.find.parameter} = {show_exactly(step.value)}")
        run = RowRun(case, problem, self.index, state, self.pool, self.progress, self.journal, slot)

        def replayable(outcome: RowOutcome) -> RowOutcome:
            return replace(outcome, settings=settings | outcome.settings)

        self.current = number, step, lambda: (part := run.so_far()) and replayable(part)
        outcome = run.complete()
        self.spent["seconds"] += clock() - run.began
        self.spent["steps"] += outcome.row.steps
        return step, replayable(outcome)

    def _budget_for(self, step: NextRun) -> Budget | None:
        """Return the budget of one run, or None if too little of the search's budget is left."""
        limits: dict[str, Any] = {}
        shares = _PRECISE_SHARES if step.precise else _COARSE_SHARES
        for key, spent in self.spent.items():
            if whole := getattr(self.budget, key):
                if spent > (1 - _MIN_SHARE_LEFT) * whole:
                    return None
                share = min(shares.of_whole * whole, shares.of_rest * (whole - spent))
                limits[key] = math.ceil(share) if key == "steps" else share
        if not step.precise:
            limits["relative_error"] = self.coarse_error
        if step.rough:
            limits["replications"] = min(self.budget.replications or math.inf, _ROUGH_REPLICATIONS)
        return self.budget.model_copy(update=limits)
