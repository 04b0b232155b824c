"""The sequential stopping rule, which decides when a row has had enough replications.

The rule is asked after each replication, in the order of their indices, so the answer does not
depend on the number of workers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rarecli.config.schema import Budget
from rarecli.engine.meter import SECOND
from rarecli.models.problem import Problem
from rarecli.stats.answer import EstimatedQuantity, answer_of
from rarecli.stats.earlier_runs import EarlierRun, work_to_outweigh
from rarecli.stats.summary import SMALLEST_ERROR, Summary
from rarecli.stats.tails import ENOUGH_OCCURRENCES, Tail

MIN_REPLICATIONS_TO_STOP = 30
"""The number of replications from which their sample variance may end a run."""
_MAX_SKEW_FACTOR = 10
"""The largest factor by which skewness may multiply the replications that the error needs. With a
heavy tail the sample skewness never settles, and the row must end."""
GIVE_UP_WORK = 5 * SECOND
"""The nominal time, in nanoseconds, after which a row stops if nothing has hit or paths have been
cut off. It is about 3e9 steps of a simple model."""
_DEFAULT_WORK_LIMIT = 60 * SECOND
"""The nominal time, in nanoseconds, that stands in for a missing `budget.seconds` when deciding
whether a row can afford to wait for rare outcomes."""


def _certain(summary: Summary) -> bool:
    """Return whether every path starts in the target, so that no budget in steps is ever spent."""
    return not summary.steps and summary.relative_error <= SMALLEST_ERROR


@dataclass(frozen=True)
class StoppingRule:
    """The limits of a row's budget, other than the wall clock, as a test of its summary."""

    budget: Budget
    problem: Problem
    roots: int | None = None
    """The number of roots in a replication, if they are independent."""
    tails: Sequence[Tail] = ()
    """The tails of rare, large outcomes that the audit has found so far."""
    earlier_runs: Sequence[EarlierRun] = ()
    """The runs that the row gave up, whose estimates this run must outweigh."""

    def reason(self, summary: Summary) -> str | None:
        """Return the limit that is met, as a value of `Row.stopped_by`, or None to go on."""
        budget = self.budget
        if budget.relative_error and summary.count >= self._needed_for_error(summary):
            return "relative_error"
        if summary.count >= (budget.replications or math.inf):
            return "replications"
        if summary.steps >= (budget.steps or math.inf):
            return "steps"
        if _certain(summary) and summary.count >= MIN_REPLICATIONS_TO_STOP:
            return "certain"
        if (summary.cuts or not summary.nonzero) and self._give_up_share_used(summary) >= 1:
            return "gave_up"
        return None

    def expected_replications(self, summary: Summary) -> float:
        """Return a forecast of the number of replications that the row will have when it stops."""
        count, budget = summary.count, self.budget
        if not count:
            return budget.replications or math.inf
        limits = [
            budget.replications or math.inf,
            count * (budget.steps or math.inf) / max(summary.steps, 1),
        ]
        if budget.relative_error:
            limits.append(self._needed_for_error(summary))
        if _certain(summary):
            limits.append(MIN_REPLICATIONS_TO_STOP)
        if summary.cuts or not summary.nonzero:
            limits.append(count / max(self._give_up_share_used(summary), 1e-9))
        return min(limits)

    def _needed_for_error(self, summary: Summary) -> float:
        """Return the number of replications that the budget's relative error needs.

        With n replications so far, their relative error e and the wanted error ε,

            by_error = n (e / ε)² (1 + 1 / √n)
            by_skew = min(20 skewness², _MAX_SKEW_FACTOR × by_error)

        The first has a margin for the noise in e, so that a few lucky replications cannot end the
        row. The second makes a skewed sample large enough for its mean to be nearly normal. The
        result is the largest of these, `MIN_REPLICATIONS_TO_STOP` and `_needed_for_findings`.
        """
        assert self.budget.relative_error
        answer = answer_of(summary, self.problem)
        if answer.precision <= SMALLEST_ERROR or math.isinf(answer.precision):
            fewest = max(MIN_REPLICATIONS_TO_STOP, self._needed_for_findings(summary, answer))
            return fewest if answer.precision < 1 else math.inf
        excess = answer.precision / max(self.budget.relative_error, SMALLEST_ERROR)
        if self.roots:  # Their spread is the same variance, measured on a far larger sample.
            excess *= max(summary.error_by_roots(self.roots) / summary.relative_error, 1)
        by_error = summary.count * excess**2 * (1 + 1 / math.sqrt(summary.count))
        by_skew = min(20 * answer.skewness**2, _MAX_SKEW_FACTOR * by_error)
        return max(
            MIN_REPLICATIONS_TO_STOP, by_error, by_skew, self._needed_for_findings(summary, answer)
        )

    def _needed_for_findings(self, summary: Summary, answer: EstimatedQuantity) -> float:
        """Return the replications that would meet the rare outcomes that the audit found, and that
        would outweigh the earlier runs, where half of the budget allows for so many."""
        work = self.budget.seconds * SECOND if self.budget.seconds else _DEFAULT_WORK_LIMIT
        affordable = summary.count * work / 2 / max(summary.cost, 1)
        points = [tail.unseen(summary.count, answer.precision) for tail in self.tails]
        needed = [ENOUGH_OCCURRENCES / p.frequency for p in points if p and p.frequency]
        outweighing = work_to_outweigh(self.earlier_runs, summary, self.budget.relative_error)
        needed.append(summary.count * outweighing / max(summary.cost, 1))
        return max((count for count in needed if count <= affordable), default=0.0)

    def _give_up_share_used(self, summary: Summary) -> float:
        """Return the used share of the work that is allowed with no hit, or with paths cut off."""
        if self.budget.give_up_steps:
            return max(summary.steps, summary.count) / self.budget.give_up_steps
        return summary.cost / GIVE_UP_WORK
