"""Prepare a steady-state problem: its warm-up, its recurrence set, and a sample of cycle origins.

The set is a level set of an importance function, the one that is entered most often, as in (4.4)
of Bisewski et al. (2019).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler.step.programs import KernelOptions
from rarecli.config.importance_sections import ExpressionImportance, ImportanceKinds, Margin
from rarecli.config.schema import Cycled, Cycles, Recurrence, SteadyState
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
from rarecli.solvers.closed_form.stationary_sampling import stationary_sampler
from rarecli.solvers.stability import instability_reason
from rarecli.tuning.steady_state.warm_up import CHAINS, measure_warm_up

PATH = ("event", "recurrence")
_ENTRIES = 20_000


class Chains:
    """Stationary chains for the pilot. They are simulated only if something asks for them."""

    def __init__(self, context: PilotContext, event: Cycled) -> None:
        if reason := instability_reason(context.problem):
            raise context.problem.scope.source.error(("model",), reason)
        self.context, self.given = context, event.cycles.warm_up

    @cached_property
    def _mixed(self) -> tuple[int, Particles]:
        if sampler := stationary_sampler(self.context.problem):
            return 0, Particles.at(sampler(CHAINS, self.context.rng))
        if self.given is None:
            self.context.say("sizing the warm-up")
            return measure_warm_up(self.context)
        simulator = self.context.simulator(KernelOptions())
        return self.given, simulator.burn_in(simulator.start(CHAINS), max(self.given, 1))

    @property
    def warm_up(self) -> int:
        return self._mixed[0] if self.given is None else self.given

    @property
    def particles(self) -> Particles:
        return self._mixed[1]


@dataclass(frozen=True)
class Cycling:
    """A recurrence set, and what the pilot's chains saw of it."""

    section: Recurrence | str
    problem: Problem
    chains: Chains

    @cached_property
    def _run(self) -> tuple[Particles, Floats, int]:
        context = replace(self.chains.context, problem=self.problem)
        simulator, steps = context.simulator(KernelOptions()), 32
        begun, chains = context.meter.cost, simulator.evaluate_importance(self.chains.particles)
        while True:
            outcome = simulator.run_cycles(Population.of(chains), steps)
            found = outcome.climbed
            if len(found) >= _ENTRIES or context.meter.cost - begun > SECOND / 2:
                break
            steps *= min(math.ceil(1.2 * _ENTRIES / (len(found) + 1)), 8)
        if not len(found):
            message = f"{outcome.steps:,} steps never entered it. Choose a set entered often."
            raise self.problem.scope.source.error(PATH, message)
        origins = Particles.at(found.states).descended_from(found.parents)
        times = np.bincount(outcome.hits.parents, outcome.hits.times).astype(float)
        return origins.reweighted(-math.log(len(found))), times, outcome.steps

    def origins(self) -> CycleOrigins:
        particles, times, steps = self._run
        return CycleOrigins(particles, math.log(len(particles) / steps), float(times.sum()) / steps)

    def origin_spread(self, log_g: Expr) -> float:
        """The relative variance of g over the origins."""
        shares = normalise(np.minimum(evaluate(log_g, self._run[0].states), 0))[0]
        return float(len(shares) * (shares @ shares) - 1)

    def entry_variance(self, worth: Floats) -> tuple[float, float]:
        """Steps × relative variance of the rate of entries, each counted with its worth; and the
        entries in a step."""
        origins, times, steps = self._run
        sums = np.bincount(origins.parents, worth, len(times))
        residuals = sums / sums.sum() - times / times.sum()
        return float(residuals @ residuals) * steps, len(origins) / steps

    @property
    def context(self) -> PilotContext:
        return replace(self.chains.context, problem=self.problem, origins=self.origins)


def on_own_cycles(context: PilotContext, warm_up: int | None = None) -> PilotContext:
    """For a search that owes nothing to the cycles of a config."""
    return choose_cycles(_chains(context, warm_up), None, kinds.section_for("auto")).context


def on_cycles_of(problem: Problem, context: PilotContext, warm_up: int) -> PilotContext:
    """For a search on the recurrence set that `problem` has, from a new sample of origins."""
    return Cycling(Recurrence(), problem, _chains(context, warm_up)).context


def _chains(context: PilotContext, warm_up: int | None) -> Chains:
    event = SteadyState(kind="steady_state", target="1", cycles=Cycles(warm_up=warm_up))
    return Chains(context, event)


def choose_cycles(
    chains: Chains, written: Recurrence | str | None, main: ImportanceKinds
) -> Cycling:
    problem = chains.context.problem
    if isinstance(written, str):
        return Cycling(written, problem, chains)
    written = written or Recurrence()
    if (given := written.importance) and kinds.needs_fit(given):
        message = f"`{given.kind}` is fitted to cycles, so it cannot define them. Use `margin`."
        raise problem.scope.source.error((*PATH, "importance"), message)
    choices: list[ImportanceKinds]
    if given and given.kind != "auto":
        choices = [given]
    else:
        open_to_pilot = main.kind == "auto" or kinds.needs_fit(main)
        if not open_to_pilot:
            choices = [main]
        elif "lagged" in kinds.fitting_kinds(problem):
            choices = [kinds.section_for("lagged")]
        else:
            choices = [boxed(chains) if written.at_most is None else kinds.section_for("margin")]
        if written.at_most is None:
            choices += [ExpressionImportance(kind="expression", value=v) for v in problem.variables]
    for section in choices:
        function = kinds.build(problem, section, (*PATH, "importance")).function
        at_most = _most_entered(chains, function) if written.at_most is None else written.at_most
        if at_most is not None:
            stop = ex.truth(function <= ex.number(at_most, "recurrence.at_most"))
            chosen = Recurrence(importance=section, at_most=at_most)
            return Cycling(chosen, replace(problem, stop=stop), chains)
    raise problem.scope.source.error(PATH, "the state never changed, so there are no cycles.")


def boxed(chains: Chains, function: Expr | None = None) -> Margin:
    """The function, or the margin, where every other view has a usual value, and above all of it
    elsewhere. No cycle then starts from a rare state of some slow variable, which a sample of
    origins would lack."""
    sample = chains.particles.reweighted(-math.log(len(chains.particles)))
    margin = function or read_margin(
        replace(chains.context, origins=lambda: CycleOrigins(sample, 0.0, 1.0))
    )
    others = [view for tier in collective_variables(chains.context.problem)[1:3] for view in tier]
    tail, usual = min(0.05, 0.15 / max(len(others), 1)), ex.TRUE
    for view in others:
        low, high = np.quantile(evaluate(view, sample.states), [tail, 1 - tail], method="nearest")
        usual &= (view >= low) & (view <= high)
    formula = ex.where(usual, margin, float(np.nanmax(evaluate(margin, sample.states))) + 1)
    return Margin(kind="margin").model_copy(update={"fitted": {"formula": packing.pack([formula])}})


def linearised(cycling: Cycling, function: Expr) -> Expr:
    """The linear function of the variables that comes nearest to this one, where chains go."""
    states = np.concatenate(
        [cycling.chains.particles.states, cycling.origins().particles.states[::20]]
    )
    columns = cycling.problem.relevant_variables
    design = np.column_stack([states[:, columns], np.ones(len(states))])
    *slopes, offset = np.linalg.lstsq(design, evaluate(function, states))[0]
    return ex.linear(slopes, map(ex.variable, columns), ex.number(offset), "linearised")


def _most_entered(chains: Chains, function: Expr) -> float | None:
    simulator = chains.context.simulator(KernelOptions(function))
    population, before, after = Population.of(chains.particles), [], []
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
