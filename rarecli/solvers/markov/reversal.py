"""A finite chain with a stationary law, exact or approximate, by which to reverse it in time.

A network takes the product form, cut off at its buffers. Any other model has its law solved.
"""

from dataclasses import replace

import numpy as np

from rarecli.arrays import Floats
from rarecli.errors import RunError
from rarecli.expressions.interpreter import evaluate
from rarecli.models.families import QueueingNetwork
from rarecli.models.problem import Problem
from rarecli.solvers.closed_form.traffic import log_queue_weights, offered_loads
from rarecli.solvers.markov.chain import ESCAPE, FiniteChain
from rarecli.solvers.markov.committor import with_absorbing_exits
from rarecli.solvers.markov.lookahead import first_box
from rarecli.solvers.markov.state_space import Box, StateEnumerator
from rarecli.solvers.markov.stationary import stationary_answer
from rarecli.solvers.markov.truncation import StateSpaceTruncation
from rarecli.solvers.refusal import SolverBudget, refuse

_MARGIN = 6.0
"""The natural log of how much rarer than the target a queue length must be to be cut off."""


def chain_with_stationary_law(problem: Problem, work: SolverBudget) -> tuple[FiniteChain, Floats]:
    """Return the problem's chain, and the log of a stationary law on it, up to a constant.

    The chain need not satisfy detailed balance. Raises Unsolvable if it cannot be reversed.
    """
    endless, network = replace(problem, steady=True), problem.model.network
    loads = None if network is None else offered_loads(network)
    try:
        if network is not None and loads is not None and loads.all():
            chain, law = _product_form(endless, network, loads, work)
        else:
            answer = StateSpaceTruncation(endless, work).solve_until_converged(stationary_answer)
            chain, law = answer.chain, answer.log_time
    except RunError as error:
        if problem.steady:
            raise
        raise refuse(f"the chain cannot be run on past its ends ({error})") from None
    outside = evaluate(problem.target, chain.states) == 0
    if not np.isfinite(law[outside]).any() or not np.isfinite(law[~outside]).any():
        raise refuse("the chain does not keep returning to the target, so it cannot be reversed")
    # A state that the chain leaves for good has no reversed moves; any weight will do for it.
    law = np.where(np.isfinite(law), law, law[np.isfinite(law)].min())
    return with_absorbing_exits(chain, problem), law[outside]


def _product_form(
    problem: Problem, network: QueueingNetwork, loads: Floats, work: SolverBudget
) -> tuple[FiniteChain, Floats]:
    """Return a network's truncated chain, and the log of the unnormalised product form on it."""
    explorer = StateEnumerator(problem, work)
    start = np.array(explorer.model.start)
    box = Box(np.zeros(len(start)), first_box(problem, explorer.model, work.max_states).high)

    def law_of(chain: FiniteChain) -> Floats:
        jobs = chain.states.astype(np.int64).T
        queues = zip(loads, network.servers, jobs, strict=True)
        law: Floats = np.sum([log_queue_weights(a, c, n.max())[n] for a, c, n in queues], axis=0)
        return law

    while True:
        chain = explorer.chain(box)
        target = evaluate(problem.target, chain.states) != 0
        if target.any() or not (chain.exits.kind == ESCAPE).any():
            break
        box = Box(box.low, 2 * box.high)
    law = law_of(chain)
    depth = abs(law[0] - law[target].max()) + _MARGIN if target.any() else 0.0
    high = box.high.copy()
    for queue, (load, servers) in enumerate(zip(loads, network.servers, strict=True)):
        # An overloaded queue has no tail to cut. Twice the way to the target is room enough.
        max_jobs = int(2 * box.high.max() if load >= servers else 10 * box.high.max())
        weights = log_queue_weights(load, servers, max_jobs)
        likely = np.flatnonzero(weights >= weights[int(start[queue])] - depth)
        high[queue] = max(high[queue], likely[-1] + 1)
    chain = explorer.chain(Box(box.low, high))
    return chain, law_of(chain)
