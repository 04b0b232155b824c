"""A Plan: everything that a replication needs, with nothing left to choose."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rarecli.arrays import Floats
from rarecli.compiler.step.defensive_mixture import USUAL_SHARE, DefensiveMixture
from rarecli.compiler.step.jumps import Tilt
from rarecli.compiler.step.programs import KernelOptions
from rarecli.config.method_sections import Rooted, Unsplit
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.methods.options import Branching, Cycles, Ensemble, Options, WeightWindows, size_of
from rarecli.models.problem import Problem
from rarecli.stats.curve import Curve

_KNOTS, _KNOT_TOLERANCE = 16, 0.15
_DEEPEST = 30.0
"""g is never less than e^-30 times its value at the start."""
_TOLERATED = 6.0
"""An importance on another scale may sink by what would be so many nats before g falls."""
_SLIGHT = 5.0
"""A fault counts on a path unless a whole population like it would weigh under e^-5 answers."""


@dataclass(frozen=True)
class Importance:
    kind: str
    function: Expr
    logarithmic: bool = False
    """Whether it is meant to be the log of the probability of success."""


@dataclass(frozen=True)
class Plan:
    problem: Problem
    method: Options
    importance: Importance | None = None
    levels: Floats = field(default_factory=lambda: np.empty(0))
    curve: Curve | None = None
    tilt: Tilt | None = None
    cycles: Cycles | None = None

    @property
    def weighs(self) -> bool:
        """Whether the kernel works with log g in place of the importance itself."""
        by_g = self.tilt is not None and self.tilt.top is not None
        return by_g or isinstance(self.method, Branching | WeightWindows)

    @property
    def independent_roots(self) -> int | None:
        """Those of a replication, unless they are resampled together."""
        apart = isinstance(self.method, Rooted | Unsplit) and self.cycles is None
        return size_of(self.method) if apart else None

    @cached_property
    def defensive_mixture(self) -> DefensiveMixture | None:
        sampling = self.method.sampling
        if sampling and sampling.kind == "stretched":
            share = sampling.share or USUAL_SHARE
        elif isinstance(self.method, Ensemble):
            share = 0.0
        else:
            return None
        if self.curve is None:
            return DefensiveMixture(share, negligible=-2 * _DEEPEST)
        negligible = self.curve.log_target - _SLIGHT - math.log(size_of(self.method))
        return DefensiveMixture.for_answer(self.curve.log_target, share, negligible)

    @cached_property
    def kernel_options(self) -> KernelOptions:
        function = self.importance.function if self.importance else ex.ZERO
        if not self.weighs:
            return KernelOptions(function, self.tilt, defensive_mixture=self.defensive_mixture)
        window = None
        if isinstance(self.method, WeightWindows):
            low = 2 / (1 + self.method.width)  # The window's middle is 1.
            window = math.log(low), math.log(low * self.method.width)
        elif isinstance(self.method, Branching):
            window = -1e-9, 1e-9
        return KernelOptions(
            self._rise_expression(function), self.tilt, window, self.defensive_mixture
        )

    @cached_property
    def kernel_levels(self) -> Floats:
        """The levels on the kernel's scale."""
        return self.rise(self.levels) - 1e-9 if self.weighs else self.levels

    @cached_property
    def slopes(self) -> Floats:
        """Of log g, just above each level."""
        knots, heights = self._broken_line
        slopes = np.concatenate([[0], np.diff(heights) / np.diff(knots), [0]])
        return slopes[np.searchsorted(knots, self.levels, "right")]

    def rise(self, values: Floats) -> Floats:
        """log(g / γ) for values of the importance: 0 at the start, and -log γ on the target."""
        knots, heights = self._broken_line
        return np.interp(values, knots, heights)

    def below_start(self, gap: float) -> Floats:
        """The values at which g has fallen by each multiple of `gap`, the lowest first."""
        knots, heights = self._broken_line
        falls = np.arange(-_DEEPEST, 0, gap) if heights[0] < 0 else np.empty(0)
        return np.interp(falls, heights[:2], knots[:2]) if len(falls) else falls

    @cached_property
    def _broken_line(self) -> tuple[Floats, Floats]:
        assert self.curve and self.importance
        knots, logs = self.curve.knots(_KNOT_TOLERANCE, _KNOTS)
        heights, top = -logs, -self.curve.log_target
        slope = 1.0 if len(knots) < 2 else (heights[-1] - heights[-2]) / (knots[-1] - knots[-2])
        if slope > 1e-100 and (beyond := knots[-1] + (top - heights[-1]) / slope) > knots[-1]:
            knots, heights = np.append(knots, beyond), np.append(heights, top)
        # Below the start nothing was measured. A log probability says how bad it is there. Any
        # other importance is believed only far down, and only so that paths that drift away end.
        if self.importance.logarithmic:
            knots, heights = np.r_[knots[0] - _DEEPEST, knots], np.r_[-_DEEPEST, heights]
        elif self.problem.may_drift_away and heights[-1] > 0.1 and len(knots) > 1:
            falls = np.array([_TOLERATED + _DEEPEST, _TOLERATED]) / heights[-1]
            below = knots[0] - falls * (knots[-1] - knots[0])
            knots, heights = np.r_[below, knots], np.r_[-_DEEPEST, 0, heights]
        return knots, heights

    def _rise_expression(self, function: Expr) -> Expr:
        knots, heights = self._broken_line
        capped = ex.minimum(function, ex.number(knots[-1], "rise.last"))
        hinges = [
            ex.maximum(capped - ex.number(k, f"knot.{i}"), 0) for i, k in enumerate(knots[:-1])
        ]
        bends = np.diff(np.diff(heights) / np.diff(knots), prepend=0)
        return ex.linear(bends, hinges, ex.number(heights[0], "rise.first"), "rise")
