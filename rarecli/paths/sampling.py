"""Sample paths that hit the target, from their distribution conditional on the event.

The paths are traced back through the genealogies of independent weighted-ensemble runs of an
exploration. That needs no importance function, so they also take the routes that a row missed.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from rarecli.arrays import Floats, Indices
from rarecli.blas import one_blas_thread
from rarecli.engine.meter import SECOND, Meter
from rarecli.engine.particles import Particles
from rarecli.errors import RarecliError
from rarecli.execution.random_streams import Phase, stream
from rarecli.exploration.context import PilotContext
from rarecli.exploration.exploration import ENSEMBLE_PATHS, Exploration
from rarecli.expressions.batch_evaluator import BatchEvaluator
from rarecli.expressions.tree import Expr
from rarecli.logs import normalise
from rarecli.methods.ensemble import LONGEST_STRIDE
from rarecli.methods.plan import PlannedCycles
from rarecli.methods.resampling import systematic_counts
from rarecli.models.problem import Problem
from rarecli.paths.genealogy import Genealogy
from rarecli.tuning.steady_state.recurrence import on_cycles_of, on_own_cycles

USUAL_WORK = 6 * SECOND
"""The default limit on the nominal time of `sample_paths`, in nanoseconds."""
_WORK_PER_RUN = SECOND / 4
"""The nominal time, in nanoseconds, that sets the number of paths in one run."""
_SHORT_STRIDE_PATHS = 500
"""The number of paths in a run with short strides. They are few, as the rounds are many."""
_RESAMPLING_WORK = 2e6
"""The nominal nanoseconds that resampling such a run after every step takes, for each step of the
run's `age`. That pays for about four rounds, as the slowest paths go on beyond that age."""


@dataclass(frozen=True)
class PathSample:
    """A weighted sample of paths that hit, with a sample of ordinary states for comparison."""

    paths: list[Particles]
    """Each path's start, its state after each stride of one or more steps, and its first hit. The
    log weight of a state is the log likelihood ratio of the stride that led to it."""
    shares: Floats
    """Each path's share of the probability; in steady state, of the time in the target. The shares
    add up to 1."""
    runs: Indices
    """The index of each path's run. Only paths of different runs are independent."""
    log_answer: float
    """The natural log of these runs' own estimate of the probability."""
    ordinary_states: Particles
    """A weighted sample of the states in which strides start, on all paths, hitting or not."""

    def draw(self, count: int, rng: np.random.Generator) -> list[Particles]:
        """Return `count` of the paths in random order, drawn in proportion to their shares.

        The draw is systematic, which spreads it over the runs and repeats as few paths as it can.
        """
        rows = np.arange(len(self.paths)).repeat(systematic_counts(self.shares, count, rng))
        return [self.paths[row] for row in rng.permutation(rows)]

    def by_path(self, values: Floats) -> list[Floats]:
        """Split values, of which there is one for each state of the joined paths, by path."""
        return np.split(values, np.cumsum([len(path) for path in self.paths])[:-1])

    def ordinary_quantiles(self, quantities: Sequence[Expr], shares: tuple[float, ...]) -> Floats:
        """Return a row for each quantity, with its quantiles over the ordinary states."""
        weights = normalise(self.ordinary_states.log_weights)[0]
        readings = evaluate_at(self.ordinary_states, quantities)
        return np.array([quantiles(values, weights, shares) for values in readings])


def sample_paths(
    problem: Problem,
    seed: int,
    row: int,
    runs: int = 8,
    cycles: PlannedCycles | None = None,
    work: float = USUAL_WORK,
    short_strides: bool = False,
) -> PathSample | None:
    """Return the paths of `runs` runs of a new exploration, or None if none of them hits.

    There are fewer runs if `work` nominal nanoseconds are spent, or if one meets a fault of the
    model. In steady state a path starts with its cycle: on the problem's recurrence set if a plan's
    `cycles` are given, and otherwise on a set that the exploration chooses. With `short_strides`
    a path has its state after every step, or after as few steps as the work allows.
    """
    rng = stream(seed, row, Phase.SAMPLES)
    context = PilotContext(problem, rng, Meter(work), lambda text: None, keeps_time=True)
    traced: list[PathSample | None] = []

    def explore_and_trace(context: PilotContext) -> None:
        if cycles:
            context = on_cycles_of(problem, context, cycles.warm_up)
        elif problem.steady:
            context = on_own_cycles(context)
        exploration = Exploration(context)
        exploration.refine()
        if not exploration.runs_with_hits:
            return
        trace = partial(trace_run, exploration)
        if short_strides:
            latest = exploration.runs_with_hits[-1]
            every_step = _RESAMPLING_WORK * max(latest.age, 1)
            affordable = max(context.meter.left, 1) / (runs + 1)
            stride = min(math.ceil(every_step / affordable), LONGEST_STRIDE)
            # Paths that never hit can outlast the hits by far, so the run is cut short.
            trace = partial(trace, latest.cost + every_step / stride, _SHORT_STRIDE_PATHS, stride)
        while len(traced) < runs:
            traced.append(trace())

    with one_blas_thread(), suppress(RarecliError):
        context.meter.within(lambda: explore_and_trace(context))
    return pooled(traced)


def trace_run(
    exploration: Exploration,
    most_work: float = math.inf,
    most_paths: int = ENSEMBLE_PATHS,
    longest_stride: int = LONGEST_STRIDE,
) -> PathSample | None:
    """Make one more run of the exploration, and return its paths, or None if it has no hit.

    The run is cut short after `most_work` nominal nanoseconds, and then lacks its slowest paths.
    If it passes the limit of the exploration's meter, OverrunError is raised instead.
    """
    context = exploration.context
    genealogy = Genealogy(context.rng)
    path_count = exploration.affordable_paths(most_paths, _WORK_PER_RUN)
    exploration.run(path_count, most_work, genealogy.add, longest_stride)
    context.meter.charge(0, 0)
    if genealogy.log_total == -math.inf:
        return None
    hits = genealogy.hits.reweighted(0.0)
    rows, contributions = context.sample_contributions(hits)
    totals = np.bincount(rows, contributions, len(hits)) + 1e-300
    step_time = context.origins().step_time if context.origins else 1.0
    return PathSample(
        genealogy.paths(),
        totals / totals.sum(),
        np.zeros(len(hits), dtype=np.int64),
        genealogy.log_total + math.log(totals.sum() / max(len(rows), 1) / step_time),
        Particles.joined(genealogy.ordinary_states),
    )


def pooled(runs: Sequence[PathSample | None]) -> PathSample | None:
    """Return the paths of single runs as one sample, in which each run counts by its estimate.

    None stands for a run without a hit, and is returned if all are such.
    """
    found = [run for run in runs if run]
    if not found:
        return None
    weights, log_total = normalise(np.array([run.log_answer for run in found]))
    return PathSample(
        [path for run in found for path in run.paths],
        np.concatenate([weight * run.shares for weight, run in zip(weights, found, strict=True)]),
        np.arange(len(found)).repeat([len(run.paths) for run in found]),
        log_total - math.log(len(runs)),
        Particles.joined([run.ordinary_states for run in found]),
    )


def evaluate_at(particles: Particles, quantities: Sequence[Expr]) -> Floats:
    """Return a row for each quantity, with its value at each particle."""
    evaluator = BatchEvaluator(quantities, particles.states.shape[1])
    return evaluator(particles.states, particles.times)


def quantiles(values: Floats, weights: Floats, shares: Floats | tuple[float, ...]) -> Floats:
    """Return the weighted quantiles of `values` at the cumulative `shares`, with no
    interpolation."""
    order = np.argsort(values)
    reached = weights[order].cumsum()
    found: Floats = values[order[np.searchsorted(reached, np.multiply(shares, reached[-1]))]]
    return found
