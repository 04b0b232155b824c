"""Find how long a chain takes to forget its start, or that it never does.

Many chains run from the model's start, and each gives four draws, s steps apart. The spacing s
doubles until R-hat finds that every relevant variable has mixed. Each round reuses two draws:

    steps   0   s   2s  3s  4s      6s      8s
    round 1     x   x   x   x
    round 2         x       x       x       x

In the round that passes, draws s steps apart have a correlation ρ of about 0.12 at most. The
warm-up is 4.5 s, so that what is left of the start, about ρ^4.5, is under a thousandth.

Chains that have settled on both sides of a gap get a while longer to meet. If they do not, the
run goes ahead, and its own chains give the warning `several_fates`.
"""

from collections.abc import Sequence

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler.step.programs import KernelOptions
from rarecli.engine.meter import SECOND
from rarecli.engine.particles import Particles, Population
from rarecli.errors import InputError
from rarecli.exploration.context import PilotContext
from rarecli.models.problem import Problem
from rarecli.stats.ranges import groups_of, widest_split
from rarecli.stats.rhat import folded, rank_normalised, rhat, split_rhat, tail_indicators

CHAINS = 1024
"""The number of chains. More would find smaller wells, at a cost in proportion. The limits on
R-hat are set for the noise of this many."""
_DRAWS = 4
"""The draws of each chain, which are the fewest that split R-hat takes."""
_FIRST_SPACING = 8
"""The steps between draws in the first round. Fewer would shorten the warm-up of the fastest
models, but vary too little between chains to hide the phase of a periodic one."""
_WARM_UP_SPACINGS = 4.5
"""The warm-up as a multiple of the spacing that passed. Every replication pays for more. With 4, an
M/M/1 queue at load 0.9, whose long excursions fade slowly, keeps over a thousandth of its start."""
_BULK_RHAT_LIMIT = 1.065
"""The largest split R-hat of a mixed variable. It stands for a correlation of 0.12, or five
standard errors. A higher limit leaves more of the start, and a lower one lets noise double the
warm-up. The customary 1.01 is for long chains: with four draws it is within one standard error."""
_DRIFT_RHAT_LIMIT = 1.004
"""The largest R-hat between the times of the draws. A shift of 0.2 standard deviations at one
time exceeds it, and noise does so under once in 100,000. A higher limit misses slower drifts."""
_TAIL_SHARES = (0.01, 0.05)
"""The shares of the draws that count as a tail. Each shows wells from about a third of its size to
three times it, and the bulk shows larger ones. Each further share adds false alarms."""
_TAIL_RHAT_LIMIT = 1.2
"""The largest split R-hat of a tail's indicator. It stands for a correlation of 0.3, which four
chains give by staying in the 1 % tail. A lower limit would wait for every long excursion."""
_FEWEST_TAIL_DRAWS = 16
"""The fewest draws inside and outside a tail that is judged. With fewer, a smaller well would
count, but so would one chain that is in a rare state twice by chance."""
_LONGEST_SPACING = 2**19
"""The spacing at which the doubling ends. A larger one admits slower models, and delays the error
for those with no steady state."""
_MOST_WORK = 9 * SECOND
"""The nominal time after which the doubling ends. It makes the same trade for costly steps."""
_WORK_TO_MEET = SECOND / 4
"""The nominal time after which chains on both sides of a gap are left there. More would see rarer
crossings, and delay every model that has several closed classes."""


def measure_warm_up(context: PilotContext) -> tuple[int, Particles]:
    """Return the number of steps that a chain should discard, and chains that have mixed as far as
    they will. Raise an InputError if the model seems to have no steady state."""
    simulator, variables = context.simulator(KernelOptions()), context.problem.relevant_variables
    spacing, initial_cost, first_spacing_apart = _FIRST_SPACING, context.meter.cost, 0
    snapshots = [simulator.burn_in(simulator.start(CHAINS), spacing)]
    while True:
        while len(snapshots) < _DRAWS:
            snapshots.append(simulator.burn_in(Population.of(snapshots[-1]), spacing))
        states = [snapshot.states for snapshot in snapshots]
        drifting, correlated = _unmixed_variables(np.stack(states, axis=1), variables)
        gap = widest_split(groups_of(states[1:], variables))
        if not (drifting or correlated or gap):
            return int(_WARM_UP_SPACINGS * spacing), snapshots[-1]
        work = context.meter.cost - initial_cost
        if gap and not drifting:
            first_spacing_apart = first_spacing_apart or spacing
            if spacing >= _LONGEST_SPACING or work > _WORK_TO_MEET:
                return int(_WARM_UP_SPACINGS * first_spacing_apart), snapshots[-1]
        elif spacing >= _LONGEST_SPACING or work > _MOST_WORK:
            raise _no_steady_state(context.problem, (drifting or correlated)[0], spacing, states)
        else:
            first_spacing_apart = 0
        snapshots, spacing = snapshots[1::2], 2 * spacing


def _unmixed_variables(states: Floats, variables: Sequence[int]) -> tuple[list[int], list[int]]:
    """Return the variables whose law still changes with time, and those in which a chain's draws
    are still correlated. The states have the shape (chains, draws, variables)."""
    drifting, correlated = [], []
    for variable in variables:
        draws = states[:, :, variable]
        bulk = rank_normalised(draws), rank_normalised(folded(draws))
        # All chains at one time form a superchain, as in the nested R-hat of Margossian et al.
        # Its mean has far less noise than a chain's, so a drift that they share shows sooner.
        if any(rhat(scores.T) > _DRIFT_RHAT_LIMIT for scores in bulk):
            drifting.append(variable)
        if any(map(_bulk_is_correlated, bulk)) or _tail_is_correlated(draws):
            correlated.append(variable)
    return drifting, correlated


def _bulk_is_correlated(scores: Floats) -> bool:
    """Return whether split R-hat is over its limit. A quantity that is constant outside its tails
    is left to the test of those, since one chain could decide its R-hat by chance."""
    varies = (scores != np.median(scores)).mean() > min(_TAIL_SHARES)
    return bool(varies) and split_rhat(scores) > _BULK_RHAT_LIMIT


def _tail_is_correlated(draws: Floats) -> bool:
    """Return whether the same chains stay in a tail, as the few in a small well do."""
    return any(
        split_rhat(tail) > _TAIL_RHAT_LIMIT
        for share in _TAIL_SHARES
        for tail in tail_indicators(draws, share)
        if _FEWEST_TAIL_DRAWS <= tail.sum() <= tail.size - _FEWEST_TAIL_DRAWS
    )


def _no_steady_state(
    problem: Problem, variable: int, spacing: int, states: list[Floats]
) -> InputError:
    """Return the error for a variable that has not mixed in the last round's states."""
    early, *_, late = (float(np.median(np.abs(each[:, variable]))) for each in states)
    message = (
        f"the model seems to have no steady state: after {_DRAWS * spacing:,} steps, "
        f"{problem.variables[variable]} has not settled (its typical size went from {early:.4g} to "
        f"{late:.4g}). If it is only slow to mix, give `event.cycles.warm_up`."
    )
    if problem.mean_time:
        message += (
            " If the target is only far off, use `method: monte_carlo`. Otherwise the mean time "
            "may be infinite."
        )
    return problem.scope.source.error(("model",), message)
