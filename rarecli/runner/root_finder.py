"""`find`: runs at one value of a parameter after another, under one budget."""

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
from rarecli.expressions.decimals import tidy
from rarecli.expressions.syntax.printer import show_exactly
from rarecli.questions.building import build_problem
from rarecli.questions.whole_parameters import has_whole_ends, is_whole_parameter
from rarecli.runner.checkpoint import Journal, RowState, change_of_question, question_of
from rarecli.runner.comparisons import with_reference
from rarecli.runner.progress import Progress
from rarecli.runner.results import Row
from rarecli.runner.row_run import Outcome, RowRun
from rarecli.stats.crossing import Crossing, Found, Probe, Search, Step
from rarecli.trust.finding import CHECKS, Ending
from rarecli.trust.verdict import UNTRUSTED

MOST_RUNS = 40
_COARSEST, _COARSER = 0.1, 3.0
_SEED_STRIDE = 10_000_019
_SHARES = {False: (0.2, 0.5), True: (0.45, 0.8)}
"""For a coarse run and a precise one, the most of the whole budget and of what is left. The first
usually binds, and so the clock has no say in a plan."""
_SPENT = 0.04
_ROUGH_REPLICATIONS = 40
"""They bound a run that has overshot, and tell its pilot that little is at stake."""


def find(
    case: Case,
    coarse_error: float,
    run: Callable[[Step, int], tuple[Step, Outcome] | None],
    runs: list[tuple[Probe, Outcome]] | None = None,
) -> Outcome:
    """Search, and return the run at the answer. Each finished run is appended to `runs`.

    `run` is given the advised step and its number. It returns the step that it took and the
    outcome, or None if it cannot be afforded.
    """
    wanted, begun, runs = case.config.find, clock(), [] if runs is None else runs
    assert wanted
    search = _search(case, coarse_error)
    while isinstance(advice := _advice(case, search), Step) and len(runs) < MOST_RUNS:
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
    ending = Ending(wanted.parameter, search, advice, fraction=_fraction(case))
    outcome, value = _concluded(case, ending, [each for _, each in runs], clock() - begun)
    there = case.at(value)
    return replace(outcome, row=with_reference(outcome.row, there, build_problem(there), None))


def _search(case: Case, coarse_error: float) -> Search:
    assert case.config.find
    (low, high), figure = case.config.find.between, case.config.find.figure
    whole = has_whole_ends(case) or (
        low.is_integer()
        and high.is_integer()
        and is_whole_parameter(case, {low, (low + high) // 2, high - 1})
    )
    return Search((low, high), figure, coarse_error, whole)


def _advice(case: Case, search: Search) -> Step | Crossing | None:
    """Return the search's advice. It goes on over the reals if the model was taken to ignore the
    parameter's fractional part, and does not do so beside the answer."""
    advice = search.advice()
    if isinstance(advice, Crossing) and search.whole and not has_whole_ends(case):
        low, high = search.ends
        beside = {max(advice.run.value - 1, low), min(advice.run.value, high - 1)}
        search.whole = is_whole_parameter(case, beside)
        return search.advice()
    return advice


def _fraction(case: Case) -> float | None:
    assert case.config.find
    own = case.parameters[case.config.find.parameter]
    return own if has_whole_ends(case) and tidy(own) % 1 > 0 else None


def _concluded(
    case: Case, ending: Ending, outcomes: list[Outcome], seconds: float
) -> tuple[Outcome, float]:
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
    return Outcome(row, case.settings_at(shown.value) | outcome.settings), shown.value


def _probe(step: Step, row: Row, figure: float) -> Probe:
    log10 = None if row.is_negative() else row.log10_estimate
    if log10 is None:
        above = row.quantity == "mean time" and not row.trusted
    else:
        above = log10 > math.log10(figure) + 1e-9
    precise = step.precise or row.method == "exact"
    return Probe(step.value, log10, row.relative_error, above, precise, row.trusted)


@dataclass
class RootFinder:
    """Each run has a place of its own in the checkpoint. A resumed search takes the stored steps
    again, and finds them done."""

    case: Case
    index: int
    seed: int
    pool: Pool
    progress: Progress
    journal: Journal | None

    def __post_init__(self) -> None:
        self.budget = self.case.config.budget.or_default()
        wanted = self.budget.relative_error or _COARSEST
        self.coarse_error = max(wanted, min(_COARSER * wanted, _COARSEST))
        self.spent = {"seconds": 0.0, "steps": 0.0}
        self.began = clock()
        self.runs: list[tuple[Probe, Outcome]] = []
        self.current: tuple[int, Step, Callable[[], Outcome | None]] | None = None
        """The latest run to have begun: its number, its step, and what it has so far."""

    def complete(self) -> Outcome:
        return find(self.case, self.coarse_error, self._run, self.runs)

    def so_far(self) -> Outcome | None:
        """Return the nearest run so far as an untrusted row. Safe to call from any thread."""
        wanted, current, runs = self.case.config.find, self.current, self.runs.copy()
        assert wanted
        if current is None:
            return None
        number, step, unfinished = current
        if number == len(runs) and (outcome := unfinished()):
            runs.append((_probe(Step(step.value), outcome.row, wanted.figure), outcome))
        if not runs:
            return None
        low, high = wanted.between
        search = Search((low, high), wanted.figure, self.coarse_error, probes=[p for p, _ in runs])
        ending = Ending(wanted.parameter, search, step, True, _fraction(self.case))
        return _concluded(self.case, ending, [each for _, each in runs], clock() - self.began)[0]

    def _slot(self, number: int) -> int:
        return self.index + (number + 1) * MAX_ROWS

    def _as_stored(self, step: Step, number: int) -> Step:
        """Return the step that the checkpoint holds in place of this one, if the budget is the
        same. The advice may differ from it after a run that the clock cut short, or in another
        release. Only precise runs are audited, which tells them apart once one of them is."""
        wanted, rows = self.case.config.find, self.journal.rows if self.journal else {}
        earlier = rows.get(self._slot(number))
        if not (wanted and earlier and earlier.budget == self.case.config.budget.written()):
            return step
        value = float(earlier.question["parameters"][wanted.parameter])
        if has_whole_ends(self.case) and not value.is_integer():
            return step
        stored = {n: rows[self._slot(n)] for n in range(MOST_RUNS) if self._slot(n) in rows}
        audited = {n for n, state in stored.items() if state.audit and state.audit.by != "none"}
        finished = number in audited or number + 1 in stored
        precise = number in audited if audited and finished else step.precise
        return Step(value, precise, step.rough and not precise)

    def _run(self, step: Step, number: int) -> tuple[Step, Outcome] | None:
        step = self._as_stored(step, number)
        if (budget := self._share(step)) is None:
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

        def replayable(outcome: Outcome) -> Outcome:
            return replace(outcome, settings=settings | outcome.settings)

        self.current = number, step, lambda: (part := run.so_far()) and replayable(part)
        outcome = run.complete()
        self.spent["seconds"] += clock() - run.began
        self.spent["steps"] += outcome.row.steps
        return step, replayable(outcome)

    def _share(self, step: Step) -> Budget | None:
        limits: dict[str, Any] = {}
        of_whole, of_rest = _SHARES[step.precise]
        for key, spent in self.spent.items():
            if whole := getattr(self.budget, key):
                if spent > (1 - _SPENT) * whole:
                    return None
                share = min(of_whole * whole, of_rest * (whole - spent))
                limits[key] = math.ceil(share) if key == "steps" else share
        if not step.precise:
            limits["relative_error"] = self.coarse_error
        if step.rough:
            limits["replications"] = min(self.budget.replications or math.inf, _ROUGH_REPLICATIONS)
        return self.budget.model_copy(update=limits)
