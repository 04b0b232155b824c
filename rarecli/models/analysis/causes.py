"""Find the conditions that move a variable towards a bound, and the drift of a quantity."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis import conditions
from rarecli.expressions.analysis.conditions import NEVER, Condition, QuantityBound
from rarecli.expressions.probability.primitives import with_mean_draws
from rarecli.expressions.tree import Expr
from rarecli.models.families import Model, RecursionModel
from rarecli.models.problem import Problem


class _MeanStep(NamedTuple):
    """A change of the state, with each draw at its mean, and its rate per unit of model time."""

    rate: Expr
    updates: tuple[tuple[int, Expr], ...]


@dataclass(frozen=True)
class Cause:
    """The condition on the state under which a step brings a bound on one variable nearer."""

    condition: Condition
    """The condition, for a step from the variable's starting value."""
    decisive: bool
    """Whether that one step is enough, as it is for a flag."""


def cause(problem: Problem, bound: QuantityBound) -> Cause | None:
    """Return the condition under which a step brings the bound nearer, if it can be read off.

    The bound must be on one variable that moves by fixed amounts, and must not hold at the start.
    Otherwise return None.
    """
    model, read = problem.model, ex.keys(bound.quantity)
    if model.moves is None or model.start is None or len(read) != 1 or "t" in read:
        return None
    index = int(read.pop())
    at_start = {ex.variable(index): ex.number(model.start[index])}
    now = ex.substitute(bound.quantity, at_start).constant
    if now is None or conditions.compare(ex.number(now), bound.sense, bound.threshold) != NEVER:
        return None
    sign = 1 if bound.threshold >= now else -1
    decisive, nearer = [], []
    for guard, update in _guarded_updates(model, index):
        after = ex.substitute(bound.quantity, {ex.variable(index): ex.substitute(update, at_start)})
        if not _is_piecewise_constant(after):
            return None
        arrives = conditions.compare(after, bound.sense, bound.threshold)
        decisive.append(conditions.conjunction([guard, arrives]))
        nearer.append(
            conditions.conjunction([guard, conditions.compare(sign * after, ">", sign * now)])
        )
    if (at_once := conditions.disjunction(decisive)) != NEVER:
        return Cause(at_once, True)
    return Cause(conditions.disjunction(nearer), False)


def _guarded_updates(model: Model, index: int) -> list[tuple[Condition, Expr]]:
    """Return each update of the variable at `index`, with the condition under which it applies."""
    if isinstance(model, RecursionModel):
        # A flag is often set by where another variable is going, which is near where that one is.
        others = {
            update: ex.variable(other)
            for other, update in enumerate(model.updates)
            if other != index and update.args
        }
        return [(conditions.ALWAYS, ex.substitute(model.updates[index], others))]
    return [
        (conditions.normal_form(move.when & ex.truth(_without_divisors(move.rate) > 0)), value)
        for move in model.moves or ()
        for changed, value in move.updates
        if changed == index
    ]


def _without_divisors(rate: Expr) -> Expr:
    """Return the rate without its divisors, which scale it but do not say when it is positive."""
    if rate.op == "mul":
        return _without_divisors(rate.args[0]) * _without_divisors(rate.args[1])
    return _without_divisors(rate.args[0]) if rate.op == "div" else rate


def _is_piecewise_constant(root: Expr) -> bool:
    """Return whether the expression takes only a few values, chosen by conditions."""
    stepwise: dict[Expr, bool] = {}
    for node in ex.walk([root]):
        args = node.args[1:] if node.op == "where" else node.args
        fixed = node.op not in ("variable", "draw") and all(stepwise[arg] for arg in args)
        stepwise[node] = node.boolean or fixed
    return stepwise[root]


def exogenous_drift(problem: Problem, quantity: Expr) -> Expr | None:
    """Return the quantity's mean change per unit of model time, if other variables drive it.

    Return None unless the drift depends only on variables that the quantity's own do not affect in
    turn. Only such a drift can be extrapolated far forward.
    """
    model, own = problem.model, ex.keys(quantity)
    steps, inputs = _mean_steps(model)
    drift = ex.ZERO
    for rate, updates in steps:
        if changed := {ex.variable(index): value for index, value in updates if index in own}:
            terms, offset = conditions.linear_terms(ex.substitute(quantity, changed) - quantity)
            drift += rate * (ex.total(factor * term for term, factor in terms.items()) + offset)
    found = ex.keys(drift) - {"t"}
    while more := set().union(*(inputs[int(key)] for key in found)) - found - {"t"}:
        found |= more
    return drift if found and not found & own else None


@lru_cache(maxsize=4)
def _mean_steps(model: Model) -> tuple[list[_MeanStep], list[set[ex.Key]]]:
    """Return the model's mean steps, and for each variable the keys that its changes read."""
    steps = [
        _MeanStep(move.enabled_rate, tuple((i, with_mean_draws(new)) for i, new in move.updates))
        for move in model.moves or ()
    ]
    inputs = [set[ex.Key]() for _ in model.variables]
    for rate, updates in steps:
        for index, value in updates:
            inputs[index] |= ex.keys(rate, value)
    return steps, inputs
