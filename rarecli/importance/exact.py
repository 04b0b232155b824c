"""The log of the exact committor: the probability of reaching the target from each state.

This is the best importance function for splitting (Garvels, van Ommeren and Kroese, *On the
importance function in splitting simulation*, eq. 7), and tilting by it has zero variance. With a
horizon it depends on the time left. In steady state, it is the probability of reaching the target
before the next entry into the recurrence set.
"""

import math

import numpy as np

from rarecli.arrays import Floats
from rarecli.config.importance_sections import ExactImportance
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.tree import Expr
from rarecli.importance.fit import Arrays, Fit
from rarecli.importance.table import TimeSlices, express_table, most_cells, slice_times, tabulate
from rarecli.models.problem import Problem
from rarecli.solvers.refusal import SolverBudget, Unsolvable, refuse
from rarecli.solvers.stability import instability_reason

_SLICED_CELLS = 2_000_000
"""The number of cells near which fewer time slices keep a table, as the kernel gathers from it."""
_FEWEST_SLICES, _MOST_SLICES = 16, 4096
"""The bounds on the number of time slices that a table has room for."""


def misfit(problem: Problem, section: ExactImportance) -> str | None:
    """Return why this kind does not suit the problem, or None if it does."""
    if problem.continuous_time and problem.after:
        return "in continuous time it cannot follow `at` or `after`"
    if problem.is_thinned:
        return "it needs rates that do not change with `t`"
    return None if problem.model.traits.enumerable else "it needs a jump model"


def express(problem: Problem, section: ExactImportance, arrays: Arrays) -> Expr:
    """Return the expression that looks up the log committor in the fitted table."""
    return express_table(problem, arrays, "exact")


def fit(
    problem: Problem, section: ExactImportance, rng: np.random.Generator, max_states: int
) -> Fit:
    """Solve the chain on at most `max_states` states, and return the table with the exact
    answer."""
    # These import scipy, which a run from a stored table does without.
    from rarecli.solvers.markov.chain import MISS, FiniteChain
    from rarecli.solvers.markov.committor import solve_committor
    from rarecli.solvers.markov.green import Absorption
    from rarecli.solvers.markov.hitting import with_clock
    from rarecli.solvers.markov.transient import Uniformized

    if problem.steady and (reason := instability_reason(problem)):
        raise Unsolvable(reason)
    problem = with_clock(problem) if problem.reads_time else problem
    start = np.array([problem.jump_model.start])
    starts_in_target = not problem.steady and evaluate(problem.target, start)[0]
    if starts_in_target or problem.horizon <= 0:
        flat = tabulate(start, np.zeros(1), start, max_states)
        return Fit(flat, log_exact=0.0 if starts_in_target else -math.inf)
    work = SolverBudget(max_states)
    slices: TimeSlices | None = None

    def log_committor(chain: FiniteChain) -> Floats:
        nonlocal slices
        if not len(chain):
            raise refuse("the chain never leaves the target, so there is nothing to tabulate")
        if math.isinf(problem.horizon):
            return Absorption(chain, work).log_committor()
        uniformized = Uniformized(chain, not problem.continuous_time, work)
        if slices is None:  # The widened chain keeps the slices of the first.
            cells = math.prod((np.ptp(chain.states, axis=0) + 1).tolist())
            room = min(_SLICED_CELLS, most_cells(max_states) / 2) / cells
            most = int(min(max(_FEWEST_SLICES, room), _MOST_SLICES))
            slices = slice_times(problem, uniformized.rate, most)
        return uniformized.log_committor(slices.times_left)

    chain, values, log_exact = solve_committor(problem, work, log_committor)
    misses = chain.exits.landing[chain.exits.kind == MISS]
    arrays = tabulate(chain.states, values, misses, max_states, problem.continuous_time)
    if slices is not None:
        # More time never hurts. A value that underflowed could otherwise extrapolate upwards.
        arrays["values"] = np.minimum.accumulate(arrays["values"][::-1])[::-1].copy()
        arrays |= {
            "density": np.array([slices.density], float),
            "horizon": np.array([problem.horizon]),
        }
    return Fit(arrays, log_exact=log_exact)
