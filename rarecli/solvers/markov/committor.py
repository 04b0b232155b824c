"""The committor: the probability of a hit from every state, not from the start alone."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

from rarecli.arrays import Floats
from rarecli.expressions.interpreter import evaluate
from rarecli.models.problem import Problem
from rarecli.solvers.markov.chain import ESCAPE, HIT, LIVE, MISS, ChainMoves, FiniteChain
from rarecli.solvers.markov.hitting import hitting_answer
from rarecli.solvers.markov.stationary import stationary_answer
from rarecli.solvers.markov.truncation import StateSpaceTruncation
from rarecli.solvers.refusal import SolverBudget, Unsolvable


def with_absorbing_exits(chain: FiniteChain, problem: Problem) -> FiniteChain:
    """Return the chain with exits added at the target and on entry to the stop set.

    The given chain runs through both. The new one has its states outside the target, in order.
    """
    target = evaluate(problem.target, chain.states) != 0
    stop = evaluate(problem.stop, chain.states) != 0
    moves = chain.rates.tocoo()
    enters, hits = stop[moves.col] & ~stop[moves.row], target[moves.col]
    if problem.steady:
        hits &= ~enters  # The entry belongs to the next cycle.
    kind = np.where(hits, HIT, np.where(enters, MISS, LIVE))
    live = kind == LIVE
    source, landing = moves.row[~live].astype(np.int64), chain.states[moves.col[~live]]
    exits = ChainMoves.join(
        [chain.exits, ChainMoves(source, moves.data[~live], landing, kind[~live])]
    )
    rates = csr_array((moves.data[live], (moves.row[live], moves.col[live])), shape=moves.shape)
    return FiniteChain(chain.states, rates, exits).restricted(~target, HIT)


def solve_committor(
    problem: Problem, work: SolverBudget, committor: Callable[[FiniteChain], Floats]
) -> tuple[FiniteChain, Floats, float]:
    """Return a converged truncation's chain, `committor` of it, and the event's log probability.

    `committor` returns an array with the states along its last axis. The committor is too low near
    the edge of a truncation, where leaving counts as a miss. So it is computed in a wider box and
    cut back, if the work allows.
    """
    truncation = StateSpaceTruncation(problem, work)
    answer = truncation.solve_until_converged(
        stationary_answer if problem.steady else hitting_answer
    )
    chain = with_absorbing_exits(answer.chain, problem) if problem.steady else answer.chain
    values = committor(chain)
    if answer.truncated:
        with suppress(Unsolvable):
            wide = truncation.widened(answer.chain)
            wide = with_absorbing_exits(wide, problem) if problem.steady else wide
            inside = truncation.box.contains(wide.states)
            values = committor(wide)[..., inside]
            chain = wide.restricted(inside, ESCAPE)
    return chain, values, answer.log_probability
