"""A short trial of a Plan, by which the pilot compares plans and sizes them.

A few estimates say little about their variance, and a poor importance function gives estimates that
agree with each other and are all too low. So the variance is read from each run's ancestry as well,
and a trial is compared with a lower bound from the other trials and from the exploration.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rarecli.engine.meter import LAUNCH_COST, Meter
from rarecli.engine.particles import Particles
from rarecli.engine.simulator import Simulator
from rarecli.logs import log_sum
from rarecli.methods.climb import Climb
from rarecli.methods.plan import Plan
from rarecli.methods.replicate import climb, start_from
from rarecli.methods.resampling import Start
from rarecli.stats.evidence import tail_index
from rarecli.stats.summary import LARGEST_KEPT
from rarecli.tuning import thresholds

_LARGEST_CONCENTRATION = 0.99
"""The cap on Σ share² over a run's roots, which keeps the variance that it implies finite."""
_LOG_OF_ZERO = -1e5
"""A finite stand-in for the log of an estimate of 0."""
_LARGEST_SHORTFALL = 50.0
"""The cap on a shortfall in nats, which keeps its exponential finite."""


@dataclass(frozen=True)
class Trial:
    """What a few runs of a plan showed. The variance, costs and steps are those of one run."""

    size: int
    """The size of each run, in the unit of the method's size option."""
    runs: int
    log_estimate: float
    """The median of the logs of the runs' estimates."""
    variance: float
    """The relative variance of one run's estimate."""
    spread: float
    """The mean relative variance of the committor among the entrance states of a level."""
    cost: float
    """The nominal nanoseconds without `overhead`, so in proportion to the size."""
    overhead: float
    """The nominal nanoseconds of the launches, which do not grow with the size."""
    steps: float
    hits: Particles
    """The hits of the last run that finished."""
    tail: float
    """The Pareto index of the likelihood ratios under a tilt, and otherwise 0."""
    cut: bool
    """Whether any path was cut off."""

    @property
    def found(self) -> bool:
        """Whether more than half of the runs reached the target."""
        return self.log_estimate > _LOG_OF_ZERO / 2

    @property
    def step_cost(self) -> float:
        """The nominal nanoseconds for each step, with all that the method adds."""
        return self.cost / max(self.steps, 1)

    @property
    def log_margin(self) -> float:
        """Two standard errors of `log_estimate`, in nats. A median's is 1.25 times a mean's."""
        return 2.5 * math.sqrt(self.variance / self.runs)

    def variance_times_cost(self, log_lower_bound: float) -> float:
        """Return the nominal nanoseconds to a relative error of 1.

        The answer's log is known to be at least `log_lower_bound`. Falling short of that counts as
        a bias, whose square is added to the variance.
        """
        return (self.variance + math.expm1(self._shortfall(log_lower_bound)) ** 2) * self.cost

    def is_sound(self, log_lower_bound: float) -> bool:
        """Return whether the trial's variance can be believed, and it does not fall short."""
        return (
            self.variance < thresholds.LARGEST_VARIANCE
            and self.spread < thresholds.LARGEST_SPREAD
            and self.tail <= thresholds.HEAVY_TAIL
            and not self.cut
            and not self._shortfall(log_lower_bound)
        )

    def _shortfall(self, log_lower_bound: float) -> float:
        """Return the nats by which the estimate is below the bound, beyond what chance explains."""
        if not self.found:
            return _LARGEST_SHORTFALL
        by_chance = min(self.log_margin, thresholds.LARGEST_ALLOWANCE_FOR_CHANCE)
        return min(max(log_lower_bound - self.log_estimate - by_chance, 0), _LARGEST_SHORTFALL)


@dataclass(frozen=True)
class TrialTask:
    """All that decides a trial. Tasks share nothing, so they can run in any order or at once."""

    plan: Plan
    origins: Particles | None
    """In steady state, a sample of the states in which cycles start."""
    seed: np.random.SeedSequence
    work: float
    """The nominal nanoseconds after which no further run counts."""
    path_steps: int | None = None
    """This and `longest_path` are as in `Meter`."""
    longest_path: float = math.inf


def run_trial(
    task: TrialTask, deadline: float = math.inf, tick: Callable[[], None] | None = None
) -> tuple[Trial | None, Meter]:
    """Return the task's trial, or None if not even one run finished, and the meter of its work.

    Runs that hit, but from too few roots to show their variance, are repeated at a larger size if
    the task's work allows.
    """
    plan, meter = task.plan, Meter(task.work, deadline, task.path_steps, tick, task.longest_path)
    simulator = Simulator(
        plan.problem, plan.kernel_options, np.random.default_rng(task.seed), meter
    )
    start: Start = simulator.start
    if task.origins is not None:
        start = start_from(simulator.evaluate_importance(task.origins), plan, simulator)
    trial, growth = _trial_at_size(plan, simulator, start), thresholds.TRIAL_GROWTH
    too_small = trial and trial.found and trial.variance >= thresholds.LARGEST_VARIANCE
    if too_small and growth * meter.cost < meter.left:
        larger = replace(plan, method=plan.method.with_size(growth * plan.size))
        trial = _trial_at_size(larger, simulator, start) or trial
    return trial, meter


def _trial_at_size(plan: Plan, simulator: Simulator, start: Start) -> Trial | None:
    """Return the trial of as many runs as the simulator's meter allows, or None if that is none."""
    meter, climbs = simulator.meter, []
    before = after = replace(meter)
    runs = (climb(plan, simulator, start) for _ in range(thresholds.TRIAL_RUNS))
    for run in meter.each_within(runs):
        climbs.append(run)
        after = replace(meter)
    return _summarise(plan, climbs, before, after, meter.cuts > 0) if climbs else None


def _summarise(plan: Plan, climbs: list[Climb], before: Meter, after: Meter, cut: bool) -> Trial:
    """Return the trial of these runs, given the meter before and after them."""
    logs = np.array([max(log_sum(run.hits.log_weights), _LOG_OF_ZERO) for run in climbs])
    # Σ share² over the roots is about 1 − exp(−variance), plus 1/size if they all share alike.
    concentrations = np.array([run.concentration if len(run.hits) else 1.0 for run in climbs])
    by_ancestry = -np.log1p(-np.minimum(concentrations, _LARGEST_CONCENTRATION)).mean()
    # The variance of so few logs is often twice too high. Runs that died out would make it huge.
    by_spread = min(float(logs.var()), 20) / 2
    variance = max(float(by_ancestry) - 1 / plan.size, by_spread, 1e-12)
    # How often two hits share an entrance state, and how often they would if all were alike.
    merged, alike = sum(
        (run.merging[:, :-1].sum(1) for run in climbs if run.merging is not None), np.zeros(2)
    )
    overhead = (after.launches - before.launches) * LAUNCH_COST / len(climbs)
    return Trial(
        size=plan.size,
        runs=len(climbs),
        log_estimate=float(np.median(logs)),
        variance=variance,
        spread=max(merged / alike - 1, 0) if alike > 0 else 0.0,
        cost=max((after.cost - before.cost) / len(climbs) - overhead, plan.size),
        overhead=overhead,
        steps=(after.steps - before.steps) / len(climbs),
        hits=climbs[-1].hits,
        tail=_weight_tail_index(climbs, len(climbs) / variance) if plan.tilt else 0.0,
        cut=cut,
    )


def _weight_tail_index(climbs: list[Climb], effective_roots: float) -> float:
    """Return Hill's estimate for the roots' largest contributions, or 0 if they are too few."""
    logs = np.concatenate([run.heaviest_roots() for run in climbs])
    count = int(min(max(effective_roots / 5, 10), LARGEST_KEPT))  # More would reach into the bulk.
    return tail_index(np.sort(logs)[::-1][:count].tolist()) or 0.0
