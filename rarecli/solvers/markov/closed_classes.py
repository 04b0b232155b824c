"""Find closed sets: sets of states that a jump model can enter, however rarely, and never leave.

Every set that is found is closed; there may be others. Two arguments prove a set closed:
- Among the states near the start, a class that no move leaves is closed.
- In a model of any size, some variables are frozen if, while they keep their values, no move can
  change them whatever the others do.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csgraph

from rarecli.arrays import Flags, Floats
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate_with_unknowns
from rarecli.models.families import JumpModel
from rarecli.models.problem import Problem
from rarecli.solvers.markov.chain import ESCAPE, FiniteChain
from rarecli.solvers.markov.lookahead import first_box
from rarecli.solvers.markov.state_space import Box, StateEnumerator, fire
from rarecli.solvers.refusal import SolverBudget, Unsolvable

_MAX_STATES = 20_000
"""The most states near the start that are enumerated."""
_MAX_SETS = 64
"""The most closed sets that each of the two arguments reports."""
_WALKERS = 512
"""The number of random walks that sample the states, where there are too many to enumerate."""
_FIRINGS = 1500
"""The approximate number of transitions that are offered to each random walk."""


@dataclass(frozen=True)
class ClosedSet:
    """A set of states that the model never leaves once it has entered."""

    box: Box
    """A box around all the states of the set, unbounded in the variables that do not define it."""
    state: Floats | None = None
    """One state of the set, if the set is a single closed communicating class."""

    def is_disjoint_from(self, other: "ClosedSet") -> bool:
        """Return whether the two sets are sure to have no state in common."""
        if self.state is not None and other.state is not None:
            return self is not other
        return bool(((self.box.high < other.box.low) | (other.box.high < self.box.low)).any())


def closed_sets(problem: Problem) -> list[ClosedSet]:
    """Return the closed sets that are found, in the variables that the event depends on."""
    model = problem.jump_model
    relevant = np.isin(np.arange(len(problem.variables)), problem.relevant_variables)
    moves = [
        replace(move, updates=tuple(update for update in move.updates if relevant[update[0]]))
        for move in model.transitions
    ]
    model = replace(model, transitions=tuple(m for m in moves if m.updates), checks=())
    if not model.transitions:
        return []
    problem = replace(problem, model=model, stop=ex.FALSE, checks=())
    with suppress(Unsolvable):
        box = first_box(problem, model, _MAX_STATES)
        chain = StateEnumerator(problem, SolverBudget(_MAX_STATES)).chain(box)
        states = np.concatenate([chain.states, chain.exits.landing])
        return [*_frozen_sets(model, states, relevant), *_closed_classes(chain, relevant)]
    return _frozen_sets(model, _walk(model), relevant)


def _closed_classes(chain: FiniteChain, relevant: Flags) -> list[ClosedSet]:
    """Return the chain's communicating classes that no move leaves, not even by an escape."""
    count, labels = csgraph.connected_components(chain.rates, connection="strong")
    moves, closed = chain.rates.tocoo(), np.ones(count, dtype=bool)
    closed[labels[moves.row[labels[moves.row] != labels[moves.col]]]] = False
    closed[labels[chain.exit_rate(ESCAPE) > 0]] = False
    classes = [chain.states[labels == label] for label in np.flatnonzero(closed)[:_MAX_SETS]]
    return [
        ClosedSet(_box(states.min(0), states.max(0), relevant), states[0]) for states in classes
    ]


def _box(low: Floats, high: Floats, bounded: Flags) -> Box:
    return Box(np.where(bounded, low, -np.inf), np.where(bounded, high, np.inf))


def _walk(model: JumpModel) -> Floats:
    """Return the end states of random walks that take a rare move as readily as a common one."""
    rng, states = np.random.default_rng(0), np.tile(model.start, (_WALKERS, 1))
    for _ in range(max(_FIRINGS // len(model.transitions), 2)):
        for index in rng.permutation(len(model.transitions)):
            chosen = np.flatnonzero(rng.random(_WALKERS) < 0.3)
            rows, _, landing = fire(model.transitions[index], states[chosen])
            states[chosen[rows]] = landing
    return states


def _frozen_sets(model: JumpModel, states: Floats, relevant: Flags) -> list[ClosedSet]:
    """Return the closed sets in which some variables keep the values of one of these states.

    Each variable that may change is marked unknown, as NaN, until those that are left cannot.
    """
    known, before = np.where(relevant, states, np.nan), -1
    while len(known) and np.isnan(known).sum() != before:
        known = np.unique(np.nan_to_num(known, nan=np.inf), axis=0)
        known[np.isinf(known)] = np.nan
        before = np.isnan(known).sum()
        for move in model.transitions:
            may_fire = evaluate_with_unknowns(move.enabled_rate, known) != 0
            changes = [
                (i, evaluate_with_unknowns(value, known) != known[:, i])
                for i, value in move.updates
            ]
            for index, changed in changes:
                known[may_fire & changed, index] = np.nan
    known = known[~np.isnan(known).all(axis=1)]
    spread = known[:: len(known) // _MAX_SETS + 1]
    return [ClosedSet(_box(values, values, ~np.isnan(values))) for values in spread]
