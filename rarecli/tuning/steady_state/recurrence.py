"""Choose the recurrence set of a steady state, and sample the origins of its cycles.

The set is a level set of an importance function, the one that is entered most often, as in (4.4)
of Bisewski et al. (2019).
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler.step.programs import KernelOptions
from rarecli.config.importance_sections import (
    ExpressionImportance,
    Fitted,
    ImportanceKinds,
    Learned,
    Margin,
)
from rarecli.config.schema import Cycles, Recurrence, SteadyState
from rarecli.engine.meter import SECOND
from rarecli.engine.particles import Particles, Population
from rarecli.exploration.context import CycleOrigins, PilotContext
from rarecli.exploration.margin import read_margin
from rarecli.expressions import packing
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.tree import Expr
from rarecli.importance import kinds
from rarecli.logs import normalise
from rarecli.models.analysis.collective_variables import collective_variables
from rarecli.models.problem import Problem
from rarecli.tuning import thresholds
from rarecli.tuning.fitted_importance import FittedImportance
from rarecli.tuning.steady_state.chains import StationaryChains

PATH = ("event", "recurrence")
"""The config key that errors about the recurrence set point to."""
_ENTRIES, _SAMPLING_WORK = 20_000, SECOND / 2
"""The size of a sample of origins, and the nominal nanoseconds after which a smaller one must
do."""
_UNUSUAL_EACH, _UNUSUAL_IN_ALL = 0.05, 0.15
"""The most of the time that one collective variable, and that all of them together, may spend
beyond each end of their usual ranges."""


class _EntrySample(NamedTuple):
    origins: Particles
    """The entries into the set, with equal weights. Their parents are their chains."""
    times: Floats
    """The time that each chain simulated."""
    steps: int


@dataclass
class RecurrenceSet:
    """A recurrence set, and what the pilot's chains see of it. Its methods may simulate."""

    section: Recurrence | str
    problem: Problem
    """The problem whose `stop` is the set."""
    chains: StationaryChains
    _sample: _EntrySample | None = field(default=None, init=False)

    @property
    def context(self) -> PilotContext:
        """The context whose paths are this set's cycles."""
        return replace(self.chains.context, problem=self.problem, origins=self.origins)

    def origins(self) -> CycleOrigins:
        """Return a sample of the states in which cycles start, with the rate of cycles."""
        origins, times, steps = self._entries()
        return CycleOrigins(origins, math.log(len(origins) / steps), float(times.sum()) / steps)

    def origin_spread(self, log_committor: Expr) -> float:
        """Return the relative variance of the committor over the origins."""
        logs = np.minimum(evaluate(log_committor, self._entries().origins.states), 0)
        shares = normalise(logs)[0]
        return float(len(shares) * (shares @ shares) - 1)

    def entry_variance(self, weights: Floats) -> tuple[float, float]:
        """Return steps × the relative variance of the rate of entries, where each entry counts with
        its weight; and the number of entries in a step."""
        origins, times, steps = self._entries()
        sums = np.bincount(origins.parents, weights, len(times))
        residuals = sums / sums.sum() - times / times.sum()
        return float(residuals @ residuals) * steps, len(origins) / steps

    def _entries(self) -> _EntrySample:
        self._sample = self._sample or self._sample_entries()
        return self._sample

    def _sample_entries(self) -> _EntrySample:
        """Run the chains for ever more steps, until they have entered the set often enough."""
        context = replace(self.chains.context, problem=self.problem)
        simulator, steps = context.simulator(KernelOptions()), 32
        chains = simulator.evaluate_importance(self.chains.states())
        begun = context.meter.cost
        while True:
            outcome = simulator.run_cycles(Population.of(chains), steps)
            found = outcome.climbed
            if len(found) >= _ENTRIES or context.meter.cost - begun > _SAMPLING_WORK:
                break
            steps *= min(math.ceil(1.2 * _ENTRIES / (len(found) + 1)), 8)
        if not len(found):
            message = f"{outcome.steps:,} steps never entered it. Choose a set entered often."
            raise self.problem.scope.source.error(PATH, message)
        origins = Particles.at(found.states).descended_from(found.parents)
        times = np.bincount(outcome.hits.parents, outcome.hits.times).astype(float)
        return _EntrySample(origins.reweighted(-math.log(len(found))), times, outcome.steps)


def on_own_cycles(context: PilotContext, warm_up: int | None = None) -> PilotContext:
    """Return a context whose recurrence set is chosen anew, whatever the config's may be."""
    return choose_cycles(_chains(context, warm_up), None, kinds.section_for("auto")).context


def on_cycles_of(problem: Problem, context: PilotContext, warm_up: int) -> PilotContext:
    """Return a context with the recurrence set of `problem`, and a new sample of origins."""
    return RecurrenceSet(Recurrence(), problem, _chains(context, warm_up)).context


def _chains(context: PilotContext, warm_up: int | None) -> StationaryChains:
    event = SteadyState(kind="steady_state", target="1", cycles=Cycles(warm_up=warm_up))
    return StationaryChains(context, event)


def choose_cycles(
    chains: StationaryChains, written: Recurrence | str | None, importance: ImportanceKinds
) -> RecurrenceSet:
    """Return the set that the config's `recurrence` gives, with what it leaves open filled in.
    `importance` is the row's own, which defines the set if it can."""
    problem = chains.context.problem
    if isinstance(written, str):
        return RecurrenceSet(written, problem, chains)
    written = written or Recurrence()
    for section in _defining_functions(chains, written, importance):
        function = kinds.build(problem, section, (*PATH, "importance")).function
        at_most = _most_entered(chains, function) if written.at_most is None else written.at_most
        if at_most is not None:
            stop = ex.truth(function <= ex.number(at_most, "recurrence.at_most"))
            chosen = Recurrence(importance=section, at_most=at_most)
            return RecurrenceSet(chosen, replace(problem, stop=stop), chains)
    raise problem.scope.source.error(PATH, "the state never changed, so there are no cycles.")


def _defining_functions(
    chains: StationaryChains, written: Recurrence, importance: ImportanceKinds
) -> list[ImportanceKinds]:
    """Return the functions whose level sets may serve, the best first. Single variables come last,
    for a model in which the others never change."""
    problem, given = chains.context.problem, written.importance
    if given and kinds.needs_fit(given):
        message = f"`{given.kind}` is fitted to cycles, so it cannot define them. Use `margin`."
        raise problem.scope.source.error((*PATH, "importance"), message)
    if given and given.kind != "auto":
        return [given]
    best: ImportanceKinds
    if importance.kind != "auto" and not kinds.needs_fit(importance):
        best = importance
    elif "lagged" in kinds.fitting_kinds(problem):
        best = kinds.section_for("lagged")
    elif written.at_most is None:
        best = _in_usual_ranges(chains)
    else:
        best = kinds.section_for("margin")
    if written.at_most is not None:
        return [best]
    return [best, *(ExpressionImportance(kind="expression", value=v) for v in problem.variables)]


def with_even_origins(cycles: RecurrenceSet, fitted: FittedImportance) -> RecurrenceSet | None:
    """Return a level set of the fitted committor, if the present set has uneven origins.

    A few rare origins can hold most of the chance, as when the queues upstream are long while the
    last one is empty. No sample of origins will then do. A level set of the committor has none.
    """
    section, function = fitted.section, fitted.importance.function
    if (
        not isinstance(section, Fitted)
        or cycles.origin_spread(function) < thresholds.UNEVEN_ORIGINS
    ):
        return None
    cycles.context.say("choosing the recurrence set anew")
    defining: ImportanceKinds = section
    if isinstance(section, Learned) and not section.regions:  # A network has false local minima.
        defining = _in_usual_ranges(cycles.chains, _linearised(cycles, function))
    better = choose_cycles(cycles.chains, Recurrence(importance=defining), defining)
    better.origins()
    return better


def _in_usual_ranges(chains: StationaryChains, function: Expr | None = None) -> Margin:
    """Return the function, or the margin, raised above all of its values wherever some collective
    variable is outside its usual range. No cycle then starts from a rare state of a slow variable,
    which a sample of origins would lack."""
    sample = chains.states().reweighted(-math.log(len(chains.states())))
    from_sample = replace(chains.context, origins=lambda: CycleOrigins(sample, 0.0, 1.0))
    margin = function or read_margin(from_sample)
    others = [each for tier in collective_variables(chains.context.problem)[1:3] for each in tier]
    tail, usual = min(_UNUSUAL_EACH, _UNUSUAL_IN_ALL / max(len(others), 1)), ex.TRUE
    for quantity in others:
        values = evaluate(quantity, sample.states)
        low, high = np.quantile(values, [tail, 1 - tail], method="nearest")
        usual &= (quantity >= low) & (quantity <= high)
    formula = ex.where(usual, margin, float(np.nanmax(evaluate(margin, sample.states))) + 1)
    return Margin(kind="margin").model_copy(update={"fitted": {"formula": packing.pack([formula])}})


def _linearised(cycles: RecurrenceSet, function: Expr) -> Expr:
    """Return the least-squares fit to the function that is linear in the variables, over the states
    of the chains and of some of the origins."""
    states = np.concatenate(
        [cycles.chains.states().states, cycles.origins().particles.states[::20]]
    )
    columns = cycles.problem.relevant_variables
    design = np.column_stack([states[:, columns], np.ones(len(states))])
    *slopes, offset = np.linalg.lstsq(design, evaluate(function, states))[0]
    return ex.linear(slopes, map(ex.variable, columns), ex.number(offset), "linearised")


def _most_entered(chains: StationaryChains, function: Expr) -> float | None:
    """Return the value c for which the set {function ≤ c} is entered most often, or None if the
    function never falls."""
    simulator = chains.context.simulator(KernelOptions(function))
    population, before, after = Population.of(chains.states()), [], []
    for _ in range(100):
        ended = simulator.run_cycles(population, 1).hits
        before.append(population.particles.values[ended.parents])
        after.append(ended.values)
        population = Population.of(ended)
    old, new = np.concatenate(before[1:]), np.concatenate(after[1:])
    old, new = np.sort(old[new < old]), np.sort(new[new < old])
    if not len(new):
        return None
    values = np.unique(np.quantile(new, np.linspace(0, 1, 200), method="lower"))
    entries = np.searchsorted(new, values, "right") - np.searchsorted(old, values, "right")
    near_best = values[entries >= 0.9 * entries.max()]  # The top is flat, so take its middle.
    best = float(near_best[(len(near_best) - 1) // 2])
    if best.is_integer():
        return best
    seen = np.concatenate([old, new])
    return float(best + seen[seen > best].min()) / 2  # Clear of ties, which rounding could break.
