"""Choose one of a jump model's transitions in proportion to their rates, and take it.

A point is drawn uniformly between 0 and the total rate. Among a few transitions, it is compared
with each cumulative rate, and each update is a select. Among many, it is looked up in the
cumulative rates, and a table says what to change. That takes five operations which only a kernel
knows, and for which `llvm/loops.py` writes the code:

    edges(*rates)           the total rate, or NaN if a rate is negative; keeps the cumulative rates
    search(edges, point)    the index of the rate that the point falls on, or else their count
    pick(index, *values)    the value at that index
    jump(index, *sources)   applies that transition's Changes to the lanes, in place
    after(jump)             the value of a variable once that is done
"""

import math
import operator
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from typing import NamedTuple

from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.models.families import JumpModel, Model, Transition

MANY_TRANSITIONS = 64
"""The number of transitions from which tables are used. From about here they run as fast as
selects, and they compile far faster."""
_MOST_FACTORS = 8
"""The most factors of a rate that are searched for constants to fold."""


class Change(NamedTuple):
    """One update in a table of transitions: `variable` becomes `offset` plus either its old value,
    if `kept`, or else the argument of the jump that `source` indexes."""

    variable: int
    kept: bool
    source: int
    offset: float


class ChoiceBySelects:
    """The choice among a few transitions, by a comparison for each and a select for each update."""

    def __init__(self, model: JumpModel, transitions: Sequence[Transition], rates: Sequence[Expr]):
        self.model, self.transitions, self.rates = model, transitions, rates
        self.total = ex.total(rates)

    def negative(self, rates: Sequence[Expr]) -> Expr:
        """Return the condition that one of these rates is negative."""
        return _any_negative(rates)

    def take(self, suppressed: Expr) -> list[Expr]:
        """Return the state after the chosen transition. None is taken where `suppressed` holds."""
        point = _uniform_point(self.total, suppressed)
        below = [point < edge for edge in accumulate(self.rates)]
        self.chosen = [below[0], *(below[i] & ~below[i - 1] for i in range(1, len(below)))]
        state = [ex.variable(index) for index in range(len(self.model.variables))]
        for transition, taken in zip(self.transitions, self.chosen, strict=True):
            for index, value in transition.updates:
                state[index] = ex.where(taken, value, state[index])
        return state

    def of_taken(self, values: Sequence[Expr]) -> Expr:
        """Return the value that belongs to the transition that `take` chose, or 1 if none."""
        result = ex.ONE
        for value, taken in zip(values, self.chosen, strict=True):
            result = ex.where(taken, value, result)
        return result


class ChoiceByTables:
    """The choice among many transitions, by a search of the cumulative rates and a table of
    Changes."""

    def __init__(self, model: JumpModel, transitions: Sequence[Transition], rates: Sequence[Expr]):
        self.model, self.transitions, self.rates = model, transitions, rates
        self.total = Expr("edges", tuple(map(_fold_constants, rates)))

    def negative(self, rates: Sequence[Expr]) -> Expr:
        """Return the condition that one of these rates is negative.

        For the rates of the choice itself it is FALSE, since `total` is then NaN.
        """
        return ex.FALSE if rates is self.rates else _any_negative(rates)

    def take(self, suppressed: Expr) -> list[Expr]:
        """Return the state after the chosen transition. None is taken where `suppressed` holds."""
        self.number = Expr("search", (self.total, _uniform_point(self.total, suppressed)))
        sources = {ex.ZERO: 0}
        table = tuple(
            tuple(_change(index, value, sources) for index, value in transition.updates)
            for transition in self.transitions
        )
        jump = Expr("jump", (self.number, *sources), table)
        changed = {change.variable for changes in table for change in changes}
        return [
            Expr("after", (jump,), index) if index in changed else ex.variable(index)
            for index in range(len(self.model.variables))
        ]

    def of_taken(self, values: Sequence[Expr]) -> Expr:
        """Return the value that belongs to the transition that `take` chose, or 1 if none."""
        return Expr("pick", (self.number, *values, ex.ONE))


Choice = ChoiceBySelects | ChoiceByTables


def is_large(model: Model) -> bool:
    """Return whether the model has so many transitions that tables are used."""
    return len(model.transitions) >= MANY_TRANSITIONS


def choice(model: JumpModel, transitions: Sequence[Transition], rates: Sequence[Expr]) -> Choice:
    """Return the way of choosing among these transitions that suits the model's size."""
    if is_large(model):
        return ChoiceByTables(model, transitions, rates)
    return ChoiceBySelects(model, transitions, rates)


def _fold_constants(rate: Expr) -> Expr:
    """Return a product with its constants folded into one, which spares a division by a volume,
    say."""
    if rate.op == "where" and rate.args[2] is ex.ZERO:
        return ex.where(rate.args[0], _fold_constants(rate.args[1]), 0)
    numbers: list[Expr] = []
    others: list[Expr] = []
    pending = [rate]
    while pending and len(numbers) + len(others) < _MOST_FACTORS:
        node = pending.pop()
        if node.op == "mul":
            pending += node.args
        elif node.op == "div" and (inverse := 1 / node.args[1]).op == "number":
            pending += [node.args[0], inverse]
        elif node.op == "number":
            numbers.append(node)
        else:
            others.append(node)
    return reduce(operator.mul, numbers + others) if numbers and not pending else rate


def _any_negative(rates: Sequence[Expr]) -> Expr:
    return ex.truth(ex.minimum(*dict.fromkeys(rates)) < 0)


def _uniform_point(total: Expr, suppressed: Expr) -> Expr:
    """Return a uniform draw from [0, total), or infinity, which selects nothing, where
    suppressed."""
    return ex.where(suppressed, math.inf, ex.draw("uniform", "jump") * total)


def _change(index: int, value: Expr, sources: dict[Expr, int]) -> Change:
    """Return the Change that sets a variable to a value, adding to `sources` what it reads.

    A source is computed at every step, so the usual updates, x + c and c, get none of their own.
    """
    offset = 0.0
    if value.op in ("add", "sub") and (step := _literal(value.args[1])) is not None:
        value, offset = value.args[0], step if value.op == "add" else -step
    elif (constant := _literal(value)) is not None:
        value, offset = ex.ZERO, constant
    if value.op == "variable" and value.data == index:
        return Change(index, True, 0, offset)
    return Change(index, False, sources.setdefault(value, len(sources)), offset)


def _literal(node: Expr) -> float | None:
    """Return the value of a number that is compiled into the kernel, or None for any other node."""
    return node.constant if node.op == "number" and node.data[1] is None else None
