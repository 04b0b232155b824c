"""Find how long a chain takes to forget its start, or that it never does.

Many chains run for T steps and then for T more, with T doubling. They have mixed when each
variable that matters keeps its mean and spread, and its two readings are all but uncorrelated.
"""

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler.stepping import Guidance
from rarecli.engine.meter import SECOND
from rarecli.engine.particles import Particles, Population
from rarecli.errors import InputError
from rarecli.expressions import tree as ex
from rarecli.importance.workshop import Workshop
from rarecli.models.families import JumpModel, RecursionModel
from rarecli.models.problem import Problem

CHAINS = 1024
_MARGIN = 3
"""The warm-up is this many times the T that passed. What is left of the start at T, a tenth at
most, is then below a thousandth."""
_LONGEST, _MOST_WORK = 2**19, 6 * SECOND


def measure_warm_up(shop: Workshop) -> tuple[int, Particles]:
    """The steps to discard, and chains that have mixed."""
    simulator, columns = shop.simulator(Guidance()), _relevant(shop.problem)
    length, begun = 8, shop.meter.cost
    chains = simulator.wander(simulator.start(CHAINS), length)
    while True:
        later = simulator.wander(Population.of(chains), length)
        restless = _restless(chains.states[:, columns], later.states[:, columns])
        if not restless.any():
            return _MARGIN * length, simulator.wander(Population.of(later), length)
        if length >= _LONGEST or shop.meter.cost - begun > _MOST_WORK:
            raise _no_steady_state(
                shop.problem, columns[int(restless.argmax())], length, chains, later
            )
        chains, length = later, 2 * length


def _restless(before: Floats, after: Floats) -> Floats:
    """For each variable, whether it still moves. Ranks keep heavy tails from deciding."""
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
    restless: Floats = (shifted[0] | shifted[1] | correlated).astype(float)
    return restless


def _relevant(problem: Problem) -> list[int]:
    """The variables that the event depends on, however indirectly. A mere counter may grow."""
    model = problem.model
    inputs: dict[ex.Key, set[ex.Key]] = {}
    if isinstance(model, RecursionModel):
        inputs = {index: ex.keys(update) for index, update in enumerate(model.updates)}
    elif isinstance(model, JumpModel):
        for move in model.transitions:
            for index, value in move.updates:
                inputs.setdefault(index, set()).update(ex.keys(value, move.enabled_rate))
    else:
        return list(range(len(problem.variables)))
    found = ex.keys(problem.target, problem.stop)
    while more := set().union(*(inputs.get(key, ()) for key in found)) - found:
        found |= more
    return sorted(key for key in found if isinstance(key, int)) or [0]


def _no_steady_state(
    problem: Problem, column: int, length: int, before: Particles, after: Particles
) -> InputError:
    early, late = (float(np.median(np.abs(chains.states[:, column]))) for chains in (before, after))
    return problem.scope.source.error(
        ("model",),
        f"the model seems to have no steady state: after {2 * length:,} steps, "
        f"{problem.variables[column]} has not settled (its typical size went from {early:.4g} to "
        f"{late:.4g}). If it is only slow to mix, give `event.cycles.warm_up`.",
    )
