"""A chain whose hits count only from some time on.

Until then it runs through the target. Where it then is, it has hit if that is in the target, and
otherwise it starts an ordinary hitting problem.
"""

import math
from dataclasses import replace

import numpy as np

from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.logs import log_sum
from rarecli.models.faults import raise_first_fault
from rarecli.models.problem import Problem
from rarecli.solvers.markov.chain import HIT, ChainMoves, FiniteChain, log_matrix_product
from rarecli.solvers.markov.committor import with_absorbing_exits
from rarecli.solvers.markov.green import Absorption
from rarecli.solvers.markov.transient import Uniformized
from rarecli.solvers.markov.truncation import ChainSolution
from rarecli.solvers.refusal import SolverBudget


def time_only_delays_hits(problem: Problem) -> bool:
    """Return whether time matters to the problem only as the moment from which hits count."""
    formulas = *problem.dynamics(), problem.goal, problem.stop, *problem.observe.values()
    return problem.after > 0 and "t" not in ex.keys(*formulas)


def delayed_answer(problem: Problem, work: SolverBudget, chain: FiniteChain) -> ChainSolution:
    """Return the probability of a hit from the time `problem.after` up to the horizon.

    The given chain has no hits, as it was explored at time 0. The solution's chain has them.
    """
    inside = evaluate(problem.goal, chain.states) != 0
    kinds = np.where(evaluate(problem.goal, chain.exits.landing) != 0, HIT, chain.exits.kind)
    with_hits = replace(chain, exits=replace(chain.exits, kind=kinds))
    discrete = not problem.continuous_time
    waiting = Uniformized(chain, discrete, work)
    time = waiting.log_occupation(problem.after - 1 if discrete else problem.after)
    parts, flows = [chain.exits], [chain.log_flows(time)]
    if discrete:  # The last step of the wait hits even if it also stops, or leaves the truncation.
        near = waiting.step @ inside.astype(float) + with_hits.exit_rate(HIT) > 0
        before = waiting.log_law(problem.after - 1, near)
        law, time = log_matrix_product(waiting.step.T.tocsr(), before), np.logaddexp(time, before)
        parts.append(with_hits.exits)
        flows.append(with_hits.log_flows(before))
    else:
        law = waiting.log_law(problem.after, inside)
    rows = np.flatnonzero(inside)
    parts.append(ChainMoves(rows, np.ones(len(rows)), chain.states[rows], np.full(len(rows), HIT)))
    flows.append(law[rows])
    visited = law > -np.inf
    rest = np.flatnonzero(~inside)
    if problem.horizon > problem.after and len(rest):
        absorbing = with_absorbing_exits(with_hits, replace(problem, target=problem.goal))
        if math.isinf(problem.horizon):
            later = Absorption(absorbing, work).log_occupation(law[rest])
        else:
            window = Uniformized(absorbing, discrete, work, law[rest])
            later = window.log_occupation(problem.horizon - problem.after)
        parts.append(replace(absorbing.exits, source=rest[absorbing.exits.source]))
        flows.append(absorbing.log_flows(later))
        time[rest] = np.logaddexp(time[rest], later)
        visited[rest] |= later > -np.inf
    exits, log_exits = ChainMoves.join(parts), np.concatenate(flows)
    late = slice(len(chain.exits.kind), None)
    landed = exits.landing[late][log_exits[late] > -np.inf]
    # The checks of the target and of the value apply only once hits count.
    seen = np.concatenate([chain.states[visited], landed])
    raise_first_fault(problem, problem.checks, seen, problem.after)
    answer = min(0.0, log_sum(log_exits[exits.kind == HIT]))
    return ChainSolution(FiniteChain(chain.states, chain.rates, exits), answer, log_exits, time)
