"""Size a replication from a trial.

It should be large enough to fill the lanes and to be nearly normal, and small enough that the
budget holds many. In steady state its three parts share the work in proportion to √(variance ×
cost), which is the optimum of Bisewski et al. (2019), Appendix B.
"""

import math

import numpy as np

from rarecli.config.method_sections import (
    FixedEffort,
    FixedSplitting,
    FixedSuccess,
    MethodKinds,
    MonteCarlo,
    Rooted,
    Unsplit,
)
from rarecli.config.schema import Cycles
from rarecli.engine.lanes import BLACK_BOX_LANES, LANES
from rarecli.engine.meter import PAUSE_COST, SECOND, OverrunError
from rarecli.exploration.context import PilotContext
from rarecli.logs import normalise
from rarecli.methods.plan import Plan, PlannedCycles
from rarecli.methods.resampling import resample
from rarecli.methods.trial import Trial
from rarecli.models.families import BlackBoxModel
from rarecli.stats import theory
from rarecli.tuning.allowance import Allowance
from rarecli.tuning.steady_state.recurrence import Chains, Cycling

_REPLICATIONS, _ENOUGH, _FEWEST_REPLICATIONS = 100, 50, 30
_LARGEST_VARIANCE = 0.15
"""Of one replication. Beyond this, a product of many stages is noticeably skewed."""
_SHORT, _LONG = 0.05 * SECOND, 0.5 * SECOND
_LARGEST = 1_000_000
_FEWEST_ENTRIES = 300
_TRIAL_WORK = 0.02 * SECOND


def trial_size(method: MethodKinds, log_target: float, path_cost: float = 0) -> int:
    """`path_cost` is that of a path to the target, where that is known."""
    size = 10 * max(100, round(-log_target))
    if isinstance(method, Rooted | Unsplit):
        return int(np.clip(_TRIAL_WORK // max(path_cost, 1), size // 2, 5 * size))
    return size // 5 if isinstance(method, FixedSuccess) else size


def replication_size(plan: Plan, trial: Trial, allowance: Allowance) -> int:
    if not trial.steps:  # The start is inside the target.
        return trial.size
    variance, cost = trial.variance * trial.size, trial.cost / trial.size
    step_cost = trial.cost / max(trial.steps, 1)
    if isinstance(plan.method, FixedEffort) and plan.curve:  # A short trial can be lucky.
        variance = max(variance, theory.fixed_effort_variance(plan.curve.stages(plan.levels)) / 2)
    stake = allowance.stake(variance * cost, step_cost)
    wanted = (
        max(min(stake / _REPLICATIONS, _SHORT), min(10 * trial.overhead, stake / _ENOUGH)) / cost
    )
    if not trial.found:
        wanted = _SHORT / cost
    pooled = isinstance(plan.method, Rooted | Unsplit)  # Their roots are independent anyway.
    sound = min(variance / (1.0 if pooled else _LARGEST_VARIANCE), _LONG / cost)
    affordable = allowance.hard_limit(step_cost) / _FEWEST_REPLICATIONS / cost
    # A tilt could otherwise be far more precise than was asked, and than the audit can vouch for.
    least = min(trial.size / 2, LANES) if plan.method.tilts else trial.size / 2
    return _round(min(max(wanted, sound, least), max(affordable, 20), _LARGEST))


def size_cycles(
    cycling: Cycling, plan: Plan, size: int, trial: Trial | None, given: Cycles
) -> PlannedCycles:
    """The sizes of the other two parts, to match a climb of this size."""
    context, trial_cost = cycling.context, trial.cost / trial.size if trial else 1000.0
    variance = trial.variance * trial.size if trial else 100.0
    per_root = size / math.sqrt(variance / trial_cost)  # Each part gets this × √(variance / cost).
    steps = 0.0
    if given.steps is None:
        simulator = context.simulator(plan.kernel_options)
        values = simulator.evaluate_importance(cycling.origins().particles).values
        worth = np.ones(len(values))
        if plan.curve and plan.importance and plan.importance.logarithmic:
            worth = np.exp(
                np.minimum(
                    values if plan.uses_log_committor else plan.log_committor_ratio(values), 30
                )
            )
        entry_variance, frequency = cycling.entry_variance(worth)
        cost = simulator.step_cost + 8 * PAUSE_COST * frequency
        steps = per_root * math.sqrt((entry_variance + 1 / frequency) / cost)
        steps = min(max(steps, _FEWEST_ENTRIES / frequency), _LARGEST / frequency)
    factor = given.factor or _dwell_factor(context, plan, size, trial, per_root)
    return _with_chains(cycling.chains, given, steps).model_copy(update={"factor": factor})


def size_long_run(chains: Chains, plan: Plan, given: Cycles, allowance: Allowance) -> PlannedCycles:
    assert isinstance(plan.method, MonteCarlo)
    cost = chains.context.simulator(plan.kernel_options).step_cost
    steps = min(_SHORT / 5, allowance.hard_limit(cost) / _REPLICATIONS) / cost
    return _with_chains(chains, given, max(steps, 200 * chains.warm_up))


def _with_chains(chains: Chains, given: Cycles, steps: float) -> PlannedCycles:
    """As many chains as the lanes hold, but each must run longer than its warm-up."""
    most = BLACK_BOX_LANES if isinstance(chains.context.problem.model, BlackBoxModel) else LANES
    count = given.chains or 16 * int(min(max(steps / (3 * chains.warm_up + 30) / 16, 2), most / 16))
    length = given.steps or _round(max(steps / count, chains.warm_up, 30))
    factor = given.factor or 1.0
    return PlannedCycles(warm_up=chains.warm_up, chains=count, steps=length, factor=factor)


def _dwell_factor(
    context: PilotContext, plan: Plan, size: int, trial: Trial | None, per_root: float
) -> float:
    if trial is None or not len(hits := trial.last.hits):
        return 1.0
    simulator, begun = context.simulator(plan.kernel_options), context.meter.cost
    try:
        stays = simulator.finish_cycles(resample(hits, 1000, context.rng)).time_in_target
    except OverrunError:
        return 1.0
    spread = max(float(stays.std() / stays.mean()), 0.1)
    if isinstance(plan.method, FixedSplitting):
        return float(max(round(theory.best_dwell_factor(spread)), 1))
    shares = normalise(hits.log_weights)[0]
    expected_hits = size / trial.size / (shares @ shares)
    paths = per_root * spread / math.sqrt((context.meter.cost - begun) / len(stays))
    return float(f"{max(paths, 32) / expected_hits:.2g}")


def _round(size: float) -> int:
    return max(int(float(f"{size:.2g}")), 2)
