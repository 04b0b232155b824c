"""Answer a problem numerically, by the cheapest means that applies to it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.models.families import JumpModel
from rarecli.models.faults import raise_first_fault
from rarecli.models.problem import Problem
from rarecli.solvers.chain import HIT
from rarecli.solvers.gaussian import log_stationary_probability
from rarecli.solvers.hitting import hitting_answer, observed_means, with_clock
from rarecli.solvers.product_form import log_product_probability
from rarecli.solvers.refusal import MAX_STATES, Unsolvable, Work, refuse
from rarecli.solvers.stability import instability
from rarecli.solvers.stationary import stationary_answer
from rarecli.solvers.traffic import product_form_loads
from rarecli.solvers.truncation import Answer, Truncation


@dataclass(frozen=True)
class Solution:
    log_probability: float
    """The natural log; −inf when the target cannot be reached."""
    how: str
    """One sentence for the user."""
    truncated: bool = False
    observed: dict[str, float] = field(default_factory=dict)
    """The means of `observe` at the hit, for those that could be computed."""


def solve(problem: Problem, max_states: int = MAX_STATES) -> Solution:
    """Raises Unsolvable beyond `max_states` states, or beyond the work that so many allow."""
    if problem.steady and (reason := instability(problem)):
        raise Unsolvable(reason)
    if not isinstance(problem.model, JumpModel):
        answer = log_stationary_probability(problem)
        if answer is None:
            raise refuse(
                "a real-valued model is solved only in steady state, when it is linear with "
                "normal noise and the target is a half-space, or two opposite ones"
            )
        return Solution(answer, "Computed from the normal stationary law of the linear model.")
    start = np.array([problem.model.start])
    raise_first_fault(problem, problem.checks, start)
    work = Work(max_states)
    if problem.steady:
        return _steady(replace(problem, stop=ex.FALSE), problem.model, work)
    if evaluate(problem.target, start)[0]:
        at_start = {name: float(evaluate(f, start)[0]) for name, f in problem.observe.items()}
        finite = {name: value for name, value in at_start.items() if math.isfinite(value)}
        return Solution(0.0, "The start is inside the target.", observed=finite)
    if problem.horizon <= 0 or problem.target is ex.FALSE:
        return Solution(-math.inf, "No path can reach the target.")
    return _hit(with_clock(problem) if problem.reads_time else problem, work)


def _steady(problem: Problem, model: JumpModel, work: Work) -> Solution:
    loads = product_form_loads(model)
    if loads is not None and model.network is not None:
        raise_first_fault(problem, problem.checks, np.zeros((1, len(loads))))
        with work.attempt(work.max_states, min(work.left / 3, 3e9)) as share:
            value = log_product_probability(problem.target, loads, model.network.servers, share)
            return Solution(value, "Summed the product form of the open Jackson network.")
    answer = Truncation(problem, work).settle(stationary_answer)
    how = _sentence("Solved the balance equations", answer)
    return Solution(answer.log_probability, how, answer.truncated)


def _hit(problem: Problem, work: Work) -> Solution:
    answer = Truncation(problem, work).settle(hitting_answer)
    if math.isinf(problem.horizon):
        method = "Solved the sparse linear equations"
    else:
        method = "Ran uniformization" if problem.continuous_time else "Stepped to the horizon"
    hits = answer.chain.exits.kind == HIT
    observed = observed_means(problem, answer.chain.exits.landing[hits], answer.log_exits[hits])
    return Solution(answer.log_probability, _sentence(method, answer), answer.truncated, observed)


def _sentence(method: str, answer: Answer) -> str:
    count = len(answer.chain)
    grown = ", a truncation that was grown until the answer settled" if answer.truncated else ""
    return f"{method} on {count:,} state{'s' * (count != 1)}{grown}."
