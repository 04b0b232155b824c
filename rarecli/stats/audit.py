"""What an audit found, and whether an estimate falls short of it."""

import math
from dataclasses import dataclass, field, replace

from rarecli.logs import exp, log
from rarecli.stats.summary import Summary
from rarecli.stats.tails import Tail

_EXACT_ERRORS = 4.0
"""The number of its own standard errors by which an estimate may fall short by chance."""
_EXPLORATION_ERRORS = 3.0
"""The number of its own standard errors by which an exploration may be too high by chance."""
FEWEST_RUNS = 4
"""The number of runs of the exploration under which an audit is weak."""
_ROUGH_ESTIMATE = 0.25
"""The relative error above which a row has nothing that an audit could confirm."""
MUST_RULE_OUT = 2.0
"""An audit is weak if the answer could be this many times the estimate without its noticing."""


@dataclass(frozen=True)
class NeglectedBranches:
    """What an exploration found on the branches of the target that the run hardly reached."""

    positions: list[int]
    """Their positions among the row's `branches`, from 0."""
    share: float
    """Their probability together, over the row's estimate."""
    relative_error: float
    """The standard error of that, as a share of it."""
    effective_count: float
    """The number of equally likely branches that this is spread over."""


@dataclass(frozen=True)
class Audit:
    """An independent value of a row's answer, from an exploration or an exact solve."""

    by: str
    """`search` for an exploration, `exact`, or `none` where the config turned it off."""
    estimate: float | None = None
    """Its own value of the answer. Null if it never reached the target."""
    log10_typical: float | None = None
    """The mean log of its runs' estimates. That errs on the low side, whatever their skew."""
    relative_error: float | None = None
    """The standard error of that, as a share."""
    runs: int = 0
    steps: int = 0
    seconds: float = 0.0
    route: str | None = None
    """Where it found weight that the estimate lacks, a path that has some of it, in words."""
    branches: list[float] = field(default_factory=list)
    """The share of its estimate that meets each of the target's branches."""
    mean: float | None = None
    """For a `value` or a mean time, its exact value if that was quick to solve for. The figures
    above are those of the probability that it rests on."""
    log10_mean: float | None = None
    """The logarithm of that mean's size. Beyond the range of floats, `mean` is null beside it."""
    tails: list[Tail] = field(default_factory=list)
    """What rare outcomes add to the means that the answer rests on."""
    neglected: NeglectedBranches | None = None
    """What was found on the branches of the target that the run hardly reached."""
    duration: float | None = None
    """In steady state, the mean duration of the row's replications. The exploration measures only
    the time in the target, so its figures are divided by the same time as the row's estimate."""

    def in_time_of(self, summary: Summary) -> "Audit":
        """Return the audit with its figures divided by the summary's present mean duration."""
        now = summary.mean_duration
        if not (self.duration and now and self.estimate) or self.log10_typical is None:
            return self
        factor = self.duration / now
        typical = self.log10_typical + math.log10(factor)
        return replace(self, estimate=self.estimate * factor, log10_typical=typical, duration=now)

    def blind_factor(self, summary: Summary) -> float:
        """Return the factor by which the answer could exceed the estimate unnoticed. An exploration
        that falls short of the estimate would fall as far short of whatever the estimate lacks."""
        if not self.estimate or self.relative_error is None:
            return math.inf
        return exp(abs(log(self.estimate) - summary.log_estimate) + 2 * self.relative_error)

    def is_weak(self, summary: Summary) -> bool:
        """Return whether the exploration can neither show nor rule out that half of the answer is
        missing."""
        rough, common = summary.relative_error > _ROUGH_ESTIMATE, summary.log_estimate > -1
        if self.by != "search" or rough or common:
            return False
        if self.runs < FEWEST_RUNS:
            return True
        return self.excess(summary) <= 1 and self.blind_factor(summary) > MUST_RULE_OUT

    def excess(self, summary: Summary) -> float:
        """Return how far the audit lies above the estimate, as a multiple of what chance
        explains."""
        if self.log10_typical is None or self.relative_error is None:
            return 0.0
        if not summary.nonzero:
            return math.inf if summary.count else 0.0
        gap = self.log10_typical * math.log(10) - summary.log_estimate
        if self.by == "exact":
            return math.expm1(min(gap, 100)) / max(_EXACT_ERRORS * summary.relative_error, 1e-3)
        if self.runs < 2:
            return 0.0
        # The error of a few runs is itself uncertain, as Student's t has it.
        errors = _EXPLORATION_ERRORS * (1 + 2 / self.runs) * self.relative_error
        return gap / math.hypot(errors, math.log1p(_EXACT_ERRORS * min(summary.relative_error, 1)))
