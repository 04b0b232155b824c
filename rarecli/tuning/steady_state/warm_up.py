"""Find how long a chain takes to forget its start, or that it never does.

Many chains run for T steps and then for T more, with T doubling. They have mixed when each
variable that matters keeps its mean and spread, and its two readings are all but uncorrelated.
Chains that have settled in different places get a while longer to meet. If they do not, the run
goes ahead, and its own chains will show that it cannot be trusted.
"""

import numpy as np

from rarecli.arrays import Flags, Floats
from rarecli.compiler.step.programs import KernelOptions
from rarecli.engine.meter import SECOND
from rarecli.engine.particles import Particles, Population
from rarecli.errors import InputError
from rarecli.exploration.context import PilotContext
from rarecli.models.problem import Problem
from rarecli.stats.ranges import groups_of, widest_split

CHAINS = 1024
_MARGIN = 3
"""The warm-up is this many times the T that passed. What is left of the start at T, a tenth at
most, is then below a thousandth."""
_LONGEST, _MOST_WORK = 2**19, 6 * SECOND
_WORK_TO_MEET = SECOND / 4
_EXTREMES = (16, 64)
_OF_A_MEAN_TIME = (
    " If the target is only far off, use `method: monte_carlo`. Otherwise the mean time may be "
    "infinite."
)


def measure_warm_up(context: PilotContext) -> tuple[int, Particles]:
    """The steps to discard, and chains that have mixed as far as they ever will."""
    simulator, columns = context.simulator(KernelOptions()), context.problem.relevant_variables
    length, begun, apart_from = 8, context.meter.cost, 0
    chains = simulator.burn_in(simulator.start(CHAINS), length)
    while True:
        later = simulator.burn_in(Population.of(chains), length)
        shifted, tied = _restless(chains.states[:, columns], later.states[:, columns])
        apart = widest_split(groups_of([chains.states, later.states], columns))
        if not (apart or shifted.any() or tied.any()):
            return _MARGIN * length, simulator.burn_in(Population.of(later), length)
        apart_from = (apart_from or length) if apart and not shifted.any() else 0
        work = context.meter.cost - begun
        if apart_from and (length >= _LONGEST or work > _WORK_TO_MEET):
            return _MARGIN * apart_from, later
        if length >= _LONGEST or work > _MOST_WORK:
            column = columns[int((shifted if shifted.any() else tied).argmax())]
            raise _no_steady_state(context.problem, column, length, chains, later)
        chains, length = later, 2 * length


def _restless(before: Floats, after: Floats) -> tuple[Flags, Flags]:
    """For each variable, whether its law still moves, and whether a chain's two readings are
    related. Ranks keep heavy tails from deciding."""
    both = np.concatenate([before, after])
    order = np.sort(both, axis=0)
    ranks = np.column_stack(
        [
            np.searchsorted(s, x) + np.searchsorted(s, x, "right")
            for s, x in zip(order.T, both.T, strict=True)
        ]
    ).astype(float)
    ranks -= ranks.mean(0)
    ranks /= np.maximum(ranks.std(0), 1e-9)
    size = np.abs(ranks) - np.abs(ranks).mean(0)
    size /= np.maximum(size.std(0), 1e-9)
    noise, half = 4 / np.sqrt(len(before)), len(before)
    shifted = [np.abs((x[:half] - x[half:]).mean(0)) > np.sqrt(2) * noise for x in (ranks, size)]
    # A variable that is nearly always the same correlates by the accident of one chain.
    varied = (both != order[half]).sum(0) > 40
    correlated = varied & (np.abs((ranks[:half] * ranks[half:]).mean(0)) > noise)
    # The few chains in a small well hardly show in that, but they are the extreme ones both times.
    for count in _EXTREMES:
        for far in (both < order[count], both > order[-1 - count]):
            by_chance = far[:half].sum(0) * far[half:].sum(0) / half
            correlated |= (far[:half] & far[half:]).sum(0) >= 6 + 3 * by_chance
    return shifted[0] | shifted[1], correlated


def _no_steady_state(
    problem: Problem, column: int, length: int, before: Particles, after: Particles
) -> InputError:
    early, late = (float(np.median(np.abs(chains.states[:, column]))) for chains in (before, after))
    return problem.scope.source.error(
        ("model",),
        f"the model seems to have no steady state: after {2 * length:,} steps, "
        f"{problem.variables[column]} has not settled (its typical size went from {early:.4g} to "
        f"{late:.4g}). If it is only slow to mix, give `event.cycles.warm_up`."
        + _OF_A_MEAN_TIME
        * problem.mean_time,
    )
