"""Interval analysis of formulas, from the ranges of the variables and from guards.

Every answer is conservative: in doubt, it is "unknown". The analysis keeps a flattened model small,
as it drops combinations of commands that exclude each other, and checks that cannot fail.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.conditions import linear_terms, operands, without_outer_not
from rarecli.expressions.tree import Expr

Span = tuple[float, float]
"""A closed interval, (low, high), that contains every value of a formula."""
Box = Mapping[int, Span]
"""A set of states, given by narrower spans for some of the variables, by their positions."""
ANY: Span = (-math.inf, math.inf)
"""The span of a formula of which nothing is known, and which may even be NaN."""
_FALSE = (0.0, 0.0)
"""The span of a condition that never holds."""
_TRUE = (1.0, 1.0)
"""The span of a condition that always holds."""
_EITHER = (0.0, 1.0)
"""The span of a condition that the ranges do not decide."""
_ROUNDING_TOLERANCE = 1e-9
"""The relative or absolute difference within which two non-integers may be equal but for
rounding."""


class Ranges:
    """The declared ranges of a chain's variables, with caches of what follows from them."""

    def __init__(self, declared: Sequence[Span] = ()) -> None:
        self.declared = list(declared)
        """The range of each variable, by its position."""
        self._spans: dict[Expr, Span] = {}
        self._boxes: dict[Expr, Box | None] = {}

    def span(self, root: Expr, box: Box | None = None) -> Span:
        """Return an interval that contains the formula's values in the box, or else in all
        states."""
        return self._spans_of_nodes(root, box)[root]

    def _spans_of_nodes(self, root: Expr, box: Box | None) -> dict[Expr, Span]:
        """Return a mapping that holds the span of every node of the formula."""
        spans, pending = {} if box else self._spans, [root]
        while pending:
            node = pending.pop()
            if node in spans:
                continue
            if waiting := [arg for arg in node.args if arg not in spans]:
                pending += [node, *waiting]
            elif node.op != "variable":
                spans[node] = _span(node, [spans[arg] for arg in node.args])
            elif isinstance(node.data, int):
                spans[node] = (box or {}).get(node.data) or self.declared[node.data]
            else:
                spans[node] = ANY
        return spans

    def is_defined(self, root: Expr, box: Box) -> bool:
        """Return whether the ranges show that no part of the formula is NaN in the box."""
        partial_operations = [
            node for node in ex.walk([root]) if node.op in ("div", "pow", "log", "sqrt")
        ]
        spans = self._spans_of_nodes(root, box) if partial_operations else {}
        return all(spans[node] != ANY for node in partial_operations)

    def compare(self, op: str, left: Expr, right: Expr) -> Expr:
        """Return the comparison `left op right`, simplified by the ranges.

        It is a constant if the ranges decide it, unless a side may be NaN, which a run must report.
        At the end of a variable's range, `==` is written as the equivalent inequality, so that its
        negation is one-sided.
        """
        node = ex.apply(op, left, right)
        if node.constant is not None:
            return ex.truth(node)
        if (span := self.span(node)) != _EITHER and self.is_defined(node, {}):
            return ex.number(span[0])
        for side, end in ((left, right), (right, left)):
            if op in ("eq", "ne") and side.op == "variable" and end.constant is not None:
                low, high = self.span(side)
                if end.constant == low:
                    return side <= end if op == "eq" else side > end
                if end.constant == high:
                    return side >= end if op == "eq" else side < end
        return node

    def box(self, condition: Expr) -> Box | None:
        """Return a box that contains the states where the condition holds.

        Return None if the ranges show that there are no such states. A variable that a strict
        inequality confines is taken to be a whole number.
        """
        if condition not in self._boxes:
            self._boxes[condition] = self._box(without_outer_not(condition))
        return self._boxes[condition]

    def _box(self, node: Expr) -> Box | None:
        if node.constant is not None:
            return {} if node.constant else None
        if node.op in ("and", "or"):
            parts = map(self.box, operands(node))
            return reduce(intersect_boxes if node.op == "and" else _hull, parts)
        if node.op not in ex.COMPARISONS:
            return {}
        terms, offset = linear_terms(node.args[0] - node.args[1])
        if len(terms) != 1 or not offset.is_integer():
            return {}
        ((term, sign),) = terms.items()
        if term.op != "variable" or not isinstance(term.data, int) or abs(sign) != 1:
            return {}
        (low, high), edge = self.declared[term.data], -offset * sign
        if node.op in ("lt", "le"):
            gap = 1 if node.op == "lt" else 0
            if sign > 0:
                high = min(high, edge - gap)
            else:
                low = max(low, edge + gap)
        elif node.op == "eq":
            low, high = max(low, edge), min(high, edge)
        return {term.data: (low, high)} if low <= high else None


def intersect_boxes(first: Box | None, second: Box | None) -> Box | None:
    """Return the intersection of two boxes. None stands for the empty set."""
    if first is None or second is None:
        return None
    both = dict(first)
    for index, (low, high) in second.items():
        if index in both:
            low, high = max(low, both[index][0]), min(high, both[index][1])
            if low > high:
                return None
        both[index] = low, high
    return both


def _hull(first: Box | None, second: Box | None) -> Box | None:
    """Return the smallest box that contains both. None stands for the empty set."""
    if first is None or second is None:
        return second if first is None else first
    return {i: _enclosing(*first[i], *second[i]) for i in first if i in second}


def _enclosing(*values: float) -> Span:
    """Return the smallest span that contains the values, or `ANY` if one is NaN."""
    return ANY if any(map(math.isnan, values)) else (min(values), max(values))


def _surely_below(a: float, b: float, strictly: bool) -> bool:
    """Return whether a < b, or a <= b if not `strictly`, in a way that rounding cannot undo."""
    if a % 1 == 0 and b % 1 == 0:
        return a < b if strictly else a <= b
    return a < b and not math.isclose(
        a, b, rel_tol=_ROUNDING_TOLERANCE, abs_tol=_ROUNDING_TOLERANCE
    )


def _truth_span(surely: bool, never: bool) -> Span:
    return _TRUE if surely else _FALSE if never else _EITHER


def _span(node: Expr, args: list[Span]) -> Span:
    """Return the span of a node, given the spans of its arguments.

    The first argument lies in [a, b], and the last in [c, d].
    """
    if node.constant is not None:
        return node.constant, node.constant
    op, (a, b), (c, d) = node.op, args[0], args[-1]
    match op:
        case "lt" | "le":
            return _truth_span(_surely_below(b, c, op == "lt"), _surely_below(d, a, op == "le"))
        case "eq" | "ne":
            same, apart = a == b == c == d, _surely_below(b, c, True) or _surely_below(d, a, True)
            return _truth_span(same, apart) if op == "eq" else _truth_span(apart, same)
        case "not":
            return _truth_span(a == b == 0, a > 0)
        case "where":
            return args[1] if a > 0 else args[2] if a == b == 0 else _enclosing(*args[1], c, d)
        case "min" | "and" if op == "min" or node.boolean:
            return min(a, c), min(b, d)
        case "max" | "or" if op == "max" or node.boolean:
            return max(a, c), max(b, d)
        case "add":
            return _enclosing(a + c, b + d)
        case "sub":
            return _enclosing(a - d, b - c)
        case "neg":
            return -b, -a
        case "abs":
            return max(a, -b, 0.0), max(-a, b)
        case "mul":
            return _enclosing(*(x * y if x and y else 0.0 for x in (a, b) for y in (c, d)))
        case "div" if c > 0 or d < 0:
            return _enclosing(*(0.0 if math.isinf(y) else x / y for x in (a, b) for y in (c, d)))
        case "floor" | "ceil":  # A value within rounding of a whole number counts as that.
            to_integer = math.floor if op == "floor" else math.ceil
            ends = (
                a - _ROUNDING_TOLERANCE * abs(a) if a % 1 else a,
                b + _ROUNDING_TOLERANCE * abs(b) if b % 1 else b,
            )
            return _enclosing(*(float(to_integer(x)) if math.isfinite(x) else x for x in ends))
        case "pow" if c == d > 0 and (a >= 0 or c % 2 == 0):
            return _power(max(a, -b, 0.0), c), _power(max(-a, b), c)
        case "pow" if a > 0:
            return _enclosing(*(_power(x, y) for x in (a, b) for y in (c, d)))
        case "sqrt" if a >= 0:
            return math.sqrt(a), math.sqrt(b)
        case "log" if a > 0:
            return math.log(a), math.log(b)
        case "exp":
            return _power(math.e, a), _power(math.e, b)
    return ANY


def _power(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except OverflowError:
        return math.inf
