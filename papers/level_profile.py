"""The exact difficulty of each stage of a splitting scheme.

Let μ_k be the law of the first state at or above level k, given that there is one, and h the
probability of a hit from each state. Then p_k is the chance of going from μ_{k−1} to level k, and
ν_k = Var h / (E h)² under μ_k. These two decide the variance of every splitting estimator
(L'Ecuyer, Le Gland, Lezaud and Tuffin, *Splitting techniques*, §1.4.2).
"""

import math
from collections.abc import Sequence

import numpy as np

from rarecli.arrays import Floats
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.tree import Expr
from rarecli.logs import log_sum
from rarecli.models.families import JumpModel
from rarecli.models.problem import Problem
from rarecli.solvers.markov.chain import ESCAPE, HIT, MISS, log_matrix_product
from rarecli.solvers.markov.green import Absorption
from rarecli.solvers.markov.hitting import hitting_answer
from rarecli.solvers.markov.log_sums import log
from rarecli.solvers.markov.truncation import StateSpaceTruncation
from rarecli.solvers.refusal import MAX_STATES, SolverBudget, refuse


def level_profile(
    problem: Problem, importance: Expr, levels: Sequence[float], max_states: int = MAX_STATES
) -> tuple[Floats, Floats]:
    """p for each level and then the target, and ν for each level. A hit reaches every level."""
    timed = math.isfinite(problem.horizon) or problem.reads_time or "t" in ex.keys(importance)
    if not isinstance(problem.model, JumpModel) or problem.steady or timed:
        raise refuse("levels are profiled only for a hit on a jump model, with no time in it")
    if evaluate(problem.target, np.array([problem.model.start]))[0]:
        return np.ones(len(levels) + 1), np.zeros(len(levels))
    work = SolverBudget(max_states)
    chain = StateSpaceTruncation(problem, work).solve_until_converged(hitting_answer).chain
    success = np.append(Absorption(chain, work).log_committor(), 0.0)
    if success[0] == -np.inf:
        raise refuse("the target cannot be reached, so its levels have no entrance laws")
    values, backwards = evaluate(importance, chain.states), chain.rates.T.tocsr()
    log_hit = log(chain.exit_rate(HIT))
    escapes = chain.exits[chain.exits.kind == ESCAPE]
    outside = evaluate(importance, escapes.landing)
    # The law is over the live states and then the target. `lost` left the box above a level.
    law, lost = np.append(chain.log_start(), -np.inf), np.full(len(outside), -np.inf)
    p, nu = [], []
    for level in levels:
        below, time = values < level, np.full(len(chain), -np.inf)
        if below.any():
            stage = Absorption(chain.restricted(below, MISS), work)
            time[below] = stage.log_occupation(law[:-1][below])
        entered = np.logaddexp(law[:-1], log_matrix_product(backwards, time))
        hit = np.logaddexp(law[-1], log_sum(time + log_hit))
        law = np.append(np.where(below, -np.inf, entered), hit)
        lost = np.logaddexp(lost, time[escapes.source] + np.log(escapes.rate))
        lost[outside < level] = -np.inf
        reached = log_sum(np.append(law, lost))
        law, lost = law - reached, lost - reached
        p.append(math.exp(reached))
        nu.append(np.expm1(log_sum(law + 2 * success) - 2 * log_sum(law + success)))
    p.append(math.exp(log_sum(law + success)))
    return np.minimum(p, 1.0), np.maximum(nu, 0.0)
