"""The probability, mean value or mean time that was asked for, derived from a Summary."""

import math
from dataclasses import dataclass

from rarecli.logs import exp, log
from rarecli.models.problem import Problem
from rarecli.stats.intervals import interval_multipliers
from rarecli.stats.summary import SMALLEST_ERROR, Summary

CANCELLED = 0.1
"""The share of the mean absolute value under which a mean counts as cancelled. Its precision is
then measured against that share, in place of the mean itself."""


@dataclass(frozen=True)
class EstimatedQuantity:
    """The estimate of the quantity that was asked for, with its errors."""

    log_size: float
    """The log of the estimate's absolute value. It is −inf for 0, and where nothing is known."""
    negative: bool = False
    relative_error: float = math.inf
    precision: float = math.inf
    """The error that a budget's `relative_error` is compared with. A mean of 0 can meet it too."""
    skewness: float = 0.0

    @property
    def estimate(self) -> float:
        """The signed value, which is infinite beyond the range of floats."""
        size = exp(self.log_size)
        return -size if self.negative else size


def log_mean_time(log_share: float, holding: float) -> float:
    """Return the log of the mean time to the target, h·(1 − π) / π, for a model that starts again
    after each hit. π is its share of time in the target, and h = `holding` the mean stay there."""
    return math.log(holding) + log(-math.expm1(min(log_share, 0))) - log_share


def answer_of(summary: Summary, problem: Problem) -> EstimatedQuantity:
    """Return the estimate of the problem's probability, mean value or mean time."""
    if not summary.nonzero:
        return EstimatedQuantity(-math.inf)
    if problem.value is not None:
        size, error = summary.mean_value
        total, absolute = summary.value_sums.total, summary.value_sums.absolute
        precision = error / max(abs(total), CANCELLED * absolute) if absolute else 0.0
        relative = max(error / abs(total), SMALLEST_ERROR) if total else math.inf
        precision = max(precision, SMALLEST_ERROR) if summary.count > 1 else math.inf
        return EstimatedQuantity(size, total < 0, relative, precision, summary.value_skewness)
    log_share, error = min(summary.log_estimate, 0), summary.relative_error
    if not problem.holding:
        return EstimatedQuantity(log_share, False, error, error, summary.skewness)
    error /= max(-math.expm1(log_share), SMALLEST_ERROR)
    return EstimatedQuantity(
        log_mean_time(log_share, problem.holding), False, error, error, summary.skewness
    )


def interval_of(summary: Summary, problem: Problem) -> tuple[float, float]:
    """Return the 95 % interval of the answer, or 0 to 1 where nothing is known."""
    if math.isinf(summary.relative_error):
        return 0.0, 1.0
    answer = answer_of(summary, problem)
    below, above = interval_multipliers(summary.count, answer.skewness)
    if problem.value is not None:
        _, error_of_sum = summary.mean_value
        error = error_of_sum * math.exp(summary.scale) / summary.denominator
        error = max(error, SMALLEST_ERROR * abs(answer.estimate))
        return answer.estimate - below * error, answer.estimate + above * error
    log_share, error = min(summary.log_estimate, 0), summary.relative_error
    log_low = log_share + log(max(1 - below * error, 0))
    log_high = min(log_share + math.log1p(above * error), 0)
    if problem.holding:
        log_low, log_high = (
            log_mean_time(log_high, problem.holding),
            log_mean_time(log_low, problem.holding),
        )
    return EstimatedQuantity(log_low).estimate, EstimatedQuantity(log_high).estimate
