"""Put a condition in normal form, in two stages.

`negation_normal_form` pushes every `not` into the comparisons. It keeps their sides as they were
written, for results that show the user's own text or are in the user's own units.

`normal_form` goes on to a form that does not depend on the spelling. Each comparison becomes a
`QuantityBound`: terms on one side, a number on the other, and the smallest coefficient ±1.
Increasing functions are inverted, and `min`, `max`, `abs` and `if` become `AllOf` and `AnyOf`.
So `log(2 * x) > 1`, `not x <= e / 2` and `e - 2 * x < 0` are the same bound.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal, TypeAlias

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.rounding import without_snaps
from rarecli.expressions.tree import Expr

Sense: TypeAlias = Literal[">=", ">", "=="]
"""The relation of a quantity to its threshold. An upper bound is written by negating both."""
Terms: TypeAlias = dict[Expr, float]
"""The coefficient of each term of a linear combination."""
_MAX_EXPANSIONS = 5000
"""The most subconditions that are expanded for one condition. Nested `if`s multiply their
number, so any beyond this are left as they are."""


@dataclass(frozen=True)
class QuantityBound:
    """The comparison of a quantity with a constant threshold, such as x + 2 y >= 5."""

    quantity: Expr
    sense: Sense
    threshold: float


@dataclass(frozen=True)
class AllOf:
    """A conjunction: the condition that all of the parts hold."""

    parts: tuple[Condition, ...]


@dataclass(frozen=True)
class AnyOf:
    """A disjunction: the condition that at least one of the parts holds."""

    parts: tuple[Condition, ...]


Condition: TypeAlias = QuantityBound | AllOf | AnyOf
"""A condition in normal form."""
ALWAYS = AllOf(())
"""The condition that always holds: the empty conjunction."""
NEVER = AnyOf(())
"""The condition that never holds: the empty disjunction."""


def conjunction(parts: Iterable[Condition]) -> Condition:
    """Return the condition that all parts hold, flattened and without repeats."""
    flat = [p for part in parts for p in (part.parts if isinstance(part, AllOf) else [part])]
    kept = tuple(dict.fromkeys(flat))
    if NEVER in kept:
        return NEVER
    return kept[0] if len(kept) == 1 else AllOf(kept)


def disjunction(parts: Iterable[Condition]) -> Condition:
    """Return the condition that at least one part holds, flattened and without repeats."""
    flat = [p for part in parts for p in (part.parts if isinstance(part, AnyOf) else [part])]
    kept = tuple(dict.fromkeys(flat))
    if ALWAYS in kept:
        return ALWAYS
    return kept[0] if len(kept) == 1 else AnyOf(kept)


def bounds(condition: Condition) -> Iterator[QuantityBound]:
    """Yield every comparison in a condition, from left to right."""
    if isinstance(condition, QuantityBound):
        yield condition
    else:
        for part in condition.parts:
            yield from bounds(part)


def normal_form(condition: Expr) -> Condition:
    """Return the normal form of the condition that an expression is true."""
    return _ConditionNormaliser().truth(without_snaps(condition))


def compare(quantity: Expr, sense: Sense, threshold: float) -> Condition:
    """Return the normal form of the comparison of a quantity with a constant threshold."""
    return _ConditionNormaliser().compare(quantity, sense, threshold)


def operands(node: Expr) -> list[Expr]:
    """Return the operands of a chain of one operation, such as a, b and c of `a or b or c`."""
    found, pending, seen = [], [node], set()
    while pending:
        if (item := pending.pop()) in seen:
            continue
        if node.op in ("and", "or", "min", "max"):  # Definitions can repeat a term 2^n times.
            seen.add(item)
        if item.op == node.op:
            pending.extend(item.args[::-1])
        else:
            found.append(item)
    return found


def negation(condition: Expr) -> Expr:
    """Return `not condition`, with the `not` moved one level inwards where that is possible."""
    match condition.op:
        case "not":
            return condition.args[0]
        case "and" | "or":
            join = ex.any_of if condition.op == "and" else ex.all_of
            return join(~part for part in operands(condition))
        case "lt" | "le":
            return ex.apply("le" if condition.op == "lt" else "lt", *condition.args[::-1])
        case "eq" | "ne":
            return ex.apply("ne" if condition.op == "eq" else "eq", *condition.args)
    return ~condition


def without_outer_not(condition: Expr) -> Expr:
    """Return the first level of the negation normal form, which leaves the operands as they are."""
    while condition.op == "not" and (inner := negation(condition.args[0])) is not condition:
        condition = inner
    return condition


def negation_normal_form(condition: Expr) -> Expr:
    """Return the same condition with every `not` pushed into the comparisons."""
    condition = without_outer_not(condition)
    if condition.op not in ("and", "or"):
        return condition
    join = ex.any_of if condition.op == "or" else ex.all_of
    return join(map(negation_normal_form, operands(condition)))


def disjuncts(condition: Expr, limit: int) -> list[Expr]:
    """Return conditions whose union is this one, which must be in negation normal form.

    They are the sides of each `or`, of a `max` or an `abs` that must be large, and of a `min` that
    must be small. An `and` is multiplied out unless that gives more than `limit` parts.
    """
    parts: list[Expr] = []
    if condition.op == "and":
        choices = [disjuncts(part, limit) for part in operands(condition)]
        if math.prod(map(len, choices)) <= limit:
            return [ex.all_of(combination) for combination in itertools.product(*choices)]
    elif condition.op == "or":
        parts = operands(condition)
    elif condition.op in ("lt", "le"):
        small, large = condition.args
        if large.op in ("max", "abs"):
            parts = [ex.apply(condition.op, small, side) for side in _sides(large)]
        elif small.op == "min":
            parts = [ex.apply(condition.op, side, large) for side in _sides(small)]
    elif condition.op == "eq":
        for value, largest in (condition.args, condition.args[::-1]):
            if largest.op in ("max", "abs"):  # The other sides must also be no larger.
                parts = [ex.apply("eq", value, side) for side in _sides(largest)]
                return [each & condition for part in parts for each in disjuncts(part, limit)]
    return [each for part in parts for each in disjuncts(part, limit)] or [condition]


def _sides(extremum: Expr) -> list[Expr]:
    """Return the expressions among which a `min`, a `max` or an `abs` chooses."""
    return [extremum.args[0], -extremum.args[0]] if extremum.op == "abs" else operands(extremum)


def linear_terms(root: Expr) -> tuple[Terms, float]:
    """Return the coefficients and the offset that write `root` as Σ coefficient × term + offset.

    No term is itself a sum or a constant multiple.
    """
    factors, terms, offset = {root: 1.0}, {}, 0.0
    for node in reversed(ex.walk([root])):
        if not (factor := factors.get(node)):
            continue
        if node.constant is not None:
            offset += factor * node.constant
        elif (parts := _summands(node)) is None:
            terms[node] = factor
        else:
            for part, coefficient in parts:
                factors[part] = factors.get(part, 0.0) + factor * coefficient
    return terms, offset


def _summands(node: Expr) -> list[tuple[Expr, float]] | None:
    """Return a node's arguments with their coefficients, or None if it is not linear in them."""
    if node.op in ("add", "sub", "neg"):
        signs = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}[node.op]
        return list(zip(node.args, signs, strict=True))
    if node.op == "div" and node.args[1].constant:
        return [(node.args[0], 1 / node.args[1].constant)]
    if node.op in ("mul", "fma"):
        for number, other in (node.args[:2], node.args[1::-1]):
            if number.constant is not None:
                return [(other, number.constant), *((arg, 1.0) for arg in node.args[2:])]
    return None


def _sum(terms: Terms) -> Expr:
    """Return Σ coefficient × term, in a standard order and with coefficients of 12 digits."""
    result = ex.ZERO
    for term in sorted(terms, key=_sort_key):
        size = float(f"{abs(terms[term]):.12g}")
        scaled = term if size == 1 else size * term
        if terms[term] > 0:
            result = result + scaled
        else:
            result = -scaled if result is ex.ZERO else result - scaled
    return result


def _sort_key(term: Expr) -> tuple[list[str], str]:
    """Return the key that sorts terms: by the variables that they read, and then by operation."""
    return sorted(f"{key:>6}" for key in ex.keys(term)), term.op


def direction(quantity: Expr) -> Expr:
    """Return the quantity without its offset, scale and sign, so that q and 3 − 2 q are alike."""
    terms, _ = linear_terms(quantity)
    if not terms:
        return ex.ZERO
    unit = math.copysign(min(map(abs, terms.values())), terms[min(terms, key=_sort_key)])
    return _sum({term: factor / unit for term, factor in terms.items()})


class _ConditionNormaliser:
    """The conversion of one condition to normal form, with a limit on how much it expands."""

    def __init__(self) -> None:
        self.expansions_left = _MAX_EXPANSIONS

    def truth(self, node: Expr) -> Condition:
        """Return the normal form of the condition that the node is true."""
        self.expansions_left -= 1
        node = without_outer_not(node)
        if self.expansions_left < 0 and node.op not in ex.COMPARISONS:
            return QuantityBound(ex.truth(node), ">=", 1)
        if node.op in ("and", "or"):
            parts = [self.truth(part) for part in operands(node)]
            return conjunction(parts) if node.op == "and" else disjunction(parts)
        if node.op in ("lt", "le"):
            return self.compare(node.args[1] - node.args[0], ">" if node.op == "lt" else ">=", 0)
        negated = node.op == "not"
        atom = node.args[0] if negated else node
        if atom.op == "isnan":
            return ALWAYS if negated else NEVER
        if atom.op == "where":
            then, otherwise = (self.truth(~case if negated else case) for case in atom.args[1:])
            return self._cases(atom.args[0], then, otherwise)
        gap = atom.args[0] - atom.args[1] if atom.op in ("eq", "ne") else atom
        if negated or atom.op == "eq":
            return self.compare(gap, "==", 0)
        return disjunction([self.compare(gap, ">", 0), self.compare(-gap, ">", 0)])

    def _cases(self, test: Expr, then: Condition, otherwise: Condition) -> Condition:
        """Return the normal form of `then if test else otherwise`."""
        if then == otherwise:
            return then
        yes = ALWAYS if otherwise == ALWAYS else self.truth(test)
        no = ALWAYS if then == ALWAYS else self.truth(~test)
        return disjunction([conjunction([yes, then]), conjunction([no, otherwise])])

    def compare(self, quantity: Expr, sense: Sense, threshold: float) -> Condition:
        """Return the normal form of a comparison, scaled so that its least coefficient is ±1."""
        terms, offset = linear_terms(quantity)
        threshold = threshold - offset
        self.expansions_left -= 1
        if not terms or not math.isfinite(threshold):
            return _constant_comparison(0, sense, threshold)
        unit = min(map(abs, terms.values()))
        if sense == "==":
            unit = math.copysign(unit, terms[min(terms, key=_sort_key)])
        terms = {term: factor / unit for term, factor in terms.items()}
        threshold = threshold / unit
        expanded = self._expanded(terms, sense, threshold) if self.expansions_left > 0 else None
        return expanded or QuantityBound(_sum(terms), sense, float(f"{threshold:.13g}") + 0.0)

    def _expanded(self, terms: Terms, sense: Sense, threshold: float) -> Condition | None:
        """Return a comparison of Σ coefficient × term in simpler parts, or None if it has none.

        A single `min`, `max` or `abs` among the terms is split into its branches. Any other term is
        inverted if it is the only one.
        """
        extrema = [term for term in terms if term.op in ("min", "max", "abs")]
        if len(terms) == 1 and not extrema:
            ((term, sign),) = terms.items()
            return self._inverted(term, sign, sense, threshold)
        if len(extrema) != 1:
            return None
        (extremum,) = extrema
        factor = terms[extremum]
        rest = _sum(
            {term: coefficient for term, coefficient in terms.items() if term is not extremum}
        )
        values = [factor * side + rest for side in _sides(extremum)]
        join, dual = (
            (disjunction, conjunction)
            if (extremum.op != "min") == (factor > 0)
            else (conjunction, disjunction)
        )
        if sense != "==":
            return join(self.compare(value, sense, threshold) for value in values)
        # max(a, b) == c needs one side to reach c, and neither to pass it.
        at_least = join(self.compare(value, ">=", threshold) for value in values)
        return conjunction(
            [at_least, dual(self.compare(-value, ">=", -threshold) for value in values)]
        )

    def _inverted(
        self, term: Expr, sign: float, sense: Sense, threshold: float
    ) -> Condition | None:
        """Return a comparison of sign × term as a condition on the term's arguments, or None."""
        if term.boolean:
            return self._cases(
                term,
                _constant_comparison(sign, sense, threshold),
                _constant_comparison(0, sense, threshold),
            )
        if term.op in ("where", "and", "or"):
            test, last = term.args[0], term.args[-1]
            cases = {"where": term.args[1:], "and": (last, ex.ZERO), "or": (test, last)}[term.op]
            then, otherwise = (self.compare(sign * case, sense, threshold) for case in cases)
            return self._cases(test, then, otherwise)
        if not term.args or not (inverse := _inverse(term, sign * threshold)):
            return None
        inner, value = inverse
        return self.compare(sign * inner, sense, sign * value)


def _constant_comparison(value: float, sense: Sense, threshold: float) -> Condition:
    """Return ALWAYS or NEVER, as the comparison of two numbers holds or fails."""
    if sense == "==":
        holds = value == threshold
    elif sense == ">":
        holds = value > threshold
    else:
        holds = value >= threshold
    return ALWAYS if holds else NEVER


def _inverse(term: Expr, value: float) -> tuple[Expr, float] | None:
    """Return (u, f⁻¹(value)) if the term is f(u) for a known increasing f, and otherwise None."""
    inner = term.args[0]
    if term.op == "log":
        return inner, math.exp(min(value, 700))
    if term.op == "exp":
        return inner, math.log(value) if value > 0 else -math.inf
    if term.op == "tanh" and abs(value) < 1:
        return inner, math.atanh(value)
    if term.op in ("erf", "normal_cdf"):
        probability, unit = ((1 + value) / 2, math.sqrt(2)) if term.op == "erf" else (value, 1)
        return (inner, NormalDist().inv_cdf(probability) / unit) if 0 < probability < 1 else None
    power: float | None = None
    if term.op == "sqrt":
        power = 0.5
    elif term.op == "mul" and term.args[1] is inner:
        power = 2.0
    elif term.op == "pow":
        power = term.args[1].constant
    if power is None or power < 0.01:
        return None
    root = math.copysign(math.exp(min(math.log(abs(value)) / power, 700)), value) if value else 0.0
    return abs(inner) if power % 2 == 0 else inner, root
