"""Warnings about the model itself, which no budget and no method would mend."""

from collections.abc import Iterator
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from rarecli.models.families import JumpModel
from rarecli.models.problem import Problem
from rarecli.solvers.closed_form.stationary_sampling import stationary_sampler
from rarecli.stats.ranges import widest_split
from rarecli.stats.summary import Summary
from rarecli.trust.check import check
from rarecli.trust.facts import Facts

if TYPE_CHECKING:
    from rarecli.solvers.markov.closed_classes import Trap


@check(
    "the steady state depends on where the chain ends up: it has several closed classes, or wells "
    "that no chain leaves",
    "start inside each in turn, or use `rarecli exact`",
    fatal=True,
)
def several_fates(facts: Facts) -> Iterator[str]:
    problem, summary = facts.problem, facts.summary
    if not problem.steady or not summary.count or stationary_sampler(problem):
        return
    jumps = isinstance(problem.model, JumpModel)
    if found := (jumps and _trapped(problem, summary)) or _apart(problem, summary):
        solver = ", or use `rarecli exact`, which does" if jumps else ""
        yield (
            f"{found} The long run depends on where the chain ends up, and this estimate does not "
            f"weigh those ends by their chances. Start inside each in turn{solver}."
        )


def _trapped(problem: Problem, summary: Summary) -> str | None:
    from rarecli.solvers.markov.closed_classes import (
        traps,  # It imports scipy, which other rows do without.
    )

    found = traps(problem)
    for pair in combinations(found, 2):
        if pair[0].excludes(pair[1]):
            first, second = (_place(problem, trap) for trap in pair)
            return f"The chain has two closed classes or more: one with {first}, one with {second}."
    for trap in found if summary.settled else ():
        if trap.box.holds(np.array(summary.settled)).mean() < 0.5:
            return (
                f"The chain can fall into a closed class, with {_place(problem, trap)}, and the "
                "simulated chains were elsewhere."
            )
    return None


def _place(problem: Problem, trap: "Trap") -> str:
    values = trap.box.low if trap.state is None else trap.state
    shown = np.flatnonzero(np.isfinite(trap.box.low))
    return " and ".join(f"{problem.variables[i]} = {values[i]:.10g}" for i in shown)


def _apart(problem: Problem, summary: Summary) -> str | None:
    if not (gap := widest_split(summary.groups)):
        return None
    name = problem.variables[gap.variable]
    return (
        f"The chains keep apart, as in two closed classes or wells: {gap.below:,} stayed at "
        f"{name} <= {gap.low:.4g}, and {gap.above:,} at {name} >= {gap.high:.4g}."
    )


@check(
    "an SBML file declares its amounts in moles or another unit, and they are read as molecules",
    "nothing, if the file means molecules; otherwise rescale its amounts and laws",
)
def units_ignored(problem: Problem) -> Iterator[str]:
    if problem.units_warning:
        yield problem.units_warning


CHECKS = (several_fates,)
