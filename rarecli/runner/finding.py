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
from rarecli.models.problem import build_problem
from rarecli.runner.checkpoint import Journal, RowState, change_of_question, question_of
from rarecli.runner.comparisons import with_reference
from rarecli.runner.pools import Pool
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


def find(case: Case, coarse_error: float, run: Callable[[Step, int], Outcome | None]) -> Outcome:
    """`run` is given the number of the run too, and returns None if it cannot be afforded."""
    wanted, begun = case.config.find, clock()
    assert wanted
    low, high = wanted.between
    search, outcomes = Search((low, high), wanted.figure, coarse_error), list[Outcome]()
    while isinstance(advice := search.advice(), Step) and len(outcomes) < MOST_RUNS:
        try:
            if (outcome := run(advice, len(outcomes))) is None:
                break
        except RarecliError as error:
            error.args = (f"{error} This is at {wanted.parameter} = {advice.value:g}.",)
            raise
        outcomes.append(outcome)
        search.probes.append(_probe(advice, outcome.row, wanted.figure))
        if not outcome.row.replications and outcome.row.method != "exact":
            break  # The clock left it no time, and the next would get less.
    shown = advice.run if isinstance(advice, Crossing) else search.nearest
    outcome = next(each for each, p in zip(outcomes, search.probes, strict=True) if p is shown)
    steps = sum(each.row.steps for each in outcomes)
    found = Found(wanted.parameter, None, None, None, wanted.figure, search.probes, steps)
    if isinstance(advice, Crossing):
        found = replace(found, value=shown.value, ci_low=advice.low, ci_high=advice.high)
    ending = Ending(wanted.parameter, search, advice)
    notices = [notice for check in CHECKS for notice in check(ending)]
    row = replace(
        outcome.row,
        found=replace(found, seconds=clock() - begun),
        warnings=[*notices, *outcome.row.warnings],
        trusted=outcome.row.trusted and not any(each.code in UNTRUSTED for each in notices),
    )
    there = case.at(shown.value)
    row = with_reference(row, there, build_problem(there), None)
    return Outcome(row, case.settings_at(shown.value) | outcome.settings)


def _probe(step: Step, row: Row, figure: float) -> Probe:
    log10 = None if row.is_negative() else row.log10_estimate
    if log10 is None:
        above = row.quantity == "mean time" and not row.trusted
    else:
        above = log10 > math.log10(figure) + 1e-9
    precise = step.precise or row.method == "exact"
    return Probe(step.value, log10, row.relative_error, above, precise, row.trusted)


@dataclass
class Finder:
    """Each run has a place of its own in the checkpoint. A resumed search takes the same steps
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

    def complete(self) -> Outcome:
        return find(self.case, self.coarse_error, self._run)

    def _run(self, step: Step, number: int) -> Outcome | None:
        if (budget := self._share(step)) is None:
            return None
        seed, slot = self.seed + number * _SEED_STRIDE, self.index + (number + 1) * MAX_ROWS
        audit = self.case.config.audit and step.precise
        settings = {"budget": budget.written(), "seed": seed}
        case = self.case.at(step.value, settings | {"audit": audit, "reference": None})
        problem, written = build_problem(case), self.case.config.budget.written()
        state = RowState(question_of(case, problem, seed), budget=written)
        earlier = self.journal.rows.get(slot) if self.journal else None
        if earlier and not change_of_question(earlier.question, state.question):
            state = replace(earlier, budget=written if earlier.budget == written else None)
        assert self.case.config.find
        self.progress.trying(f"{self.case.config.find.parameter} = {step.value:g}")
        run = RowRun(case, problem, self.index, state, self.pool, self.progress, self.journal, slot)
        outcome = run.complete()
        self.spent["seconds"] += clock() - run.began
        self.spent["steps"] += outcome.row.steps
        return replace(outcome, settings=settings | outcome.settings)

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
