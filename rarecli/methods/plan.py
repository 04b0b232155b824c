"""A Plan: everything that a replication needs, with nothing left to choose."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler.step.defensive_mixture import DEFAULT_SHARE, DefensiveMixture
from rarecli.compiler.step.jumps import Tilt
from rarecli.compiler.step.programs import KernelOptions
from rarecli.config.method_sections import MethodKinds
from rarecli.config.schema import Cycles
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.models.problem import Problem
from rarecli.stats.curve import Curve

_MOST_KNOTS = 16
"""The most knots taken from the curve for the piecewise linear map from importance to log g."""
_KNOT_TOLERANCE = 0.15
"""The distance from the measured curve, in nats, within which that map needs no more knots."""
_LARGEST_FALL = 30.0
"""The most nats by which g, the estimated committor, can be below its value at the start."""
_TOLERATED_FALL = 6.0
"""How far an importance that is no log probability may fall below the start before g falls, in nats
at the mean slope of log g."""
_NEGLIGIBLE_NATS = 5.0
"""A fault counts on a path unless a whole population like it would weigh this many nats less than
the answer."""


@dataclass(frozen=True)
class Importance:
    """An importance function, with the config's name for its kind."""

    kind: str
    function: Expr
    logarithmic: bool = False
    """Whether the function is meant to be the log of the committor."""


class PlannedCycles(Cycles):
    """The sizes of a steady state's long chains, all decided. `warm_up` is the burn-in."""

    warm_up: int
    chains: int
    steps: int
    factor: float = 1.0


@dataclass(frozen=True)
class Plan:
    """A problem with the method, importance function, levels and sizes that estimate it."""

    problem: Problem
    method: MethodKinds
    """The method, with its size and every other option decided."""
    importance: Importance | None = None
    levels: Floats = field(default_factory=lambda: np.empty(0))
    """Increasing values of the importance function. The target is not among them."""
    curve: Curve | None = None
    """The measured probability of reaching each importance, which calibrates it into g."""
    tilt: Tilt | None = None
    """The change of measure, for importance sampling."""
    cycles: PlannedCycles | None = None
    """The sizes of the long chains in steady state, and None otherwise."""

    @property
    def size(self) -> int:
        """The size of a replication: the method's effort, successes, particles, roots or paths."""
        assert self.method.size
        return self.method.size

    @property
    def uses_log_committor(self) -> bool:
        """Whether the kernel works with log(g / γ) in place of the importance itself."""
        by_g = self.tilt is not None and self.tilt.target_importance is not None
        return by_g or self.method.window is not None

    @property
    def independent_roots(self) -> int | None:
        """The number of independent roots in a replication; None if they are resampled together."""
        return self.size if self.method.has_independent_roots and self.cycles is None else None

    @cached_property
    def defensive_mixture(self) -> DefensiveMixture | None:
        """The defensive mixture that steps are drawn from, under `sampling: stretched` and in a
        weighted ensemble. None otherwise."""
        if not self.method.is_stretched:
            return None
        sampling = self.method.sampling
        share = (sampling.share or DEFAULT_SHARE) if sampling else 0.0
        if self.curve is None:
            return DefensiveMixture(share, negligible_log_weight=-2 * _LARGEST_FALL)
        negligible = self.curve.log_target - _NEGLIGIBLE_NATS - math.log(self.size)
        return DefensiveMixture.for_answer(self.curve.log_target, share, negligible)

    @cached_property
    def kernel_options(self) -> KernelOptions:
        """The importance function, change of measure and weight window to compile the kernel
        with."""
        function = self.importance.function if self.importance else ex.ZERO
        if not self.uses_log_committor:
            return KernelOptions(function, self.tilt, defensive_mixture=self.defensive_mixture)
        log_ratio = self._log_ratio_expression(function)
        return KernelOptions(log_ratio, self.tilt, self.method.window, self.defensive_mixture)

    @cached_property
    def kernel_levels(self) -> Floats:
        """The levels on the scale of the kernel's importance function."""
        return (
            self.log_committor_ratio(self.levels) - 1e-9 if self.uses_log_committor else self.levels
        )

    @cached_property
    def slopes(self) -> Floats:
        """The slope of log g against the importance, just above each level."""
        knots, heights = self._calibration
        slopes = np.concatenate([[0], np.diff(heights) / np.diff(knots), [0]])
        return slopes[np.searchsorted(knots, self.levels, "right")]

    def log_committor_ratio(self, values: Floats) -> Floats:
        """Return log(g / γ) for values of the importance: 0 at the start, −log γ at the target."""
        knots, heights = self._calibration
        return np.interp(values, knots, heights)

    def below_start(self, gap: float) -> Floats:
        """Return the values of the importance below the start at which log g is `gap` nats apart,
        the lowest first. There are none if g does not fall there."""
        knots, heights = self._calibration
        falls = np.arange(-_LARGEST_FALL, 0, gap) if heights[0] < 0 else np.empty(0)
        return np.interp(falls, heights[:2], knots[:2]) if len(falls) else falls

    @cached_property
    def _calibration(self) -> tuple[Floats, Floats]:
        """The knots and heights of the piecewise linear map from importance to log(g / γ)."""
        assert self.curve and self.importance
        knots, logs = self.curve.knots(_KNOT_TOLERANCE, _MOST_KNOTS)
        heights, top = -logs, -self.curve.log_target
        slope = 1.0 if len(knots) < 2 else (heights[-1] - heights[-2]) / (knots[-1] - knots[-2])
        if slope > 1e-100 and (beyond := knots[-1] + (top - heights[-1]) / slope) > knots[-1]:
            knots, heights = np.append(knots, beyond), np.append(heights, top)
        # Below the start nothing was measured. A log probability says how bad it is there. Any
        # other importance is believed only far down, and only so that paths that drift away end.
        if self.importance.logarithmic:
            knots, heights = np.r_[knots[0] - _LARGEST_FALL, knots], np.r_[-_LARGEST_FALL, heights]
        elif self.problem.may_drift_away and heights[-1] > 0.1 and len(knots) > 1:
            falls = np.array([_TOLERATED_FALL + _LARGEST_FALL, _TOLERATED_FALL]) / heights[-1]
            below = knots[0] - falls * (knots[-1] - knots[0])
            knots, heights = np.r_[below, knots], np.r_[-_LARGEST_FALL, 0, heights]
        return knots, heights

    def _log_ratio_expression(self, function: Expr) -> Expr:
        """Return `log_committor_ratio` of the function as an expression: a sum of hinges."""
        knots, heights = self._calibration
        capped = ex.minimum(function, ex.number(knots[-1], "rise.last"))
        hinges = [
            ex.maximum(capped - ex.number(k, f"knot.{i}"), 0) for i, k in enumerate(knots[:-1])
        ]
        bends = np.diff(np.diff(heights) / np.diff(knots), prepend=0)
        return ex.linear(bends, hinges, ex.number(heights[0], "rise.first"), "rise")
