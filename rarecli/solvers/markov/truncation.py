"""Grow a box of states until the answer no longer depends on it.

In a hit problem a path that leaves the box is a miss. The true answer then lies between the one
found and that plus the probability of leaving, and growth ends when the two agree. That is a
proof, and with a horizon nothing less is taken.

There is no such proof in steady state, where the probability of the box's edge plays the part of
the gap, nor for a model that drifts away for ever. There a finite model of modest size is solved
whole. Any other answer is taken only when nothing new is seen beyond any face of the box.

Arrays over the faces hold the low face of each variable, then the high face of each. A face is
open if some move leaves the box through it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Flags, Floats, Indices
from rarecli.expressions import tree as ex
from rarecli.logs import log_sum
from rarecli.models.problem import Problem
from rarecli.solvers.markov.chain import ESCAPE, HIT, FiniteChain, reaching
from rarecli.solvers.markov.forecast import TruncationRound, can_converge
from rarecli.solvers.markov.log_sums import log
from rarecli.solvers.markov.lookahead import Rays, first_box, strides
from rarecli.solvers.markov.state_space import Box, StateEnumerator
from rarecli.solvers.refusal import SolverBudget, Unsolvable

TOLERANCE = 1e-7
"""The relative error in the answer at which a truncation counts as converged."""
_PROBES = 12
"""The number of top-ranked states that rays start from; about as many others are added."""
_MODEST_STATES = 50_000
"""The most states for which a finite model is solved whole, to confirm an unproved answer."""
_MAX_DISTANCE = 1e15
"""The greatest distance of a face from the start, within which floats hold every integer."""


@dataclass(frozen=True)
class ChainSolution:
    """The solution of a problem on one finite chain."""

    chain: FiniteChain
    log_probability: float
    """The natural log of the event's probability on this chain."""
    log_exits: Floats
    """The log probability of each exit; in steady state, that of the state which it leaves."""
    log_time: Floats
    """The log of the mean time in each state; in steady state, of the fraction of time."""

    @property
    def truncated(self) -> bool:
        """Whether some move of the chain leaves the truncation."""
        return _has_escapes(self.chain)


ChainSolver = Callable[[Problem, SolverBudget, FiniteChain], ChainSolution]
"""A function that solves a problem on one finite chain, within a budget."""


def _has_escapes(chain: FiniteChain) -> bool:
    return bool((chain.exits.kind == ESCAPE).any())


def _probe_indices(ranked: Indices) -> Indices:
    """Return the first few of the ranked indices, and an even spread of the others."""
    return np.append(ranked[:_PROBES], ranked[_PROBES :: len(ranked) // _PROBES + 1])


class StateSpaceTruncation:
    """A box around the start that truncates a problem's state space, and grows as needed."""

    def __init__(self, problem: Problem, work: SolverBudget) -> None:
        self.problem, self.work = problem, work
        self._explorer = StateEnumerator(problem, work)
        self._start = np.array(self._explorer.model.start)
        self._everywhere = Box(self._start - _MAX_DISTANCE, self._start + _MAX_DISTANCE)
        self._extent = np.zeros(2 * len(self._start))
        """How far the last round's states reached from the start towards each face."""
        self._spreading = self._extent > 0
        """The sides on which the states reached further than in the round before."""
        self.box = first_box(problem, self._explorer.model, work.max_states)

    def solve_until_converged(self, solve: ChainSolver) -> ChainSolution:
        """Grow the box until the answer of `solve` converges, and return that solution.

        Raises Unsolvable if it does not converge within the budget.
        """
        answer = self._grow(solve)
        self.work.context = ""
        return answer

    def _grow(self, solve: ChainSolver) -> ChainSolution:
        """Solve, and move out the faces whose error bound matters, until none is left to move."""
        steady, timed = self.problem.steady, math.isfinite(self.problem.horizon)
        previous, previous_losses = math.nan, np.zeros(2 * len(self._start))
        moved = np.zeros(len(previous_losses), dtype=bool)
        rounds: list[TruncationRound] = []
        while True:
            work_before = self.work.remaining
            answer = solve(self.problem, self.work, self._explorer.chain(self.box))
            if not answer.truncated:
                return answer
            extent = self._offsets(answer.chain).max(axis=0)
            self._extent, self._spreading = extent, extent > self._extent
            current, losses = answer.log_probability, self._log_losses(answer)
            is_open = self._open_faces(answer.chain)
            faces = losses > current + math.log(TOLERANCE / is_open.sum())
            if current == -math.inf:
                faces = is_open  # The chance of an escape may have underflowed.
            if not (steady or faces.any()):
                return answer
            change = math.inf
            if rounds and not timed:
                change = 0.0 if current == previous else abs(current - previous)
            if change < TOLERANCE and faces.any() and not (faces & ~moved).any():
                faces = self._faces_in_doubt(
                    answer, faces, losses, losses > previous_losses - math.log(2)
                )
            if steady and not faces.any():
                faces = self._faces_to_metastable_sets(answer)
            if not faces.any():
                return self._whole_if_modest(solve) or answer
            self.work.context = (
                "the truncation does not settle"
                + (" (the model may have no steady state)" if steady else "")
                + (", with the target still outside it" if current == -math.inf else "")
                + f": after {len(answer.chain):,} states, "
            )
            gap = log_sum(losses) - current if current > -math.inf else math.inf
            gap = min(gap, math.log(change)) if change >= TOLERANCE else gap
            rounds.append(
                TruncationRound(
                    len(answer.chain), work_before - self.work.remaining, gap - math.log(TOLERANCE)
                )
            )
            factor = 2.0 if faces.sum() <= 2 else 1.5
            if not can_converge(rounds, self.work) or (
                not math.isfinite(previous)
                and self._cannot_converge(answer, losses, rounds[-1], factor)
            ):
                return self._whole_or_refuse(solve)
            previous, previous_losses, moved = current, losses, faces
            self.box = self._grown(answer.chain, faces, factor)

    def _cannot_converge(
        self, answer: ChainSolution, losses: Floats, first: TruncationRound, factor: float
    ) -> bool:
        """Return whether to give up after the first round with a hit.

        That is so if escapes, though rare, cannot become as rare as the answer within the budget,
        while an answer that merely stops changing would not be accepted either.
        """
        if (escape := log_sum(losses)) > math.log(TOLERANCE):
            return False
        smaller = TruncationRound(round(first.states / factor), 0.0, first.gap - escape)
        return not can_converge([smaller, first], self.work) and bool(
            self._faces_with_change(answer).any()
        )

    def _whole_if_modest(self, solve: ChainSolver) -> ChainSolution | None:
        """Return the solution with no truncation, or None unless the model is small and finite."""
        chain = None
        states = min(_MODEST_STATES, self.work.max_states)
        with self.work.attempt(states, min(self.work.remaining / 4, 5e8)) as sub_budget:
            chain = StateEnumerator(self.problem, sub_budget).chain(self._everywhere)
        if chain is not None and not _has_escapes(chain):
            with self.work.attempt(
                self.work.max_states, min(self.work.remaining / 2, 2e9)
            ) as sub_budget:
                return solve(self.problem, sub_budget, chain)
        return None

    def _whole_or_refuse(self, solve: ChainSolver) -> ChainSolution:
        """Return the solution with no truncation, or raise Unsolvable.

        This is the last resort when growth will not converge, as the model may yet be finite.
        """
        chain = self._explorer.chain(self._everywhere)
        if _has_escapes(chain):
            raise self._overflow_error()
        return solve(self.problem, self.work, chain)

    def _overflow_error(self) -> Unsolvable:
        return self.work.refuse("the variables outgrow the whole numbers that a float holds")

    def widened(self, chain: FiniteChain) -> FiniteChain:
        """Return the chain with a margin on every open face, so the box's edge is undistorted."""
        faces = self._open_faces(chain)
        return self._explorer.chain(self._grown(chain, faces, 2 ** (1 / max(2, faces.sum()))))

    def _faces_crossed(self, landing: Floats) -> Flags:
        """Return a mask, with a row for each state, of the faces that the state is beyond."""
        return np.hstack([landing < self.box.low, landing > self.box.high])

    def _log_losses(self, answer: ChainSolution) -> Floats:
        """Return, for each face, the log of the probability that truncating there may lose."""
        escapes = answer.chain.exits.kind == ESCAPE
        beyond = self._faces_crossed(answer.chain.exits.landing[escapes])
        log_escapes = answer.log_exits[escapes]
        losses = np.array([log_sum(log_escapes[column]) for column in beyond.T])
        if self.problem.steady:  # A slowly decaying tail weighs many times its first state.
            losses += np.log(np.tile(self.box.high - self.box.low, 2))
        return losses

    def _faces_in_doubt(
        self, answer: ChainSolution, faces: Flags, losses: Floats, persistent: Flags
    ) -> Flags:
        """Return the faces to move although the answer has stopped changing; none accepts it.

        `persistent` marks the faces whose loss has not halved since the round before.
        """
        if self.problem.steady and losses.max() > math.log(TOLERANCE):
            return faces
        changing = self._faces_with_change(answer)
        if changing.any() or self._may_return(answer, faces & persistent):
            return faces | changing
        return changing

    def _faces_with_change(self, answer: ChainSolution) -> Flags:
        """Return the faces beyond which the target comes nearer or the dynamics change.

        One that is seldom crossed counts too: paths may reach it after leaving by another.
        """
        faces = self._open_faces(answer.chain)
        for face in np.flatnonzero(faces):
            faces[face] = any(rays.meet_change(self.problem) for rays in self._rays(answer, face))
        return faces

    def _may_return(self, answer: ChainSolution, persistent: Flags) -> bool:
        """Return whether escaping paths may still add to the answer, and not just drift away."""
        chain, exits = answer.chain, answer.chain.exits
        inward_faces = [
            f for f in np.flatnonzero(persistent) if next(self._rays(answer, f)).drift_inwards()
        ]
        if self.problem.steady:
            return bool(inward_faces)
        can_hit = reaching(chain.rates, chain.exit_rate(HIT) > 0)
        if any(can_hit[exits.source[self._escapes(answer, face)[0]]] for face in inward_faces):
            return True
        relative_offsets = self._offsets(chain) / np.maximum(self._face_distances(), 1)
        depth = relative_offsets[:, self._open_faces(chain)].max(axis=1)
        inner, outer = (depth > 0.25) & (depth <= 0.5), (depth > 0.5) & (depth <= 0.75)
        # However rare, hits that do not thin out on the way add up without end.
        hits = answer.log_time + log(chain.exit_rate(HIT))
        if log_sum(hits[depth > 0.5]) > log_sum(hits[inner]) - math.log(2):
            return True
        # A path that runs away takes as many steps in one shell as in the next. One that leaks
        # from a metastable set takes ever fewer.
        steps = answer.log_time + log(chain.total_rate * can_hit)
        leaving = log_sum(answer.log_exits[(exits.kind == ESCAPE) & can_hit[exits.source]])
        matters = leaving > answer.log_probability + math.log(TOLERANCE)
        return matters and log_sum(steps[outer]) < log_sum(steps[inner]) + math.log(0.75)

    def _faces_to_metastable_sets(self, answer: ChainSolution) -> Flags:
        """Return the faces beyond which there may be another metastable set.

        However rarely a face is crossed, such a set could hold most of the stationary mass.
        """
        faces = self._open_faces(answer.chain)
        for face in np.flatnonzero(faces):
            turns = (rays.turn_outwards() for rays in self._rays(answer, face))
            faces[face] = self._mass_rises_towards(answer, face) or any(turns)
        return faces

    def _escapes(self, answer: ChainSolution, face: np.intp) -> Indices:
        """Return the indices of the exits through a face, the likeliest first."""
        exits = answer.chain.exits
        rows = np.flatnonzero((exits.kind == ESCAPE) & self._faces_crossed(exits.landing)[:, face])
        return rows[np.argsort(-answer.log_exits[rows], kind="stable")]

    def _mass_rises_towards(self, answer: ChainSolution, face: np.intp) -> bool:
        """Return whether the box's outermost eighth at a face is likelier than the next eighth."""
        axis = face % len(self._start)
        edge = np.concatenate([self.box.low, self.box.high])[face]
        width = math.ceil(abs(edge - self._start[axis]) / 8)
        band = np.abs(answer.chain.states[:, axis] - edge) // width
        return log_sum(answer.log_time[band == 0]) > log_sum(answer.log_time[band == 1])

    def _rays(self, answer: ChainSolution, face: np.intp) -> Iterator[Rays]:
        """Yield rays through a face: normal to it from escapes and from edge states, then oblique.

        Variables that move together are followed along the way the path came, the drift, and each
        move. A variable stays put on a side where it has stopped spreading.
        """
        model, size = self._explorer.model, len(self._start)
        nodes = len(ex.walk([*self.problem.dynamics(), self.problem.target]))
        origins = answer.chain.exits.landing[_probe_indices(self._escapes(answer, face))]
        straight = np.eye(size)[face % size] * (1 if face >= size else -1)
        self.work.spend(2 * nodes * (3e4 + 2e4 * size), "looking beyond the edge")
        yield Rays(model, origins, np.tile(straight, (len(origins), 1)))
        # Paths may escape in only one phase, while it is another that changes further out.
        height = answer.chain.states @ straight
        edge = np.flatnonzero(height == height.max())
        edge = _probe_indices(edge[np.argsort(-answer.log_time[edge], kind="stable")])
        yield Rays(model, answer.chain.states[edge], np.tile(straight, (len(edge), 1)))
        low, high = np.split(self._open_faces(answer.chain) | self._spreading, 2)
        oblique = np.vstack([origins[:2] - self._start, strides(model, origins[:2])])
        oblique = oblique * np.where(oblique > 0, high, low)
        oblique = oblique[(oblique @ straight > 0) & (np.count_nonzero(oblique, axis=1) > 1)]
        if len(oblique):
            oblique = np.unique(oblique / np.abs(oblique).max(axis=1, keepdims=True), axis=0)
            self.work.spend(nodes * (3e4 + 1e3 * oblique.size), "looking beyond the edge")
            # The first step takes the ray off any wall, such as an empty queue.
            yield Rays(model, origins[0] + np.sign(oblique), oblique)

    def _offsets(self, chain: FiniteChain) -> Floats:
        """Return how far each state is from the start towards each face."""
        return np.hstack([self._start - chain.states, chain.states - self._start])

    def _face_distances(self) -> Floats:
        """Return the distance from the start to each face."""
        return np.concatenate([self._start - self.box.low, self.box.high - self._start])

    def _open_faces(self, chain: FiniteChain) -> Flags:
        """Return a mask of the faces through which some move leaves the box."""
        is_open: Flags = (
            self._faces_crossed(chain.exits.landing[chain.exits.kind == ESCAPE]).sum(axis=0) > 0
        )
        return is_open

    def _grown(self, chain: FiniteChain, faces: Flags, factor: float) -> Box:
        """Return the box with these faces at least `factor` times as far from the start."""
        landing = chain.exits.landing[chain.exits.kind == ESCAPE]
        reach = self._face_distances()
        for face in np.flatnonzero(faces):
            axis = face % len(self._start)
            away = (landing[:, axis] - self._start[axis]) * (1 if face >= len(self._start) else -1)
            # A long jump must come inside, or the answer would seem to have settled.
            reach[face] = max(math.ceil(reach[face] * factor), away.max())
        if reach.max() > _MAX_DISTANCE:
            raise self._overflow_error()
        low, high = np.split(reach, 2)
        return Box(self._start - low, self._start + high)
