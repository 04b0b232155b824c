"""Size a replication from a trial.

It should be large enough to fill the lanes and to be nearly normal, and small enough that the
budget holds many. In steady state its three parts share the work in proportion to √(variance ×
cost), which is the optimum of Bisewski et al. (2019), Appendix B.
"""

import math

import numpy as np

from rarecli.config.method_sections import FixedEffort, FixedSplitting, MethodKinds
from rarecli.config.schema import Cycles
from rarecli.engine.meter import PAUSE_COST
from rarecli.exploration.context import PilotContext
from rarecli.logs import normalise
from rarecli.methods.plan import Plan, PlannedCycles
from rarecli.methods.resampling import resample
from rarecli.models.families.parts import LANES
from rarecli.stats import theory
from rarecli.tuning import thresholds
from rarecli.tuning.allowance import Allowance
from rarecli.tuning.steady_state.chains import StationaryChains
from rarecli.tuning.steady_state.recurrence import RecurrenceSet
from rarecli.tuning.trials import Trial

_SMALLEST_SIZE = 20
"""The size that a replication has however small the budget is."""
_VARIANCE_IF_UNKNOWN, _COST_IF_UNKNOWN = 100.0, 1000.0
"""The relative variance and the nominal nanoseconds of one root, where no trial was affordable."""
_CHAIN_BLOCK = 16
"""The number of long chains is a multiple of this, so that they fill whole vectors."""
_SHORTEST_CHAIN = 30
"""The fewest steps that a long chain counts."""
_PAUSES_PER_ENTRY = 8
"""The cost of recording an entry into the recurrence set, in pauses of a lane."""


def trial_size(method: MethodKinds, log_target: float = 0, path_cost: float = 0) -> int:
    """Return the size of a trial's runs, for an answer of this log and a path to the target of this
    cost in nominal nanoseconds. Either is 0 if it is not known."""
    paths = max(thresholds.TRIAL_PATHS, thresholds.TRIAL_PATHS_PER_NAT * round(-log_target))
    if method.has_independent_roots:
        return int(np.clip(thresholds.TRIAL_RUN_WORK // max(path_cost, 1), paths // 2, 5 * paths))
    return paths // method.paths_per_unit


def replication_size(plan: Plan, trial: Trial | None, allowance: Allowance) -> int:
    """Return the size of a replication of a plan, which is given at the size of its trial."""
    if trial is None:  # Not even one run of that size was affordable.
        return plan.size // 4
    if not trial.steps:  # The start is inside the target.
        return trial.size
    variance, cost = trial.variance * trial.size, trial.cost / trial.size  # Those of one unit.
    if isinstance(plan.method, FixedEffort) and plan.curve:  # A short trial can be lucky.
        variance = max(variance, theory.fixed_effort_variance(plan.curve.stages(plan.levels)) / 2)
    run_cost = allowance.expected_run_cost(variance * cost, trial.step_cost)
    work = thresholds.SHORT_REPLICATION
    if trial.found:
        against_overhead = min(
            10 * trial.overhead, run_cost / thresholds.REPLICATIONS_IF_OVERHEAD_MATTERS
        )
        work = max(min(run_cost / thresholds.REPLICATIONS, work), against_overhead)
    # The mean over independent roots is no more skewed for being split into replications.
    allowed_variance = 1.0 if plan.method.has_independent_roots else thresholds.REPLICATION_VARIANCE
    nearly_normal = min(variance / allowed_variance, thresholds.LONG_REPLICATION / cost)
    # A tilt could otherwise be far more precise than was asked, and than the audit can confirm.
    least = min(trial.size / 2, LANES) if plan.method.tilts else trial.size / 2
    affordable = allowance.hard_limit(trial.step_cost) / thresholds.FEWEST_REPLICATIONS / cost
    most = min(max(affordable, _SMALLEST_SIZE), thresholds.LARGEST_SIZE)
    return _to_two_digits(min(max(work / cost, nearly_normal, least), most))


def size_cycles(
    cycles: RecurrenceSet, plan: Plan, trial: Trial | None, given: Cycles
) -> PlannedCycles:
    """Return the sizes of the long chains and of the last stage, to match the plan's own size.

    A part whose units each have the relative variance v and the cost c gets k √(v / c) of them,
    with the same k for all three parts.
    """
    cost = trial.cost / trial.size if trial else _COST_IF_UNKNOWN
    variance = trial.variance * trial.size if trial else _VARIANCE_IF_UNKNOWN
    k = plan.size / math.sqrt(variance / cost)
    steps = _steps_of_all_chains(cycles, plan, k) if given.steps is None else 0.0
    factor = given.factor or _last_stage_factor(cycles.context, plan, trial, k)
    return _with_chains(cycles.chains, given, steps).model_copy(update={"factor": factor})


def size_time_average(
    chains: StationaryChains, plan: Plan, given: Cycles, allowance: Allowance
) -> PlannedCycles:
    """Return the sizes of the long chains of plain Monte Carlo, which far outlast their burn-in."""
    cost = chains.context.simulator(plan.kernel_options).step_cost
    work = min(
        thresholds.SHORT_REPLICATION / 5, allowance.hard_limit(cost) / thresholds.REPLICATIONS
    )
    return _with_chains(chains, given, max(work / cost, 200 * chains.warm_up()))


def _steps_of_all_chains(cycles: RecurrenceSet, plan: Plan, k: float) -> float:
    """Return the steps that count the entries. Under a log committor, an entry weighs by that."""
    simulator = cycles.context.simulator(plan.kernel_options)
    values = simulator.evaluate_importance(cycles.origins().particles).values
    weights = np.ones(len(values))
    if plan.curve and plan.importance and plan.importance.logarithmic:
        log_ratios = values if plan.uses_log_committor else plan.log_committor_ratio(values)
        weights = np.exp(np.minimum(log_ratios, 30))
    variance, frequency = cycles.entry_variance(weights)
    cost = simulator.step_cost + _PAUSES_PER_ENTRY * PAUSE_COST * frequency
    entries = frequency * k * math.sqrt((variance + 1 / frequency) / cost)
    return min(max(entries, thresholds.FEWEST_ENTRIES), thresholds.LARGEST_SIZE) / frequency


def _with_chains(chains: StationaryChains, given: Cycles, steps: float) -> PlannedCycles:
    """Share the steps among as many chains as the lanes hold, if each still outlasts its
    burn-in."""
    lanes = chains.context.problem.model.traits.lanes
    warm_up = chains.warm_up()
    blocks = steps / (3 * warm_up + _SHORTEST_CHAIN) / _CHAIN_BLOCK
    count = given.chains or _CHAIN_BLOCK * int(min(max(blocks, 2), lanes / _CHAIN_BLOCK))
    length = given.steps or _to_two_digits(max(steps / count, warm_up, _SHORTEST_CHAIN))
    return PlannedCycles(warm_up=warm_up, chains=count, steps=length, factor=given.factor or 1.0)


def _last_stage_factor(context: PilotContext, plan: Plan, trial: Trial | None, k: float) -> float:
    """Return how many paths follow each effective hit to the end of its cycle."""
    if trial is None or not len(hits := trial.hits):
        return 1.0
    simulator, begun = context.simulator(plan.kernel_options), context.meter.cost
    ends = context.meter.within(lambda: simulator.finish_cycles(resample(hits, 1000, context.rng)))
    if ends is None:
        return 1.0
    spread = max(float(ends.time_in_target.std() / ends.time_in_target.mean()), 0.1)
    if isinstance(plan.method, FixedSplitting):  # The paper's algorithm has a whole factor.
        return float(max(round(theory.best_dwell_factor(spread)), 1))
    shares = normalise(hits.log_weights)[0]
    effective_hits = plan.size / trial.size / (shares @ shares)
    paths = k * spread / math.sqrt((context.meter.cost - begun) / len(ends))
    return float(f"{max(paths, 2 * _CHAIN_BLOCK) / effective_hits:.2g}")


def _to_two_digits(size: float) -> int:
    return max(int(float(f"{size:.2g}")), 2)
