"""The pilot: choose whatever a config leaves open, and nothing else.

It works in a fixed order: recurrence set, importance, levels and method, sizes. Its work is
counted by a fixed model of cost, so one seed makes one choice; the clock can only cut it short.
Its samples are thrown away. On a config that leaves nothing open it simulates nothing.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rarecli.config.experiment import Case
from rarecli.config.importance_sections import Fitted, Learned
from rarecli.config.method_sections import FixedSplitting, MethodKinds, MonteCarlo
from rarecli.config.schema import Cycles, Recurrence, SteadyState
from rarecli.engine.meter import SECOND, OverrunError
from rarecli.importance import kinds
from rarecli.importance.fit import NotFittedError
from rarecli.importance.workshop import Workshop, size_option
from rarecli.methods.plan import Plan
from rarecli.solvers.refusal import Unsolvable
from rarecli.tuning import sizing
from rarecli.tuning.allowance import Allowance
from rarecli.tuning.candidates import Candidate, Guide, needs_guide
from rarecli.tuning.levels import remeasure
from rarecli.tuning.race import LARGE_MODEL, Race
from rarecli.tuning.recurrence import Chains, Cycling, choose_cycles
from rarecli.tuning.settings import settings_of, stored_curve

_FOR_IMPORTANCE = 0.65
"""The share of the pilot's work that the importance may take."""
_UNEVEN = 0.5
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
    standings: tuple[Standing, ...]
    log_exact: float | None
    unreached: tuple[int, ...]
    """The branches of the target that no training run reached."""


def tune(case: Case, shop: Workshop) -> Tuning:
    # One BLAS thread is faster on these small matrices, and rounds the same way on any machine.
    with threadpool_limits(1):
        return _tune(case, shop)


def _tune(case: Case, shop: Workshop) -> Tuning:
    config, allowance = case.config, Allowance(case.config.budget.or_default())
    unused = dict.fromkeys({"truncation", "sampling"} - set(config.method.uses))
    method, event = config.method.model_copy(update=unused), config.event
    cycling, sizes = None, event.cycles if isinstance(event, SteadyState) else None
    sizes_open = sizes is not None and len(sizes.written()) < len(Cycles.model_fields)
    if isinstance(event, SteadyState):
        chains = Chains(shop, event)
        if isinstance(method, MonteCarlo):
            plan = Plan(shop.problem, method)
            plan = replace(plan, cycles=sizing.size_long_run(chains, plan, event.cycles, allowance))
            return Tuning(plan, settings_of(case, plan, None, None), (), None, ())
        cycling = choose_cycles(chains, event.recurrence, config.importance)
        if sizes_open:
            cycling.origins()  # Outside the race, whose limits could cut it off.

    def left() -> float:
        return max(allowance.pilot - shop.meter.cost, allowance.pilot * (1 - _FOR_IMPORTANCE) / 2)

    race = Race(cycling.shop if cycling else shop, allowance, config.levels)
    with shop.meter.allowing(allowance.pilot * _FOR_IMPORTANCE):
        guide = _guide(case, race, method) if needs_guide(method) else None
    if guide and cycling and isinstance(event, SteadyState) and event.recurrence is None:
        with shop.meter.allowing(left()):
            cycling, guide = _even_out_origins(cycling, guide, race)
    with shop.meter.allowing(left()):
        paper = cycling and isinstance(method, FixedSplitting) and config.levels.kind == "pilot"
        if guide and paper and not guide.known:
            guide = replace(guide, known=remeasure(race.shop, guide.importance, guide.survey.curve))
        winner = race.choose_method(guide, method)
        option = size_option(winner.plan.method)
        if winner.trial is None and (getattr(winner.plan.method, option) is None or sizes_open):
            race.entrants.append(winner := winner.tried(race.shop))
    size = getattr(winner.plan.method, option) or _size(winner, allowance)
    plan = replace(winner.plan, method=winner.plan.method.model_copy(update={option: size}))
    if cycling and sizes:
        plan = replace(plan, cycles=sizing.size_cycles(cycling, plan, size, winner.trial, sizes))
    section = winner.guide.section if winner.guide else None
    arrays = kinds.stored_arrays(shop.problem, section) if section else {}
    unreached = tuple(np.flatnonzero(arrays.get("unreached", ())).tolist())
    settings = settings_of(case, plan, section, cycling)
    return Tuning(plan, settings, _standings(race, winner), race.log_exact, unreached)


def _size(winner: Candidate, allowance: Allowance) -> int:
    if winner.trial:
        return sizing.replication_size(winner.plan, winner.trial, allowance)
    return sizing.trial_size(size_option(winner.plan.method), 0) // 4  # No trial was affordable.


def _guide(case: Case, race: Race, method: MethodKinds) -> Guide:
    section, problem = case.config.importance, race.shop.problem
    if section.kind == "auto":
        return race.choose_guide(method)
    try:
        guide = race.prepare(section, LARGE_MODEL)
    except NotFittedError:  # The run will say that the target is out of reach.
        return Guide(kinds.section_for("margin"), race.shop)
    except Unsolvable as error:
        reason = str(error).removeprefix("No exact answer: ").split(". Estimate")[0]
        raise kinds.misfit_error(problem, section.kind, reason) from None
    return replace(guide, known=stored_curve(case, guide.section, problem))


def _even_out_origins(cycling: Cycling, guide: Guide, race: Race) -> tuple[Cycling, Guide]:
    """A cycle had to be defined before its importance could be fitted. If the fit now shows that
    a few rare origins hold most of the chance, as when the queues upstream are long while the
    last one is empty, no sample of origins will do. A level set of the fit has no such origins.

    A learned function is then learned again, as the new cycles go where the old ones did not.
    """
    if not isinstance(guide.section, Fitted):
        return cycling, guide
    with suppress(OverrunError, NotFittedError):
        for last in (not isinstance(guide.section, Learned), True):
            if cycling.origin_spread(guide.importance.function) < _UNEVEN:
                break
            race.shop.say("choosing the recurrence set anew")
            better = choose_cycles(
                cycling.chains, Recurrence(importance=guide.section), guide.section
            )
            better.origins()
            cycling, guide = better, Guide(guide.section, better.shop)
            race.restart(better.shop)
            if last:
                break
            guide = race.prepare(guide.section.model_copy(update={"fitted": None}), LARGE_MODEL)
    return cycling, guide


def _standings(race: Race, winner: Candidate) -> tuple[Standing, ...]:
    standings = []
    for entrant, score in race.scored():
        trial = entrant.trial
        log10 = trial.log_estimate / math.log(10) if trial and trial.found else None
        standings.append(
            Standing(
                entrant.name, log10, None if log10 is None else score / SECOND, entrant is winner
            )
        )
    return tuple(standings)
