"""What was asked for, from a Summary of the probability that it rests on."""

import math
from dataclasses import dataclass

from rarecli.logs import exp, log
from rarecli.models.problem import Problem
from rarecli.stats.intervals import reaches
from rarecli.stats.summary import SMALLEST_ERROR, Summary

CANCELLED = 0.1
"""A mean under this share of its values' mean size has its error measured against that share."""


@dataclass(frozen=True)
class Answer:
    log_size: float
    """Of its absolute value. −inf for 0, and where nothing is known."""
    negative: bool = False
    relative_error: float = math.inf
    precision: float = math.inf
    """What a budget's `relative_error` is compared with. A mean of 0 can meet it too."""
    skewness: float = 0.0

    @property
    def estimate(self) -> float:
        """The signed value, which is infinite beyond the range of floats."""
        return exp(self.log_size) * (-1 if self.negative else 1)


def log_time(log_share: float, holding: float) -> float:
    """The mean time to the target of a model that starts again, from its share of time there."""
    return math.log(holding) + log(-math.expm1(min(log_share, 0))) - log_share


def answer_of(summary: Summary, problem: Problem) -> Answer:
    if not summary.nonzero:
        return Answer(-math.inf)
    if problem.value is not None:
        size, error = summary.mean_value
        total, mean_size = summary.values[0], summary.values[3]
        precision = error / max(abs(total), CANCELLED * mean_size) if mean_size else 0.0
        relative = max(error / abs(total), SMALLEST_ERROR) if total else math.inf
        precision = max(precision, SMALLEST_ERROR) if summary.count > 1 else math.inf
        return Answer(size, total < 0, relative, precision, summary.value_skewness)
    log_share, error = min(summary.log_estimate, 0), summary.relative_error
    if not problem.holding:
        return Answer(log_share, False, error, error, summary.skewness)
    error /= max(-math.expm1(log_share), SMALLEST_ERROR)
    return Answer(log_time(log_share, problem.holding), False, error, error, summary.skewness)


def interval_of(summary: Summary, problem: Problem) -> tuple[float, float]:
    """The 95 % interval of the answer; 0 to 1 where nothing is known."""
    if math.isinf(summary.relative_error):
        return 0.0, 1.0
    answer = answer_of(summary, problem)
    below, above = reaches(summary.count, answer.skewness)
    if problem.value is not None:
        error = summary.mean_value[1] * math.exp(summary.scale) / summary.denominator
        error = max(error, SMALLEST_ERROR * abs(answer.estimate))
        return answer.estimate - below * error, answer.estimate + above * error
    log_share, error = min(summary.log_estimate, 0), summary.relative_error
    ends = log_share + log(max(1 - below * error, 0)), min(log_share + math.log1p(above * error), 0)
    if problem.holding:
        ends = log_time(ends[1], problem.holding), log_time(ends[0], problem.holding)
    return Answer(ends[0]).estimate, Answer(ends[1]).estimate
