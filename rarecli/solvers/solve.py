"""Answer a problem numerically, by the cheapest means that applies to it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.logs import exp, log
from rarecli.models.families import JumpModel
from rarecli.models.faults import raise_first_fault
from rarecli.models.problem import Problem
from rarecli.solvers.closed_form.gaussian import log_stationary_probability
from rarecli.solvers.closed_form.product_form import log_product_probability
from rarecli.solvers.closed_form.traffic import product_form_loads
from rarecli.solvers.markov.chain import HIT, reaching
from rarecli.solvers.markov.delayed import delayed_answer, only_waits
from rarecli.solvers.markov.hitting import hitting_answer, observed_means, with_clock
from rarecli.solvers.markov.means import settle
from rarecli.solvers.markov.stationary import stationary_answer
from rarecli.solvers.markov.truncation import Answer
from rarecli.solvers.refusal import MAX_STATES, Unsolvable, Work, refuse
from rarecli.solvers.stability import instability


@dataclass(frozen=True)
class Solution:
    log_probability: float
    """The natural log; −inf when the target cannot be reached."""
    how: str
    """One sentence for the user."""
    truncated: bool = False
    observed: dict[str, float] = field(default_factory=dict)
    """The means of `observe` at the hit, for those that could be computed."""
    mean: tuple[float, bool] | None = None
    """For a value or a mean time, the log of its size and whether it is negative."""
    sure: bool = False
    """Whether it is a probability that is 1 by the chain's graph, and not by rounding."""

    @property
    def log_size(self) -> float:
        """Of whatever was asked for."""
        return self.mean[0] if self.mean else self.log_probability

    @property
    def estimate(self) -> float:
        """The signed answer, which is infinite beyond the range of floats."""
        size = exp(self.log_size)
        return -size if self.mean and self.mean[1] else size


def solve(problem: Problem, max_states: int = MAX_STATES) -> Solution:
    """Raises Unsolvable beyond `max_states` states, or beyond the work that so many allow."""
    if not problem.mean_time or problem.reads_time or problem.starts_in_target:
        return _solve(problem, max_states)
    cycled = problem if problem.holding else problem.restarted()
    solution = _solve(cycled, max_states)
    share = solution.log_probability
    time = math.log(cycled.holding) + log(-math.expm1(share)) - share
    probability = share if problem.holding else 0.0
    return replace(solution, log_probability=probability, mean=(time, False))


def _solve(problem: Problem, max_states: int) -> Solution:
    if problem.steady and (reason := instability(problem)):
        raise Unsolvable(reason)
    if problem.is_thinned:
        raise refuse("the solvers need rates that do not change with `t`")
    if not isinstance(problem.model, JumpModel):
        if problem.continuous_time:
            raise refuse("the solvers need delays that are exponential")
        answer = log_stationary_probability(problem) if problem.value is None else None
        if answer is None:
            raise refuse(
                "a real-valued model is solved only in steady state, with no `value`, when it is "
                "linear with normal noise and the target is a half-space, or two opposite ones"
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
        value = float(evaluate(problem.value, start)[0]) if problem.value else None
        mean = None if value is None else (log(abs(value)), value < 0)
        how = "The start is inside the target."
        return Solution(0.0, how, observed=finite, mean=mean, sure=mean is None)
    if problem.horizon <= 0 or problem.target is ex.FALSE:
        return Solution(-math.inf, "No path can reach the target.")
    if problem.continuous_time or not problem.reads_time:
        return _hit(problem, work)
    if only_waits(problem):
        with work.attempt(max_states, work.left / 2) as share:
            return _hit(problem, share)
    # The clock multiplies the states by the steps, but explores none beyond a short horizon.
    return _hit(with_clock(problem), work)


def _steady(problem: Problem, model: JumpModel, work: Work) -> Solution:
    loads = product_form_loads(model)
    if loads is not None and model.network is not None and problem.value is None:
        raise_first_fault(problem, problem.checks, np.zeros((1, len(loads))))
        with work.attempt(work.max_states, min(work.left / 3, 3e9)) as share:
            value = log_product_probability(problem.target, loads, model.network.servers, share)
            return Solution(value, "Summed the product form of the open Jackson network.")
    answer, mean = settle(problem, work, stationary_answer)
    how = _sentence("Solved the balance equations", answer)
    return Solution(answer.log_probability, how, answer.truncated, mean=mean)


def _hit(problem: Problem, work: Work) -> Solution:
    answer, mean = settle(problem, work, delayed_answer if problem.after else hitting_answer)
    if math.isinf(problem.horizon):
        method = "Solved the sparse linear equations"
    else:
        method = "Ran uniformization" if problem.continuous_time else "Stepped to the horizon"
    hits = answer.chain.exits.kind == HIT
    observed = observed_means(problem, answer.chain.exits.landing[hits], answer.log_exits[hits])
    how = _sentence(method, answer)
    chain, plain = answer.chain, math.isinf(problem.horizon) and not problem.after and not mean
    if plain and hits.all() and reaching(chain.rates, chain.exit_rate(HIT) > 0).all():
        return Solution(0.0, how, observed=observed, sure=True)
    return Solution(answer.log_probability, how, answer.truncated, observed, mean)


def _sentence(method: str, answer: Answer) -> str:
    count = len(answer.chain)
    grown = ", a truncation that was grown until the answer settled" if answer.truncated else ""
    return f"{method} on {count:,} state{'s' * (count != 1)}{grown}."
