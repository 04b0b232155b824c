"""The probability of a hit: Σ over the moves into the target of rate × mean time in the source.

A discrete-time problem that reads `t` becomes one that does not, with the clock as one more
variable.
"""

import math
from dataclasses import replace

import numpy as np

from rarecli.arrays import Floats
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.tree import Expr
from rarecli.logs import log_sum
from rarecli.models.families import JumpModel, RuntimeCheck, Transition
from rarecli.models.problem import Problem
from rarecli.solvers.markov.chain import HIT, FiniteChain
from rarecli.solvers.markov.green import Absorption
from rarecli.solvers.markov.transient import LEAST_STAY, Uniformized
from rarecli.solvers.markov.truncation import ChainSolution
from rarecli.solvers.refusal import SolverBudget


def hitting_answer(problem: Problem, work: SolverBudget, chain: FiniteChain) -> ChainSolution:
    """Return the probability of a hit before the horizon, with the chain's occupation times."""
    if not (chain.exits.kind == HIT).any():  # Nothing to solve for; any exit may matter.
        return ChainSolution(
            chain, -math.inf, np.zeros(len(chain.exits.kind)), np.zeros(len(chain))
        )
    if math.isinf(problem.horizon):
        occupation = Absorption(chain, work).log_occupation(chain.log_start())
    else:
        uniformized = Uniformized(chain, not problem.continuous_time, work)
        occupation = uniformized.log_occupation(problem.horizon)
    flows = chain.log_flows(occupation)
    return ChainSolution(
        chain, min(0.0, log_sum(flows[chain.exits.kind == HIT])), flows, occupation
    )


def observed_means(problem: Problem, states: Floats, log_probabilities: Floats) -> dict[str, float]:
    """Return the mean of each `observe` formula, given a hit in one of these states.

    Formulas that read `t`, or that are not finite at some possible hit, are left out.
    """
    total = log_sum(log_probabilities)
    if total == -math.inf:
        return {}
    possible = log_probabilities > -np.inf
    weights, means = np.exp(log_probabilities[possible] - total), {}
    for name, formula in problem.observe.items():
        values = evaluate(formula, states[possible])
        if "t" not in ex.keys(formula) and np.isfinite(values).all():
            means[name] = float(weights @ values)
    return means


def with_clock(problem: Problem) -> Problem:
    """Return the same discrete-time problem with `t` as its last variable, and with no horizon."""
    model = problem.jump_model
    position = len(model.variables)
    clock = ex.variable(position)
    running = clock < problem.horizon if math.isfinite(problem.horizon) else ex.TRUE

    def timed(formula: Expr) -> Expr:
        return ex.substitute(formula, {ex.TIME: clock})

    def checked(check: RuntimeCheck, when: Expr) -> RuntimeCheck:
        return replace(check, failed=when & timed(check.failed), value=timed(check.value))

    tick = (position, clock + 1)
    moves = [
        Transition(
            move.name,
            running & timed(move.when),
            timed(move.rate),
            (*((index, timed(value)) for index, value in move.updates), tick),
        )
        for move in model.transitions
    ]
    rest = 1 - ex.total(move.enabled_rate for move in moves)
    waiting = running & ~timed(problem.at_rest)
    moves.append(Transition("stay", waiting & (rest > LEAST_STAY), rest, (tick,)))
    checks = tuple(checked(check, running) for check in model.checks)
    clocked = JumpModel((*model.variables, "t"), (*model.start, 0.0), tuple(moves), checks, True)
    return replace(
        problem,
        model=clocked,
        target=timed(problem.target),
        stop=timed(problem.stop),
        horizon=math.inf,
        after=0.0,
        sought=None,
        value=problem.value and timed(problem.value),
        checks=tuple(checked(check, ex.TRUE) for check in problem.checks),
        observe={name: timed(formula) for name, formula in problem.observe.items()},
    )
