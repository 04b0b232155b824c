"""The pilot: choose whatever a config leaves open, and nothing else.

It works in a fixed order: recurrence set, importance, levels and method, sizes. Its work is
counted by a fixed model of cost, so one seed makes one choice; the clock can only cut it short.
Its samples are thrown away. On a config that leaves nothing open it simulates nothing.
"""

import hashlib
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rarecli.config.experiment import Case
from rarecli.config.importance_sections import Calibration, ImportanceKinds, PilotLevels
from rarecli.config.method_sections import FixedSplitting, MethodKinds, MonteCarlo
from rarecli.config.schema import Cycles, Recurrence, SteadyState
from rarecli.exact.refusal import Unsolvable
from rarecli.importance import kinds
from rarecli.importance.fit import NotFittedError
from rarecli.importance.workshop import Workshop, size_option
from rarecli.methods.plan import Plan
from rarecli.models.problem import Problem
from rarecli.stats.curve import Curve
from rarecli.tuning import sizing
from rarecli.tuning.allowance import Allowance
from rarecli.tuning.candidates import Candidate, Guide, needs_guide
from rarecli.tuning.levels import remeasure
from rarecli.tuning.race import LARGE_MODEL, Race
from rarecli.tuning.recurrence import Chains, Cycling, choose_cycles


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
    cycling = None
    if isinstance(event, SteadyState):
        chains = Chains(shop, event)
        if isinstance(method, MonteCarlo):
            plan = Plan(shop.problem, method)
            plan = replace(plan, cycles=sizing.size_long_run(chains, plan, event.cycles, allowance))
            return Tuning(plan, _settings(case, plan, None, None), (), None, ())
        cycling = choose_cycles(chains, event.recurrence, config.importance)
        shop = cycling.shop
        if not _is_complete(event.cycles):
            cycling.origins()
    race = Race(shop, allowance, config.levels)
    with shop.meter.allowing(allowance.pilot):
        guide = _guide(case, race, method, cycling) if needs_guide(method) else None
        winner = race.choose_method(guide, method)
    plan, option = winner.plan, size_option(winner.plan.method)
    open_cycles = isinstance(event, SteadyState) and not _is_complete(event.cycles)
    if winner.trial is None and (getattr(plan.method, option) is None or open_cycles):
        with shop.meter.allowing(allowance.pilot / 2):
            race.entrants.append(winner := winner.tried(shop))
    size = getattr(plan.method, option) or _size(winner, allowance)
    plan = replace(plan, method=plan.method.model_copy(update={option: size}))
    if isinstance(event, SteadyState) and cycling:
        cycles = sizing.size_cycles(cycling, plan, size, winner.trial, event.cycles)
        plan = replace(plan, cycles=cycles)
    section = winner.guide.section if winner.guide else None
    arrays = kinds.stored_arrays(shop.problem, section) if section else {}
    unreached = tuple(np.flatnonzero(arrays.get("unreached", ())).tolist())
    settings = _settings(case, plan, section, cycling)
    return Tuning(plan, settings, _standings(race, winner), race.log_exact, unreached)


def _is_complete(cycles: Cycles) -> bool:
    return len(cycles.written()) == len(Cycles.model_fields)


def _size(winner: Candidate, allowance: Allowance) -> int:
    if winner.trial:
        return sizing.replication_size(winner.plan, winner.trial, allowance)
    return sizing.trial_size(size_option(winner.plan.method), 0) // 4  # No trial was affordable.


def _guide(case: Case, race: Race, method: MethodKinds, cycling: Cycling | None) -> Guide:
    section, stored = case.config.importance, case.config.calibration
    if section.kind == "auto":
        guide = race.choose_guide(method)
    else:
        try:
            guide = race.prepare(section, LARGE_MODEL)
        except (Unsolvable, NotFittedError) as error:
            if isinstance(
                error, NotFittedError
            ):  # The run will say that the target is out of reach.
                return Guide(kinds.section_for("margin"), race.shop)
            reason = str(error).removeprefix("No exact answer: ").split(". Estimate")[0]
            raise kinds.misfit_error(race.shop.problem, section.kind, reason) from None
        if stored and stored.fingerprint == _fingerprint(case, guide.section, race.shop.problem):
            return replace(guide, known=_stored_curve(stored, race.shop.problem))
    if (
        cycling
        and isinstance(method, FixedSplitting)
        and isinstance(case.config.levels, PilotLevels)
    ):
        guide = replace(guide, known=remeasure(race.shop, guide.importance, guide.survey.curve))
    return guide


def _stored_curve(stored: Calibration, problem: Problem) -> Curve:
    values, logs = np.array(stored.importance), np.array(stored.log_probability)
    falling = np.diff([0, *logs, stored.log_target]) <= 0
    if len(values) != len(logs) or (np.diff(values) <= 0).any() or not falling.all():
        message = "the importance must rise as the probability falls. Delete this section."
        raise problem.scope.source.error(("calibration",), message)
    return Curve(values, logs, stored.log_target)


def _fingerprint(case: Case, section: ImportanceKinds, problem: Problem) -> str:
    config = case.config
    question = (
        config.model.model_dump(exclude={"source"}),
        config.event.model_dump(exclude={"recurrence", "cycles", "observe"}),
        dict(case.parameters),
        section.model_dump(exclude={"fitted"}),
    )
    digest = hashlib.sha256(repr(question).encode())
    for _, array in sorted(kinds.stored_arrays(problem, section).items()):
        digest.update(array.tobytes())
    return f"sha256:{digest.hexdigest()[:12]}"


def _written(section: ImportanceKinds, problem: Problem) -> dict[str, Any]:
    arrays = kinds.stored_arrays(problem, section)
    return section.model_dump(exclude={"fitted"}, exclude_none=True) | (
        {"fitted": arrays} if arrays else {}
    )


def _settings(
    case: Case, plan: Plan, section: ImportanceKinds | None, cycling: Cycling | None
) -> dict[str, Any]:
    settings: dict[str, Any] = {"method": plan.method.written()}
    if section:
        settings["importance"] = _written(section, plan.problem)
        settings["levels"] = plan.levels.tolist()
    if section and plan.curve:
        settings["calibration"] = {
            "fingerprint": _fingerprint(case, section, plan.problem),
            "importance": plan.curve.importance.tolist(),
            "log_probability": plan.curve.log_probability.tolist(),
            "log_target": plan.curve.log_target,
        }
    if cycling and isinstance(chosen := cycling.section, Recurrence) and chosen.importance:
        importance = _written(chosen.importance, plan.problem)
        settings["event.recurrence"] = {"importance": importance, "at_most": chosen.at_most}
    if plan.cycles:
        settings["event.cycles"] = plan.cycles.written()
    return settings


def _standings(race: Race, winner: Candidate) -> tuple[Standing, ...]:
    return tuple(
        Standing(
            entrant.name,
            entrant.trial.log_estimate / math.log(10) if found else None,
            race.score(entrant) / 1e9 if found else None,
            entrant is winner,
        )
        for entrant in race.entrants
        for found in [entrant.trial is not None and entrant.trial.found]
    )
