"""A continuous-time chain whose hits count only from some time on.

Until then it runs through the target. Where it then is, it has hit if that is in the target, and
otherwise it starts an ordinary hitting problem.
"""

import math
from dataclasses import replace

import numpy as np

from rarecli.expressions.interpreter import evaluate
from rarecli.logs import log_sum
from rarecli.models.problem import Problem
from rarecli.solvers.chain import HIT, Chain, Moves
from rarecli.solvers.green import Absorption
from rarecli.solvers.refusal import Work
from rarecli.solvers.success import with_ends
from rarecli.solvers.transient import Uniformized
from rarecli.solvers.truncation import Answer


def delayed_answer(problem: Problem, work: Work, chain: Chain) -> Answer:
    """The chain has no hits of its own, as it was explored at time 0."""
    inside = evaluate(problem.goal, chain.states) != 0
    waiting = Uniformized(chain, False, work)
    law, time = waiting.log_law(problem.after, inside), waiting.log_occupation(problem.after)
    rows = np.flatnonzero(inside)
    caught = Moves(rows, np.ones(len(rows)), chain.states[rows], np.full(len(rows), HIT))
    parts, flows = [chain.exits, caught], [chain.log_flows(time), law[rows]]
    if problem.horizon > problem.after and len(rest := np.flatnonzero(~inside)):
        kinds = np.where(evaluate(problem.goal, chain.exits.landing) != 0, HIT, chain.exits.kind)
        opened = replace(chain, exits=replace(chain.exits, kind=kinds))
        ending = with_ends(opened, replace(problem, target=problem.goal))
        if math.isinf(problem.horizon):
            later = Absorption(ending, work).log_occupation(law[rest])
        else:
            window = Uniformized(ending, False, work, law[rest])
            later = window.log_occupation(problem.horizon - problem.after)
        parts.append(replace(ending.exits, source=rest[ending.exits.source]))
        flows.append(ending.log_flows(later))
        time[rest] = np.logaddexp(time[rest], later)
    exits, chances = Moves.join(parts), np.concatenate(flows)
    answer = min(0.0, log_sum(chances[exits.kind == HIT]))
    return Answer(Chain(chain.states, chain.rates, exits), answer, chances, time)
