"""The margin: how far the target is from holding. It is negative outside it, and 0 on its edge.

An `or` takes the nearest side. An `and` adds up the shortfalls, so that progress on any counts.
The pilot reads it off the model, and measures a few plain paths for it:

- Each shortfall is in units of its own quantity's spread, and of no less than one step.
- A condition on the time alone has no term.
- A flag is as far away as the guards that set it.
- With a horizon, a quantity counts at where its mean drift will take it.

Levels that are given as numbers need a known scale, so they refer to the margin as written.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Floats
from rarecli.engine.particles import Particles
from rarecli.exploration.context import PilotContext
from rarecli.expressions import packing
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis import conditions
from rarecli.expressions.analysis.conditions import (
    ALWAYS,
    NEVER,
    AllOf,
    Condition,
    QuantityBound,
    negation_normal_form,
    operands,
)
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.probability.primitives import with_mean_draws
from rarecli.expressions.tree import Expr
from rarecli.logs import log_sum
from rarecli.methods.resampling import resample
from rarecli.models.analysis.causes import cause, exogenous_drift
from rarecli.models.problem import Problem

_PATHS = 400
"""The number of plain paths on which the spreads and drifts are measured."""
_STRIDES = (1, 1, 2, 4, 8, 16, 32, 64, 128)
"""The number of steps in each stride of those paths, in turn."""
_MOST_WEIGHT_LOST = 2
"""The nats of weight that a stride may lose. If more of the paths end, the rest are not typical."""
_MOST_NESTED_FLAGS = 4
"""The most flags that are traced to their guards one within another."""
_MOST_TERMS = 300
"""The number of terms from which no further flag is traced."""
_LOG_SCALE_SPREAD = 1.5
"""The standard deviation of a quantity's log from which it is measured on a log scale."""
_SIGNIFICANT_DRIFT = 5
"""The number of standard errors above which a mean drift counts."""
_LEAST_REGRESSION_SLOPE = 0.2
"""The slope of the measured gains on the model's own drift above which that drift counts."""
_Traced = tuple[set[ex.Key], ...]
"""The variables of each flag that is being traced to its guards, the outermost first."""


def written_margin(problem: Problem) -> Expr:
    """Return the margin as the target spells it, in the units of its own quantities."""
    return problem.anytime(_as_written(negation_normal_form(problem.target)))


def _as_written(condition: Expr) -> Expr:
    if condition.op == "or":
        return ex.maximum(*map(_as_written, operands(condition)))
    if condition.op == "and":
        return ex.total(ex.minimum(_as_written(part), 0) for part in operands(condition))
    if condition.op in ("lt", "le"):
        return condition.args[1] - condition.args[0]
    if condition.op == "eq":
        return -abs(condition.args[0] - condition.args[1])
    return condition - 1


@dataclass(frozen=True)
class _Stride:
    """The plain paths before and after some steps, row for row."""

    before: Particles
    after: Particles


def read_margin(context: PilotContext, condition: Expr | None = None) -> Expr:
    """Return the margin of the condition, which is the problem's target by default."""
    builder = _MarginBuilder(context.problem, _plain_strides(context))
    target = conditions.normal_form(condition or context.problem.target)
    builder.at_fixed_time = any(map(_is_clock, conditions.bounds(target)))
    builder.scaled = sum(not _is_clock(bound) for bound in conditions.bounds(target)) > 1
    return context.problem.anytime(builder.margin(target, ()) or ex.ZERO)


def _plain_strides(context: PilotContext) -> list[_Stride]:
    """Simulate a few paths under the model's own law, and return their strides.

    The first stride has no steps. The paths run on the exploration's kernel, to spare compiling
    another, and resampling undoes its defensive mixture.
    """
    simulator = context.exploration_simulator()
    population = context.start(simulator)(_PATHS).singly()
    strides = [_Stride(population.particles, population.particles)]
    for steps in _STRIDES:
        log_weight = log_sum(population.singly().log_weights)
        ends = simulator.stride(population, steps).climbed
        if log_sum(ends.log_weights) < log_weight - _MOST_WEIGHT_LOST:
            break
        starts, population = population.particles, resample(ends, _PATHS, context.rng)
        kept = ends[population.rows()]
        strides.append(_Stride(starts[kept.parents], kept))
    return strides


def _is_clock(bound: QuantityBound) -> bool:
    return ex.keys(bound.quantity) == {"t"}


def _finite_values(quantity: Expr, particles: Particles) -> Floats:
    values = evaluate(quantity, particles.states, particles.times)
    return np.clip(np.nan_to_num(values), -1e100, 1e100)


class _MarginBuilder:
    """The builder of a condition's margin, with scales and drifts measured on plain paths."""

    def __init__(self, problem: Problem, strides: list[_Stride]) -> None:
        self.problem, self.strides = problem, strides
        self.terms = 0
        self.seen = Particles.joined([stride.after for stride in strides])
        self.at_fixed_time = False
        """Whether the target must hold at a given time, so that a drift away counts too."""
        self.scaled = False
        """Whether shortfalls are divided by their spreads. A lone one keeps its own units."""

    def margin(self, condition: Condition, being_traced: _Traced) -> Expr | None:
        """Return the margin of the condition, or None if it has nothing to measure.

        No flag is traced twice: a mode that is reached from another mode would lead round and
        round.
        """
        if isinstance(condition, QuantityBound):
            return self._of_bound(condition, being_traced)
        parts = [part for part in condition.parts if not self._is_unreachable(part)]
        if not (terms := [term for part in parts if (term := self.margin(part, being_traced))]):
            return None
        if len(terms) > 1 and isinstance(condition, AllOf):
            return ex.total(ex.minimum(term, 0) for term in terms)
        return ex.maximum(*terms)

    def _is_unreachable(self, part: Condition) -> bool:
        """Return whether the part is a bound that nothing moves towards.

        An example is the side `lost < 0` of `lost != 0`, where nothing ever lowers `lost`.
        """
        flag_cause = cause(self.problem, part) if isinstance(part, QuantityBound) else None
        return (
            flag_cause is not None
            and flag_cause.condition == NEVER
            and not self._moves_towards(part)
        )

    def _moves_towards(self, bound: Condition) -> bool:
        assert isinstance(bound, QuantityBound)
        values = _finite_values(bound.quantity, self.seen)
        return bool((abs(values - bound.threshold) < abs(values[0] - bound.threshold)).any())

    def _of_bound(self, bound: QuantityBound, being_traced: _Traced) -> Expr | None:
        """Return the margin of one comparison: (quantity + drift − edge) / spread. For a flag, the
        margin of the guards that set it takes the place of the drift."""
        self.terms += 1
        if _is_clock(bound) or ex.keys(bound.quantity) in being_traced:
            return None
        if any(node.op == "draw" for node in ex.walk([bound.quantity])):
            without_draws = conditions.compare(
                with_mean_draws(bound.quantity), bound.sense, bound.threshold
            )
            return self.margin(without_draws, being_traced)
        if not packing.can_pack(bound.quantity):
            return None
        flag_cause = cause(self.problem, bound)
        bound = self._on_its_scale(bound)
        step, edge = self._on_lattice(bound)
        spread = max(
            float(_finite_values(bound.quantity, each.after).std()) for each in self.strides
        )
        gap = abs(edge - float(_finite_values(bound.quantity, self.seen[:1])[0]))
        unit = max(spread, step) or gap or 1.0
        traced = (
            flag_cause
            and flag_cause.condition not in (ALWAYS, NEVER)
            and (flag_cause.decisive or not spread)
        )
        has_room = len(being_traced) < _MOST_NESTED_FLAGS and self.terms < _MOST_TERMS
        if flag_cause and traced and has_room:
            self.scaled = True
            own = self._shortfall(bound, bound.quantity, edge)
            with_this_flag = (*being_traced, ex.keys(bound.quantity))
            if guards := self.margin(flag_cause.condition, with_this_flag):
                return ex.where(own >= 0, 0, ex.minimum(guards, 0) + own * (1 / unit))
        forecast = bound.quantity + self._drift(bound)
        return self._shortfall(bound, forecast, edge) * (1 / unit if self.scaled else 1)

    @staticmethod
    def _shortfall(bound: QuantityBound, quantity: Expr, edge: float) -> Expr:
        return -abs(quantity - edge) if bound.sense == "==" else quantity - edge

    def _on_its_scale(self, bound: QuantityBound) -> QuantityBound:
        """Return the bound on the log of its quantity, if that keeps its sign and ranges over
        orders of magnitude. Otherwise return it unchanged."""
        sign = math.copysign(1, bound.threshold)
        sizes = sign * _finite_values(bound.quantity, self.seen)
        if not bound.threshold or sizes.min() <= 0 or np.log(sizes).std() < _LOG_SCALE_SPREAD:
            return bound
        size = ex.apply("log", ex.maximum(sign * bound.quantity, 1e-300))
        return QuantityBound(sign * size, bound.sense, sign * math.log(abs(bound.threshold)))

    def _on_lattice(self, bound: QuantityBound) -> tuple[float, float]:
        """Return the spacing of a quantity that moves in whole steps, or else 0, and the first
        value at which the bound holds."""
        values, model = _finite_values(bound.quantity, self.seen), self.problem.model
        origin, read = float(values[0]), ex.keys(bound.quantity)
        for move in model.transitions:
            if changed := {ex.variable(i): value for i, value in move.updates if i in read}:
                moved = _finite_values(ex.substitute(bound.quantity, changed), self.seen[:1])
                values = np.append(values, moved)
        gaps = np.diff(np.unique(values))
        gaps = gaps[gaps > 1e-9 * np.abs(values).max()]
        step = float(f"{gaps.min():.10g}") if len(gaps) else 0.0
        counts = (values - origin) / (step or 1)
        if not step or np.abs(counts - counts.round()).max() > 1e-6:
            return 0.0, bound.threshold
        away = (bound.threshold - origin) / step
        if bound.sense == "==" or not abs(away) < 1e8:
            return step, bound.threshold
        count = math.floor(away + 1e-7) + 1 if bound.sense == ">" else math.ceil(away - 1e-7)
        return step, origin + count * step

    def _drift(self, bound: QuantityBound) -> Expr:
        """Return what the bound's quantity is expected to gain by the horizon.

        It is measured on the last two strides, which are the long ones and so show the drift that
        lasts.
        """
        late, horizon = self.strides[1:][-2:], self.problem.horizon
        if math.isinf(horizon) or not late:
            return ex.ZERO
        before = Particles.joined([stride.before for stride in late])
        after = Particles.joined([stride.after for stride in late])
        gains = _finite_values(bound.quantity, after) - _finite_values(bound.quantity, before)
        durations = after.times - before.times
        if not durations.sum() > 0:
            return ex.ZERO
        rate = gains.sum() / durations.sum()
        varying = ex.ZERO
        error = math.sqrt(((gains - rate * durations) ** 2).sum()) / durations.sum()
        if (drift := exogenous_drift(self.problem, bound.quantity)) and packing.can_pack(drift):
            predicted_gains = _finite_values(drift, before) * durations
            mean = predicted_gains.sum() / durations.sum()
            deviations = predicted_gains - mean * durations
            if deviations.std() > 1e-9 * abs(predicted_gains).mean():
                covariation = deviations @ (gains - rate * durations)
                slope = np.clip(covariation / (deviations @ deviations), 0, 1)
                if slope > _LEAST_REGRESSION_SLOPE:
                    varying = float(slope) * (drift - float(mean))
        is_significant = abs(rate) > _SIGNIFICANT_DRIFT * error
        velocity = varying + (float(rate) if is_significant else 0.0)
        if not self.at_fixed_time and bound.sense != "==":
            velocity = ex.maximum(velocity, 0)
        elif not self.at_fixed_time:
            return ex.ZERO
        return ex.ZERO if velocity.constant == 0 else velocity * (horizon - ex.TIME)
