"""How a run tells whoever is watching what it is doing."""

from rarecli.models.problem import Problem
from rarecli.stats.summary import Summary


class Progress:
    """It does nothing. `rarecli.report.progress` draws a bar."""

    def row(self, index: int, count: int) -> None:
        """A row begins."""

    def trying(self, setting: str) -> None:
        """The row's `find` turns to another value."""

    def pilot(self, activity: str) -> None:
        """The pilot turns to something else."""

    def replicating(self, problem: Problem) -> None:
        """The summaries that follow are of this problem."""

    def estimate(self, summary: Summary, done: float) -> None:
        """More replications have arrived; about this share of the row is done."""
