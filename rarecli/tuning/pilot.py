"""The pilot: choose whatever a config leaves open, and nothing else.

    recurrence set (in steady state)  →  importance, levels and method  →  sizes

The middle step is the loop in `selection.py`. The pilot's work is counted by a fixed model of cost,
so one seed makes one choice; the clock can only cut it short. Its samples are thrown away. On a
config that leaves nothing open it simulates nothing.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from rarecli.blas import one_blas_thread
from rarecli.config.experiment import Case
from rarecli.config.method_sections import Ensemble
from rarecli.config.schema import Cycled, Cycles
from rarecli.engine.meter import SECOND
from rarecli.exploration.context import PilotContext
from rarecli.exploration.exploration import Exploration
from rarecli.exploration.records import ExplorationRecord
from rarecli.importance import kinds
from rarecli.methods.plan import Plan
from rarecli.tuning import sizing, thresholds
from rarecli.tuning.allowance import Allowance
from rarecli.tuning.candidates import Candidate
from rarecli.tuning.fitted_importance import FittedImportance
from rarecli.tuning.importance_functions import importance_functions, is_a_choice, stand_in
from rarecli.tuning.method_variants import variants_of
from rarecli.tuning.selection import Selection
from rarecli.tuning.settings import settings_of
from rarecli.tuning.steady_state.chains import StationaryChains
from rarecli.tuning.steady_state.recurrence import RecurrenceSet, choose_cycles, with_even_origins


@dataclass(frozen=True)
class Standing:
    """How one candidate did in its trial."""

    name: str
    log10_estimate: float | None
    score: float | None
    """Variance × cost: the nominal seconds to a relative error of 1."""
    chosen: bool


@dataclass(frozen=True)
class Tuning:
    """What the pilot settled for one row."""

    plan: Plan
    settings: dict[str, Any]
    """The config keys that, set on the row, give this plan with no further tuning."""
    standings: tuple[Standing, ...] = ()
    log_exact: float | None = None
    """The log of the answer, if the pilot solved the model on its way."""
    search: ExplorationRecord | None = field(default=None, repr=False)
    """The pilot's exploration, for the audit to go on with. In steady state, there is one only if
    the pilot chose the cycles."""
    checked: bool = False
    """Whether the config left the importance open, and the chosen plan had a sound trial."""

    @property
    def informed(self) -> bool:
        """Whether the importance is the committor or an estimate of it, and follows every route."""
        return self.plan.importance is not None and kinds.is_committor(self.plan.importance.kind)


def tune(case: Case, context: PilotContext, given_up: Tuning | None = None) -> Tuning | None:
    """Return the row's tuning, or None if the budget ran out before there was any plan.

    `given_up` is an earlier tuning of this row, whose run showed it to be bad.
    """
    case = _with_effective_options(case, given_up)
    with one_blas_thread():
        return context.meter.within(lambda: _tune(case, context, given_up))


def _with_effective_options(case: Case, given_up: Tuning | None) -> Case:
    """Return the case without the options that its method has no use for. After a run was given
    up, only the most robust candidate is left: a learned importance in an ensemble."""
    method = case.config.method
    unused = dict.fromkeys({"truncation", "sampling"} - set(method.uses))
    changes: dict[str, Any] = {"method": method.model_copy(update=unused)}
    if given_up:
        changes = {"method": Ensemble(kind="ensemble"), "importance": kinds.section_for("learned")}
    return replace(case, config=case.config.model_copy(update=changes))


def _tune(case: Case, context: PilotContext, given_up: Tuning | None) -> Tuning | None:
    config, meter = case.config, context.meter
    event = config.event if context.problem.steady and isinstance(config.event, Cycled) else None
    if event and config.method.is_plain:
        return _tune_time_average(case, StationaryChains(context, event), event.cycles)
    cycles = _first_cycles(case, context, event) if event else None
    context = cycles.context if cycles else context

    exploration = Exploration(context)
    if given_up and given_up.search and given_up.search.net and not cycles:
        exploration = Exploration.resumed(context, given_up.search)
    selections = [_select_from_config(case, exploration)]

    # The cycles had to be defined before an importance could be fitted to them.
    chooses_cycles = event is not None and event.recurrence is None
    if cycles and chooses_cycles and (fitted := selections[0].best_importance()):
        better = meter.within(partial(with_even_origins, cycles, fitted), _work_left(case, context))
        if better:
            cycles, again = better, [fitted.on_cycles_of(better.context)]
            selections.append(_select(case, better.context, again, _work_left(case, context)))

    selection, sizes = selections[-1], event.cycles if event else None
    winner = meter.within(lambda: _choice_with_trial(selection, sizes), _work_left(case, context))
    if not winner:
        return None
    plan = _sized(case, winner, cycles, sizes)
    section = winner.fitted.section if winner.fitted and plan.importance else None
    auditable = not cycles or (chooses_cycles and config.importance.kind in ("auto", "learned"))
    return Tuning(
        plan,
        settings_of(case, plan, section, cycles),
        _standings(selections, winner),
        selection.latest.log_exact if selection.latest else None,
        exploration.record() if exploration.runs and auditable else None,
        config.importance.kind == "auto" and selection.is_sound(winner),
    )


def _tune_time_average(case: Case, chains: StationaryChains, sizes: Cycles) -> Tuning:
    """Return the tuning of plain Monte Carlo in steady state, which needs no cycles."""
    method, allowance = case.config.method, Allowance(case.config.budget.or_default())
    plan = Plan(chains.context.problem, method.with_size(method.size or 1))
    plan = replace(plan, cycles=sizing.size_time_average(chains, plan, sizes, allowance))
    return Tuning(plan, settings_of(case, plan, None, None))


def _first_cycles(case: Case, context: PilotContext, event: Cycled) -> RecurrenceSet:
    cycles = choose_cycles(
        StationaryChains(context, event), event.recurrence, case.config.importance
    )
    if _are_open(event.cycles):
        cycles.origins()  # The origins are sampled here, where no limit on work can cut that off.
    return cycles


def _select_from_config(case: Case, exploration: Exploration) -> Selection:
    """Return the selection among the importance functions that the config allows."""
    context, work = exploration.context, Allowance(case.config.budget.or_default()).pilot
    if not case.config.method.needs_importance:
        return _select(case, context, [None], work)
    functions = importance_functions(case, exploration)
    selection = _select(case, context, functions, work, several=is_a_choice(case))
    selection.latest = selection.latest or stand_in(case, exploration)
    return selection


def _select(
    case: Case,
    context: PilotContext,
    functions: Iterable[FittedImportance | None],
    work: float,
    several: bool = False,
) -> Selection:
    """Run the loop for at most so much work. Unless there are `several` functions or several
    methods, there is nothing to compare, and the one function is only fitted."""
    selection, method = Selection(case, context), case.config.method
    share_of_time = thresholds.LOOP_SHARE_OF_TIME
    if several or method.kind == "auto" or len(variants_of(method, context.problem)) > 1:
        context.meter.within(lambda: selection.run(functions), work, share_of_time)
    else:
        selection.latest = context.meter.within(lambda: next(iter(functions)), work, share_of_time)
    return selection


def _work_left(case: Case, context: PilotContext) -> float:
    """Return the work for a step after the loop."""
    whole = Allowance(case.config.budget.or_default()).pilot
    return max(whole - context.meter.cost, whole * thresholds.LEAST_SHARE_LEFT)


def _choice_with_trial(selection: Selection, sizes: Cycles | None) -> Candidate:
    """Return the selection's choice, with a trial if some size is to be worked out from one."""
    winner = selection.choice()
    sizes_are_open = winner.method.size is None or (sizes is not None and _are_open(sizes))
    return selection.try_out(winner) if sizes_are_open and not winner.trial else winner


def _are_open(sizes: Cycles) -> bool:
    return len(sizes.written()) < len(Cycles.model_fields)


def _sized(
    case: Case, winner: Candidate, cycles: RecurrenceSet | None, sizes: Cycles | None
) -> Plan:
    """Return the winner's plan at the size of a replication."""
    allowance = Allowance(case.config.budget.or_default())
    size = winner.method.size or sizing.replication_size(winner.plan, winner.trial, allowance)
    plan = replace(winner.plan, method=winner.plan.method.with_size(size))
    if cycles and sizes:
        return replace(plan, cycles=sizing.size_cycles(cycles, plan, winner.trial, sizes))
    return plan


def _standings(selections: list[Selection], winner: Candidate) -> tuple[Standing, ...]:
    standings = []
    for selection in selections:
        for candidate in selection.tried:
            log10_estimate = score = None
            if candidate.trial and candidate.trial.found:
                log10_estimate = candidate.trial.log_estimate / math.log(10)
                score = selection.variance_times_cost(candidate) / SECOND
            standings.append(Standing(candidate.name, log10_estimate, score, candidate is winner))
    return tuple(standings)
