"""Find sets of states that a jump model can enter and never leave, however rarely it does.

Every trap that is found is one; there may be others. Two arguments prove one:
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
from rarecli.expressions.interpreter import evaluate_partly
from rarecli.models.families import JumpModel
from rarecli.models.problem import Problem
from rarecli.solvers.markov.chain import ESCAPE, Chain
from rarecli.solvers.markov.lookahead import first_box
from rarecli.solvers.markov.state_space import Box, Explorer, fire
from rarecli.solvers.refusal import Unsolvable, Work

_MOST_STATES, _MOST_TRAPS = 20_000, 64
_WALKERS, _FIRINGS = 512, 1500


@dataclass(frozen=True)
class Trap:
    box: Box
    """Around all of its states."""
    state: Floats | None = None
    """One of them, if it is a whole closed class."""

    def excludes(self, other: "Trap") -> bool:
        """Whether the two are sure to have no state in common."""
        if self.state is not None and other.state is not None:
            return self is not other
        return bool(((self.box.high < other.box.low) | (other.box.high < self.box.low)).any())


def traps(problem: Problem) -> list[Trap]:
    """Those of the variables that the event depends on."""
    assert isinstance(problem.model, JumpModel)
    relevant = np.isin(np.arange(len(problem.variables)), problem.relevant_variables)
    moves = [
        replace(move, updates=tuple(update for update in move.updates if relevant[update[0]]))
        for move in problem.model.transitions
    ]
    model = replace(problem.model, transitions=tuple(m for m in moves if m.updates), checks=())
    if not model.transitions:
        return []
    problem = replace(problem, model=model, stop=ex.FALSE, checks=())
    with suppress(Unsolvable):
        box = first_box(problem, model, _MOST_STATES)
        chain = Explorer(problem, Work(_MOST_STATES)).chain(box)
        states = np.concatenate([chain.states, chain.exits.landing])
        return [*_frozen(model, states, relevant), *_closed_classes(chain, relevant)]
    return _frozen(model, _walk(model), relevant)


def _closed_classes(chain: Chain, relevant: Flags) -> list[Trap]:
    count, labels = csgraph.connected_components(chain.rates, connection="strong")
    moves, closed = chain.rates.tocoo(), np.ones(count, dtype=bool)
    closed[labels[moves.row[labels[moves.row] != labels[moves.col]]]] = False
    closed[labels[chain.exit_rate(ESCAPE) > 0]] = False
    classes = [chain.states[labels == label] for label in np.flatnonzero(closed)[:_MOST_TRAPS]]
    return [Trap(_box(states.min(0), states.max(0), relevant), states[0]) for states in classes]


def _box(low: Floats, high: Floats, bounded: Flags) -> Box:
    return Box(np.where(bounded, low, -np.inf), np.where(bounded, high, np.inf))


def _walk(model: JumpModel) -> Floats:
    """Where some walkers get to, if they take a rare move as readily as a common one."""
    rng, states = np.random.default_rng(0), np.tile(model.start, (_WALKERS, 1))
    for _ in range(max(_FIRINGS // len(model.transitions), 2)):
        for index in rng.permutation(len(model.transitions)):
            chosen = np.flatnonzero(rng.random(_WALKERS) < 0.3)
            rows, _, landing = fire(model.transitions[index], states[chosen])
            states[chosen[rows]] = landing
    return states


def _frozen(model: JumpModel, states: Floats, relevant: Flags) -> list[Trap]:
    """Forget each variable that may change, as NaN, until those that are left cannot."""
    known, before = np.where(relevant, states, np.nan), -1
    while len(known) and np.isnan(known).sum() != before:
        known = np.unique(np.nan_to_num(known, nan=np.inf), axis=0)
        known[np.isinf(known)] = np.nan
        before = np.isnan(known).sum()
        for move in model.transitions:
            may_fire = evaluate_partly(move.enabled_rate, known) != 0
            changes = [
                (i, evaluate_partly(value, known) != known[:, i]) for i, value in move.updates
            ]
            for index, changed in changes:
                known[may_fire & changed, index] = np.nan
    known = known[~np.isnan(known).all(axis=1)]
    spread = known[:: len(known) // _MOST_TRAPS + 1]
    return [Trap(_box(values, values, ~np.isnan(values))) for values in spread]
