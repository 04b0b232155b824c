"""The mean of an event's `value`, on a truncation that is grown until that mean converges."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rarecli.arrays import Floats
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.logs import log_sum
from rarecli.models.problem import Problem
from rarecli.solvers.markov.chain import ESCAPE, HIT, FiniteChain
from rarecli.solvers.markov.log_sums import log
from rarecli.solvers.markov.truncation import ChainSolution, ChainSolver, StateSpaceTruncation
from rarecli.solvers.refusal import SolverBudget, refuse


class SignedLog(NamedTuple):
    """A real number as the natural log of its absolute value, and its sign."""

    log_size: float
    negative: bool


def solve_with_mean(
    problem: Problem, work: SolverBudget, solve: ChainSolver
) -> tuple[ChainSolution, SignedLog | None]:
    """Return the solution on a converged truncation, and the mean of the problem's `value`.

    The mean is E[value · 1{event}]. It is None if the problem has no `value`.
    """
    if problem.value is None:
        return StateSpaceTruncation(problem, work).solve_until_converged(solve), None
    if "t" in ex.keys(problem.value) and problem.after != problem.horizon:
        raise refuse("the solver does not know the time of a hit, which `value` reads")
    solved: list[ChainSolution] = []

    def solve_weighted(problem: Problem, work: SolverBudget, chain: FiniteChain) -> ChainSolution:
        """Solve, and weight each exit by |value|, so that a rare large value is not cut off."""
        answer = solve(problem, work, chain)
        solved[:] = [answer]
        values, log_probabilities = _value_distribution(problem, answer)
        size, exits = log_sum(log_probabilities + log(abs(values))), answer.chain.exits
        typical = size - answer.log_probability if size > -math.inf else 0.0
        beyond = log(abs(np.nan_to_num(_values(problem, exits.landing))))
        factors = np.where(exits.kind == ESCAPE, np.maximum(beyond, typical), typical) - typical
        probability = answer.log_probability if size > -math.inf else size
        return replace(answer, log_probability=probability, log_exits=answer.log_exits + factors)

    StateSpaceTruncation(problem, work).solve_until_converged(solve_weighted)
    answer = solved[0]
    values, log_probabilities = _value_distribution(problem, answer)
    mean = (
        float(np.exp(log_probabilities - answer.log_probability) @ values) if len(values) else 0.0
    )
    log_size = answer.log_probability + math.log(abs(mean)) if mean else -math.inf
    return answer, SignedLog(log_size, mean < 0)


def _values(problem: Problem, states: Floats) -> Floats:
    assert problem.value is not None
    return evaluate(problem.value, states, problem.after)


def _value_distribution(problem: Problem, answer: ChainSolution) -> tuple[Floats, Floats]:
    """Return the values that the event can have, and the logs of their probabilities."""
    chain = answer.chain
    if problem.steady:
        states, log_probabilities = chain.states, answer.log_time
        counted = evaluate(problem.target, states) != 0
    else:
        states, log_probabilities, counted = (
            chain.exits.landing,
            answer.log_exits,
            chain.exits.kind == HIT,
        )
    counted &= log_probabilities > -np.inf
    return _values(problem, states[counted]), log_probabilities[counted]
