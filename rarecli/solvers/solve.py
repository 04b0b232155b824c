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
from rarecli.solvers.markov.delayed import delayed_answer, time_only_delays_hits
from rarecli.solvers.markov.hitting import hitting_answer, observed_means, with_clock
from rarecli.solvers.markov.means import SignedLog, solve_with_mean
from rarecli.solvers.markov.stationary import stationary_answer
from rarecli.solvers.markov.truncation import ChainSolution
from rarecli.solvers.refusal import MAX_STATES, SolverBudget, Unsolvable, refuse
from rarecli.solvers.stability import instability_reason


@dataclass(frozen=True)
class Solution:
    """The numerical answer to a problem, and how it was computed."""

    log_probability: float
    """The natural log of the event's probability; −inf when the target cannot be reached."""
    how: str
    """A sentence that tells the user which method was used."""
    truncated: bool = False
    """Whether the answer comes from a truncated state space that some moves leave."""
    observed: dict[str, float] = field(default_factory=dict)
    """The means of `observe` at the hit, for those that could be computed."""
    mean: SignedLog | None = None
    """The mean, if the problem asks for that of a `value` or for a mean time."""
    certain: bool = False
    """Whether the chain's graph proves the probability to be exactly 1."""

    @property
    def log_size(self) -> float:
        """The natural log of the answer's absolute value, be it a probability or a mean."""
        return self.mean.log_size if self.mean else self.log_probability

    @property
    def estimate(self) -> float:
        """The signed answer, which is infinite beyond the range of floats."""
        size = exp(self.log_size)
        return -size if self.mean and self.mean.negative else size


def solve(problem: Problem, max_states: int = MAX_STATES) -> Solution:
    """Return the numerical solution of a problem.

    A mean time to the target comes from the chain that restarts after each hit. If that spends the
    fraction p of its time in the target, and h on each visit, the mean time is h·(1 − p) / p.

    Raises Unsolvable beyond `max_states` states, or beyond the work that so many allow.
    """
    if not problem.mean_time or problem.reads_time or problem.starts_in_target:
        return _solve(problem, max_states)
    restarting = problem if problem.holding else problem.restarted()
    solution = _solve(restarting, max_states)
    log_fraction = solution.log_probability
    log_time = math.log(restarting.holding) + log(-math.expm1(log_fraction)) - log_fraction
    log_probability = log_fraction if problem.holding else 0.0
    return replace(solution, log_probability=log_probability, mean=SignedLog(log_time, False))


def _solve(problem: Problem, max_states: int) -> Solution:
    """Return the solution by the method that suits the model's family and the kind of event."""
    if problem.steady and (reason := instability_reason(problem)):
        raise Unsolvable(reason)
    if problem.is_thinned:
        raise refuse("the solvers need rates that do not change with `t`")
    model = problem.model
    if not isinstance(model, JumpModel):
        if problem.continuous_time:
            raise refuse("the solvers need delays that are exponential")
        answer = log_stationary_probability(problem) if problem.value is None else None
        if answer is None:
            raise refuse(
                "a real-valued model is solved only in steady state, with no `value`, when it is "
                "linear with normal noise and the target is a half-space, or two opposite ones"
            )
        return Solution(answer, "Computed from the normal stationary law of the linear model.")
    start = np.array([model.start])
    raise_first_fault(problem, problem.checks, start)
    work = SolverBudget(max_states)
    if problem.steady:
        return _solve_steady_state(replace(problem, stop=ex.FALSE), model, work)
    if evaluate(problem.target, start)[0]:
        at_start = {name: float(evaluate(f, start)[0]) for name, f in problem.observe.items()}
        finite = {name: value for name, value in at_start.items() if math.isfinite(value)}
        value = float(evaluate(problem.value, start)[0]) if problem.value else None
        mean = None if value is None else SignedLog(log(abs(value)), value < 0)
        how = "The start is inside the target."
        return Solution(0.0, how, observed=finite, mean=mean, certain=mean is None)
    if problem.horizon <= 0 or problem.target is ex.FALSE:
        return Solution(-math.inf, "No path can reach the target.")
    if problem.continuous_time or not problem.reads_time:
        return _solve_hitting(problem, work)
    if time_only_delays_hits(problem):
        with work.attempt(max_states, work.remaining / 2) as sub_budget:
            return _solve_hitting(problem, sub_budget)
    # The clock multiplies the states by the steps, but explores none beyond a short horizon.
    return _solve_hitting(with_clock(problem), work)


def _solve_steady_state(problem: Problem, model: JumpModel, work: SolverBudget) -> Solution:
    """Return a jump model's steady-state answer, by product form or else by balance equations."""
    loads = product_form_loads(model)
    if loads is not None and model.network is not None and problem.value is None:
        raise_first_fault(problem, problem.checks, np.zeros((1, len(loads))))
        with work.attempt(work.max_states, min(work.remaining / 3, 3e9)) as sub_budget:
            value = log_product_probability(
                problem.target, loads, model.network.servers, sub_budget
            )
            return Solution(value, "Summed the product form of the open Jackson network.")
    answer, mean = solve_with_mean(problem, work, stationary_answer)
    how = _describe_method("Solved the balance equations", answer)
    return Solution(answer.log_probability, how, answer.truncated, mean=mean)


def _solve_hitting(problem: Problem, work: SolverBudget) -> Solution:
    """Return the solution of a hitting problem on a jump model."""
    answer, mean = solve_with_mean(
        problem, work, delayed_answer if problem.after else hitting_answer
    )
    if math.isinf(problem.horizon):
        method = "Solved the sparse linear equations"
    else:
        method = "Ran uniformization" if problem.continuous_time else "Stepped to the horizon"
    hits = answer.chain.exits.kind == HIT
    observed = observed_means(problem, answer.chain.exits.landing[hits], answer.log_exits[hits])
    how = _describe_method(method, answer)
    chain = answer.chain
    untimed_probability = math.isinf(problem.horizon) and not problem.after and not mean
    if untimed_probability and hits.all() and reaching(chain.rates, chain.exit_rate(HIT) > 0).all():
        return Solution(0.0, how, observed=observed, certain=True)
    return Solution(answer.log_probability, how, answer.truncated, observed, mean)


def _describe_method(method: str, answer: ChainSolution) -> str:
    count = len(answer.chain)
    grown = ", a truncation that was grown until the answer settled" if answer.truncated else ""
    noun = "state" if count == 1 else "states"
    return f"{method} on {count:,} {noun}{grown}."
