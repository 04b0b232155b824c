"""A condition in a normal form that does not depend on how it was spelt.

Each comparison becomes a Bound on a quantity: terms on one side, a number on the other, the
smallest coefficient 1. Increasing functions are undone, and `min`, `max`, `abs` and `if` become
`Each` and `Either`. So `log(2 * x) > 1`, `not x <= e / 2` and `e - 2 * x < 0` are one Bound.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal, TypeAlias

from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.rounding import without_ties
from rarecli.expressions.tree import Expr

Sense: TypeAlias = Literal[">=", ">", "=="]
Terms: TypeAlias = dict[Expr, float]
_MOST_READINGS = 5000
"""Nested `if`s multiply. Beyond so many comparisons, the rest are left as they are."""


@dataclass(frozen=True)
class Bound:
    quantity: Expr
    sense: Sense
    edge: float


@dataclass(frozen=True)
class Each:
    parts: tuple[Condition, ...]


@dataclass(frozen=True)
class Either:
    parts: tuple[Condition, ...]


Condition: TypeAlias = Bound | Each | Either
ALWAYS, NEVER = Each(()), Either(())


def each(parts: Iterable[Condition]) -> Condition:
    flat = [p for part in parts for p in (part.parts if isinstance(part, Each) else [part])]
    kept = tuple(dict.fromkeys(flat))
    return NEVER if NEVER in kept else kept[0] if len(kept) == 1 else Each(kept)


def either(parts: Iterable[Condition]) -> Condition:
    flat = [p for part in parts for p in (part.parts if isinstance(part, Either) else [part])]
    kept = tuple(dict.fromkeys(flat))
    return ALWAYS if ALWAYS in kept else kept[0] if len(kept) == 1 else Either(kept)


def bounds(condition: Condition) -> Iterator[Bound]:
    if isinstance(condition, Bound):
        yield condition
    else:
        for part in condition.parts:
            yield from bounds(part)


def read(condition: Expr) -> Condition:
    return _Reader().truth(without_ties(condition), True)


def compare(quantity: Expr, sense: Sense, edge: float) -> Condition:
    return _Reader().compare(quantity, sense, edge)


def operands(node: Expr) -> list[Expr]:
    """The terms of a chain of one operation, such as a, b and c of `a or b or c`."""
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


def linear_terms(root: Expr) -> tuple[Terms, float]:
    """The root as Σ coefficient × term + a number, with terms that are not sums themselves."""
    factors, terms, offset = {root: 1.0}, {}, 0.0
    for node in reversed(ex.walk([root])):
        if not (factor := factors.get(node)):
            continue
        if node.constant is not None:
            offset += factor * node.constant
        elif (parts := _summands(node)) is None:
            terms[node] = factor
        else:
            for part, own in parts:
                factors[part] = factors.get(part, 0.0) + factor * own
    return terms, offset


def _summands(node: Expr) -> list[tuple[Expr, float]] | None:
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
    result = ex.ZERO
    for term in sorted(terms, key=_rank):
        size = float(f"{abs(terms[term]):.12g}")
        scaled = term if size == 1 else size * term
        if terms[term] > 0:
            result = result + scaled
        else:
            result = -scaled if result is ex.ZERO else result - scaled
    return result


def _rank(term: Expr) -> tuple[list[str], str]:
    return sorted(f"{key:>6}" for key in ex.keys(term)), term.op


def direction(quantity: Expr) -> Expr:
    """The quantity without its offset, scale and sign."""
    if not (terms := linear_terms(quantity)[0]):
        return ex.ZERO
    unit = math.copysign(min(map(abs, terms.values())), terms[min(terms, key=_rank)])
    return _sum({term: factor / unit for term, factor in terms.items()})


class _Reader:
    def __init__(self) -> None:
        self.left = _MOST_READINGS

    def truth(self, node: Expr, wanted: bool) -> Condition:
        self.left -= 1
        if self.left < 0 and node.op not in ex.COMPARISONS:
            return Bound(ex.truth(node) if wanted else ~node, ">=", 1)
        if node.op == "not":
            return self.truth(node.args[0], not wanted)
        if node.op in ("and", "or"):
            parts = [self.truth(part, wanted) for part in operands(node)]
            return each(parts) if (node.op == "and") == wanted else either(parts)
        if node.op in ("lt", "le"):
            small, large = node.args if wanted else node.args[::-1]
            return self.compare(large - small, ">" if (node.op == "lt") == wanted else ">=", 0)
        if node.op == "isnan":
            return NEVER if wanted else ALWAYS
        if node.op == "where":
            test, then, otherwise = node.args
            return self._cases(test, self.truth(then, wanted), self.truth(otherwise, wanted))
        gap = node.args[0] - node.args[1] if node.op in ("eq", "ne") else node
        if (node.op == "eq") == wanted:
            return self.compare(gap, "==", 0)
        return either([self.compare(gap, ">", 0), self.compare(-gap, ">", 0)])

    def _cases(self, test: Expr, then: Condition, otherwise: Condition) -> Condition:
        if then == otherwise:
            return then
        yes = ALWAYS if otherwise == ALWAYS else self.truth(test, True)
        no = ALWAYS if then == ALWAYS else self.truth(test, False)
        return either([each([yes, then]), each([no, otherwise])])

    def compare(self, quantity: Expr, sense: Sense, edge: float) -> Condition:
        terms, offset = linear_terms(quantity)
        edge, self.left = edge - offset, self.left - 1
        if not terms or not math.isfinite(edge):
            return _verdict(0, sense, edge)
        unit = min(map(abs, terms.values()))
        if sense == "==":
            unit = math.copysign(unit, terms[min(terms, key=_rank)])
        terms, edge = {term: factor / unit for term, factor in terms.items()}, edge / unit
        opened = self._opened(terms, sense, edge) if self.left > 0 else None
        return opened or Bound(_sum(terms), sense, float(f"{edge:.13g}") + 0.0)

    def _opened(self, terms: Terms, sense: Sense, edge: float) -> Condition | None:
        forks = [term for term in terms if term.op in ("min", "max", "abs")]
        if len(terms) == 1 and not forks:
            ((term, sign),) = terms.items()
            return self._undone(term, sign, sense, edge)
        if len(forks) != 1:
            return None
        fork, factor = forks[0], terms[forks[0]]
        rest = _sum({term: own for term, own in terms.items() if term is not fork})
        sides = [fork.args[0], -fork.args[0]] if fork.op == "abs" else operands(fork)
        values = [factor * side + rest for side in sides]
        join, dual = (either, each) if (fork.op != "min") == (factor > 0) else (each, either)
        if sense != "==":
            return join(self.compare(value, sense, edge) for value in values)
        # max(a, b) == c needs one side to reach c, and neither to pass it.
        at_least = join(self.compare(value, ">=", edge) for value in values)
        return each([at_least, dual(self.compare(-value, ">=", -edge) for value in values)])

    def _undone(self, term: Expr, sign: float, sense: Sense, edge: float) -> Condition | None:
        """sign × term against the edge, as a condition on the term's argument."""
        if term.boolean:
            return self._cases(term, _verdict(sign, sense, edge), _verdict(0, sense, edge))
        if term.op in ("where", "and", "or"):
            test, last = term.args[0], term.args[-1]
            cases = {"where": term.args[1:], "and": (last, ex.ZERO), "or": (test, last)}[term.op]
            then, otherwise = (self.compare(sign * case, sense, edge) for case in cases)
            return self._cases(test, then, otherwise)
        if not term.args or not (inverse := _inverse(term, sign * edge)):
            return None
        inner, value = inverse
        return self.compare(sign * inner, sense, sign * value)


def _verdict(value: float, sense: Sense, edge: float) -> Condition:
    holds = value == edge if sense == "==" else value > edge if sense == ">" else value >= edge
    return ALWAYS if holds else NEVER


def _inverse(term: Expr, value: float) -> tuple[Expr, float] | None:
    """If the term increases with something, that, and what it is where the term has the value."""
    inner = term.args[0]
    if term.op == "log":
        return inner, math.exp(min(value, 700))
    if term.op == "exp":
        return inner, math.log(value) if value > 0 else -math.inf
    if term.op == "tanh" and abs(value) < 1:
        return inner, math.atanh(value)
    if term.op in ("erf", "normal_cdf"):
        chance, unit = ((1 + value) / 2, math.sqrt(2)) if term.op == "erf" else (value, 1)
        return (inner, NormalDist().inv_cdf(chance) / unit) if 0 < chance < 1 else None
    squared = term.op == "mul" and term.args[1] is inner
    given = term.args[1].constant if term.op == "pow" else None
    power = 0.5 if term.op == "sqrt" else 2.0 if squared else given
    if power is None or power < 0.01:
        return None
    root = math.copysign(math.exp(min(math.log(abs(value)) / power, 700)), value) if value else 0.0
    return abs(inner) if power % 2 == 0 else inner, root
