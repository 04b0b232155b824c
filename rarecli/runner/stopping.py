"""When a row has had enough replications. The rule is asked after each one, in their own order,
so the answer does not depend on the number of workers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rarecli.config.schema import Budget
from rarecli.engine.meter import SECOND
from rarecli.models.problem import Problem
from rarecli.stats.answer import Answer, answer_of
from rarecli.stats.earlier_runs import EarlierRun, work_to_outweigh
from rarecli.stats.summary import SMALLEST_ERROR, Summary
from rarecli.stats.tails import ENOUGH_OCCURRENCES, Tail

FEWEST_TO_STOP = 30
"""Replications before their spread is believed."""
_MOST_FOR_SKEW = 10
"""Times the work for the error. With a heavy tail the skew never settles, and the row must end."""
GIVE_UP_WORK = 5 * SECOND
"""Without a hit, or once paths have been cut off: about 3e9 steps of a simple model."""
_LONGEST_WAIT = 60 * SECOND
"""The most work that a row with no `seconds` does in order to meet some rare outcomes."""


def _certain(summary: Summary) -> bool:
    """Whether every path starts in the target, so that no budget in steps would ever be spent."""
    return not summary.steps and summary.relative_error <= SMALLEST_ERROR


@dataclass(frozen=True)
class StoppingRule:
    budget: Budget
    problem: Problem
    roots: int | None = None
    """Those of a replication, if they are independent."""
    tails: Sequence[Tail] = ()
    """Those that the audit has found so far."""
    earlier_runs: Sequence[EarlierRun] = ()

    def reason(self, summary: Summary) -> str | None:
        """Which limit is met, other than the clock."""
        budget = self.budget
        if budget.relative_error and summary.count >= self._needed_for_error(summary):
            return "relative_error"
        if summary.count >= (budget.replications or math.inf):
            return "replications"
        if summary.steps >= (budget.steps or math.inf):
            return "steps"
        if _certain(summary) and summary.count >= FEWEST_TO_STOP:
            return "certain"
        if (summary.cuts or not summary.nonzero) and self._patience(summary) >= 1:
            return "gave_up"
        return None

    def expected(self, summary: Summary) -> float:
        """About how many replications the row will have in the end."""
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
            limits.append(FEWEST_TO_STOP)
        if summary.cuts or not summary.nonzero:
            limits.append(count / max(self._patience(summary), 1e-9))
        return min(limits)

    def _needed_for_error(self, summary: Summary) -> float:
        """A few lucky replications cannot end the row: the error must be met with a margin for
        its own noise, and a skewed sample must be large enough for its mean to be nearly normal."""
        assert self.budget.relative_error
        answer = answer_of(summary, self.problem)
        if answer.precision <= SMALLEST_ERROR or math.isinf(answer.precision):
            fewest = max(FEWEST_TO_STOP, self._needed_for_findings(summary, answer))
            return fewest if answer.precision < 1 else math.inf
        excess = answer.precision / max(self.budget.relative_error, SMALLEST_ERROR)
        if self.roots:  # Their spread is the same variance, measured on a far larger sample.
            excess *= max(summary.error_by_roots(self.roots) / summary.relative_error, 1)
        by_error = summary.count * excess**2 * (1 + 1 / math.sqrt(summary.count))
        by_skew = min(20 * answer.skewness**2, _MOST_FOR_SKEW * by_error)
        return max(FEWEST_TO_STOP, by_error, by_skew, self._needed_for_findings(summary, answer))

    def _needed_for_findings(self, summary: Summary, answer: Answer) -> float:
        """Return the replications that would meet the rare outcomes that the audit found, and that
        would outweigh the earlier runs, where half of the budget allows for so many."""
        work = self.budget.seconds * SECOND if self.budget.seconds else _LONGEST_WAIT
        affordable = summary.count * work / 2 / max(summary.cost, 1)
        points = [tail.unseen(summary.count, answer.precision) for tail in self.tails]
        needed = [ENOUGH_OCCURRENCES / p.frequency for p in points if p and p.frequency]
        work = work_to_outweigh(self.earlier_runs, summary, self.budget.relative_error)
        needed.append(summary.count * work / max(summary.cost, 1))
        return max((count for count in needed if count <= affordable), default=0.0)

    def _patience(self, summary: Summary) -> float:
        """The share that is used up of the work allowed without a hit."""
        if self.budget.give_up_steps:
            return max(summary.steps, summary.count) / self.budget.give_up_steps
        return summary.cost / GIVE_UP_WORK
