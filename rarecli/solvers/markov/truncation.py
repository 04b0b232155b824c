"""Grow a box of states until the answer no longer depends on it.

In a hit problem a path that leaves the box is a miss. The true answer then lies between the one
found and that plus the probability of leaving, and growth ends when the two agree. That is a
proof, and with a horizon nothing less is taken.

There is no such proof in steady state, where the probability of the box's edge plays the part of
the gap, nor for a model that drifts away for ever. There a finite model of modest size is solved
whole. Any other answer is taken only when nothing new is seen beyond any face of the box.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Flags, Floats, Indices
from rarecli.expressions import tree as ex
from rarecli.logs import log_sum
from rarecli.models.problem import Problem
from rarecli.solvers.markov.chain import ESCAPE, HIT, Chain, reaching
from rarecli.solvers.markov.forecast import Round, can_settle
from rarecli.solvers.markov.log_sums import log
from rarecli.solvers.markov.lookahead import Rays, first_box, strides
from rarecli.solvers.markov.state_space import Box, Explorer
from rarecli.solvers.refusal import Unsolvable, Work

TOLERANCE = 1e-7
_PROBES = 12
_MODEST_STATES = 50_000
_FURTHEST = 1e15


@dataclass(frozen=True)
class Answer:
    """The solution on one chain."""

    chain: Chain
    log_probability: float
    log_exits: Floats
    """The probability of each exit; in steady state, that of the state it leaves from."""
    log_time: Floats
    """The mean time in each state; in steady state, the fraction of time."""

    @property
    def truncated(self) -> bool:
        return _leaks(self.chain)


Solver = Callable[[Problem, Work, Chain], Answer]


def _leaks(chain: Chain) -> bool:
    return bool((chain.exits.kind == ESCAPE).any())


def _sample(ranked: Indices) -> Indices:
    """The first few, and a spread of the others."""
    return np.append(ranked[:_PROBES], ranked[_PROBES :: len(ranked) // _PROBES + 1])


class Truncation:
    def __init__(self, problem: Problem, work: Work) -> None:
        self.problem, self.work = problem, work
        self._explorer = Explorer(problem, work)
        self._start = np.array(self._explorer.model.start)
        self._everywhere = Box(self._start - _FURTHEST, self._start + _FURTHEST)
        self._extent = np.zeros(2 * len(self._start))
        self._spreading = self._extent > 0
        """The sides on which the states reached further than in the round before."""
        self.box = first_box(problem, self._explorer.model, work.max_states)

    def settle(self, solve: Solver) -> Answer:
        answer = self._grow(solve)
        self.work.context = ""
        return answer

    def _grow(self, solve: Solver) -> Answer:
        steady, timed = self.problem.steady, math.isfinite(self.problem.horizon)
        before, lost = math.nan, np.zeros(2 * len(self._start))
        moved = np.zeros(len(lost), dtype=bool)
        rounds: list[Round] = []
        while True:
            left = self.work.left
            answer = solve(self.problem, self.work, self._explorer.chain(self.box))
            if not answer.truncated:
                return answer
            extent = self._offsets(answer.chain).max(axis=0)
            self._extent, self._spreading = extent, extent > self._extent
            now, losses = answer.log_probability, self._losses(answer)
            is_open = self._open(answer.chain)
            faces = losses > now + math.log(TOLERANCE / is_open.sum())
            if now == -math.inf:
                faces = is_open  # The chance of an escape may have underflowed.
            if not (steady or faces.any()):
                return answer
            change = math.inf
            if rounds and not timed:
                change = 0.0 if now == before else abs(now - before)
            if change < TOLERANCE and faces.any() and not (faces & ~moved).any():
                faces = self._doubted(answer, faces, losses, losses > lost - math.log(2))
            if steady and not faces.any():
                faces = self._towards_wells(answer)
            if not faces.any():
                return self._whole_if_modest(solve) or answer
            self.work.context = (
                "the truncation does not settle"
                + (" (the model may have no steady state)" if steady else "")
                + (", with the target still outside it" if now == -math.inf else "")
                + f": after {len(answer.chain):,} states, "
            )
            gap = log_sum(losses) - now if now > -math.inf else math.inf
            gap = min(gap, math.log(change)) if change >= TOLERANCE else gap
            rounds.append(
                Round(len(answer.chain), left - self.work.left, gap - math.log(TOLERANCE))
            )
            factor = 2.0 if faces.sum() <= 2 else 1.5
            if not can_settle(rounds, self.work) or (
                not math.isfinite(before) and self._hopeless(answer, losses, rounds[-1], factor)
            ):
                return self._whole_or_refuse(solve)
            before, lost, moved = now, losses, faces
            self.box = self._grown(answer.chain, faces, factor)

    def _hopeless(self, answer: Answer, losses: Floats, first: Round, factor: float) -> bool:
        """After the first round with a hit: whether escapes, though rare, cannot become as rare as
        the answer, while an answer that merely stops changing would not be taken either."""
        if (escape := log_sum(losses)) > math.log(TOLERANCE):
            return False
        smaller = Round(round(first.states / factor), 0.0, first.gap - escape)
        return not can_settle([smaller, first], self.work) and bool(self._hiding(answer).any())

    def _whole_if_modest(self, solve: Solver) -> Answer | None:
        chain = None
        states = min(_MODEST_STATES, self.work.max_states)
        with self.work.attempt(states, min(self.work.left / 4, 5e8)) as share:
            chain = Explorer(self.problem, share).chain(self._everywhere)
        if chain is not None and not _leaks(chain):
            with self.work.attempt(self.work.max_states, min(self.work.left / 2, 2e9)) as share:
                return solve(self.problem, share, chain)
        return None

    def _whole_or_refuse(self, solve: Solver) -> Answer:
        """Growth leads nowhere, but the model may yet be finite."""
        chain = self._explorer.chain(self._everywhere)
        if _leaks(chain):
            raise self._outgrown()
        return solve(self.problem, self.work, chain)

    def _outgrown(self) -> Unsolvable:
        return self.work.refuse("the variables outgrow the whole numbers that a float holds")

    def widened(self, chain: Chain) -> Chain:
        """The chain with a margin on every open face, so that the box's own edge is undistorted."""
        faces = self._open(chain)
        return self._explorer.chain(self._grown(chain, faces, 2 ** (1 / max(2, faces.sum()))))

    def _faces(self, landing: Floats) -> Flags:
        """For each state, the faces that it is beyond: the low ones, then the high ones."""
        return np.hstack([landing < self.box.low, landing > self.box.high])

    def _losses(self, answer: Answer) -> Floats:
        """For each face, the log of the probability that it may hide."""
        escapes = answer.chain.exits.kind == ESCAPE
        beyond, chances = (
            self._faces(answer.chain.exits.landing[escapes]),
            answer.log_exits[escapes],
        )
        losses = np.array([log_sum(chances[column]) for column in beyond.T])
        if self.problem.steady:  # A slowly decaying tail weighs many times its first state.
            losses += np.log(np.tile(self.box.high - self.box.low, 2))
        return losses

    def _doubted(self, answer: Answer, faces: Flags, losses: Floats, persistent: Flags) -> Flags:
        """The faces to move although the answer has stopped changing; none, if it can be taken."""
        if self.problem.steady and losses.max() > math.log(TOLERANCE):
            return faces
        hiding = self._hiding(answer)
        if hiding.any() or self._may_return(answer, faces & persistent):
            return faces | hiding
        return hiding

    def _hiding(self, answer: Answer) -> Flags:
        """The faces beyond which something changes. One that is seldom crossed counts too: paths
        may reach it after leaving by another."""
        faces = self._open(answer.chain)
        for face in np.flatnonzero(faces):
            faces[face] = any(rays.meet_change(self.problem) for rays in self._rays(answer, face))
        return faces

    def _may_return(self, answer: Answer, persistent: Flags) -> bool:
        """Whether the paths that escape are doing anything but leaving the target behind."""
        chain, exits = answer.chain, answer.chain.exits
        pulled = [f for f in np.flatnonzero(persistent) if next(self._rays(answer, f)).pull_back()]
        if self.problem.steady:
            return bool(pulled)
        hopeful = reaching(chain.rates, chain.exit_rate(HIT) > 0)
        if any(hopeful[exits.source[self._escapes(answer, face)[0]]] for face in pulled):
            return True
        depth = (self._offsets(chain) / np.maximum(self._reach(), 1))[:, self._open(chain)].max(
            axis=1
        )
        inner, outer = (depth > 0.25) & (depth <= 0.5), (depth > 0.5) & (depth <= 0.75)
        # However rare, hits that do not thin out on the way add up without end.
        hits = answer.log_time + log(chain.exit_rate(HIT))
        if log_sum(hits[depth > 0.5]) > log_sum(hits[inner]) - math.log(2):
            return True
        # A path that runs away takes as many steps in one shell as in the next. One that leaks
        # from a well takes ever fewer.
        steps = answer.log_time + log(chain.total_rate * hopeful)
        leaving = log_sum(answer.log_exits[(exits.kind == ESCAPE) & hopeful[exits.source]])
        matters = leaving > answer.log_probability + math.log(TOLERANCE)
        return matters and log_sum(steps[outer]) < log_sum(steps[inner]) + math.log(0.75)

    def _towards_wells(self, answer: Answer) -> Flags:
        """However rarely a face is crossed, a deeper well beyond it would hold the mass."""
        faces = self._open(answer.chain)
        for face in np.flatnonzero(faces):
            turns = (rays.turn_outwards() for rays in self._rays(answer, face))
            faces[face] = self._rises(answer, face) or any(turns)
        return faces

    def _escapes(self, answer: Answer, face: np.intp) -> Indices:
        """The exits through a face, the likeliest first."""
        exits = answer.chain.exits
        rows = np.flatnonzero((exits.kind == ESCAPE) & self._faces(exits.landing)[:, face])
        return rows[np.argsort(-answer.log_exits[rows], kind="stable")]

    def _rises(self, answer: Answer, face: np.intp) -> bool:
        """Whether the outermost eighth of the box is likelier than the eighth before it."""
        axis = face % len(self._start)
        edge = np.concatenate([self.box.low, self.box.high])[face]
        width = math.ceil(abs(edge - self._start[axis]) / 8)
        band = np.abs(answer.chain.states[:, axis] - edge) // width
        return log_sum(answer.log_time[band == 0]) > log_sum(answer.log_time[band == 1])

    def _rays(self, answer: Answer, face: np.intp) -> Iterator[Rays]:
        """Straight out from some escapes, then from states on the edge, and then aslant.

        Variables that move together are followed along the way the path came, the drift, and
        each move. A variable stays put on a side where it has stopped spreading.
        """
        model, size = self._explorer.model, len(self._start)
        nodes = len(ex.walk([*self.problem.dynamics(), self.problem.target]))
        origins = answer.chain.exits.landing[_sample(self._escapes(answer, face))]
        straight = np.eye(size)[face % size] * (1 if face >= size else -1)
        self.work.spend(2 * nodes * (3e4 + 2e4 * size), "looking beyond the edge")
        yield Rays(model, origins, np.tile(straight, (len(origins), 1)))
        # Paths may escape in only one phase, while it is another that changes further out.
        height = answer.chain.states @ straight
        edge = np.flatnonzero(height == height.max())
        edge = _sample(edge[np.argsort(-answer.log_time[edge], kind="stable")])
        yield Rays(model, answer.chain.states[edge], np.tile(straight, (len(edge), 1)))
        low, high = np.split(self._open(answer.chain) | self._spreading, 2)
        aslant = np.vstack([origins[:2] - self._start, strides(model, origins[:2])])
        aslant = aslant * np.where(aslant > 0, high, low)
        aslant = aslant[(aslant @ straight > 0) & (np.count_nonzero(aslant, axis=1) > 1)]
        if len(aslant):
            aslant = np.unique(aslant / np.abs(aslant).max(axis=1, keepdims=True), axis=0)
            self.work.spend(nodes * (3e4 + 1e3 * aslant.size), "looking beyond the edge")
            # The first step takes the ray off any wall, such as an empty queue.
            yield Rays(model, origins[0] + np.sign(aslant), aslant)

    def _offsets(self, chain: Chain) -> Floats:
        """How far each state is from the start towards each face."""
        return np.hstack([self._start - chain.states, chain.states - self._start])

    def _reach(self) -> Floats:
        return np.concatenate([self._start - self.box.low, self.box.high - self._start])

    def _open(self, chain: Chain) -> Flags:
        is_open: Flags = (
            self._faces(chain.exits.landing[chain.exits.kind == ESCAPE]).sum(axis=0) > 0
        )
        return is_open

    def _grown(self, chain: Chain, faces: Flags, factor: float) -> Box:
        landing = chain.exits.landing[chain.exits.kind == ESCAPE]
        reach = self._reach()
        for face in np.flatnonzero(faces):
            axis = face % len(self._start)
            away = (landing[:, axis] - self._start[axis]) * (1 if face >= len(self._start) else -1)
            # A long jump must come inside, or the answer would seem to have settled.
            reach[face] = max(math.ceil(reach[face] * factor), away.max())
        if reach.max() > _FURTHEST:
            raise self._outgrown()
        low, high = np.split(reach, 2)
        return Box(self._start - low, self._start + high)
