"""Bound a formula by numbers, from the ranges of the variables and from guards.

Every answer is conservative: in doubt, it is "unknown". The analysis keeps a flattened model small,
as it drops combinations of commands that exclude each other, and checks that cannot fail.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.conditions import linear_terms, operands, without_outer_not
from rarecli.expressions.analysis.intervals import IntervalArithmetic
from rarecli.expressions.interpreter import evaluate_with
from rarecli.expressions.tree import Expr

Span = tuple[float, float]
"""A closed interval, (low, high), that contains every value of a formula."""
Box = Mapping[int, Span]
"""A set of states, given by narrower spans for some of the variables, by their positions."""
ANY: Span = (-math.inf, math.inf)
"""The span of a formula of which nothing is known, and which may even be NaN."""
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
            elif node.args:
                args = tuple([spans[arg] for arg in node.args])
                spans[node] = _span(node.op, args, tuple([arg.boolean for arg in node.args]))
            elif node.constant is not None:
                spans[node] = node.constant, node.constant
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
    return {
        i: (min(low, second[i][0]), max(high, second[i][1]))
        for i, (low, high) in first.items()
        if i in second
    }


@lru_cache(maxsize=2**14)  # A flattened model repeats a few operations on a few spans.
def _span(op: str, args: tuple[Span, ...], boolean: tuple[bool, ...]) -> Span:
    """Return the span of an operation, given those of its arguments, or `ANY` if it may be NaN."""
    if not _is_in_domain(op, args[0], args[-1]):
        return ANY
    if op in (*ex.COMPARISONS, "floor", "ceil"):
        args = tuple(_with_rounding(span, absolute=op in ex.COMPARISONS) for span in args)
    intervals = [(ex.number(low), ex.number(high)) for low, high in args]
    low, high = (
        float(evaluate_with(end, {})) if end.constant is None else end.constant  # On overflow.
        for end in IntervalArithmetic().of_operation(op, intervals, boolean)
    )
    if op == "pow" and not _is_whole_constant(args[-1]):  # Its logarithms lose some digits.
        low, high = low * (1 - _ROUNDING_TOLERANCE), high * (1 + _ROUNDING_TOLERANCE)
    return (low, high) if low <= high else ANY


def _is_in_domain(op: str, first: Span, last: Span) -> bool:
    """Return whether the operation has a value for all first and last arguments in these spans."""
    low, high = last
    match op:
        case "div":
            return low > 0 or high < 0
        case "sqrt":
            return low >= 0
        case "log":
            return low > 0
        case "pow":
            return first[0] > 0 or (low > 0 and (first[0] == 0 or _is_whole_constant(last)))
    return True


def _is_whole_constant(span: Span) -> bool:
    low, high = span
    return low == high and low % 1 == 0


def _with_rounding(span: Span, absolute: bool) -> Span:
    """Return the span with each end that is not whole moved outwards by the rounding tolerance."""
    low, high = (
        end + outwards * _ROUNDING_TOLERANCE * max(abs(end), 1 if absolute else 0)
        if math.isfinite(end) and end % 1
        else end
        for end, outwards in zip(span, (-1, 1), strict=True)
    )
    return low, high
