"""Rewrite a formula so that rounding decides nothing where its variables lie on a grid.

On whole numbers, or on the multiples of a time step, two quantities can be exactly equal, and
floats miss that by a hair either way. Only the parts where that matters are changed:

    0.9 - 0.3 * x        is summed in whole numbers, as 0.3 * (3 - x)
    t >= 0.9             has its constant moved by a hair, to the side that keeps the tie
    anything else        is `tied`: a value within rounding of another is replaced by it

The first two cost a kernel next to nothing. `without_ties` undoes the third, for whatever reads
the shape of a formula rather than its value.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from fractions import Fraction

from rarecli.expressions import decimals
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr, Key

_LABEL = "tie.slack"
_WIDER = 16
"""A comparison allows this much more rounding than a sum, where a small remainder may be meant."""
_UNSEEN = 5e-13
"""A threshold this near a short decimal is shown as that decimal, so it must act as it too."""
_MOST_TERMS, _LARGEST_MULTIPLE = 32, 2**20
_FRAGILE = (*ex.COMPARISONS, "floor", "ceil", "sqrt", "log", "pow")
_Polynomial = dict[Expr, Fraction]
"""The coefficient of each whole-valued term, ONE among them."""


class Accuracy(IntEnum):
    WHOLE = 0
    EXACT = 1
    """A multiple of 1/1024, on which sums and products lose nothing."""
    NEAREST = 2
    """The float nearest to the true value, so that equal values are equal floats."""
    ROUNDED = 3
    CONTINUOUS = 4
    """On no grid, so that a tie has no chance."""

    @staticmethod
    def of(value: float) -> "Accuracy":
        if math.isinf(value) or value.is_integer():
            return Accuracy.WHOLE
        return Accuracy.EXACT if (1024 * value).is_integer() else Accuracy.NEAREST


@dataclass(frozen=True)
class Grid:
    """The variables that are not continuous."""

    variables: Mapping[Key, Accuracy] = field(default_factory=dict)
    roundings: int = 1
    """How many a variable may have gathered, as a clock does over the substeps of a step."""

    def accuracies(self, roots: Iterable[Expr]) -> dict[Expr, Accuracy]:
        found: dict[Expr, Accuracy] = {}
        for node in ex.walk(roots):
            if node.op == "variable":
                found[node] = self.variables.get(node.data, Accuracy.CONTINUOUS)
            else:
                found[node] = _accuracy(node, [found[arg] for arg in node.args])
        return found

    def formula(self, root: Expr) -> Expr:
        return _Mender(self, [root], fragile=False).done[root]

    def formulas(self, roots: Sequence[Expr]) -> list[Expr]:
        """Rewrite several formulas in one pass, as if they were the parts of one."""
        done = _Mender(self, roots, fragile=False).done
        return [done[root] for root in roots]

    def rate(self, root: Expr) -> Expr:
        """A formula for which it matters whether it is zero."""
        return _Mender(self, [root], fragile=True).done[root]

    def count(self, root: Expr) -> Expr:
        """A formula that should be a whole number."""
        return self.counts([root])[0]

    def counts(self, roots: Sequence[Expr]) -> list[Expr]:
        """Rewrite several formulas that should be whole numbers, in one pass."""
        return list(map(_Mender(self, roots, fragile=False).near_whole, roots))


def without_ties(root: Expr) -> Expr:
    """The formula as it would be in exact arithmetic."""
    return each_without_ties([root])[0]


def each_without_ties(roots: Sequence[Expr]) -> Sequence[Expr]:
    """Apply `without_ties` to several formulas, with one visit to each part that they share."""
    nodes = ex.walk(roots)
    if not any(map(is_tie, nodes)):
        return roots
    done: dict[Expr, Expr] = {}
    for node in nodes:
        args = [done[arg] for arg in node.args]
        done[node] = args[2] if is_tie(node) else ex.rebuilt(node, args)
    return [done[root] for root in roots]


def is_tie(node: Expr) -> bool:
    """Whether the node is its last argument, but for rounding."""
    if node.op != "where" or node.args[0].op != "lt":
        return False
    slack = node.args[0].args[1]
    return slack.op == "mul" and slack.args[0].op == "number" and slack.args[0].data[1] == _LABEL


def _accuracy(node: Expr, args: list[Accuracy]) -> Accuracy:
    if node.constant is not None:
        return Accuracy.of(node.constant)
    if node.op == "draw":
        return Accuracy.WHOLE if node.data[0] in ex.COUNTS else Accuracy.CONTINUOUS
    if node.boolean or node.op in ("floor", "ceil", "outside"):
        return Accuracy.WHOLE
    worst = max(args[-2:] if node.op == "where" else args)
    if node.op in ("neg", "abs", "min", "max", "and", "or", "where"):
        return worst
    if worst <= Accuracy.EXACT:
        power = node.op == "pow" and args[1] is Accuracy.WHOLE and (node.args[1].constant or 0) > 0
        if node.op in ("add", "sub", "mul") or power:
            return worst
        if node.op in ("div", "sqrt"):
            return Accuracy.NEAREST
    return max(worst, Accuracy.ROUNDED)


class _Mender:
    def __init__(self, grid: Grid, roots: Sequence[Expr], fragile: bool) -> None:
        self.accuracy, self.slack = grid.accuracies(roots), decimals.ROUNDING * grid.roundings
        self.done: dict[Expr, Expr] = {}
        self.signs: dict[Expr, int] = {}
        self.polynomials: dict[Expr, _Polynomial | None] = {}
        self.sizes: dict[Expr, Expr] = {}
        """What the rounding of a node is a share of, where that is more than its own value."""
        tested = [
            arg
            for node in self.accuracy
            if node.op in _FRAGILE and self._worst(node) is not Accuracy.CONTINUOUS
            for arg in node.args
        ]
        self.fragile = set(ex.walk([*tested, *roots] if fragile else tested))
        for node in self.accuracy:
            self.signs[node] = _sign(node, [self.signs[arg] for arg in node.args])
            self.done[node] = ex.rebuilt(node, [self.done[arg] for arg in node.args])
            self._mend(node)

    def _worst(self, node: Expr) -> Accuracy:
        return max(self.accuracy[arg] for arg in node.args)

    def _mend(self, node: Expr) -> None:
        if node.op in ex.COMPARISONS and self._worst(node) is not Accuracy.CONTINUOUS:
            self.done[node] = self._comparison(node)
        elif node.op in ("floor", "ceil"):
            self.done[node] = ex.apply(node.op, self.near_whole(node.args[0]))
        self.polynomials[node] = self._polynomial(node)
        if self.accuracy[node] is not Accuracy.ROUNDED or not node.args:
            return
        if node.op in ("add", "sub"):
            self._sum(node)
        elif node.op in ("sin", "cos"):
            self._cancelling(node, abs(self.done[node]) + self._size(node.args[0]), True)
        elif any(arg in self.sizes for arg in node.args):
            self._carry_size(node)

    def _size(self, node: Expr) -> Expr:
        return self.sizes.get(node) or abs(self.done[node])

    def _tied(self, value: Expr, other: Expr, size: Expr, wider: int = _WIDER) -> Expr:
        slack = ex.number(wider * self.slack, _LABEL) * size
        return ex.where(abs(value - other) < slack, other, value)

    def near_whole(self, node: Expr) -> Expr:
        value = self.done[node]
        if self.accuracy[node] is not Accuracy.ROUNDED:
            return value
        return self._tied(value, ex.apply("floor", value + 0.5), self._size(node))

    def _comparison(self, node: Expr) -> Expr:
        sides = [self.done[arg] for arg in node.args]
        # A constant is the side to change, so that the shape of the other stays in view.
        at = max((0, 1), key=lambda i: (sides[i].op == "number", self.accuracy[node.args[i]]))
        other, constant = node.args[1 - at], sides[at].constant
        if constant is not None:
            constant = decimals.tidy(constant, _UNSEEN)
            sides[at] = ex.number(constant, sides[at].data[1])
        if self._worst(node) is not Accuracy.ROUNDED or constant in (0, math.inf, -math.inf):
            return ex.apply(node.op, *sides)
        if constant is not None and node.op in ("lt", "le") and other not in self.sizes:
            up = (node.op == "le") == (at == 1)
            hair = _WIDER * self.slack * abs(constant)
            sides[at] = ex.number(constant + (hair if up else -hair), sides[at].data[1])
        else:
            size = self._size(node.args[0]) + self._size(node.args[1])
            sides[at] = self._tied(sides[at], sides[1 - at], size)
        return ex.apply(node.op, *sides)

    def _sum(self, node: Expr) -> None:
        first, second = node.args
        rounded = self._worst(node) is Accuracy.ROUNDED  # Otherwise equal terms cancel exactly.
        may_vanish = rounded and not self.signs[node]
        if rounded and (multiples := _multiples(self.polynomials[node])):
            unit, counts = multiples
            stride = math.gcd(*(count for term, count in counts.items() if term is not ex.ONE))
            may_vanish = stride > 0 and counts.get(ex.ONE, 0) % stride == 0
            if may_vanish and node in self.fragile:
                self.done[node] = ex.number(float(unit), "sum.unit") * _whole_sum(counts)
                return
        if not self.signs[node] or first in self.sizes or second in self.sizes:
            self._cancelling(node, self._size(first) + self._size(second), may_vanish)

    def _cancelling(self, node: Expr, size: Expr, may_vanish: bool) -> None:
        if may_vanish and node in self.fragile:
            self.done[node] = self._tied(self.done[node], ex.ZERO, size, wider=1)
        # A zero is exact, and must not swallow a tiny term that is added to it.
        self.sizes[node] = ex.where(ex.truth(self.done[node]), size, 0)

    def _carry_size(self, node: Expr) -> None:
        value, sizes = self.done[node], [self._size(arg) for arg in node.args]
        if node.op in ("neg", "abs"):
            self.sizes[node] = sizes[0]
        elif node.op == "mul":
            self.sizes[node] = sizes[0] * sizes[1]
        elif node.op == "div":
            divisor = abs(self.done[node.args[1]])
            self.sizes[node] = (sizes[0] + abs(value) * sizes[1]) / divisor
        elif node.op == "where":
            self.sizes[node] = ex.where(self.done[node.args[0]], sizes[1], sizes[2])
        elif node.op in ("min", "max"):
            first, second = (self.done[arg] for arg in node.args)
            chosen = first <= second if node.op == "min" else first >= second
            self.sizes[node] = ex.where(chosen, *sizes)

    def _polynomial(self, node: Expr) -> _Polynomial | None:
        if node.constant is not None:
            exact = decimals.fraction(node.constant)
            return None if exact is None else {ex.ONE: exact}
        if self.accuracy[node] is Accuracy.WHOLE:
            return {self.done[node]: Fraction(1)}
        args = [known for arg in node.args if (known := self.polynomials[arg]) is not None]
        if len(args) < len(node.args):
            return None
        if node.op in ("sub", "neg"):
            args[-1] = {term: -factor for term, factor in args[-1].items()}
        if node.op in ("add", "sub", "neg"):
            terms = [item for arg in args for item in arg.items()]
        elif node.op == "mul":
            terms = [(a * b, p * q) for a, p in args[0].items() for b, q in args[1].items()]
        elif node.op == "div" and node.args[1].constant:
            terms = [(term, factor / args[1][ex.ONE]) for term, factor in args[0].items()]
        else:
            return None
        result: _Polynomial = {}
        for term, factor in terms:
            result[term] = result.get(term, 0) + factor
        return result if len(result) <= _MOST_TERMS else None


def _multiples(polynomial: _Polynomial | None) -> tuple[Fraction, dict[Expr, int]] | None:
    """The coefficients as modest whole multiples of one unit."""
    terms = {term: factor for term, factor in (polynomial or {}).items() if factor}
    if not terms:
        return None
    unit = Fraction(
        math.gcd(*(factor.numerator for factor in terms.values())),
        math.lcm(*(factor.denominator for factor in terms.values())),
    )
    counts = {term: int(factor / unit) for term, factor in terms.items()}
    modest = max(map(abs, counts.values())) <= _LARGEST_MULTIPLE and 1e-307 < unit < 1e307
    return (unit, counts) if modest else None


def _whole_sum(counts: dict[Expr, int]) -> Expr:
    result = ex.ZERO
    for position, (term, count) in enumerate(sorted(counts.items(), key=lambda item: item[1] < 0)):
        single = abs(count) == 1 and term is not ex.ONE
        part = term if single else ex.number(abs(count), f"sum.{position}") * term
        result = result + part if count > 0 else result - part
    return result


def _sign(node: Expr, args: list[int]) -> int:
    """1 or -1 where the node keeps that sign on variables that are not negative, else 0."""
    if node.constant is not None:
        return 1 if node.constant >= 0 else -1
    if node.boolean or node.op in ("variable", "draw", "abs", "exp", "sqrt"):
        return 1
    if node.op in ("sub", "neg"):
        args = [*args[:-1], -args[-1]]
    if node.op in ("mul", "div"):
        return args[0] * args[1]
    if node.op == "pow":
        return int(args[0] == 1 or (node.args[1].constant or 1) % 2 == 0)
    if node.op == "max" and 1 in args:
        return 1
    if node.op in ("add", "sub", "neg", "min", "max", "where", "floor", "ceil", "tanh"):
        return args[-1] if len(set(args[-2:])) == 1 else 0
    return 0
