"""Warnings about an exact solve."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from rarecli.solvers.refusal import Unsolvable
from rarecli.stats.summary import Summary
from rarecli.trust.check import check

if TYPE_CHECKING:
    from rarecli.solvers.solve import Solution


@check("`reference: exact` could not be solved", "give a number, or drop it")
def no_reference(error: Unsolvable) -> Iterator[str]:
    """Warn that the exact reference answer could not be solved for, and say why."""
    cause = f"No exact answer: {error.reason}." if error.reason else str(error)
    yield f"{cause} Give `reference` as a number, or drop it."


@check(
    "`rarecli exact` solved a finite part of the state space, grown until the answer settled",
    "nothing, unless you meant the model to have capacities",
)
def truncated(solution: "Solution") -> Iterator[str]:
    """Warn if the solve used only a finite part of the state space."""
    if solution.truncated:
        yield f"{solution.how} For the answer of a finite model, give it finite capacities."


@check(
    "no simulation that the pilot chose came near the answer of an exact solve, so the row is that",
    "nothing; `rarecli exact` gives it sooner",
)
def solved_instead(summary: Summary) -> Iterator[str]:
    """Warn that the row gives an exact solve's answer, as its simulation fell short."""
    yield (
        f"{summary.steps:,} steps of simulation fell short, so this is the answer of an exact "
        "solve. `rarecli exact` gives it sooner."
    )


CHECKS = (no_reference, truncated, solved_instead)
