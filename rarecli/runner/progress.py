"""The callbacks by which a run reports its progress."""

from rarecli.models.problem import Problem
from rarecli.stats.summary import Summary


class Progress:
    """A receiver of progress reports that ignores them. Override its methods to show them.

    `rarecli.report.progress` has a subclass that draws a bar.
    """

    def row(self, index: int, count: int) -> None:
        """Report that row `index` of `count`, counted from 0, begins."""

    def trying(self, setting: str) -> None:
        """Report that the row's `find` begins a run at `setting`, such as "load = 0.8"."""

    def pilot(self, activity: str) -> None:
        """Report that an activity other than replication begins, such as tuning or auditing."""

    def replicating(self, problem: Problem) -> None:
        """Report that replications begin. The summaries that follow are of this problem."""

    def estimate(self, summary: Summary, done: float) -> None:
        """Report the replications so far, and the approximate share of the row that is `done`."""
