"""Paths that hit, drawn with the chances that they have given the event.

They come from a search of their own, which needs nothing of the row but its problem. So they also
take the routes that the row's importance missed. A path is known at the ends of the search's
strides only.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.blas import one_blas_thread
from rarecli.engine.meter import SECOND, Meter, OverrunError
from rarecli.engine.particles import Particles, Population
from rarecli.execution.random_streams import Phase, stream
from rarecli.exploration.context import PilotContext
from rarecli.exploration.exploration import PATHS, Exploration
from rarecli.logs import log_sum, normalise
from rarecli.methods.ensemble import Round
from rarecli.models.problem import Problem
from rarecli.tuning.steady_state.recurrence import on_own_cycles

_RUNS, _HITS_A_RUN, _USUAL_A_ROUND = 8, 150, 16
_WORK, _WORK_A_RUN = 6 * SECOND, SECOND / 4


@dataclass(frozen=True)
class Traced:
    paths: list[Particles]
    """Each from its start to its first hit."""
    shares: Floats
    """Of the probability; in steady state, of the time in the target. They add up to 1."""
    runs: Indices
    """Which run each path is from. Only paths of different runs are independent."""
    log_answer: float
    usual: Particles
    """A weighted sample of the states of all paths, whether they hit or not."""


def trace_hits(problem: Problem, seed: int, row: int) -> Traced | None:
    """None unless several runs hit."""
    rng = stream(seed, row, Phase.SAMPLES)
    context = PilotContext(problem, rng, Meter(_WORK), lambda text: None, clocked=True)
    found: list[tuple[Lineage, Floats]] = []
    done = 0
    with one_blas_thread(), suppress(OverrunError):
        context = on_own_cycles(context) if problem.steady else context
        search = Exploration(context)
        search.go_on()
        while search.hitting and done < _RUNS:
            lineage = Lineage(rng)
            search.run(search.affordable(PATHS, _WORK_A_RUN), context.meter.left, lineage.add)
            context.meter.charge(0, 0)  # A run that was cut short lacks its slow paths.
            if lineage.log_total > -math.inf:
                found.append((lineage, lineage.log_total + _log_worths(context, lineage.hits)))
            done += 1
    if len(found) < 2:
        return None
    shares, log_total = normalise(np.concatenate([logs for _, logs in found]))
    return Traced(
        [path for lineage, _ in found for path in lineage.paths()],
        shares,
        np.arange(len(found)).repeat(_HITS_A_RUN),
        log_total - math.log(done * _HITS_A_RUN),
        Particles.joined([states for lineage, _ in found for states in lineage.usual]),
    )


def _log_worths(context: PilotContext, hits: Particles) -> Floats:
    if context.origins is None:
        return np.zeros(len(hits))
    ended = context.searcher().finish_cycles(Population.of(hits))
    stays = np.bincount(ended.parents, ended.dwelt, len(hits))
    origins = context.origins()
    return np.log(np.maximum(stays, 1e-300)) + origins.log_rate - math.log(origins.step_time)


class Lineage:
    """Watches a run. It keeps a sample of the hits, drawn by weight, and their ancestors."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, self.log_total = rng, -math.inf
        self.generations: list[Particles] = []
        """The starts of each round. Their parents are rows of the generation before."""
        self.hits = Particles(np.empty((0, 0)))
        self.born = np.full(_HITS_A_RUN, -1)
        """The generation of each hit's parent."""
        self.usual: list[Particles] = []
        self.held = self.kept = 0

    def add(self, step: Round) -> None:
        if not self.generations:
            self.generations = [step.starts.particles]
            self.hits = step.starts.particles[np.zeros(_HITS_A_RUN, dtype=np.int64)]
        if (log_weight := log_sum(step.hits.log_weights)) > -math.inf:
            self.log_total = float(np.logaddexp(self.log_total, log_weight))
            replaced = self.rng.random(_HITS_A_RUN) < math.exp(log_weight - self.log_total)
            self.hits.records[replaced] = self._draw(step.hits, int(replaced.sum())).records
            self.born[replaced] = len(self.generations) - 1
        if (log_alive := log_sum(step.ends.log_weights)) > -math.inf:
            log_stride = math.log(max(step.steps, 1) / step.starts.size)
            self.usual.append(
                self._draw(step.ends, _USUAL_A_ROUND).reweighted(log_alive + log_stride)
            )
        self.generations.append(step.ends[step.copies > 0])
        self.held += len(self.generations[-1])
        if self.held > 2 * self.kept + 20 * PATHS:
            self._forget_the_childless()

    def _draw(self, particles: Particles, count: int) -> Particles:
        chances = normalise(particles.log_weights)[0]
        return particles[self.rng.choice(len(particles), count, p=chances)]

    def _forget_the_childless(self) -> None:
        parents = self.hits.parents
        for number in reversed(range(len(self.generations) - 1)):
            children, hit = self.generations[number + 1], self.born == number
            needed = np.concatenate([children.parents, parents[hit]])
            rows, renumbered = np.unique(needed, return_inverse=True)
            self.generations[number] = self.generations[number][rows]
            self.generations[number + 1] = children.descended_from(renumbered[: len(children)])
            parents[hit] = renumbered[len(children) :]
        self.hits = self.hits.descended_from(parents)
        self.held = self.kept = sum(map(len, self.generations))

    def paths(self) -> list[Particles]:
        firsts = np.cumsum([0, *map(len, self.generations)])
        states = Particles.joined(self.generations)
        parents, rows = states.parents, self.hits.parents
        places = np.zeros((self.born.max() + 1, _HITS_A_RUN), dtype=np.int64)
        for number in reversed(range(len(places))):
            begun = self.born >= number
            places[number, begun] = firsts[number] + rows[begun]
            rows[begun] = parents[places[number, begun]]
        return [
            Particles.joined([states[places[: born + 1, hit]], self.hits[hit : hit + 1]])
            for hit, born in enumerate(self.born)
        ]
