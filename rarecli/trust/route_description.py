"""Describe in one line how a path that the estimate lacks gets to the target."""

import math
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Flags, Floats, Indices
from rarecli.compiler.step.defensive_mixture import LEAP
from rarecli.engine.meter import SECOND
from rarecli.engine.particles import Particles
from rarecli.exploration.exploration import ENSEMBLE_PATHS, Exploration
from rarecli.expressions import tree as ex
from rarecli.expressions.batch_evaluator import BatchEvaluator
from rarecli.methods.ensemble import EnsembleRound
from rarecli.methods.plan import Plan
from rarecli.models.analysis.collective_variables import (
    collective_variables,
    leading_collective_variables,
)
from rarecli.stats.summary import Summary

_USUAL_WEIGHT = 0.002
"""A value is worth a mention if less than this share of the paths ever gets as far."""
_RUNS = 3
"""The number of runs of the exploration whose paths are followed."""
_SUDDEN_SHARE = 0.6
"""The share of a rise or a fall that one leap must exceed to be mentioned."""
_MOST_CLAUSES = 4
"""The most collective variables that a description mentions."""
_LONGEST_NAME = 60
"""The number of characters from which a collective variable's formula is abridged."""
_SIGNS, _VERBS = (1, -1), ("rises", "falls")
"""The sign and the verb of each direction. A minimum is kept as the maximum of minus the value."""


def describe_missed_route(
    exploration: Exploration, plan: Plan, summary: Summary, missing: float
) -> str | None:
    """Return a typical missed path in words, or None if none is found or nothing on it stands out.

    `missing` is the share of the answer that the estimate lacks. The missed paths are taken to be
    that share of the hits which the row's importance underrated most, and their median is told.
    """
    exploration.ensure_started()
    if exploration.net is None:
        return None
    tracker = _ExtremesTracker(exploration, plan, summary)
    for _ in range(_RUNS):
        exploration.run(
            exploration.affordable_paths(2 * ENSEMBLE_PATHS, SECOND / 4), SECOND, tracker.add
        )
        tracker.end_run()
    if not tracker.hits:
        return None
    extremes = _PathExtremes.joined(tracker.extremes_of_hits)
    rows, contributions = exploration.context.sample_contributions(Particles.joined(tracker.hits))
    order = np.argsort(-extremes.underrating[rows])
    cumulative_shares = contributions[order].cumsum() / contributions.sum()
    median = order[np.searchsorted(cumulative_shares, min(missing, 1) / 2)]
    return tracker.describe(extremes, rows[median])


@dataclass(frozen=True)
class _PathExtremes:
    """The extremes of the collective variables along some paths, with a row for each path."""

    peaks: Floats
    """The largest sign × value so far, by path, direction and collective variable."""
    peak_rounds: Floats
    """The round in which each peak was reached."""
    largest_leaps: Floats
    """The largest change in one leap, by path and collective variable."""
    underrating: Floats
    """For each path, the largest log(g × the row's probability of reaching the path's level) so
    far. It is high if the path was once more promising than the level that the row gave it."""

    @staticmethod
    def starting_at(values: Floats) -> "_PathExtremes":
        peaks = np.stack([values, -values], axis=1)
        underrating = np.full(len(values), -math.inf)
        return _PathExtremes(peaks, np.zeros(peaks.shape), np.zeros(values.shape), underrating)

    @staticmethod
    def joined(parts: list["_PathExtremes"]) -> "_PathExtremes":
        return _PathExtremes(
            np.concatenate([part.peaks for part in parts]),
            np.concatenate([part.peak_rounds for part in parts]),
            np.concatenate([part.largest_leaps for part in parts]),
            np.concatenate([part.underrating for part in parts]),
        )

    def __getitem__(self, rows: Indices | Flags | slice) -> "_PathExtremes":
        return _PathExtremes(
            self.peaks[rows],
            self.peak_rounds[rows],
            self.largest_leaps[rows],
            self.underrating[rows],
        )


class _ExtremesTracker:
    """An observer of the exploration's rounds, which keeps the extremes of every path that hits."""

    def __init__(self, exploration: Exploration, plan: Plan, summary: Summary) -> None:
        self.exploration, self.problem = exploration, exploration.context.problem
        leading = leading_collective_variables(self.problem, exploration.context.rng)
        self.quantities = [quantity for quantity in leading if quantity is not ex.TIME]
        importance = plan.importance.function if plan.importance else exploration.margin
        self.evaluator = BatchEvaluator([*self.quantities, importance], len(self.problem.variables))
        self.levels = plan.levels
        self.log_reach = np.append(0, np.maximum(summary.reach[0] - math.log(summary.count), -1e4))
        """The log of the row's probability of reaching each level, from the start on."""
        self.usual_peaks = np.full((2, len(self.quantities)), -math.inf)
        """The largest sign × value that usual paths reach, by direction and collective variable."""
        self.initial_values = np.zeros(len(self.quantities))
        self.round = 0
        self.live: _PathExtremes | None = None
        """The extremes of the paths that start the next round, or None before a run's first."""
        self.hits: list[Particles] = []
        self.extremes_of_hits: list[_PathExtremes] = []

    def _read(self, particles: Particles) -> Floats:
        """Return a row for each particle: its collective variables, and last its importance."""
        return self.evaluator(particles.states, particles.times).T

    def add(self, step: EnsembleRound) -> None:
        """Extend each path's extremes by one round."""
        before = self._read(step.starts.particles)[:, :-1]
        if self.live is None:
            self.live = _PathExtremes.starting_at(before)
            self.initial_values = np.median(before, axis=0)
        self.round += 1
        moved = Particles.joined([step.ends, step.hits])
        extremes, readings = self.live[moved.parents], self._read(moved)
        values, importance = readings[:, :-1], readings[:, -1]
        signed = np.stack([values, -values], axis=1)
        extremes.peak_rounds[signed > extremes.peaks] = self.round
        extremes.peaks[:] = np.maximum(extremes.peaks, signed)
        is_leap = moved.log_weights - step.starts.log_weights[moved.parents] < LEAP
        leaps = np.abs(values - before[moved.parents]) * is_leap[:, None]
        extremes.largest_leaps[:] = np.maximum(extremes.largest_leaps, leaps)
        if count := len(step.ends):
            log_reach = self.log_reach[np.searchsorted(self.levels, importance[:count], "right")]
            underrating = self.exploration.log_g(step.ends) + log_reach
            extremes.underrating[:count] = np.maximum(extremes.underrating[:count], underrating)
            self._widen_usual(signed[:count], np.exp(np.minimum(step.ends.log_weights, 0)))
        if len(step.hits):
            self.hits.append(step.hits)
            self.extremes_of_hits.append(extremes[count:])
        self.live = extremes[:count][step.copies > 0]

    def _widen_usual(self, signed: Floats, weights: Floats) -> None:
        for direction, index in np.ndindex(*self.usual_peaks.shape):
            values = signed[:, direction, index]
            usual = values[_weight_at_or_above(values, weights) > _USUAL_WEIGHT]
            so_far = float(self.usual_peaks[direction, index])
            self.usual_peaks[direction, index] = usual.max(initial=so_far)

    def end_run(self) -> None:
        """Forget the paths that are under way, so that the next round starts a new run."""
        self.live = None

    def describe(self, extremes: _PathExtremes, row: int) -> str | None:
        """Return, in the order of time, how one path moves the target's quantities and any others
        that it takes beyond their usual range. Return None if there is nothing to tell."""
        clauses = []
        target_quantities, *_ = collective_variables(self.problem)
        for index, quantity in enumerate(self.quantities):
            peaks = extremes.peaks[row, :, index]
            beyond_usual = peaks - np.maximum(self.usual_peaks[:, index], -1e300)
            direction = int(np.argmax(beyond_usual))
            sign, verb = _SIGNS[direction], _VERBS[direction]
            distance = peaks[direction] - sign * self.initial_values[index]
            if distance <= 0 or not (beyond_usual[direction] > 0 or quantity in target_quantities):
                continue
            name = self.problem.scope.show(quantity)
            name = name if len(name) < _LONGEST_NAME else f"{name[:25]} … {name[-15:]}"
            value = peaks[direction] * sign + 0.0  # The sum turns −0 into 0.
            text = f"{name} {verb} to {value:.4g}"
            if extremes.largest_leaps[row, index] > _SUDDEN_SHARE * distance:
                text += " (mostly in one step)"
            clauses.append((extremes.peak_rounds[row, direction, index], text))
        return ", then ".join(text for _, text in sorted(clauses[:_MOST_CLAUSES])) or None


def _weight_at_or_above(values: Floats, weights: Floats) -> Floats:
    order = np.argsort(-values)
    last = np.searchsorted(-values[order], -values, "right") - 1
    return weights[order].cumsum()[last]
