"""The mean of an event's value, on a truncation that has settled for that mean."""

import math
from dataclasses import replace

import numpy as np

from rarecli.arrays import Floats
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.logs import log_sum
from rarecli.models.problem import Problem
from rarecli.solvers.markov.chain import ESCAPE, HIT, Chain
from rarecli.solvers.markov.log_sums import log
from rarecli.solvers.markov.truncation import Answer, Solver, Truncation
from rarecli.solvers.refusal import Work, refuse


def settle(problem: Problem, work: Work, solve: Solver) -> tuple[Answer, tuple[float, bool] | None]:
    """The answer; and for a value, the log of its mean's size, and whether that is negative."""
    if problem.value is None:
        return Truncation(problem, work).settle(solve), None
    if "t" in ex.keys(problem.value) and problem.after != problem.horizon:
        raise refuse("the solver does not know the time of a hit, which `value` reads")
    solved: list[Answer] = []

    def weighed(problem: Problem, work: Work, chain: Chain) -> Answer:
        """Each chance counts with the size of its value, so a rare large one is not cut off."""
        solved[:] = [answer := solve(problem, work, chain)]
        values, chances = _terms(problem, answer)
        size, exits = log_sum(chances + log(abs(values))), answer.chain.exits
        typical = size - answer.log_probability if size > -math.inf else 0.0
        beyond = log(abs(np.nan_to_num(_values(problem, exits.landing))))
        factors = np.where(exits.kind == ESCAPE, np.maximum(beyond, typical), typical) - typical
        probability = answer.log_probability if size > -math.inf else size
        return replace(answer, log_probability=probability, log_exits=answer.log_exits + factors)

    Truncation(problem, work).settle(weighed)
    values, chances = _terms(problem, answer := solved[0])
    mean = float(np.exp(chances - answer.log_probability) @ values) if len(values) else 0.0
    return answer, (answer.log_probability + math.log(abs(mean)) if mean else -math.inf, mean < 0)


def _values(problem: Problem, states: Floats) -> Floats:
    assert problem.value is not None
    return evaluate(problem.value, states, problem.after)


def _terms(problem: Problem, answer: Answer) -> tuple[Floats, Floats]:
    """The values that the event can have, and the logs of their chances."""
    chain = answer.chain
    if problem.steady:
        states, chances = chain.states, answer.log_time
        counted = evaluate(problem.target, states) != 0
    else:
        states, chances, counted = chain.exits.landing, answer.log_exits, chain.exits.kind == HIT
    counted &= chances > -np.inf
    return _values(problem, states[counted]), chances[counted]
