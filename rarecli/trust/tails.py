"""The audit of a mean: a search for rare outcomes that hold much of it.

A row has two kinds of mean that no importance function helps with. One is the event's `value`. The
other is the length of a steady state's cycles, which the time in the target is divided by: a state
that is seldom entered and slow to leave can hold most of it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rarecli.arrays import Flags, Floats
from rarecli.compiler.step.defensive_mixture import DefensiveMixture
from rarecli.compiler.step.programs import KernelOptions
from rarecli.engine.meter import SECOND
from rarecli.engine.particles import Particles, Population
from rarecli.engine.simulator import Simulator
from rarecli.exploration.exploration import Exploration
from rarecli.exploration.margin import read_margin
from rarecli.exploration.outcomes import Outcomes, Watch, sample_outcomes
from rarecli.expressions import tree as ex
from rarecli.expressions.batch_evaluator import BatchEvaluator
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.tree import Expr
from rarecli.logs import log_sum, normalise
from rarecli.methods.ensemble import EnsembleOptions
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import resample
from rarecli.models.analysis.collective_variables import leading_collective_variables
from rarecli.models.problem import Problem
from rarecli.stats.answer import CANCELLED, answer_of
from rarecli.stats.summary import Summary
from rarecli.stats.tails import ENOUGH_OCCURRENCES, Tail, tail_points

_DEPTH = 46.0
"""The nats below the probability of a hit down to which outcomes are sampled: a factor 1e-20."""
_PATHS = 2000
"""The number of paths in the ensemble for a value. One for cycles has half as many."""
_PLAIN_PATHS = 30_000
"""The number of further paths, at first, that are shared out by weight alone."""
_WORK = 0.15 * SECOND
"""The nominal nanoseconds of one run. No further run starts once half of them are spent."""
_MOST_RUNS = 8
"""The most runs that are pooled."""
_UNUSUAL_SHARE = 1e-3
"""The share of the hits under which one side of a threshold gets a search of its own."""
_MOST_THRESHOLDS = 3
"""The most thresholds of a value that are looked at."""
_MOST_NAMED = 6
"""The most variables that the description of a state names."""


def time_tail(exploration: Exploration, plan: Plan, summary: Summary) -> Tail | None:
    """Return the tail of the cycles' lengths. None if the search saw no cycle."""
    problem = exploration.context.problem
    holding = problem.model.mean_holding_time
    quantities = [holding, *leading_collective_variables(problem, exploration.context.rng)]
    return _cycle_tail("time", exploration, plan, summary, ex.ONE, quantities, holding)


def value_tail(exploration: Exploration, plan: Plan, summary: Summary) -> Tail | None:
    """Return the tail of the event's value. None if the search saw no value other than 0."""
    context, problem = exploration.context, exploration.context.problem
    assert problem.value is not None
    value, holding = problem.anytime(problem.value), problem.model.mean_holding_time
    quantities = [value, *leading_collective_variables(_with_value_in_target(problem), context.rng)]
    if problem.steady:
        reward = ex.where(problem.target, problem.value, 0)
        return _cycle_tail(
            "value", exploration, plan, summary, reward, quantities, abs(value) * holding
        )
    if value is ex.TIME:
        quantities.append(holding)
    log_floor = summary.log_estimate - _DEPTH
    main = value if problem.is_certain or problem.mean_time else exploration.margin
    simulator = context.exploration_simulator(DefensiveMixture.for_answer(log_floor))
    tracker = _RareStateTracker(holding, problem, ENOUGH_OCCURRENCES / _effective_hits(summary))
    options = EnsembleOptions(
        main, quantities, _PATHS, log_floor, fixed_floor=True, plain_paths=_PLAIN_PATHS
    )
    outcomes = _pooled_runs(simulator, simulator.start, options, tracker.watch)
    ends = outcomes.ends if problem.mean_time else outcomes.ends[outcomes.finished]
    for condition in _unusual_cases(problem, ends):
        options = replace(options, main=read_margin(context, problem.target & condition))
        outcomes = _pooled_runs(simulator, simulator.start, options, tracker.watch)
        aimed = outcomes.ends[outcomes.finished]
        ends = Particles.joined([ends[~_holds(condition, ends)], aimed[_holds(condition, aimed)]])
    sizes = BatchEvaluator([problem.value], len(problem.variables))(ends.states, ends.times)[0]
    sample = _OutcomeSample(
        ends, sizes, _effective_hits(summary) / summary.count, np.zeros(len(ends))
    )
    if not (found := _worse_tail("value", sample, summary, problem)):
        return None
    tail, row = found
    passed_through = problem.mean_time and outcomes.finished[row]
    return replace(
        tail, state=tracker.describe(tracker.state if passed_through else ends.states[row])
    )


@dataclass(frozen=True)
class _OutcomeSample:
    """A weighted sample of the outcomes that a mean is taken over: hits, or cycles."""

    ends: Particles
    sizes: Floats
    """The value, or the integral over the cycle, of each outcome."""
    per_replication: float
    """The number of such outcomes that one replication sees."""
    share_beyond_chain: Floats
    """The share of each outcome that lies beyond the end of a replication's chains."""


def _cycle_tail(
    of: Literal["time", "value"],
    exploration: Exploration,
    plan: Plan,
    summary: Summary,
    reward: Expr,
    quantities: list[Expr],
    intensity: Expr,
) -> Tail | None:
    """Return the tail of the integral of `reward` over a cycle. The state that is named is one
    with a high `intensity`."""
    context, problem, cycles = exploration.context, exploration.context.problem, plan.cycles
    assert context.origins and cycles
    by_splitting = of == "value" and not plan.method.is_plain
    log_floor = (exploration.log_expected if by_splitting else 0.0) - _DEPTH
    main = exploration.margin if by_splitting else ex.TIME
    options = EnsembleOptions(
        main,
        [ex.TIME, *quantities],
        _PATHS // 2,
        log_floor,
        fixed_floor=True,
        plain_paths=_PLAIN_PATHS,
    )
    simulator = context.simulator(
        KernelOptions(defensive_mixture=DefensiveMixture.for_answer(log_floor), cycle_reward=reward)
    )
    origins = context.origins().particles.inside_stop_set()
    counted = cycles.chains * cycles.steps
    tracker = _RareStateTracker(intensity, problem, ENOUGH_OCCURRENCES / (counted * summary.count))
    outcomes = _pooled_runs(
        simulator, lambda count: resample(origins, count, context.rng), options, tracker.watch
    )
    ends, ages, finished = outcomes.ends, outcomes.ages, outcomes.finished
    if by_splitting:
        ends, finished = ends[ends.times != 0], finished[ends.times != 0]
        per_replication = _effective_hits(summary) / summary.count
        share_beyond_chain = np.zeros(len(ends))
    else:
        length = cycles.warm_up + cycles.steps
        per_replication = counted / float(normalise(ends.log_weights)[0] @ np.minimum(ages, length))
        share_beyond_chain = np.maximum(1 - length / ages, 0)
    # Under `cycle_reward`, a path's clock adds up the reward in place of the time.
    sample = _OutcomeSample(ends, ends.times, per_replication, share_beyond_chain)
    if not (found := _worse_tail(of, sample, summary, problem)):
        return None
    tail, row = found  # A cycle that has not ended is still in the state that holds it up.
    return replace(
        tail, state=tracker.describe(tracker.state if finished[row] else ends.states[row])
    )


def _pooled_runs(
    simulator: Simulator,
    start: Callable[[int], Population],
    options: EnsembleOptions,
    watch: Watch,
) -> Outcomes:
    """Make as many runs as the work allows, and return their outcomes as one sample."""
    runs: list[Outcomes] = []
    meter, begun = simulator.meter, simulator.meter.cost
    while not runs or (len(runs) < _MOST_RUNS and meter.cost - begun < _WORK / 2):
        runs.append(sample_outcomes(simulator, start(options.paths), options, _WORK, watch))
    ends = Particles.joined([run.ends for run in runs])
    return Outcomes(
        ends.reweighted(ends.log_weights - math.log(len(runs))),
        np.concatenate([run.ages for run in runs]),
        np.concatenate([run.finished for run in runs]),
    )


def _worse_tail(
    of: Literal["time", "value"], sample: _OutcomeSample, summary: Summary, problem: Problem
) -> tuple[Tail, int] | None:
    """Return the upper or the lower tail, whichever the run lacks more of, and the sample's row
    for the rare outcome that holds most of it."""
    weights, sizes = normalise(sample.ends.log_weights)[0], sample.sizes
    mean = float(weights @ sizes)
    if not (unit := max(abs(mean), CANCELLED * float(weights @ np.abs(sizes)))):
        return None
    error = answer_of(summary, problem).precision
    sides = []
    for sign in (1, -1):
        order = np.argsort(-sign * sizes)
        parts = (weights * np.maximum(sign * (sizes - mean), 0) / unit)[order]
        frequencies, share_beyond_chain = (
            weights[order] * sample.per_replication,
            sample.share_beyond_chain[order],
        )
        points = tail_points(
            np.append(0, frequencies),
            np.append(parts @ share_beyond_chain, parts * (1 - share_beyond_chain)),
        )
        tail = Tail(of, points)
        rare = frequencies.cumsum() * summary.count < ENOUGH_OCCURRENCES
        unseen = tail.unseen(summary.count, error)
        rank = (unseen.share if unseen else 0.0, float(parts @ rare))
        sides.append((rank, tail, int(order[np.argmax(parts * rare)])))
    _, tail, row = max(sides, key=lambda side: side[0])
    return tail, row


def _effective_hits(summary: Summary) -> float:
    """Return the effective number of independent hits in all of the row's replications."""
    total, _, _ = summary.powers
    return total**2 / summary.concentration


def _thresholds(problem: Problem) -> list[Expr]:
    """Return the outermost few quantities at whose zeros the value jumps or bends."""
    assert problem.value is not None
    nodes = [n for n in ex.walk([problem.value]) if n.op in (*ex.COMPARISONS, "min", "max")]
    return [node.args[0] - node.args[1] for node in nodes[: -_MOST_THRESHOLDS - 1 : -1]]


def _with_value_in_target(problem: Problem) -> Problem:
    """Return the problem with the value and its thresholds in the target, so that its collective
    variables are those that the value depends on. It is not for simulation."""
    assert problem.value is not None
    tests = [ex.truth(quantity > 0) for quantity in (problem.value, *_thresholds(problem))]
    return replace(problem, target=ex.any_of([*tests, problem.goal & tests[0]]))


def _unusual_cases(problem: Problem, ends: Particles) -> list[Expr]:
    """Return the conditions that put a hit on the far side of one of the value's thresholds, where
    hardly any of these hits are. Each is worth a search of its own."""
    weights = normalise(ends.log_weights)[0]
    quantities = [problem.anytime(quantity) for quantity in _thresholds(problem)]
    sides = [ex.truth(side) for quantity in quantities for side in (quantity > 0, quantity < 0)]
    return [side for side in sides if len(ends) and weights @ _holds(side, ends) < _UNUSUAL_SHARE]


def _holds(condition: Expr, ends: Particles) -> Flags:
    return evaluate(condition, ends.states, ends.times).astype(bool)


class _RareStateTracker:
    """An observer of the paths, which finds a rare state where much of some quantity accrues."""

    def __init__(self, intensity: Expr, problem: Problem, rare: float) -> None:
        """`intensity` is the quantity's gain in a step. A path is rare under the weight `rare`."""
        self.names, self.log_rare = problem.variables, math.log(rare)
        self.intensity = BatchEvaluator([intensity], len(self.names))
        self.low, self.high = np.full((2, len(self.names)), [[math.inf], [-math.inf]])
        """The range of each variable over the paths that are not rare."""
        self.state: Floats | None = None
        self.log_gain = -math.inf

    def watch(self, ends: Particles, steps: float) -> None:
        """Take in the paths after a stride of `steps` steps, and keep the best rare state so
        far."""
        is_rare = ends.log_weights < self.log_rare
        self.low = np.minimum(self.low, ends.states[~is_rare].min(0, initial=math.inf))
        self.high = np.maximum(self.high, ends.states[~is_rare].max(0, initial=-math.inf))
        if len(rare := ends[is_rare]):
            gains = np.maximum(self.intensity(rare.states, rare.times)[0] * steps, 1e-300)
            log_gains = rare.log_weights + np.log(gains)
            # Once all paths together are rare, they are likely to be held up in the same way.
            together = log_sum(ends.log_weights) < self.log_rare
            log_gain = log_sum(log_gains) if together else float(log_gains.max())
            if log_gain > self.log_gain:
                self.log_gain, self.state = log_gain, rare.states[log_gains.argmax()]

    def describe(self, state: Floats | None) -> str:
        """Name the variables that are outside their usual ranges, or else the first few."""
        if state is None:
            return ""
        unusual = (state < self.low) | (state > self.high)
        named = np.flatnonzero(unusual) if unusual.any() else np.arange(len(state))
        return " and ".join(f"{self.names[i]} = {state[i]:.4g}" for i in named[:_MOST_NAMED])
