"""Translate libSBML's MathML to terms. A Boolean counts as 0 or 1, and a nonzero number as true."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

from rarecli.errors import InputError
from rarecli.formats.sbml.document import libsbml
from rarecli.formats.terms import FunctionDefinition, Term

TIME = "the time"
"""The name under which terms read the time. It cannot clash, as no SBML identifier has a space."""
_BOOLEAN_OPERATIONS = ("truth", "and", "or", "not", "implies", "eq", "ne", "lt", "le", "gt", "ge")
"""The operations whose result is a Boolean."""
_RELATIONS = {"EQ": "eq", "NEQ": "ne", "LT": "lt", "LEQ": "le", "GT": "gt", "GEQ": "ge"}
"""The operation for each of libSBML's comparisons."""
_DIRECT_OPERATIONS = {"MINUS": "sub", "DIVIDE": "div", "POWER": "pow", "CEILING": "ceil"} | {
    kind: kind.lower() for kind in ("ABS", "EXP", "FLOOR", "SIN", "COS", "TANH", "QUOTIENT", "REM")
}
"""The operation for each of libSBML's functions that needs no rewriting."""
_CONSTANTS = {"CONSTANT_E": math.e, "CONSTANT_PI": math.pi, "NAME_AVOGADRO": 6.02214179e23}
"""The value of each named constant. Avogadro's number is the one that SBML level 3 prescribes."""
_REFUSED = {"FUNCTION_DELAY": "delay", "FUNCTION_RATE_OF": "rateOf", "LAMBDA": "lambda"}
"""What an error calls each kind of node that is not supported."""
_KINDS = {getattr(libsbml, k): k.removeprefix("AST_") for k in dir(libsbml) if k.startswith("AST_")}
"""The name of each of libSBML's node types, without its prefix `AST_`, by the type's code."""


@dataclass(frozen=True)
class MathReader:
    """The translator of one element's formula.

    Every term gets the element's line, as libSBML keeps no lines within a formula.
    """

    file: str
    line: int

    def number(self, node: Any) -> Term:
        """Return the term for a formula that is used as a number."""
        return self._as_number(self._term(node))

    def condition(self, node: Any) -> Term:
        """Return the term for a formula that is used as a Boolean."""
        return self._as_truth(self._term(node))

    def function(self, node: Any) -> FunctionDefinition:
        """Return the function that a lambda defines."""
        parts = _children(node)
        if not node.isLambda() or node.getNumBvars() != len(parts) - 1:
            raise self._error("a function definition needs a lambda with a body.")
        return FunctionDefinition(
            [str(part.getName()) for part in parts[:-1]], self.number(parts[-1])
        )

    def _error(self, message: str) -> InputError:
        return InputError(f"{self.file}:{self.line}: {message}")

    def _operation(self, op: str, *args: Term | float) -> Term:
        return Term(
            op, self.line, tuple(a if isinstance(a, Term) else self._literal(a) for a in args)
        )

    def _literal(self, value: float) -> Term:
        return Term("number", self.line, data=value)

    def _as_number(self, term: Term) -> Term:
        return self._operation("where", term, 1, 0) if term.op in _BOOLEAN_OPERATIONS else term

    def _as_truth(self, term: Term) -> Term:
        return term if term.op in _BOOLEAN_OPERATIONS else self._operation("ne", term, 0)

    def _term(self, root: Any) -> Term:
        """Return the term for a formula, without recursion, as a long sum is nested in pairs."""
        order, pending = [], [root]
        while pending:
            node = pending.pop()
            order.append(node)
            pending.extend(_children(node))
        terms: list[Term] = []
        for node in reversed(order):
            first = len(terms) - node.getNumChildren()
            terms[first:] = [self._translate_node(node, terms[first:])]
        return terms[0]

    def _translate_node(self, node: Any, args: list[Term]) -> Term:
        """Return the term for one node, given the terms for its children."""
        kind = _KINDS.get(node.getType(), "UNKNOWN")
        name = _REFUSED.get(kind) or node.getName() or node.getOperatorName() or "this element"
        if kind in _REFUSED:
            raise self._error(f"{name} in a formula is not supported.")
        if not node.hasCorrectNumberArguments():
            raise self._error(f"{name[:60]} cannot take {len(args)} arguments.")
        if node.isNumber() or kind in _CONSTANTS:
            return self._literal(_CONSTANTS.get(kind) or self._value(node))
        if kind in ("CONSTANT_TRUE", "CONSTANT_FALSE"):
            return Term("truth", self.line, data=kind == "CONSTANT_TRUE")
        if kind in ("NAME", "NAME_TIME"):
            return Term("name", self.line, data=TIME if kind == "NAME_TIME" else name)
        if kind.startswith("LOGICAL_"):
            return self._logical(kind, [*map(self._as_truth, args)])
        if kind == "FUNCTION_PIECEWISE":
            return self._piecewise(args)
        args = [*map(self._as_number, args)]
        if kind == "FUNCTION":
            return Term("call", self.line, tuple(args), name)
        if relation := _RELATIONS.get(kind.removeprefix("RELATIONAL_")):
            return self._logical(
                "LOGICAL_AND", [self._operation(relation, *p) for p in pairwise(args)]
            )
        if (term := self._arithmetic(kind.removeprefix("FUNCTION_"), args)) is None:
            raise self._error(f"the function {name[:60]} is not supported.")
        return term

    def _value(self, node: Any) -> float:
        """Return the value of a number, correctly rounded."""
        value = float(node.getValue())
        # libSBML computes mantissa × 10^exponent, which adds a rounding error.
        if node.getType() == libsbml.AST_REAL_E and math.isfinite(value):
            digits, _, exponent = f"{node.getMantissa()!r}".partition("e")
            value = float(f"{digits}e{int(exponent or 0) + node.getExponent()}") if value else 0.0
        return value

    def _folded(self, op: str, args: Sequence[Term], empty: Term) -> Term:
        """Return the arguments folded from the left by `op`, or `empty` if there are none."""
        return reduce(lambda a, b: self._operation(op, a, b), args) if args else empty

    def _logical(self, kind: str, args: list[Term]) -> Term:
        op = kind.removeprefix("LOGICAL_").lower()
        if op in ("not", "implies"):
            return self._operation(op, *args)
        empty = Term("truth", self.line, data=op == "and")
        return self._folded("ne" if op == "xor" else op, args, empty)

    def _piecewise(self, args: list[Term]) -> Term:
        """Return the term for a <piecewise>. Where no piece applies it is 0 / 0, which ends a
        run."""
        result = self._as_number(args[-1]) if args else self._literal(0)
        result = result if len(args) % 2 else self._operation("div", 0, result)
        for value, test in reversed(list(zip(args[::2], args[1::2], strict=False))):
            result = self._operation("where", self._as_truth(test), self._as_number(value), result)
        return result

    def _arithmetic(self, kind: str, args: list[Term]) -> Term | None:
        """Return the term for an arithmetic function, or None if it is not supported."""
        operation = self._operation
        match kind, args:
            case "PLUS", _:
                return self._folded("add", args, self._literal(0))
            case "TIMES", _:
                return self._folded("mul", args, self._literal(1))
            case "MIN" | "MAX", [first, *_]:
                return self._folded(kind.lower(), args, first)
            case "MINUS", [x]:
                return operation("neg", x)
            case "ROOT", [degree, x]:
                return operation("pow", x, operation("div", 1, degree))
            case "LOG", [base, x]:
                return operation("log", x, base)
            case "LN", [x]:
                return operation("log", x, math.e)
            case "TAN", [x]:
                return operation("div", operation("sin", x), operation("cos", x))
            case "SINH" | "COSH", [x]:
                op = "sub" if kind == "SINH" else "add"
                return operation(
                    "div",
                    operation(op, operation("exp", x), operation("exp", operation("neg", x))),
                    2,
                )
        return operation(_DIRECT_OPERATIONS[kind], *args) if kind in _DIRECT_OPERATIONS else None


def _children(node: Any) -> list[Any]:
    return [node.getChild(index) for index in range(node.getNumChildren())]
