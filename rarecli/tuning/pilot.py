"""The pilot: choose whatever a config leaves open, and nothing else.

It works in a fixed order: recurrence set, importance, levels and method, sizes. Its work is
counted by a fixed model of cost, so one seed makes one choice; the clock can only cut it short.
Its samples are thrown away. On a config that leaves nothing open it simulates nothing.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from rarecli.blas import one_blas_thread
from rarecli.config.experiment import Case
from rarecli.config.importance_sections import Fitted, ImportanceKinds, Learned, PilotLevels
from rarecli.config.method_sections import FixedSplitting, MethodKinds, MonteCarlo
from rarecli.config.schema import Cycled, Cycles, Recurrence
from rarecli.engine.meter import SECOND, OverrunError
from rarecli.exploration.context import PilotContext
from rarecli.exploration.exploration import Exploration, ExplorationRecord
from rarecli.importance import kinds
from rarecli.methods.plan import Plan
from rarecli.solvers.refusal import Unsolvable
from rarecli.tuning import sizing
from rarecli.tuning.allowance import Allowance
from rarecli.tuning.candidates import Candidate, FittedImportance, needs_guide
from rarecli.tuning.levels import are_numbers, remeasure
from rarecli.tuning.race import Race
from rarecli.tuning.settings import settings_of, stored_curve
from rarecli.tuning.steady_state.recurrence import Chains, Cycling, boxed, choose_cycles, linearised

_FOR_IMPORTANCE = 0.8
"""The share of the pilot's work that the importance may take."""
_UNEVEN = 10.0
"""The relative variance of g over the cycles' origins, from which the cycles are chosen anew."""


@dataclass(frozen=True)
class Standing:
    """How one candidate did in the race."""

    name: str
    log10_estimate: float | None
    score: float | None
    """Variance × cost: the nominal seconds to a relative error of 1."""
    chosen: bool


@dataclass(frozen=True)
class Tuning:
    plan: Plan
    settings: dict[str, Any]
    """The config keys that, set on the row, give this plan with no further tuning."""
    standings: tuple[Standing, ...] = ()
    log_exact: float | None = None
    search: ExplorationRecord | None = field(default=None, repr=False)
    """For the audit to go on with. In steady state, there is one only if the pilot chose the
    cycles."""
    checked: bool = False
    """Whether the pilot chose the importance, and its trial fell short of nothing."""

    @property
    def informed(self) -> bool:
        """Whether the importance is of a kind that follows every route."""
        return self.plan.importance is not None and kinds.is_committor(self.plan.importance.kind)


def tune(case: Case, context: PilotContext, doubted: Tuning | None = None) -> Tuning:
    """`doubted` is an earlier tuning of this row, whose run was given up."""
    with one_blas_thread():
        return _tune(case, context, doubted)


def _tune(case: Case, context: PilotContext, doubted: Tuning | None) -> Tuning:
    config, allowance = case.config, Allowance(case.config.budget.or_default())
    unused = dict.fromkeys({"truncation", "sampling"} - set(config.method.uses))
    method = config.method.model_copy(update=unused)
    event = config.event if context.problem.steady else None
    cycling, sizes = None, event.cycles if isinstance(event, Cycled) else None
    sizes_open = sizes is not None and len(sizes.written()) < len(Cycles.model_fields)
    if isinstance(event, Cycled):
        chains = Chains(context, event)
        if isinstance(method, MonteCarlo):
            plan = Plan(context.problem, method.with_size(method.paths or 1))
            plan = replace(plan, cycles=sizing.size_long_run(chains, plan, event.cycles, allowance))
            return Tuning(plan, settings_of(case, plan, None, None))
        cycling = choose_cycles(chains, event.recurrence, config.importance)
        if sizes_open:
            cycling.origins()  # Outside the race, whose limits could cut it off.

    def left() -> float:
        return max(
            allowance.pilot - context.meter.cost, allowance.pilot * (1 - _FOR_IMPORTANCE) / 2
        )

    search = Exploration(cycling.context if cycling else context)
    if doubted and doubted.search and not cycling:
        search = Exploration.resumed(context, doubted.search)
    first = race = Race(search, allowance, config.levels, doubted is not None)
    with context.meter.allowing(allowance.pilot * _FOR_IMPORTANCE, _FOR_IMPORTANCE):
        guide = _guide(case, race, method) if needs_guide(method) else None
    own_cycles = isinstance(event, Cycled) and event.recurrence is None
    if guide and cycling and own_cycles:
        with context.meter.allowing(left()), suppress(OverrunError):
            if better := _with_even_origins(cycling, guide):
                cycling, race = better, race.on(better.context, guide)
                guide = FittedImportance(guide.section, race.search)
    with context.meter.allowing(left()):
        paper = cycling and isinstance(method, FixedSplitting) and config.levels.kind == "pilot"
        if guide and paper and not guide.known:
            guide = replace(
                guide, known=remeasure(race.context, guide.importance, guide.survey.curve)
            )
        elif guide and race.borrowed:  # A net is on the scale of the cycles that it was fitted to.
            with suppress(OverrunError):
                guide = replace(guide, known=guide.survey.curve)
        winner = race.choose_method(guide, method)
        size = winner.written.size
        if winner.trial is None and (size is None or sizes_open):
            race.entrants.append(winner := winner.tried(race.context))
    size = size or _size(winner, allowance)
    plan = replace(winner.plan, method=winner.plan.method.with_size(size))
    if cycling and sizes:
        plan = replace(plan, cycles=sizing.size_cycles(cycling, plan, size, winner.trial, sizes))
    settings = settings_of(case, plan, winner.guide.section if winner.guide else None, cycling)
    standings = _standings([first] * (first is not race) + [race], winner)
    open_cycles = not cycling or (own_cycles and config.importance.kind in ("auto", "learned"))
    kept = search.record() if search.runs and open_cycles else None
    checked = config.importance.kind == "auto" and race.passes(winner)
    return Tuning(plan, settings, standings, race.log_exact, kept, checked)


def _guide(case: Case, race: Race, method: MethodKinds) -> FittedImportance:
    section, problem = case.config.importance, race.context.problem
    as_written = FittedImportance(kinds.section_for("margin"), race.search)
    guide: FittedImportance | None = FittedImportance(section, race.search)
    if section.kind in ("auto", "margin") and not kinds.is_stored(section):
        guide = as_written if are_numbers(race.levels) else race.choose_guide(section, method)
    elif kinds.needs_fit(section):
        try:
            guide = race.choose_guide(section, method)
        except Unsolvable as error:
            raise kinds.misfit_error(problem, section.kind, error.reason or str(error)) from None
    if guide is None:  # The row will say so.
        guide = as_written
        if are_numbers(race.levels) or race.levels.kind == "decay_rate":  # They are in nats.
            race.levels = PilotLevels(kind="pilot")
        with suppress(OverrunError):
            guide = race.fit(guide.section, 0)
    known = stored_curve(case, guide.section, problem)
    return replace(guide, known=known) if known else guide


def _size(winner: Candidate, allowance: Allowance) -> int:
    if winner.trial:
        return sizing.replication_size(winner.plan, winner.trial, allowance)
    return winner.plan.size // 4  # No trial was affordable.


def _with_even_origins(cycling: Cycling, guide: FittedImportance) -> Cycling | None:
    """A cycle had to be defined before its importance could be fitted. If the fit now shows that
    a few rare origins hold most of the chance, as when the queues upstream are long while the
    last one is empty, no sample of origins will do. A level set of the fit has no such origins."""
    if not isinstance(guide.section, Fitted):
        return None
    if cycling.origin_spread(guide.importance.function) < _UNEVEN:
        return None
    cycling.context.say("choosing the recurrence set anew")
    section: ImportanceKinds = guide.section
    if isinstance(section, Learned) and not section.regions:  # A net has false dips.
        section = boxed(cycling.chains, linearised(cycling, guide.importance.function))
    better = choose_cycles(cycling.chains, Recurrence(importance=section), section)
    better.origins()
    return better


def _standings(races: list[Race], winner: Candidate) -> tuple[Standing, ...]:
    standings = []
    for race, entrant in [(each, entrant) for each in races for entrant in each.entrants]:
        trial = entrant.trial
        log10 = trial.log_estimate / math.log(10) if trial and trial.found else None
        score = None if log10 is None else race.score(entrant) / SECOND
        standings.append(Standing(entrant.name, log10, score, entrant is winner))
    return tuple(standings)
