"""The log probability h of success from each state, by running the chain backwards.

Reversed by its stationary law π, the jump chain goes from y to x with a probability proportional
to π(x)·rate(x, y). Start it at the target's border, and end it where a forward path would have
ended. Its mean number of visits to x, times the flow into the target, is then π(x)·rate(x)·h(x)
(Garvels, van Ommeren and Kroese, *On the importance function in splitting simulation*, §4.2).

Two things are added to that scheme.
- A path carries a weight, which makes up for a law that is only approximate, such as the product
  form with finite buffers.
- Plain reversed paths keep to one route, and seldom pass the forward start. So paths are split
  where they add much to a state's estimate, and face roulette where they add little.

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
from rarecli.models.families import JumpModel
from rarecli.models.problem import Problem
from rarecli.solvers.markov.log_sums import log, log_sums
from rarecli.solvers.refusal import Unsolvable, Work, refuse
from rarecli.solvers.stability import instability

if TYPE_CHECKING:
    from rarecli.solvers.markov.chain import Chain

_LONGEST_PATH = 5000
_SMOOTHING_STEPS = 6


def misfit(problem: Problem, section: ReverseTime) -> str | None:
    if not isinstance(problem.model, JumpModel):
        return "it needs a jump model"
    if math.isfinite(problem.horizon) or problem.reads_time:
        return "it needs an event with no horizon, and nothing that depends on `t`"
    return None


def express(problem: Problem, section: ReverseTime, arrays: Arrays) -> Expr:
    return express_table(problem, arrays, "reverse_time")


def fit(problem: Problem, section: ReverseTime, rng: np.random.Generator, max_states: int) -> Fit:
    # These import scipy, which a run from a stored table does without.
    from rarecli.solvers.markov.chain import HIT, MISS, log_product, reaching, scaled
    from rarecli.solvers.markov.reversal import reversible

    if problem.steady and (reason := instability(problem)):
        raise Unsolvable(reason)
    chain, law = reversible(problem, Work(max_states))
    hit_rate = chain.exit_rate(HIT)
    if not hit_rate.any():
        raise refuse("no move leads into the target, so no reversed path can start")
    holding = 1 / np.where(chain.total_rate > 0, chain.total_rate, 1.0)
    jump_law = law - np.log(holding)
    visits, steps = _visits(
        _Reversed(chain, law, jump_law), law + log(hit_rate), section.paths, rng
    )
    success, jumps = np.minimum(visits - jump_law, 0.0), scaled(chain.rates, holding)
    for _ in range(_SMOOTHING_STEPS):
        ahead = np.logaddexp(log_product(jumps, success), log(hit_rate * holding))
        # Half of the old value stays, as a queue's odd and even states would otherwise swap.
        success = np.where(success > -np.inf, np.logaddexp(success, ahead) - math.log(2), ahead)
    success[(success == -np.inf) & reaching(chain.rates, hit_rate > 0)] = np.nan
    misses = chain.exits.landing[chain.exits.kind == MISS]
    return Fit(tabulate(chain.states, success, misses, max_states), steps)


class _Reversed:
    """The reversed jump chain. What its rows lack of 1, or have too much, goes into a weight."""

    def __init__(self, chain: "Chain", law: Floats, jump_law: Floats) -> None:
        into = chain.rates.T.tocsr()
        rows = np.repeat(np.arange(len(chain)), np.diff(into.indptr))
        flows = law[into.indices] + np.log(into.data)
        inflow = log_sums(rows, flows, len(chain))
        self.log_factor = inflow - jump_law
        self._sources, self._ends = into.indices.astype(np.int64), into.indptr[1:] - 1
        self._cumulative = np.cumsum(np.exp(flows - inflow[rows]))
        self._before = np.append(0.0, self._cumulative)[into.indptr[:-1]]

    def step(self, states: Indices, rng: np.random.Generator) -> Indices:
        moves = np.searchsorted(self._cumulative, self._before[states] + rng.random(len(states)))
        sources: Indices = self._sources[np.minimum(moves, self._ends[states])]
        return sources


def _visits(
    chain: _Reversed, border: Floats, paths: int, rng: np.random.Generator
) -> tuple[Floats, int]:
    """The log of the weighted visits to each state, and the steps simulated.

    `border` is the log flow into the target from each state. At most `paths` run at once.
    """
    visits, steps = np.full(len(border), -np.inf), 0
    states = np.flatnonzero(border > -np.inf)
    weights = border[states]
    per_state = max(8.0, 4 * paths / len(border))
    for _ in range(_LONGEST_PATH):
        # Paths that meet pool their weight, and share it out again below.
        occupied, groups = np.unique(states, return_inverse=True)
        weights = log_sums(groups, weights, len(occupied))
        visits[occupied] = np.logaddexp(visits[occupied], weights)
        wanted = np.exp(weights - visits[occupied]) * (chain.log_factor[occupied] > -np.inf)
        wanted *= min(paths / max(wanted.sum(), 1.0), 10 * per_state)
        copies = np.diff(np.floor(np.cumsum(wanted) + rng.random()), prepend=0.0).astype(np.int64)
        parents = np.repeat(np.arange(len(occupied)), copies)
        if not len(parents):
            break
        # A state with one path or more keeps its weight exactly; the others play roulette.
        share = np.where(wanted >= 1, copies, wanted)[parents]
        weights = weights[parents] + chain.log_factor[occupied[parents]] - np.log(share)
        states = chain.step(occupied[parents], rng)
        steps += len(states)
    return visits, steps
