"""`margin`: how far the target is from holding. It is negative outside it, and 0 on its edge.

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
from rarecli.expressions.analysis.conditions import ALWAYS, NEVER, Bound, Condition, Each, operands
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.tree import Expr
from rarecli.logs import log_sum
from rarecli.methods.resampling import resample
from rarecli.models.analysis.branches import positive
from rarecli.models.analysis.causes import cause, outside_drift
from rarecli.models.distributions import typical
from rarecli.models.families import JumpModel
from rarecli.models.problem import Problem

_PATHS, _STRIDES = 400, (1, 1, 2, 4, 8, 16, 32, 64, 128)
_DEEPEST_CAUSE, _MOST_TERMS = 4, 300
_MULTIPLICATIVE = 1.5
_Traced = tuple[set[ex.Key], ...]


def written_margin(problem: Problem) -> Expr:
    """Return the margin as the target spells it, in the units of its own quantities."""
    return problem.anytime(_as_written(positive(problem.target)))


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
    before: Particles
    after: Particles


def read_margin(context: PilotContext, condition: Expr | None = None) -> Expr:
    """Return the margin of the condition, which is the problem's target by default."""
    reader = _Reader(context.problem, _plain_strides(context))
    target = conditions.read(condition or context.problem.target)
    reader.pinned = any(map(_is_clock, conditions.bounds(target)))
    reader.scaled = sum(not _is_clock(bound) for bound in conditions.bounds(target)) > 1
    return context.problem.anytime(reader.margin(target, ()) or ex.ZERO)


def _plain_strides(context: PilotContext) -> list[_Stride]:
    """On the search's kernel, to spare compiling another. Resampling undoes its stretching."""
    simulator = context.searcher()
    population = context.start(simulator)(_PATHS).singly()
    strides = [_Stride(population.particles, population.particles)]
    for steps in _STRIDES:
        log_weight = log_sum(population.singly().log_weights)
        ends = simulator.stride(population, steps).climbed
        if log_sum(ends.log_weights) < log_weight - 2:  # What is left is not typical.
            break
        starts, population = population.particles, resample(ends, _PATHS, context.rng)
        kept = ends[population.rows()]
        strides.append(_Stride(starts[kept.parents], kept))
    return strides


def _is_clock(bound: Bound) -> bool:
    return ex.keys(bound.quantity) == {"t"}


def _read(quantity: Expr, particles: Particles) -> Floats:
    values = evaluate(quantity, particles.states, particles.times)
    return np.clip(np.nan_to_num(values), -1e100, 1e100)


class _Reader:
    def __init__(self, problem: Problem, strides: list[_Stride]) -> None:
        self.problem, self.strides, self.terms = problem, strides, 0
        self.seen = Particles.joined([stride.after for stride in strides])
        self.pinned = False
        """Whether the target must hold at a given time, so that a drift away counts too."""
        self.scaled = False
        """A lone shortfall is left in its own units."""

    def margin(self, condition: Condition, within: _Traced) -> Expr | None:
        """None where there is nothing to measure. `within` are the flags being traced. None is
        traced twice: a mode that is reached from another mode would lead round and round."""
        if isinstance(condition, Bound):
            return self._of_bound(condition, within)
        parts = [part for part in condition.parts if not self._is_hopeless(part)]
        if not (terms := [term for part in parts if (term := self.margin(part, within))]):
            return None
        if len(terms) > 1 and isinstance(condition, Each):
            return ex.total(ex.minimum(term, 0) for term in terms)
        return ex.maximum(*terms)

    def _is_hopeless(self, part: Condition) -> bool:
        """Such as the side `lost < 0` of `lost != 0`, where nothing ever lowers it."""
        why = cause(self.problem, part) if isinstance(part, Bound) else None
        return why is not None and why.condition == NEVER and not self._moves_towards(part)

    def _moves_towards(self, bound: Condition) -> bool:
        assert isinstance(bound, Bound)
        values = _read(bound.quantity, self.seen)
        return bool((abs(values - bound.edge) < abs(values[0] - bound.edge)).any())

    def _of_bound(self, bound: Bound, within: _Traced) -> Expr | None:
        self.terms += 1
        if _is_clock(bound) or ex.keys(bound.quantity) in within:
            return None
        if any(node.op == "draw" for node in ex.walk([bound.quantity])):
            steady = conditions.compare(typical(bound.quantity), bound.sense, bound.edge)
            return self.margin(steady, within)
        if not packing.can_pack(bound.quantity):
            return None
        why, bound = cause(self.problem, bound), self._on_its_scale(bound)
        step, edge = self._on_lattice(bound)
        spread = max(float(_read(bound.quantity, each.after).std()) for each in self.strides)
        gap = abs(edge - float(_read(bound.quantity, self.seen[:1])[0]))
        unit = max(spread, step) or gap or 1.0
        traced = why and why.condition not in (ALWAYS, NEVER) and (why.decisive or not spread)
        if why and traced and len(within) < _DEEPEST_CAUSE and self.terms < _MOST_TERMS:
            self.scaled, own = True, self._shortfall(bound, bound.quantity, edge)
            if guards := self.margin(why.condition, (*within, ex.keys(bound.quantity))):
                return ex.where(own >= 0, 0, ex.minimum(guards, 0) + own * (1 / unit))
        forecast = bound.quantity + self._drift(bound)
        return self._shortfall(bound, forecast, edge) * (1 / unit if self.scaled else 1)

    @staticmethod
    def _shortfall(bound: Bound, quantity: Expr, edge: float) -> Expr:
        return -abs(quantity - edge) if bound.sense == "==" else quantity - edge

    def _on_its_scale(self, bound: Bound) -> Bound:
        """A quantity that keeps its sign and ranges over orders of magnitude goes by its log."""
        sign = math.copysign(1, bound.edge)
        sizes = sign * _read(bound.quantity, self.seen)
        if not bound.edge or sizes.min() <= 0 or np.log(sizes).std() < _MULTIPLICATIVE:
            return bound
        size = ex.apply("log", ex.maximum(sign * bound.quantity, 1e-300))
        return Bound(sign * size, bound.sense, sign * math.log(abs(bound.edge)))

    def _on_lattice(self, bound: Bound) -> tuple[float, float]:
        """The step of a quantity that moves in whole steps, else 0, and the first value at which
        the bound holds."""
        values, model = _read(bound.quantity, self.seen), self.problem.model
        origin, read = float(values[0]), ex.keys(bound.quantity)
        for move in model.transitions if isinstance(model, JumpModel) else ():
            if changed := {ex.variable(i): value for i, value in move.updates if i in read}:
                moved = _read(ex.substitute(bound.quantity, changed), self.seen[:1])
                values = np.append(values, moved)
        gaps = np.diff(np.unique(values))
        gaps = gaps[gaps > 1e-9 * np.abs(values).max()]
        step = float(f"{gaps.min():.10g}") if len(gaps) else 0.0
        counts = (values - origin) / (step or 1)
        if not step or np.abs(counts - counts.round()).max() > 1e-6:
            return 0.0, bound.edge
        away = (bound.edge - origin) / step
        if bound.sense == "==" or not abs(away) < 1e8:
            return step, bound.edge
        count = math.floor(away + 1e-7) + 1 if bound.sense == ">" else math.ceil(away - 1e-7)
        return step, origin + count * step

    def _drift(self, bound: Bound) -> Expr:
        """What the quantity will gain by the horizon. The later strides are the long ones, so
        they show the drift that lasts."""
        late, horizon = self.strides[1:][-2:], self.problem.horizon
        if math.isinf(horizon) or not late:
            return ex.ZERO
        before, after = (Particles.joined([getattr(s, e) for s in late]) for e in vars(late[0]))
        gains = _read(bound.quantity, after) - _read(bound.quantity, before)
        spans = after.times - before.times
        if not spans.sum() > 0:
            return ex.ZERO
        rate, varying = gains.sum() / spans.sum(), ex.ZERO
        error = math.sqrt(((gains - rate * spans) ** 2).sum()) / spans.sum()
        if (drift := outside_drift(self.problem, bound.quantity)) and packing.can_pack(drift):
            pushes = _read(drift, before) * spans
            mean = pushes.sum() / spans.sum()
            if (swing := pushes - mean * spans).std() > 1e-9 * abs(pushes).mean():
                kept = np.clip(swing @ (gains - rate * spans) / (swing @ swing), 0, 1)
                varying = float(kept) * (drift - float(mean)) if kept > 0.2 else ex.ZERO
        pace = varying + float(rate) * (abs(rate) > 5 * error)
        if not self.pinned and bound.sense != "==":
            pace = ex.maximum(pace, 0)
        elif not self.pinned:
            return ex.ZERO
        return ex.ZERO if pace.constant == 0 else pace * (horizon - ex.TIME)
