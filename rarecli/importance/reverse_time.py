"""The log of the committor h at each state, estimated by running the chain backwards.

Reversed by its stationary law π, the jump chain goes from y to x with a probability proportional
to π(x)·rate(x, y). Start it at the target's border, and end it where a forward path would have
ended. Its mean number of visits to x, times the flow into the target, is then π(x)·rate(x)·h(x)
(Garvels, van Ommeren and Kroese, *On the importance function in splitting simulation*, §4.2).

Two things are added to that scheme.
- A path carries a weight, which makes up for a law that is only approximate, such as the product
  form with finite buffers.
- Plain reversed paths keep to one route, and seldom pass the forward start. So paths are split
  where they add much to a state's estimate, and face Russian roulette where they add little.

A few steps of h ← P·h smooth the estimate. A state that is still unvisited copies the nearest.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.config.importance_sections import ReverseTime
from rarecli.expressions.tree import Expr
from rarecli.importance.fit import Arrays, Fit
from rarecli.importance.table import express_table, tabulate
from rarecli.models.problem import Problem
from rarecli.solvers.markov.log_sums import log, log_sums
from rarecli.solvers.refusal import SolverBudget, Unsolvable, refuse
from rarecli.solvers.stability import instability_reason

if TYPE_CHECKING:
    from rarecli.solvers.markov.chain import FiniteChain

_LONGEST_PATH = 5000
"""The most steps of a reversed path."""
_SMOOTHING_STEPS = 6
"""The number of times that h ← P·h is applied to the estimate."""


def misfit(problem: Problem, section: ReverseTime) -> str | None:
    """Return why this kind does not suit the problem, or None if it does."""
    if not problem.model.traits.enumerable:
        return "it needs a jump model"
    if math.isfinite(problem.horizon) or problem.reads_time:
        return "it needs an event with no horizon, and nothing that depends on `t`"
    return None


def express(problem: Problem, section: ReverseTime, arrays: Arrays) -> Expr:
    """Return the expression that looks up the log committor in the fitted table."""
    return express_table(problem, arrays, "reverse_time")


def fit(problem: Problem, section: ReverseTime, rng: np.random.Generator, max_states: int) -> Fit:
    """Simulate the reversed chain on at most `max_states` states, and return the table of log h."""
    # These import scipy, which a run from a stored table does without.
    from rarecli.solvers.markov.chain import HIT, MISS, log_matrix_product, reaching, scaled
    from rarecli.solvers.markov.reversal import chain_with_stationary_law

    if problem.steady and (reason := instability_reason(problem)):
        raise Unsolvable(reason)
    chain, log_law = chain_with_stationary_law(problem, SolverBudget(max_states))
    hit_rate = chain.exit_rate(HIT)
    if not hit_rate.any():
        raise refuse("no move leads into the target, so no reversed path can start")
    holding = 1 / np.where(chain.total_rate > 0, chain.total_rate, 1.0)
    log_jump_law = log_law - np.log(holding)
    visits, steps = _log_visits(
        _ReversedChain(chain, log_law, log_jump_law), log_law + log(hit_rate), section.paths, rng
    )
    log_committor = np.minimum(visits - log_jump_law, 0.0)
    jumps = scaled(chain.rates, holding)
    for _ in range(_SMOOTHING_STEPS):
        ahead = np.logaddexp(log_matrix_product(jumps, log_committor), log(hit_rate * holding))
        # Half of the old value stays, as a queue's odd and even states would otherwise swap.
        log_committor = np.where(
            log_committor > -np.inf, np.logaddexp(log_committor, ahead) - math.log(2), ahead
        )
    log_committor[(log_committor == -np.inf) & reaching(chain.rates, hit_rate > 0)] = np.nan
    misses = chain.exits.landing[chain.exits.kind == MISS]
    return Fit(tabulate(chain.states, log_committor, misses, max_states), steps)


class _ReversedChain:
    """The reversed jump chain. What its rows lack of 1, or have too much, goes into a weight."""

    def __init__(self, chain: "FiniteChain", log_law: Floats, log_jump_law: Floats) -> None:
        into = chain.rates.T.tocsr()
        rows = np.repeat(np.arange(len(chain)), np.diff(into.indptr))
        flows = log_law[into.indices] + np.log(into.data)
        inflow = log_sums(rows, flows, len(chain))
        self.log_factor = inflow - log_jump_law
        self._sources, self._ends = into.indices.astype(np.int64), into.indptr[1:] - 1
        self._cumulative = np.cumsum(np.exp(flows - inflow[rows]))
        self._before = np.append(0.0, self._cumulative)[into.indptr[:-1]]

    def step(self, states: Indices, rng: np.random.Generator) -> Indices:
        """Return the state that one reversed jump leads to, from each of these."""
        moves = np.searchsorted(self._cumulative, self._before[states] + rng.random(len(states)))
        sources: Indices = self._sources[np.minimum(moves, self._ends[states])]
        return sources


def _log_visits(
    chain: _ReversedChain, log_flow_to_target: Floats, paths: int, rng: np.random.Generator
) -> tuple[Floats, int]:
    """Return the log of the weighted visits to each state, and the number of steps simulated.

    The paths start with each state's flow into the target as their weight. At most `paths` run at
    once.
    """
    visits, steps = np.full(len(log_flow_to_target), -np.inf), 0
    states = np.flatnonzero(log_flow_to_target > -np.inf)
    weights = log_flow_to_target[states]
    per_state = max(8.0, 4 * paths / len(log_flow_to_target))
    for _ in range(_LONGEST_PATH):
        # Paths that meet pool their weight, and share it out again below.
        occupied, groups = np.unique(states, return_inverse=True)
        weights = log_sums(groups, weights, len(occupied))
        visits[occupied] = np.logaddexp(visits[occupied], weights)
        can_move = chain.log_factor[occupied] > -np.inf
        expected_copies = np.exp(weights - visits[occupied]) * can_move
        expected_copies *= min(paths / max(expected_copies.sum(), 1.0), 10 * per_state)
        cumulative_copies = np.floor(np.cumsum(expected_copies) + rng.random())
        copies = np.diff(cumulative_copies, prepend=0.0).astype(np.int64)
        parents = np.repeat(np.arange(len(occupied)), copies)
        if not len(parents):
            break
        # A state with one path or more keeps its weight exactly; the others play roulette.
        share = np.where(expected_copies >= 1, copies, expected_copies)[parents]
        weights = weights[parents] + chain.log_factor[occupied[parents]] - np.log(share)
        states = chain.step(occupied[parents], rng)
        steps += len(states)
    return visits, steps
