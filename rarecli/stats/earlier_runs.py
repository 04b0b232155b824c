"""What the runs that a row gave up still say about its answer.

A run is given up for what it found, often for one large value. To forget that value would bias the
row low. So a later run must reach the earlier run's lower bound, and must do so much work that the
earlier estimate, averaged in with it, would no longer raise it by more than its error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rarecli.logs import exp
from rarecli.stats.summary import Summary

_STANDARD_ERRORS = 3
"""The distance of a run's lower bound below its estimate, in standard errors of the log."""


@dataclass(frozen=True)
class EarlierRun:
    """A run that was given up, because its own evidence showed the pilot's plan to be bad."""

    importance: str | None
    """The kind of importance that it used."""
    method: str
    """The method that it used."""
    seed: int
    """Its seed."""
    replications: int
    """The replications that it had when it was given up."""
    log10_estimate: float | None
    """The logarithm of its estimate of the probability. Null where nothing hit."""
    relative_error: float | None
    """The standard error of that estimate, as a share."""
    work: float
    """Its work, in nanoseconds by the fixed model of cost."""
    reasons: list[str]
    """The codes of the warnings for which it was given up."""


def log_lower_bound(summary: Summary) -> float:
    """Return the log of a value that a run shows the answer to be above.

    The bound is taken on the log scale, so that it is positive however large the error is.
    """
    error = min(summary.relative_error, 1)  # That of a run in which one replication has it all.
    return summary.log_estimate - _STANDARD_ERRORS * error


def work_to_outweigh(
    earlier: Sequence[EarlierRun], summary: Summary, wanted_error: float | None
) -> float:
    """Return the work W from which the earlier runs would raise the estimate m by under its error.

    With estimates mᵢ from work Wᵢ, that is where Σ Wᵢ (mᵢ / m − 1) / (W + Σ Wᵢ) = e, for e the
    run's relative error or the wanted one, whichever is larger. Only runs that found more than
    m (1 + e) count. One that found less may have been given up for missing something.

    A replication of an earlier run weighs no less than one of this run. However cheap it was, what
    it met may be as rare among the replications of this plan.
    """
    if not summary.nonzero:
        return 0.0
    error = max(summary.relative_error, wanted_error or 0)
    logs = [(run, run.log10_estimate) for run in earlier if run.log10_estimate is not None]
    ratios = [(run, exp(log10 * math.log(10) - summary.log_estimate)) for run, log10 in logs]
    replication_work = summary.cost / summary.count
    return sum(
        max(run.work, run.replications * replication_work) * ((ratio - 1) / error - 1)
        for run, ratio in ratios
        if ratio > 1 + error
    )
