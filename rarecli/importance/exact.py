"""The log of the exact probability of success from each state.

This is the best importance function for splitting (Garvels, van Ommeren and Kroese, *On the
importance function in splitting simulation*, eq. 7), and tilting by it has zero variance. With a
horizon it depends on the time left. In steady state, success is to reach the target before the
next entry into the recurrence set.
"""

import math

import numpy as np

from rarecli.arrays import Floats
from rarecli.config.importance_sections import ExactImportance
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.tree import Expr
from rarecli.importance.fit import Arrays, Fit
from rarecli.importance.table import express_table, most_cells, slice_times, tabulate
from rarecli.models.families import JumpModel
from rarecli.models.problem import Problem
from rarecli.solvers.refusal import Unsolvable, Work, refuse
from rarecli.solvers.stability import instability

_SLICED_CELLS = 2_000_000
"""Slices are thinned to keep the table near this size, as the kernel gathers from it."""
_FEWEST_SLICES = 16


def misfit(problem: Problem, section: ExactImportance) -> str | None:
    if problem.continuous_time and problem.after:
        return "in continuous time it cannot follow `at` or `after`"
    if problem.is_thinned:
        return "it needs rates that do not change with `t`"
    return None if isinstance(problem.model, JumpModel) else "it needs a jump model"


def express(problem: Problem, section: ExactImportance, arrays: Arrays) -> Expr:
    return express_table(problem, arrays, "exact")


def fit(
    problem: Problem, section: ExactImportance, rng: np.random.Generator, max_states: int
) -> Fit:
    # These import scipy, which a run from a stored table does without.
    from rarecli.solvers.markov.chain import MISS, Chain
    from rarecli.solvers.markov.green import Absorption
    from rarecli.solvers.markov.hitting import with_clock
    from rarecli.solvers.markov.success import solve_everywhere
    from rarecli.solvers.markov.transient import Uniformized

    if problem.steady and (reason := instability(problem)):
        raise Unsolvable(reason)
    problem = with_clock(problem) if problem.reads_time else problem
    assert isinstance(problem.model, JumpModel)
    start = np.array([problem.model.start])
    at_once = not problem.steady and evaluate(problem.target, start)[0]
    if at_once or problem.horizon <= 0:
        flat = tabulate(start, np.zeros(1), start, max_states)
        return Fit(flat, log_exact=0.0 if at_once else -math.inf)
    work = Work(max_states)
    slices: list[tuple[Floats, float]] = []

    def success(chain: Chain) -> Floats:
        if not len(chain):
            raise refuse("the chain never leaves the target, so there is nothing to tabulate")
        if math.isinf(problem.horizon):
            return Absorption(chain, work).log_success()
        uniformized = Uniformized(chain, not problem.continuous_time, work)
        if not slices:  # The widened chain keeps the slices of the first.
            cells = math.prod((np.ptp(chain.states, axis=0) + 1).tolist())
            room = min(_SLICED_CELLS, most_cells(max_states) / 2) / cells
            most = int(min(max(_FEWEST_SLICES, room), 4096))
            slices.append(slice_times(problem, uniformized.rate, most))
        return uniformized.log_success(slices[0][0])

    chain, values, log_exact = solve_everywhere(problem, work, success)
    misses = chain.exits.landing[chain.exits.kind == MISS]
    arrays = tabulate(chain.states, values, misses, max_states, problem.continuous_time)
    if slices:
        # More time never hurts. A value that underflowed could otherwise extrapolate upwards.
        arrays["values"] = np.minimum.accumulate(arrays["values"][::-1])[::-1].copy()
        arrays |= {
            "density": np.array([slices[0][1]], float),
            "horizon": np.array([problem.horizon]),
        }
    return Fit(arrays, log_exact=log_exact)
