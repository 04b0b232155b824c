"""The long-run fraction of time in each state of a chain.

Within a closed class, π is proportional to the mean time in each state between two visits to a
fixed one. Several classes are weighed by the chance of ending in each. Moves out of a truncation
are suppressed.
"""

import numpy as np
from scipy.sparse import csgraph, csr_array

from rarecli.arrays import Flags, Floats, Indices
from rarecli.expressions.interpreter import evaluate
from rarecli.logs import log_sum
from rarecli.models.problem import Problem
from rarecli.solvers.markov.chain import ESCAPE, MISS, FiniteChain, log_matrix_product, scaled
from rarecli.solvers.markov.factoring import sweep_cost
from rarecli.solvers.markov.green import Absorption, Green
from rarecli.solvers.markov.log_sums import log, log_sums
from rarecli.solvers.markov.truncation import ChainSolution
from rarecli.solvers.refusal import SolverBudget

_MAX_PASSES = 20
"""The most times that classes closed only by the truncation are dropped and sought again."""


def stationary_answer(problem: Problem, work: SolverBudget, chain: FiniteChain) -> ChainSolution:
    """Return the stationary distribution of a chain, and the target's probability under it."""
    rates, labels, recurrent, kept = _communicating_classes(chain, work)
    law, edge = np.full(len(chain), -np.inf), np.full(len(chain.exits.source), -np.inf)
    arrival = chain.log_start()
    if not recurrent[0]:
        transient = Absorption(chain.restricted(~recurrent, MISS), work)
        time = np.full(len(chain), -np.inf)
        time[~recurrent] = transient.log_occupation(transient.chain.log_start())
        arrival, edge = log_matrix_product(chain.rates.T.tocsr(), time), chain.log_flows(time)
    if recurrent.any():
        members = np.flatnonzero(recurrent)
        classes = np.unique(labels[members], return_inverse=True)[1]
        shares = log_sums(classes, arrival[members], classes.max() + 1)
        law[members] = _within_classes(rates[members][:, members], classes, work) + shares[classes]
    answer = min(0.0, log_sum(law[evaluate(problem.target, chain.states) != 0]))
    before_dropped = log_sum(law[chain.rates @ (~kept).astype(float) > 0])
    at_edge = np.where(kept, law, before_dropped)[chain.exits.source]
    return ChainSolution(chain, answer, np.logaddexp(edge, at_edge), law)


def _communicating_classes(
    chain: FiniteChain, work: SolverBudget
) -> tuple[csr_array, Indices, Flags, Flags]:
    """Return the rates to use and, by state, its class, whether that is closed, and if it is kept.

    A class that lies along the edge is closed only because the box cuts its way on. Moves into it
    are suppressed like those out of the box.
    """
    rates, at_edge = chain.rates, chain.exit_rate(ESCAPE) > 0
    kept, passes = np.ones(len(chain), dtype=bool), 0
    while True:
        work.spend(2e5 + 40 * sweep_cost(rates), "finding the closed classes")
        count, labels = csgraph.connected_components(rates, connection="strong")
        moves = rates.tocoo()
        closed = np.ones(count, dtype=bool)
        closed[labels[moves.row[labels[moves.row] != labels[moves.col]]]] = False
        closed_by_box = closed & (2 * np.bincount(labels, at_edge) >= np.bincount(labels))
        dropped = closed_by_box[labels] & kept
        if not dropped.any() or passes == _MAX_PASSES:
            return rates, labels.astype(np.int64), (closed & ~closed_by_box)[labels] & kept, kept
        passes += 1
        kept &= ~dropped
        at_edge |= rates @ dropped.astype(float) > 0
        rates = scaled(rates, kept, kept)


def _within_classes(rates: csr_array, classes: Indices, work: SolverBudget) -> Floats:
    """Return the log of each state's stationary probability within its own closed class.

    For a regeneration state a of the class, π(x) ∝ E_a[time in x before the return to a].
    """
    total = rates.sum(axis=1)
    holding = 1 / np.where(total > 0, total, 1.0)
    jumps = scaled(rates, holding)
    # Cycles are shortest from a busy state, and a few steps of the chain find one.
    work.spend(40 * sweep_cost(jumps), "finding the stationary law")
    visits, backwards = np.ones(len(classes)), jumps.T.tocsr()
    for _ in range(30):
        visits += backwards @ visits
    order = np.lexsort((-visits, classes))
    regeneration = np.zeros(len(classes), dtype=bool)
    regeneration[order[np.unique(classes[order], return_index=True)[1]]] = True
    leak = np.where(total > 0, jumps @ regeneration.astype(float), 1.0)
    cycles = Green(scaled(jumps, np.ones(len(leak)), ~regeneration), leak, work)
    time = cycles.apply(log(regeneration.astype(float)), left=True) + np.log(holding)
    law: Floats = time - log_sums(classes, time, classes.max() + 1)[classes]
    return law
