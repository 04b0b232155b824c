"""Find the states that a jump model can reach inside a box, a whole frontier at a time.

A hit problem ends at the target, and at a move from outside the stop set into it. In steady state
nothing ends. States are known by a 64-bit linear hash: among 2 million, two collide with a
probability of 1e-7.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph, csr_array

from rarecli.arrays import Flags, Floats, Indices
from rarecli.errors import RunError
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate, evaluate_each
from rarecli.models.families import JumpModel, Transition
from rarecli.models.faults import raise_first_fault
from rarecli.models.problem import Problem
from rarecli.solvers.markov.chain import ESCAPE, HIT, LIVE, MISS, Chain, Moves
from rarecli.solvers.refusal import Work

_RAY_POINTS = 4096
_BATCH_NUMBERS = 2_000_000
_SPARSEST = 16
"""A batch in which every transition is enabled after all takes at most this much more memory."""
_WORK_PER_STATE = 2200
"""Enough to explore the most states allowed, where each has about four moves."""
_TASK = "exploring the states"


@dataclass(frozen=True)
class Box:
    low: Floats
    high: Floats

    def holds(self, states: Floats) -> Flags:
        inside: Flags = np.logical_and.reduce((states >= self.low) & (states <= self.high), axis=1)
        return inside


def fire(transition: Transition, states: Floats) -> tuple[Indices, Floats, Floats]:
    """The rows in which a transition changes the state, its rates there, and where it lands."""
    return _fire_at(evaluate(transition.enabled_rate, states), transition, states)


def _fire_at(
    rate: Floats, transition: Transition, states: Floats
) -> tuple[Indices, Floats, Floats]:
    rows = np.flatnonzero((rate > 0) & (rate < np.inf))  # The checks report an invalid rate.
    if not len(rows):
        return rows, rate[:0], states[:0]
    before = states[rows]
    landing, moved, valid = before.copy(), np.zeros(len(rows), bool), np.ones(len(rows), bool)
    for position, update in transition.updates:
        value = landing[:, position] = evaluate(update, before)
        moved |= value != before[:, position]
        valid &= np.isfinite(value) & (value == np.floor(value))
    kept = np.flatnonzero(moved & valid)
    return rows[kept], rate[rows[kept]], landing[kept]


def _fewest_steps(chain: Chain) -> Floats:
    """The length of the shortest path from the start to each state."""
    steps: Floats = csgraph.dijkstra(chain.rates, indices=[0], unweighted=True)[0]
    return steps


class StateKeys:
    """A set of hashed states. New keys wait in a short sorted array before they join the rest."""

    def __init__(self, size: int) -> None:
        self._multipliers = np.random.default_rng(0).integers(-(2**63), 2**63, size) | 1
        self._old = self._recent = np.empty(0, dtype=np.int64)

    def of(self, states: Floats) -> Indices:
        return states.astype(np.int64) @ self._multipliers

    def lacks(self, keys: Indices) -> Flags:
        new = np.ones(len(keys), dtype=bool)
        for known in (self._recent, self._old):
            if len(known):
                new &= known[np.minimum(np.searchsorted(known, keys), len(known) - 1)] != keys
        return new

    def add(self, keys: Indices) -> Indices:
        """Insert the keys, and return a position of each that is new."""
        keys, first = np.unique(keys, return_index=True)
        new = self.lacks(keys)
        keys, first = keys[new], first[new]
        self._recent = np.insert(self._recent, np.searchsorted(self._recent, keys), keys)
        if len(self._recent) > 50_000:
            self._old = np.insert(self._old, np.searchsorted(self._old, self._recent), self._recent)
            self._recent = self._recent[:0]
        return first


class Explorer:
    """Explores ever larger boxes, and expands no state twice."""

    def __init__(self, problem: Problem, work: Work) -> None:
        assert isinstance(problem.model, JumpModel)
        self.problem, self.model, self.work = problem, problem.model, work
        self._size = len(problem.variables)
        self._keys = StateKeys(self._size)
        self._states: list[Floats] = []
        self._inner: list[tuple[Indices, Floats, Indices]] = []
        self._exits: list[Moves] = []
        self._found = self._expanded = 0
        self._length, self._moves_each = 4, float(len(self.model.transitions))
        self._allowance = max(1e9, _WORK_PER_STATE * work.max_states)
        rates = [move.enabled_rate for move in self.model.transitions]
        roots = [*problem.dynamics()[len(rates) :], problem.target, problem.stop]
        self._nodes = len(ex.walk(rates)) + 2 * len(rates) + sum(len(ex.walk([r])) for r in roots)
        checks = (*self.model.checks, *problem.checks)
        self._check_nodes = sum(len(ex.walk([check.failed])) for check in checks)

    def chain(self, box: Box) -> Chain:
        """The chain inside a box that contains the start, and every earlier box."""
        candidates = np.array([self.model.start])
        if self._exits:
            exits, self._exits = Moves.join(self._exits), []
            exits.kind[(exits.kind == ESCAPE) & box.holds(exits.landing)] = LIVE
            candidates = self._record(exits)
        pending = [self._fresh(candidates)]
        left = self.work.left
        while pending:
            frontier, batch = pending.pop(0), self._batch()
            if len(frontier) > batch:
                pending.append(frontier[batch:])
            if len(frontier):
                before = self.work.left
                pending.append(self._fresh(self._expand(frontier[:batch], box)))
                # The states still waiting will cost as much each as those of a full batch.
                each = (before - self.work.left) / batch if len(frontier) >= batch else 0.0
                if left - self.work.left + each * (self._found - self._expanded) > self._allowance:
                    raise self.work.refuse(
                        f"{_TASK}, of which there are over {self._found:,}, is more work than "
                        "the limit allows"
                    )
            if len(pending) > 1 and len(pending[-2]) < batch:
                pending[-2:] = [np.concatenate(pending[-2:])]
        self._allowance -= left - self.work.left
        return self._checked(self._assembled())

    def _batch(self) -> int:
        """The states to expand at once. In a large model few of the transitions may be enabled."""
        moves = max(self._moves_each, len(self.model.transitions) / _SPARSEST)
        return max(1, int(_BATCH_NUMBERS / (self._size * moves)))

    def _fresh(self, candidates: Floats) -> Floats:
        fresh = candidates[self._keys.add(self._keys.of(candidates))]
        self._found += len(fresh)
        limit = self.work.max_states * 25 // max(self._size, 25)  # Wide states fill memory sooner.
        if self._found > limit:
            raise self.work.refuse(f"there are more than {limit:,} states")
        return fresh

    def _moves(self, transitions: tuple[Transition, ...], states: Floats, box: Box) -> list[Moves]:
        share = len(transitions) / len(self.model.transitions)
        self.work.spend(60_000 + share * self._nodes * (5000 + 3 * len(states)), _TASK)
        rates = evaluate_each([transition.enabled_rate for transition in transitions], states)
        fired = [_fire_at(*pair, states) for pair in zip(rates, transitions, strict=True)]
        source, rate, landing = (np.concatenate(column) for column in zip(*fired, strict=True))
        self.work.spend(len(source) * (150 + 15 * self._size), _TASK)
        kind = np.where(box.holds(landing), LIVE, ESCAPE)
        if not self.problem.steady:
            outside = evaluate(self.problem.stop, states) == 0
            kind[outside[source] & (evaluate(self.problem.stop, landing) != 0)] = MISS
            kind[evaluate(self.problem.target, landing) != 0] = HIT
        cuts = np.cumsum([len(rows) for rows, _, _ in fired])[:-1]
        columns = (np.split(column, cuts) for column in (source, rate, landing, kind))
        return [Moves(*parts) for parts in zip(*columns, strict=True)]

    def _expand(self, frontier: Floats, box: Box) -> Floats:
        """Record the moves from these states, and return live states that they lead to."""
        parts = self._moves(self.model.transitions, frontier, box)
        self._length += 1
        thin = self._length >= 8 and len(frontier) <= 2 * _RAY_POINTS
        rays = self._shortcuts(frontier, parts, box) if thin else []
        moves = Moves.join(parts)
        self._moves_each = len(moves.source) / len(frontier)
        moves.source[:] += self._expanded
        self._states.append(frontier)
        self._expanded += len(frontier)
        return np.concatenate([self._record(moves), *rays])

    def _shortcuts(self, frontier: Floats, parts: list[Moves], box: Box) -> list[Floats]:
        """Rays that go on from each move to a new state, if there are few such moves."""
        parts = [m[(m.kind == LIVE) & self._keys.lacks(self._keys.of(m.landing))] for m in parts]
        count = max(1, sum(len(moves.source) for moves in parts))
        length = int(min(_RAY_POINTS // count, (box.high - box.low).max(), self._length))
        rays = [
            self._rays(transition, m.landing, m.landing - frontier[m.source], length, box)
            for transition, m in zip(self.model.transitions, parts, strict=True)
            if length >= 8 and len(m.source)
        ]
        # Rays that break at once are wasted, so they are left out for the next few rounds.
        self._length = min(4 * sum(map(len, rays)) // count, _RAY_POINTS)
        return rays

    def _rays(
        self, transition: Transition, origins: Floats, stride: Floats, length: int, box: Box
    ) -> Floats:
        """The states that repeating a transition reaches in a straight line.

        Without this, a long thin state space would take one round of NumPy calls for each state.
        """
        points = origins[:, None] + np.arange(length)[:, None] * stride[:, None]
        points = points.reshape(-1, self._size)
        (moves,) = self._moves((transition,), points, box)
        expected = points[moves.source] + stride[moves.source // length]
        straight = np.zeros(len(points), dtype=bool)
        straight[moves.source] = (moves.kind == LIVE) & (moves.landing == expected).all(axis=1)
        unbroken = np.logical_and.accumulate(straight.reshape(-1, length), axis=1).ravel()
        return moves.landing[unbroken[moves.source]]

    def _record(self, moves: Moves) -> Floats:
        live, exits = moves[moves.kind == LIVE], moves[moves.kind != LIVE]
        self.work.spend(50 * exits.landing.size, _TASK)  # Their states are kept in memory.
        self._inner.append((live.source, live.rate, self._keys.of(live.landing)))
        self._exits.append(exits)
        return live.landing

    def _assembled(self) -> Chain:
        states = np.concatenate(self._states)
        self.work.spend(200 * sum(len(part[0]) for part in self._inner), _TASK)
        source, rate, keys = (np.concatenate(column) for column in zip(*self._inner, strict=True))
        self._inner, self._exits = [(source, rate, keys)], [Moves.join(self._exits)]
        own = self._keys.of(states)
        order, wanted = np.argsort(own), np.argsort(keys)
        landing = np.empty_like(source)
        landing[wanted] = order[np.searchsorted(own[order], keys[wanted])]
        rates = csr_array((rate, (source, landing)), shape=(len(states), len(states)))
        return Chain(states, rates, self._exits[0])

    def _checked(self, chain: Chain) -> Chain:
        # A state from which no step is taken in time may break the model's rules freely.
        if self.model.discrete and self.problem.after:
            outside = evaluate(self.problem.goal, chain.states) == 0
            chain = chain.restricted(outside | (_fewest_steps(chain) < self.problem.after), MISS)
        if self.model.discrete and (self.problem.after or np.isfinite(self.problem.horizon)):
            chain = chain.restricted(_fewest_steps(chain) < self.problem.horizon, MISS)
        self.work.spend(self._check_nodes * (5000 + 3 * len(chain)), _TASK)
        checks = self.model.checks + self.problem.checks
        try:
            raise_first_fault(self.problem, checks, chain.states)
        except RunError:  # The nearest is the one to name: others may lie beyond a fault.
            order = csgraph.breadth_first_order(chain.rates, 0, return_predecessors=False)
            raise_first_fault(self.problem, checks, chain.states[order])
            raise
        raise_first_fault(self.problem, self.problem.checks, chain.exits.landing)
        return chain
