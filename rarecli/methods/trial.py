"""A short trial of a Plan, for a pilot to compare and to size plans by.

A few estimates say little about their variance, and a poor importance function gives estimates that
agree with each other and are all too low. So the variance is read from each run's ancestry as well,
and a plan is marked down for falling short of what other plans and the exploration found.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarecli.engine.meter import LAUNCH_COST, OverrunError
from rarecli.engine.simulator import Simulator
from rarecli.logs import log_sum
from rarecli.methods.climb import Climb
from rarecli.methods.plan import Plan
from rarecli.methods.replicate import climb
from rarecli.methods.resampling import Start
from rarecli.stats.evidence import tail_index
from rarecli.stats.summary import LARGEST_KEPT

_LARGEST_CONCENTRATION = 0.99
"""The cap on Σ share² over a run's roots, which keeps the variance that it implies finite."""
_SOUND_SPREAD = 5.0
"""The value of `Trial.spread` from which a trial is unsound."""
_LOG_OF_ZERO = -1e5
"""A finite stand-in for the log of an estimate of 0."""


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
    last: Climb
    """The result of the last run that finished."""
    tail: float
    """The Pareto index of the likelihood ratios, under a tilt."""
    cut: bool
    """Whether any path was cut off."""

    @property
    def found(self) -> bool:
        """Whether more than half of the runs reached the target."""
        return self.log_estimate > _LOG_OF_ZERO / 2

    @property
    def heavy_weights(self) -> bool:
        """Whether the likelihood ratios have so heavy a tail that their variance is far larger than
        a trial shows."""
        return self.tail > 0.45

    def score(self, log_lower_bound: float) -> float:
        """Return variance × cost: the nominal nanoseconds to a relative error of 1.

        The answer's log is known to be at least `log_lower_bound`. Falling short of that counts as
        a bias, whose square is added to the variance.
        """
        variance = self.variance * (100 if self.heavy_weights else 1)
        return (variance + math.expm1(self._shortfall(log_lower_bound)) ** 2) * self.cost

    def is_sound(self, log_lower_bound: float) -> bool:
        """Return whether the variance and the spread are moderate, the weights are not heavy, no
        path was cut off, and the estimate does not fall short of the bound on the answer's log."""
        even = self.variance < 1 and self.spread < _SOUND_SPREAD and not self.heavy_weights
        return even and not self.cut and not self._shortfall(log_lower_bound)

    def _shortfall(self, log_lower_bound: float) -> float:
        """Return the nats by which the estimate is below the bound, beyond what chance explains."""
        gap = log_lower_bound - self.log_estimate - min(self.log_margin, 0.5)
        return min(max(gap, 0), 50) if self.found else 50

    @property
    def log_margin(self) -> float:
        """Two standard errors of `log_estimate`, in nats. A median's is 1.25 times a mean's."""
        return 2.5 * math.sqrt(self.variance / self.runs)


def run_trial(plan: Plan, simulator: Simulator, start: Start, size: int, runs: int) -> Trial | None:
    """Run the plan up to `runs` times, and return what that showed. `size` is the plan's own size.
    Return None if the meter allows not even one run."""
    meter, climbs, cuts = simulator.meter, [], simulator.meter.cuts
    before = np.array([meter.cost, meter.launches * LAUNCH_COST, meter.steps])
    try:
        for _ in range(runs):
            climbs.append(climb(plan, simulator, start))
            spent = [meter.cost, meter.launches * LAUNCH_COST, meter.steps] - before
    except OverrunError:
        if not climbs:
            return None
    logs = np.array([max(log_sum(run.hits.log_weights), _LOG_OF_ZERO) for run in climbs])
    concentrations = np.array([run.concentration if len(run.hits) else 1.0 for run in climbs])
    # Σ share² over the roots is about 1 − exp(−variance), plus 1/size if they all share alike.
    by_ancestry = (
        float(-np.log1p(-np.minimum(concentrations, _LARGEST_CONCENTRATION)).mean()) - 1 / size
    )
    variance = max(by_ancestry, 0.5 * min(float(logs.var()), 20), 1e-12)
    merged, alike = sum(
        (run.merging[:, :-1].sum(1) for run in climbs if run.merging is not None), np.zeros(2)
    )
    spread = max(merged / alike - 1, 0) if alike > 0 else 0.0
    tail = _weight_tail_index(climbs, len(climbs) / variance) if plan.tilt else 0.0
    cost, overhead, steps = (spent / len(climbs)).tolist()
    return Trial(
        size=size,
        runs=len(climbs),
        log_estimate=float(np.median(logs)),
        variance=variance,
        spread=spread,
        cost=max(cost - overhead, size),
        overhead=overhead,
        steps=steps,
        last=climbs[-1],
        tail=tail,
        cut=meter.cuts > cuts,
    )


def _weight_tail_index(climbs: list[Climb], effective_roots: float) -> float:
    """Return Hill's estimate for the roots' largest contributions, or 0 if they are too few."""
    logs = np.concatenate([run.heaviest_roots() for run in climbs])
    count = int(min(max(effective_roots / 5, 10), LARGEST_KEPT))  # More would reach into the bulk.
    return tail_index(np.sort(logs)[::-1][:count].tolist()) or 0.0
