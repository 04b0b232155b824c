"""Sample paths that hit the target, from their distribution conditional on the event.

They come from a weighted-ensemble exploration of their own, which needs nothing of the row but its
problem. So they also take the routes that the row's importance function missed. A path is recorded
only at the end of each round of the exploration.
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
from rarecli.exploration.exploration import ENSEMBLE_PATHS, Exploration
from rarecli.logs import log_sum, normalise
from rarecli.methods.ensemble import EnsembleRound
from rarecli.models.problem import Problem
from rarecli.tuning.steady_state.recurrence import on_own_cycles

_RUNS = 8
"""The number of independent weighted-ensemble runs."""
_HITS_PER_RUN = 150
"""The number of hits that are sampled from each run."""
_USUAL_STATES_PER_ROUND = 16
"""The number of states that each round adds to the sample of ordinary behaviour."""
_TOTAL_WORK = 6 * SECOND
"""The limit on the nominal time of all of the tracing, in nanoseconds."""
_WORK_PER_RUN = SECOND / 4
"""The nominal time, in nanoseconds, that sets the number of paths in one run."""


@dataclass(frozen=True)
class TracedPaths:
    """A weighted sample of paths that hit, with a sample of ordinary states for comparison."""

    paths: list[Particles]
    """The states of each path, from its start to its first hit."""
    shares: Floats
    """Each path's share of the probability; in steady state, of the time in the target. The shares
    add up to 1."""
    runs: Indices
    """The index of each path's run. Only paths of different runs are independent."""
    log_answer: float
    """The natural log of these runs' own estimate of the probability."""
    ordinary_states: Particles
    """A weighted sample of the states of all paths, whether they hit or not."""


def trace_hits(problem: Problem, seed: int, row: int) -> TracedPaths | None:
    """Return a sample of paths that hit, or None if fewer than two runs hit."""
    rng = stream(seed, row, Phase.SAMPLES)
    context = PilotContext(problem, rng, Meter(_TOTAL_WORK), lambda text: None, keeps_time=True)
    found: list[tuple[Lineage, Floats]] = []
    done = 0
    with one_blas_thread(), suppress(OverrunError):
        context = on_own_cycles(context) if problem.steady else context
        exploration = Exploration(context)
        exploration.refine()
        while exploration.runs_with_hits and done < _RUNS:
            lineage = Lineage(rng)
            path_count = exploration.affordable_paths(ENSEMBLE_PATHS, _WORK_PER_RUN)
            exploration.run(path_count, context.meter.left, lineage.add)
            context.meter.charge(0, 0)  # A run that was cut short lacks its slow paths.
            if lineage.log_total > -math.inf:
                found.append((lineage, lineage.log_total + _log_hit_values(context, lineage.hits)))
            done += 1
    if len(found) < 2:
        return None
    shares, log_total = normalise(np.concatenate([logs for _, logs in found]))
    return TracedPaths(
        [path for lineage, _ in found for path in lineage.paths()],
        shares,
        np.arange(len(found)).repeat(_HITS_PER_RUN),
        log_total - math.log(done * _HITS_PER_RUN),
        Particles.joined([states for lineage, _ in found for states in lineage.usual]),
    )


def _log_hit_values(context: PilotContext, hits: Particles) -> Floats:
    """Return the log of what each hit adds to the answer for a unit of weight.

    That is 1 for the probability of a hit. In steady state, it is the time that the rest of the
    cycle spends in the target, multiplied by the rate of cycles.
    """
    if context.origins is None:
        return np.zeros(len(hits))
    ended = context.exploration_simulator().finish_cycles(Population.of(hits))
    times_in_target = np.bincount(ended.parents, ended.time_in_target, len(hits))
    origins = context.origins()
    return (
        np.log(np.maximum(times_in_target, 1e-300)) + origins.log_rate - math.log(origins.step_time)
    )


class Lineage:
    """The genealogy of a weighted-ensemble run: hits sampled by weight, and their ancestors."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.log_total = -math.inf
        """The natural log of the total weight of the run's hits so far."""
        self.generations: list[Particles] = []
        """The starting states of each round. Their parents are rows of the generation before."""
        self.hits = Particles(np.empty((0, 0)))
        self.parent_generation = np.full(_HITS_PER_RUN, -1)
        """For each sampled hit, the index of the generation that holds its parent."""
        self.usual: list[Particles] = []
        self.stored_count = self.count_after_pruning = 0

    def add(self, step: EnsembleRound) -> None:
        """Record one round of the run.

        This is weighted reservoir sampling: each sampled hit is replaced by one of this round's
        with the probability (weight of this round's hits) / (weight of all hits so far).
        """
        if not self.generations:
            self.generations = [step.starts.particles]
            self.hits = step.starts.particles[np.zeros(_HITS_PER_RUN, dtype=np.int64)]
        if (log_weight := log_sum(step.hits.log_weights)) > -math.inf:
            self.log_total = float(np.logaddexp(self.log_total, log_weight))
            replaced = self.rng.random(_HITS_PER_RUN) < math.exp(log_weight - self.log_total)
            self.hits.records[replaced] = self._draw(step.hits, int(replaced.sum())).records
            self.parent_generation[replaced] = len(self.generations) - 1
        if (log_alive := log_sum(step.ends.log_weights)) > -math.inf:
            log_stride = math.log(max(step.steps, 1) / step.starts.size)
            self.usual.append(
                self._draw(step.ends, _USUAL_STATES_PER_ROUND).reweighted(log_alive + log_stride)
            )
        self.generations.append(step.ends[step.copies > 0])
        self.stored_count += len(self.generations[-1])
        if self.stored_count > 2 * self.count_after_pruning + 20 * ENSEMBLE_PATHS:
            self._prune()

    def _draw(self, particles: Particles, count: int) -> Particles:
        """Return `count` of the particles, drawn with replacement in proportion to weight."""
        chances = normalise(particles.log_weights)[0]
        return particles[self.rng.choice(len(particles), count, p=chances)]

    def _prune(self) -> None:
        """Drop the stored states that are ancestors of no live path and of no sampled hit."""
        parents = self.hits.parents
        for number in reversed(range(len(self.generations) - 1)):
            children, hit = self.generations[number + 1], self.parent_generation == number
            needed = np.concatenate([children.parents, parents[hit]])
            rows, renumbered = np.unique(needed, return_inverse=True)
            self.generations[number] = self.generations[number][rows]
            self.generations[number + 1] = children.descended_from(renumbered[: len(children)])
            parents[hit] = renumbered[len(children) :]
        self.hits = self.hits.descended_from(parents)
        self.stored_count = self.count_after_pruning = sum(map(len, self.generations))

    def paths(self) -> list[Particles]:
        """Return the states of each sampled hit's path, from its start to the hit."""
        offsets = np.cumsum([0, *map(len, self.generations)])
        states = Particles.joined(self.generations)
        parents, rows = states.parents, self.hits.parents
        places = np.zeros((self.parent_generation.max() + 1, _HITS_PER_RUN), dtype=np.int64)
        for number in reversed(range(len(places))):
            begun = self.parent_generation >= number
            places[number, begun] = offsets[number] + rows[begun]
            rows[begun] = parents[places[number, begun]]
        return [
            Particles.joined(
                [states[places[: parent_generation + 1, hit]], self.hits[hit : hit + 1]]
            )
            for hit, parent_generation in enumerate(self.parent_generation)
        ]
