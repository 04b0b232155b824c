"""Rewrite a formula so that rounding decides nothing where its variables lie on a grid.

On whole numbers, or on the multiples of a time step, two quantities can be exactly equal, while
their floats differ slightly in either direction. Only the parts where that matters are changed:

    0.9 - 0.3 * x        is summed in whole numbers, as 0.3 * (3 - x)
    t >= 0.9             has its constant moved slightly, so that equality is decided as written
    anything else        is snapped: a value within rounding error of another is replaced by it

The first two cost a kernel next to nothing. A snap is the node

    other if |value − other| < tolerance × scale else value

where the scale is the magnitude to which the rounding error is proportional. `without_snaps`
removes these nodes, for code that analyses the form of a formula rather than its value.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from fractions import Fraction

from rarecli.expressions import decimals
from rarecli.expressions import tree as ex
from rarecli.expressions.operators import OPERATORS, Yields
from rarecli.expressions.probability.primitives import primitive_of
from rarecli.expressions.tree import Expr, Key

_SNAP_LABEL = "tie.slack"
"""The label of the tolerance in a snap, by which `is_snap` recognises one."""
_COMPARISON_FACTOR = 16
"""The factor by which a comparison tolerates more rounding error than a sum does, since a small
remainder of a sum may be intended."""
_PRINTING_TOLERANCE = 5e-13
"""The relative distance within which a threshold is printed as a short decimal, and so must also
act as that decimal."""
_MAX_TERMS = 32
"""The most terms of a polynomial that is tracked with exact coefficients."""
_LARGEST_MULTIPLE = 2**20
"""The largest whole coefficient in a sum that is rewritten in whole numbers."""
_Polynomial = dict[Expr, Fraction]
"""The exact coefficient of each whole-valued term. The constant term is that of ONE."""


class Accuracy(IntEnum):
    """How faithfully floats hold the values of a quantity, from the best case to the worst."""

    WHOLE = 0
    """A whole number."""
    EXACT = 1
    """A multiple of 1/1024, on which sums and products lose nothing."""
    NEAREST = 2
    """The float nearest to the true value, so that equal values are equal floats."""
    ROUNDED = 3
    """A value on a grid that has gathered rounding error, so that equal values may differ."""
    CONTINUOUS = 4
    """A value on no grid, so that exact equality has probability 0."""

    @staticmethod
    def of(value: float) -> "Accuracy":
        """Return the accuracy of a constant. Infinity counts as whole."""
        if math.isinf(value) or value.is_integer():
            return Accuracy.WHOLE
        return Accuracy.EXACT if (1024 * value).is_integer() else Accuracy.NEAREST


@dataclass(frozen=True)
class Grid:
    """The variables that lie on a grid, and the rewriting of formulas that read them."""

    variables: Mapping[Key, Accuracy] = field(default_factory=dict)
    """The accuracy of each variable. Those that are left out are continuous."""
    roundings: int = 1
    """The number of rounding errors that a variable may have gathered, as a clock does over the
    substeps of a step."""

    def accuracies(self, roots: Iterable[Expr]) -> dict[Expr, Accuracy]:
        """Return the accuracy of every node under the roots, each listed after its arguments."""
        found: dict[Expr, Accuracy] = {}
        for node in ex.walk(roots):
            if node.op == "variable":
                found[node] = self.variables.get(node.data, Accuracy.CONTINUOUS)
            else:
                found[node] = _accuracy(node, [found[arg] for arg in node.args])
        return found

    def rewrite(self, root: Expr) -> Expr:
        """Return the formula rewritten so that rounding decides no comparison, `floor` or
        `ceil`."""
        return _GridRewriter(self, [root], zero_matters=False).rewritten[root]

    def rewrite_each(self, roots: Sequence[Expr]) -> list[Expr]:
        """Rewrite several formulas in one pass, as if they were the parts of one."""
        rewritten = _GridRewriter(self, roots, zero_matters=False).rewritten
        return [rewritten[root] for root in roots]

    def rewrite_rate(self, root: Expr) -> Expr:
        """Rewrite a formula, such as a rate, for which it also matters whether it is exactly 0."""
        return _GridRewriter(self, [root], zero_matters=True).rewritten[root]

    def rewrite_count(self, root: Expr) -> Expr:
        """Rewrite a formula that should be a whole number, and snap it to the nearest one."""
        return self.rewrite_counts([root])[0]

    def rewrite_counts(self, roots: Sequence[Expr]) -> list[Expr]:
        """Rewrite several formulas that should be whole numbers, in one pass."""
        return list(map(_GridRewriter(self, roots, zero_matters=False).snapped_to_whole, roots))


def without_snaps(root: Expr) -> Expr:
    """Return the formula without its snaps, which in exact arithmetic would change nothing."""
    return each_without_snaps([root])[0]


def each_without_snaps(roots: Sequence[Expr]) -> Sequence[Expr]:
    """Apply `without_snaps` to several formulas, with one visit to each part that they share."""
    nodes = ex.walk(roots)
    if not any(map(is_snap, nodes)):
        return roots
    rewritten: dict[Expr, Expr] = {}
    for node in nodes:
        args = [rewritten[arg] for arg in node.args]
        rewritten[node] = args[2] if is_snap(node) else ex.rebuilt(node, args)
    return [rewritten[root] for root in roots]


def is_snap(node: Expr) -> bool:
    """Return whether the node is a snap, which equals its last argument up to rounding error."""
    if node.op != "where" or node.args[0].op != "lt":
        return False
    _, tolerance = node.args[0].args
    if tolerance.op != "mul" or tolerance.args[0].op != "number":
        return False
    _, label = tolerance.args[0].data
    return bool(label == _SNAP_LABEL)


def _accuracy(node: Expr, args: list[Accuracy]) -> Accuracy:
    """Return the accuracy of a node that is not a variable, given those of its arguments."""
    if node.constant is not None:
        return Accuracy.of(node.constant)
    if node.op == "draw":
        return Accuracy.WHOLE if primitive_of(node).whole else Accuracy.CONTINUOUS
    yields = node.yields
    if node.boolean or yields is Yields.WHOLE:
        return Accuracy.WHOLE
    if yields is Yields.ARGUMENT:
        return max(args[-2:])
    if (worst := max(args)) <= Accuracy.EXACT:
        power = node.op == "pow" and args[1] is Accuracy.WHOLE and (node.args[1].constant or 0) > 0
        if yields is Yields.POLYNOMIAL or power:
            return worst
        if yields is Yields.NEAREST:
            return Accuracy.NEAREST
    return max(worst, Accuracy.ROUNDED)


class _GridRewriter:
    """One rewriting of some formulas. Constructing it fills `rewritten` with each node's new form.

    With `zero_matters`, the roots themselves must be exactly 0 wherever they are in exact
    arithmetic.
    """

    def __init__(self, grid: Grid, roots: Sequence[Expr], zero_matters: bool) -> None:
        self.accuracy = grid.accuracies(roots)
        self.tolerance = decimals.ROUNDING * grid.roundings
        """The relative rounding error that a sum may have."""
        self.rewritten: dict[Expr, Expr] = {}
        self.signs: dict[Expr, int] = {}
        self.polynomials: dict[Expr, _Polynomial | None] = {}
        self.scales: dict[Expr, Expr] = {}
        """The scale of each node's rounding error, where that exceeds the node's own magnitude."""
        tested = [
            arg
            for node in self.accuracy
            if node.op in OPERATORS
            and OPERATORS[node.op].sensitive
            and self._worst_accuracy(node) is not Accuracy.CONTINUOUS
            for arg in node.args
        ]
        self.sensitive = set(ex.walk([*tested, *roots] if zero_matters else tested))
        """The nodes whose rounding error can change a result outright."""
        for node in self.accuracy:
            self.signs[node] = _sign(node, [self.signs[arg] for arg in node.args])
            self.rewritten[node] = ex.rebuilt(node, [self.rewritten[arg] for arg in node.args])
            self._rewrite(node)

    def _worst_accuracy(self, node: Expr) -> Accuracy:
        return max(self.accuracy[arg] for arg in node.args)

    def _rewrite(self, node: Expr) -> None:
        """Rewrite one node whose arguments are done, and record its polynomial and error scale."""
        if node.op in ex.COMPARISONS and self._worst_accuracy(node) is not Accuracy.CONTINUOUS:
            self.rewritten[node] = self._comparison(node)
        elif node.op in ("floor", "ceil"):
            self.rewritten[node] = ex.apply(node.op, self.snapped_to_whole(node.args[0]))
        self.polynomials[node] = self._polynomial(node)
        if self.accuracy[node] is not Accuracy.ROUNDED or not node.args:
            return
        if node.op in ("add", "sub"):
            self._rewrite_sum(node)
        elif node.op in ("sin", "cos"):
            self._handle_cancellation(
                node, abs(self.rewritten[node]) + self._error_scale(node.args[0]), may_vanish=True
            )
        elif any(arg in self.scales for arg in node.args):
            self._propagate_scale(node)

    def _error_scale(self, node: Expr) -> Expr:
        """Return the magnitude to which the node's rounding error is proportional."""
        return self.scales.get(node) or abs(self.rewritten[node])

    def _snapped(
        self, value: Expr, other: Expr, scale: Expr, widening: int = _COMPARISON_FACTOR
    ) -> Expr:
        """Return a node that is `other` where `value` is within rounding of it, else `value`."""
        tolerance = ex.number(widening * self.tolerance, _SNAP_LABEL) * scale
        return ex.where(abs(value - other) < tolerance, other, value)

    def snapped_to_whole(self, node: Expr) -> Expr:
        """Return the rewritten node, snapped to a whole number if it may have rounding error."""
        value = self.rewritten[node]
        if self.accuracy[node] is not Accuracy.ROUNDED:
            return value
        return self._snapped(value, ex.apply("floor", value + 0.5), self._error_scale(node))

    def _comparison(self, node: Expr) -> Expr:
        """Return a comparison rewritten so that sides which differ only by rounding are equal."""
        sides = [self.rewritten[arg] for arg in node.args]
        # A constant is the side to change, so that the form of the other can still be analysed.
        at = max((0, 1), key=lambda i: (sides[i].op == "number", self.accuracy[node.args[i]]))
        other = node.args[1 - at]
        constant = sides[at].constant
        if constant is not None:
            constant = decimals.round_to_short_decimal(constant, _PRINTING_TOLERANCE)
            sides[at] = ex.number(constant, sides[at].data[1])
        if self._worst_accuracy(node) is not Accuracy.ROUNDED or constant in (
            0,
            math.inf,
            -math.inf,
        ):
            return ex.apply(node.op, *sides)
        if constant is not None and node.op in ("lt", "le") and other not in self.scales:
            up = (node.op == "le") == (at == 1)
            shift = _COMPARISON_FACTOR * self.tolerance * abs(constant)
            sides[at] = ex.number(constant + (shift if up else -shift), sides[at].data[1])
        else:
            scale = self._error_scale(node.args[0]) + self._error_scale(node.args[1])
            sides[at] = self._snapped(sides[at], sides[1 - at], scale)
        return ex.apply(node.op, *sides)

    def _rewrite_sum(self, node: Expr) -> None:
        """Rewrite a sum or a difference whose terms may cancel, in whole numbers if possible."""
        first, second = node.args
        rounded = (
            self._worst_accuracy(node) is Accuracy.ROUNDED
        )  # Otherwise equal terms cancel exactly.
        may_vanish = rounded and not self.signs[node]
        if rounded and (multiples := _multiples(self.polynomials[node])):
            unit, counts = multiples
            stride = math.gcd(*(count for term, count in counts.items() if term is not ex.ONE))
            may_vanish = stride > 0 and counts.get(ex.ONE, 0) % stride == 0
            if may_vanish and node in self.sensitive:
                self.rewritten[node] = ex.number(float(unit), "sum.unit") * _whole_sum(counts)
                return
        if not self.signs[node] or first in self.scales or second in self.scales:
            self._handle_cancellation(
                node, self._error_scale(first) + self._error_scale(second), may_vanish
            )

    def _handle_cancellation(self, node: Expr, scale: Expr, may_vanish: bool) -> None:
        """Record the error scale of a node that may cancel, and snap it to 0 if that matters."""
        if may_vanish and node in self.sensitive:
            self.rewritten[node] = self._snapped(self.rewritten[node], ex.ZERO, scale, widening=1)
        # A zero is exact, and must not swallow a tiny term that is added to it.
        self.scales[node] = ex.where(ex.truth(self.rewritten[node]), scale, 0)

    def _propagate_scale(self, node: Expr) -> None:
        """Derive a node's error scale from those of its arguments."""
        value, scales = self.rewritten[node], [self._error_scale(arg) for arg in node.args]
        if node.op in ("neg", "abs"):
            self.scales[node] = scales[0]
        elif node.op == "mul":
            self.scales[node] = scales[0] * scales[1]
        elif node.op == "div":
            divisor = abs(self.rewritten[node.args[1]])
            self.scales[node] = (scales[0] + abs(value) * scales[1]) / divisor
        elif node.op == "where":
            self.scales[node] = ex.where(self.rewritten[node.args[0]], scales[1], scales[2])
        elif node.op in ("min", "max"):
            first, second = (self.rewritten[arg] for arg in node.args)
            chosen = first <= second if node.op == "min" else first >= second
            self.scales[node] = ex.where(chosen, *scales)

    def _polynomial(self, node: Expr) -> _Polynomial | None:
        """Return the node as an exact polynomial in whole-valued terms, or None if it is none."""
        if node.constant is not None:
            exact = decimals.fraction(node.constant)
            return None if exact is None else {ex.ONE: exact}
        if self.accuracy[node] is Accuracy.WHOLE:
            return {self.rewritten[node]: Fraction(1)}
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
        return result if len(result) <= _MAX_TERMS else None


def _multiples(polynomial: _Polynomial | None) -> tuple[Fraction, dict[Expr, int]] | None:
    """Return a unit and each coefficient as a whole multiple of it.

    Return None if there is no term, or if a multiple or the unit would be too extreme.
    """
    terms = {term: factor for term, factor in (polynomial or {}).items() if factor}
    if not terms:
        return None
    unit = Fraction(
        math.gcd(*(factor.numerator for factor in terms.values())),
        math.lcm(*(factor.denominator for factor in terms.values())),
    )
    counts = {term: int(factor / unit) for term, factor in terms.items()}
    in_range = max(map(abs, counts.values())) <= _LARGEST_MULTIPLE and 1e-307 < unit < 1e307
    return (unit, counts) if in_range else None


def _whole_sum(counts: dict[Expr, int]) -> Expr:
    """Return Σ count × term, with the positive counts first."""
    result = ex.ZERO
    for position, term in enumerate(sorted(counts, key=lambda term: counts[term] < 0)):
        count = counts[term]
        single = abs(count) == 1 and term is not ex.ONE
        part = term if single else ex.number(abs(count), f"sum.{position}") * term
        result = result + part if count > 0 else result - part
    return result


def _sign(node: Expr, args: list[int]) -> int:
    """Return 1 or -1 if the node keeps that sign while no variable is negative, and otherwise 0."""
    if node.constant is not None:
        return 1 if node.constant >= 0 else -1
    if node.boolean or node.op in ("variable", "draw", "abs", "exp", "sqrt"):
        return 1
    if node.op in ("sub", "neg"):
        args = [*args[:-1], -args[-1]]
    if node.op in ("mul", "div"):
        return args[0] * args[1]
    if node.op == "pow":
        even_power = (node.args[1].constant or 1) % 2 == 0
        return 1 if args[0] == 1 or even_power else 0
    if node.op == "max" and 1 in args:
        return 1
    if node.op in ("add", "sub", "neg", "min", "max", "where", "floor", "ceil", "tanh"):
        return args[-1] if len(set(args[-2:])) == 1 else 0
    return 0
