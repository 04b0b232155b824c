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
from rarecli.models.families import Transition
from rarecli.models.faults import raise_first_fault
from rarecli.models.problem import Problem
from rarecli.solvers.markov.chain import ESCAPE, HIT, LIVE, MISS, ChainMoves, FiniteChain
from rarecli.solvers.refusal import SolverBudget

_RAY_POINTS = 4096
"""The most points that one batch evaluates along rays: runs of one repeated transition."""
_BATCH_NUMBERS = 2_000_000
"""The number of floats that the successors of one batch of states should take up."""
_MAX_BATCH_OVERSHOOT = 16
"""The most by which a batch's memory exceeds the plan, as a factor, if every move is enabled."""
_WORK_PER_STATE = 2200
"""The nominal nanoseconds of exploring per allowed state: enough for about four moves each."""
_TASK = "exploring the states"
"""The name that a refusal gives to this module's work."""


@dataclass(frozen=True)
class Box:
    """The states with each variable between its `low` and its `high` bound, inclusive."""

    low: Floats
    high: Floats

    def contains(self, states: Floats) -> Flags:
        """Return a mask of the states, one in each row, that lie in the box."""
        inside: Flags = np.logical_and.reduce((states >= self.low) & (states <= self.high), axis=1)
        return inside


def fire(transition: Transition, states: Floats) -> tuple[Indices, Floats, Floats]:
    """Return the rows where a transition changes the state, its rates, and the new states."""
    return _fire_at(evaluate(transition.enabled_rate, states), transition, states)


def _fire_at(
    rate: Floats, transition: Transition, states: Floats
) -> tuple[Indices, Floats, Floats]:
    """Return what `fire` does, given the transition's rate in each state."""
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


def _fewest_steps(chain: FiniteChain) -> Floats:
    """Return the length of the shortest path from the start to each state."""
    steps: Floats = csgraph.dijkstra(chain.rates, indices=[0], unweighted=True)[0]
    return steps


class StateKeys:
    """A set of hashed states. New keys wait in a short sorted array before they join the rest."""

    def __init__(self, size: int) -> None:
        self._multipliers = np.random.default_rng(0).integers(-(2**63), 2**63, size) | 1
        self._old = self._recent = np.empty(0, dtype=np.int64)

    def of(self, states: Floats) -> Indices:
        """Return the 64-bit hash of each state."""
        return states.astype(np.int64) @ self._multipliers

    def lacks(self, keys: Indices) -> Flags:
        """Return a mask of the keys that are not in the set."""
        new = np.ones(len(keys), dtype=bool)
        for known in (self._recent, self._old):
            if len(known):
                new &= known[np.minimum(np.searchsorted(known, keys), len(known) - 1)] != keys
        return new

    def add(self, keys: Indices) -> Indices:
        """Insert the keys, and return the index in `keys` of the first copy of each new one."""
        keys, first = np.unique(keys, return_index=True)
        new = self.lacks(keys)
        keys, first = keys[new], first[new]
        self._recent = np.insert(self._recent, np.searchsorted(self._recent, keys), keys)
        if len(self._recent) > 50_000:
            self._old = np.insert(self._old, np.searchsorted(self._old, self._recent), self._recent)
            self._recent = self._recent[:0]
        return first


class StateEnumerator:
    """An enumerator of the reachable states in ever larger boxes, which expands no state twice."""

    def __init__(self, problem: Problem, work: SolverBudget) -> None:
        self.problem, self.model, self.work = problem, problem.jump_model, work
        self._size = len(problem.variables)
        self._keys = StateKeys(self._size)
        self._states: list[Floats] = []
        self._live_moves: list[tuple[Indices, Floats, Indices]] = []
        """The moves between live states, as batches of sources, rates and keys of successors."""
        self._exits: list[ChainMoves] = []
        self._found = self._expanded = 0
        self._ray_length, self._moves_per_state = 4, float(len(self.model.transitions))
        self._allowance = max(1e9, _WORK_PER_STATE * work.max_states)
        rates = [move.enabled_rate for move in self.model.transitions]
        roots = [*problem.dynamics()[len(rates) :], problem.target, problem.stop]
        self._nodes = len(ex.walk(rates)) + 2 * len(rates) + sum(len(ex.walk([r])) for r in roots)
        checks = (*self.model.checks, *problem.checks)
        self._check_nodes = sum(len(ex.walk([check.failed])) for check in checks)

    def chain(self, box: Box) -> FiniteChain:
        """Return the chain inside a box, which must contain the start and every earlier box.

        Raises Unsolvable beyond the budget, and RunError if the model has a fault in the box.
        """
        candidates = np.array([self.model.start])
        if self._exits:
            exits, self._exits = ChainMoves.join(self._exits), []
            exits.kind[(exits.kind == ESCAPE) & box.contains(exits.landing)] = LIVE
            candidates = self._record(exits)
        pending = [self._register_new(candidates)]
        work_before = self.work.remaining
        while pending:
            frontier, batch = pending.pop(0), self._batch_size()
            if len(frontier) > batch:
                pending.append(frontier[batch:])
            if len(frontier):
                before = self.work.remaining
                pending.append(self._register_new(self._expand(frontier[:batch], box)))
                # The states still waiting will cost as much each as those of a full batch.
                cost_per_state = (
                    (before - self.work.remaining) / batch if len(frontier) >= batch else 0.0
                )
                if (
                    work_before
                    - self.work.remaining
                    + cost_per_state * (self._found - self._expanded)
                    > self._allowance
                ):
                    raise self.work.refuse(
                        f"{_TASK}, of which there are over {self._found:,}, is more work than "
                        "the limit allows"
                    )
            if len(pending) > 1 and len(pending[-2]) < batch:
                pending[-2:] = [np.concatenate(pending[-2:])]
        self._allowance -= work_before - self.work.remaining
        return self._checked(self._assembled())

    def _batch_size(self) -> int:
        """Return how many states to expand at once. A large model may enable few transitions."""
        moves = max(self._moves_per_state, len(self.model.transitions) / _MAX_BATCH_OVERSHOOT)
        return max(1, int(_BATCH_NUMBERS / (self._size * moves)))

    def _register_new(self, candidates: Floats) -> Floats:
        """Register the candidates, and return those that had not been seen before."""
        fresh = candidates[self._keys.add(self._keys.of(candidates))]
        self._found += len(fresh)
        limit = self.work.max_states * 25 // max(self._size, 25)  # Wide states fill memory sooner.
        if self._found > limit:
            raise self.work.refuse(f"there are more than {limit:,} states")
        return fresh

    def _moves(
        self, transitions: tuple[Transition, ...], states: Floats, box: Box
    ) -> list[ChainMoves]:
        """Return the moves from these states, as a batch for each transition."""
        share = len(transitions) / len(self.model.transitions)
        self.work.spend(60_000 + share * self._nodes * (5000 + 3 * len(states)), _TASK)
        rates = evaluate_each([transition.enabled_rate for transition in transitions], states)
        fired = [_fire_at(*pair, states) for pair in zip(rates, transitions, strict=True)]
        source, rate, landing = (np.concatenate(column) for column in zip(*fired, strict=True))
        self.work.spend(len(source) * (150 + 15 * self._size), _TASK)
        kind = np.where(box.contains(landing), LIVE, ESCAPE)
        if not self.problem.steady:
            outside = evaluate(self.problem.stop, states) == 0
            kind[outside[source] & (evaluate(self.problem.stop, landing) != 0)] = MISS
            kind[evaluate(self.problem.target, landing) != 0] = HIT
        cuts = np.cumsum([len(rows) for rows, _, _ in fired])[:-1]
        columns = (np.split(column, cuts) for column in (source, rate, landing, kind))
        return [ChainMoves(*parts) for parts in zip(*columns, strict=True)]

    def _expand(self, frontier: Floats, box: Box) -> Floats:
        """Record the moves from these states, and return live states that they lead to."""
        parts = self._moves(self.model.transitions, frontier, box)
        self._ray_length += 1
        thin = self._ray_length >= 8 and len(frontier) <= 2 * _RAY_POINTS
        rays = self._shortcuts(frontier, parts, box) if thin else []
        moves = ChainMoves.join(parts)
        self._moves_per_state = len(moves.source) / len(frontier)
        moves.source[:] += self._expanded
        self._states.append(frontier)
        self._expanded += len(frontier)
        return np.concatenate([self._record(moves), *rays])

    def _shortcuts(self, frontier: Floats, parts: list[ChainMoves], box: Box) -> list[Floats]:
        """Return the states along rays that repeat each move to a new state, if those are few."""
        parts = [m[(m.kind == LIVE) & self._keys.lacks(self._keys.of(m.landing))] for m in parts]
        count = max(1, sum(len(moves.source) for moves in parts))
        length = int(min(_RAY_POINTS // count, (box.high - box.low).max(), self._ray_length))
        rays = [
            self._rays(transition, m.landing, m.landing - frontier[m.source], length, box)
            for transition, m in zip(self.model.transitions, parts, strict=True)
            if length >= 8 and len(m.source)
        ]
        # Rays that break at once are wasted, so they are left out for the next few rounds.
        self._ray_length = min(4 * sum(map(len, rays)) // count, _RAY_POINTS)
        return rays

    def _rays(
        self, transition: Transition, origins: Floats, stride: Floats, length: int, box: Box
    ) -> Floats:
        """Return the states that repeating a transition reaches in a straight line.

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

    def _record(self, moves: ChainMoves) -> Floats:
        """Store the moves, and return the live states that they lead to."""
        live, exits = moves[moves.kind == LIVE], moves[moves.kind != LIVE]
        self.work.spend(50 * exits.landing.size, _TASK)  # Their states are kept in memory.
        self._live_moves.append((live.source, live.rate, self._keys.of(live.landing)))
        self._exits.append(exits)
        return live.landing

    def _assembled(self) -> FiniteChain:
        """Return the chain of all the states and moves stored so far."""
        states = np.concatenate(self._states)
        self.work.spend(200 * sum(len(sources) for sources, _, _ in self._live_moves), _TASK)
        source, rate, keys = (
            np.concatenate(column) for column in zip(*self._live_moves, strict=True)
        )
        self._live_moves, self._exits = [(source, rate, keys)], [ChainMoves.join(self._exits)]
        own = self._keys.of(states)
        order, wanted = np.argsort(own), np.argsort(keys)
        landing = np.empty_like(source)
        landing[wanted] = order[np.searchsorted(own[order], keys[wanted])]
        rates = csr_array((rate, (source, landing)), shape=(len(states), len(states)))
        return FiniteChain(states, rates, self._exits[0])

    def _checked(self, chain: FiniteChain) -> FiniteChain:
        """Return the chain without the states that are reached too late, and raise any fault."""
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
