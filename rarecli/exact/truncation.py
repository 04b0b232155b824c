"""Grow a box of states until the answer no longer depends on it.

In a hit problem a path that leaves the box is a miss. The true answer then lies between the one
found and that plus the probability of leaving, and growth ends when the two agree. A model that
drifts away never closes that gap. Its answer is taken when it has stopped changing and nothing new
lies further out. In steady state the probability of the box's edge plays the part of the gap.
Only the faces that matter are moved.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Flags, Floats, Indices
from rarecli.config import expression as ex
from rarecli.exact.chain import ESCAPE, HIT, Chain, reaching
from rarecli.exact.exploration import Box, Explorer
from rarecli.exact.logs import log_sum
from rarecli.exact.lookahead import Rays, first_box
from rarecli.exact.refusal import Work
from rarecli.models.problem import Problem

TOLERANCE = 1e-7
_PROBES = 12


@dataclass(frozen=True)
class Answer:
    """The solution on one chain."""

    chain: Chain
    log_probability: float
    log_exits: Floats
    """The probability of each exit; in steady state, that of the state it leaves from."""
    log_law: Floats | None = None
    """In steady state, the fraction of time in each state."""

    @property
    def truncated(self) -> bool:
        return bool((self.chain.exits.kind == ESCAPE).any())


class Truncation:
    def __init__(self, problem: Problem, work: Work) -> None:
        self.problem, self.work = problem, work
        self._explorer = Explorer(problem, work)
        self._start = np.array(self._explorer.model.start)
        self.box = first_box(problem, self._explorer.model, work.max_states)

    def settle(self, solve: Callable[[Chain], Answer]) -> Answer:
        before, lost = math.nan, np.zeros(2 * len(self._start))
        while True:
            answer = solve(self._explorer.chain(self.box))
            losses = self._losses(answer)
            faces = self._faces_to_move(answer, losses, before, lost)
            if not faces.any():
                self.work.context = ""
                return answer
            before, lost = answer.log_probability, losses
            self.work.context = (
                "the truncation does not settle"
                + (" (the model may have no steady state)" if self.problem.steady else "")
                + (", with the target still outside it" if before == -math.inf else "")
                + f": after {len(answer.chain):,} states, "
            )
            self.box = self._grown(answer.chain, faces, 2.0 if faces.sum() <= 2 else 1.5)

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

    def _faces_to_move(self, answer: Answer, losses: Floats, before: float, lost: Floats) -> Flags:
        """`before` and `lost` are the answer and the losses of the last box."""
        now, steady, is_open = answer.log_probability, self.problem.steady, self._open(answer.chain)
        faces: Flags = losses > now + math.log(TOLERANCE / max(1, is_open.sum()))
        if now == -math.inf and not (steady or faces.any()):
            faces = is_open  # The chance of an escape may have underflowed.
        unchanged = now == before or abs(now - before) < TOLERANCE
        if unchanged and not (steady and losses.max() > math.log(TOLERANCE)):
            persistent = losses > lost - math.log(2)
            if not any(self._hides(answer, f, faces, persistent[f]) for f in np.flatnonzero(faces)):
                faces = np.zeros_like(faces)
        if steady and not faces.any():
            # However rarely the edge is crossed, a deeper well beyond it would hold the mass.
            for face in np.flatnonzero(is_open):
                faces[face] = self._rises(answer, face) or self._rays(answer, face).turn_outwards()
        return faces

    def _hides(self, answer: Answer, face: np.intp, faces: Flags, persistent: bool) -> bool:
        """Whether paths that cross the face may yet change the answer."""
        rays = self._rays(answer, face)
        if persistent and rays.pull_back():  # They leak from a well, and would come back to it.
            hopeful = reaching(answer.chain.rates, answer.chain.exit_rate(HIT) > 0)
            if (
                self.problem.steady
                or hopeful[answer.chain.exits.source[self._escapes(answer, face)[0]]]
            ):
                return True
        together = self._rays(answer, face, faces)
        return rays.meet_change(self.problem) or together.meet_change(self.problem)

    def _escapes(self, answer: Answer, face: np.intp) -> Indices:
        """The exits through a face, the likeliest first."""
        exits = answer.chain.exits
        rows = np.flatnonzero((exits.kind == ESCAPE) & self._faces(exits.landing)[:, face])
        return rows[np.argsort(-answer.log_exits[rows], kind="stable")]

    def _rises(self, answer: Answer, face: np.intp) -> bool:
        """Whether the outermost eighth of the box is likelier than the eighth before it."""
        assert answer.log_law is not None
        axis = face % len(self._start)
        edge = np.concatenate([self.box.low, self.box.high])[face]
        width = math.ceil(abs(edge - self._start[axis]) / 8)
        band = np.abs(answer.chain.states[:, axis] - edge) // width
        return log_sum(answer.log_law[band == 0]) > log_sum(answer.log_law[band == 1])

    def _rays(self, answer: Answer, face: np.intp, pushed: Flags | None = None) -> Rays:
        """From the likeliest escapes and a spread of the others, along one or several axes."""
        nodes = len(ex.walk([*self.problem.dynamics(), self.problem.target]))
        self.work.spend(nodes * (3e4 + 2e4 * len(self._start)), "looking beyond the edge")
        exits, rows = answer.chain.exits, self._escapes(answer, face)
        rows = np.union1d(rows[:_PROBES], rows[:: len(rows) // _PROBES + 1])
        outwards = np.zeros(2 * len(self._start))
        outwards[face if pushed is None else pushed] = 1
        low, high = np.split(outwards, 2)
        return Rays(self._explorer.model, exits.landing[rows], np.tile(high - low, (len(rows), 1)))

    def _open(self, chain: Chain) -> Flags:
        is_open: Flags = (
            self._faces(chain.exits.landing[chain.exits.kind == ESCAPE]).sum(axis=0) > 0
        )
        return is_open

    def _grown(self, chain: Chain, faces: Flags, factor: float) -> Box:
        landing = chain.exits.landing[chain.exits.kind == ESCAPE]
        reach = np.concatenate([self._start - self.box.low, self.box.high - self._start])
        for face in np.flatnonzero(faces):
            axis = face % len(self._start)
            away = (landing[:, axis] - self._start[axis]) * (1 if face >= len(self._start) else -1)
            # A long jump must come inside, or the answer would seem to have settled.
            reach[face] = max(math.ceil(reach[face] * factor), away.max())
        if reach.max() > 1e15:
            raise self.work.refuse("the variables outgrow the whole numbers that a float holds")
        low, high = np.split(reach, 2)
        return Box(self._start - low, self._start + high)
