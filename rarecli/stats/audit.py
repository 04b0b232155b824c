"""What an audit found, and whether an estimate falls short of it."""

import math
from dataclasses import dataclass, field

from rarecli.logs import log
from rarecli.stats.summary import Summary

_EXACT_ERRORS, _SEARCH_ERRORS = 4.0, 3.0
FEWEST_RUNS = 4
_BLIND = 0.25


@dataclass(frozen=True)
class Audit:
    by: str
    """`search`, `exact`, or `none` where the config turned it off."""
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

    def is_weak(self, summary: Summary) -> bool:
        """Whether the search ran out of work, or saw far less than the run did."""
        if self.by != "search" or summary.relative_error > _BLIND or summary.log_estimate > -1:
            return False
        return self.runs < FEWEST_RUNS or log(self.estimate or 0) < summary.log_estimate + log(
            _BLIND
        )

    def excess(self, summary: Summary) -> float:
        """How far it lies above the estimate. From 1, chance is no explanation."""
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
        errors = _SEARCH_ERRORS * (1 + 2 / self.runs) * self.relative_error
        return gap / math.hypot(errors, math.log1p(_EXACT_ERRORS * min(summary.relative_error, 1)))
