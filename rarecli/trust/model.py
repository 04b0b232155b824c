"""Warnings about the model itself, which no budget and no method would mend."""

from collections.abc import Iterator
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from rarecli.models.problem import Problem
from rarecli.solvers.closed_form.stationary_sampling import stationary_sampler
from rarecli.stats.ranges import widest_split
from rarecli.stats.summary import Summary
from rarecli.trust.check import check
from rarecli.trust.facts import Facts

if TYPE_CHECKING:
    from rarecli.solvers.markov.closed_classes import ClosedSet

_LEAST_SHARE_INSIDE = 0.5
"""The share of the kept last states that a closed class must hold. A higher share would warn of
single chains that are still on their way in, and a lower one would pass a run spent outside."""


@check(
    "the steady state depends on where the chain ends up: it has several closed classes, or wells "
    "that no path leaves",
    "start inside each in turn, or use `rarecli exact`",
    fatal=True,
)
def several_fates(facts: Facts) -> Iterator[str]:
    """Warn if a steady state's model has several closed classes, or its chains never mix."""
    problem, summary = facts.problem, facts.summary
    if not problem.steady or not summary.count or stationary_sampler(problem):
        return
    enumerable = problem.model.traits.enumerable
    closed_classes = _describe_closed_classes(problem, summary) if enumerable else None
    if found := closed_classes or _describe_separated_chains(problem, summary):
        solver = ", or use `rarecli exact`, which does" if enumerable else ""
        yield (
            f"{found} The long run depends on where the chain ends up, and this estimate does not "
            f"weigh those ends by their chances. Start inside each in turn{solver}."
        )


def _describe_closed_classes(problem: Problem, summary: Summary) -> str | None:
    """Return a sentence on two closed classes, or on one that most chains were not in, or None."""
    # This imports scipy, which other rows do without.
    from rarecli.solvers.markov.closed_classes import closed_sets

    found = closed_sets(problem)
    for one, other in combinations(found, 2):
        if one.is_disjoint_from(other):
            first, second = _describe_trap(problem, one), _describe_trap(problem, other)
            return f"The chain has two closed classes or more: one with {first}, one with {second}."
    for trap in found if summary.settled else ():
        if trap.box.contains(np.array(summary.settled)).mean() < _LEAST_SHARE_INSIDE:
            place = _describe_trap(problem, trap)
            return (
                f"The chain can fall into a closed class, with {place}, and the "
                "simulated paths were elsewhere."
            )
    return None


def _describe_trap(problem: Problem, trap: "ClosedSet") -> str:
    values = trap.box.low if trap.state is None else trap.state
    shown = np.flatnonzero(np.isfinite(trap.box.low))
    return " and ".join(f"{problem.variables[i]} = {values[i]:.10g}" for i in shown)


def _describe_separated_chains(problem: Problem, summary: Summary) -> str | None:
    """Return a sentence on a variable in which the chains stayed in two groups, or None."""
    if not (gap := widest_split(summary.groups)):
        return None
    name = problem.variables[gap.variable]
    return (
        f"The paths keep apart, as in two closed classes or wells: {gap.below:,} stayed at "
        f"{name} <= {gap.low:.4g}, and {gap.above:,} at {name} >= {gap.high:.4g}."
    )


@check(
    "an SBML file declares its amounts in moles or another unit, and they are read as molecules",
    "nothing, if the file means molecules; otherwise rescale its amounts and laws",
)
def units_ignored(problem: Problem) -> Iterator[str]:
    """Warn if the model's file declares units of amount that were read as molecules."""
    if problem.units_warning:
        yield problem.units_warning


CHECKS = (several_fates,)
