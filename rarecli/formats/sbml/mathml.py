"""Turn libSBML's MathML into terms. A truth counts as 0 or 1, and a number but 0 as true."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

from rarecli.errors import InputError
from rarecli.formats.sbml.document import libsbml
from rarecli.formats.terms import Function, Term

TIME = "the time"
"""No identifier has a space."""
_TRUTHS = ("truth", "and", "or", "not", "implies", "eq", "ne", "lt", "le", "gt", "ge")
_RELATIONS = {"EQ": "eq", "NEQ": "ne", "LT": "lt", "LEQ": "le", "GT": "gt", "GEQ": "ge"}
_PLAIN = {"MINUS": "sub", "DIVIDE": "div", "POWER": "pow", "CEILING": "ceil"} | {
    kind: kind.lower() for kind in ("ABS", "EXP", "FLOOR", "SIN", "COS", "TANH", "QUOTIENT", "REM")
}
_CONSTANTS = {"CONSTANT_E": math.e, "CONSTANT_PI": math.pi, "NAME_AVOGADRO": 6.02214179e23}
_REFUSED = {"FUNCTION_DELAY": "delay", "FUNCTION_RATE_OF": "rateOf", "LAMBDA": "lambda"}
_KINDS = {getattr(libsbml, k): k.removeprefix("AST_") for k in dir(libsbml) if k.startswith("AST_")}


@dataclass(frozen=True)
class MathReader:
    """For the formula of one element, as libSBML keeps no lines within a formula."""

    file: str
    line: int

    def number(self, node: Any) -> Term:
        return self._as_number(self._term(node))

    def condition(self, node: Any) -> Term:
        return self._as_truth(self._term(node))

    def function(self, node: Any) -> Function:
        parts = _children(node)
        if not node.isLambda() or node.getNumBvars() != len(parts) - 1:
            raise self._error("a function definition needs a lambda with a body.")
        return Function([str(part.getName()) for part in parts[:-1]], self.number(parts[-1]))

    def _error(self, message: str) -> InputError:
        return InputError(f"{self.file}:{self.line}: {message}")

    def _do(self, op: str, *args: Term | float) -> Term:
        return Term(op, self.line, tuple(a if isinstance(a, Term) else self._of(a) for a in args))

    def _of(self, value: float) -> Term:
        return Term("number", self.line, data=value)

    def _as_number(self, term: Term) -> Term:
        return self._do("where", term, 1, 0) if term.op in _TRUTHS else term

    def _as_truth(self, term: Term) -> Term:
        return term if term.op in _TRUTHS else self._do("ne", term, 0)

    def _term(self, root: Any) -> Term:
        """Without recursion, as a long sum is nested in pairs."""
        order, pending = [], [root]
        while pending:
            order.append(node := pending.pop())
            pending.extend(_children(node))
        terms: list[Term] = []
        for node in reversed(order):
            first = len(terms) - node.getNumChildren()
            terms[first:] = [self._applied(node, terms[first:])]
        return terms[0]

    def _applied(self, node: Any, args: list[Term]) -> Term:
        kind = _KINDS.get(node.getType(), "UNKNOWN")
        name = _REFUSED.get(kind) or node.getName() or node.getOperatorName() or "this element"
        if kind in _REFUSED:
            raise self._error(f"{name} in a formula is not supported.")
        if not node.hasCorrectNumberArguments():
            raise self._error(f"{name[:60]} cannot take {len(args)} arguments.")
        if node.isNumber() or kind in _CONSTANTS:
            return self._of(_CONSTANTS.get(kind) or self._value(node))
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
            return self._logical("LOGICAL_AND", [self._do(relation, *p) for p in pairwise(args)])
        if (term := self._arithmetic(kind.removeprefix("FUNCTION_"), args)) is None:
            raise self._error(f"the function {name[:60]} is not supported.")
        return term

    def _value(self, node: Any) -> float:
        value = float(node.getValue())
        if node.getType() == libsbml.AST_REAL_E and math.isfinite(value):  # Its product is rounded.
            digits, _, exponent = f"{node.getMantissa()!r}".partition("e")
            value = float(f"{digits}e{int(exponent or 0) + node.getExponent()}") if value else 0.0
        return value

    def _joined(self, op: str, args: Sequence[Term], empty: Term) -> Term:
        return reduce(lambda a, b: self._do(op, a, b), args) if args else empty

    def _logical(self, kind: str, args: list[Term]) -> Term:
        op = kind.removeprefix("LOGICAL_").lower()
        if op in ("not", "implies"):
            return self._do(op, *args)
        empty = Term("truth", self.line, data=op == "and")
        return self._joined("ne" if op == "xor" else op, args, empty)

    def _piecewise(self, args: list[Term]) -> Term:
        """Where no piece applies it is 0 / 0, which ends a run that gets there."""
        result = self._as_number(args[-1]) if args else self._of(0)
        result = result if len(args) % 2 else self._do("div", 0, result)
        for value, test in reversed(list(zip(args[::2], args[1::2], strict=False))):
            result = self._do("where", self._as_truth(test), self._as_number(value), result)
        return result

    def _arithmetic(self, kind: str, args: list[Term]) -> Term | None:
        do = self._do
        match kind, args:
            case "PLUS", _:
                return self._joined("add", args, self._of(0))
            case "TIMES", _:
                return self._joined("mul", args, self._of(1))
            case "MIN" | "MAX", [first, *_]:
                return self._joined(kind.lower(), args, first)
            case "MINUS", [x]:
                return do("neg", x)
            case "ROOT", [degree, x]:
                return do("pow", x, do("div", 1, degree))
            case "LOG", [base, x]:
                return do("log", x, base)
            case "LN", [x]:
                return do("log", x, math.e)
            case "TAN", [x]:
                return do("div", do("sin", x), do("cos", x))
            case "SINH" | "COSH", [x]:
                op = "sub" if kind == "SINH" else "add"
                return do("div", do(op, do("exp", x), do("exp", do("neg", x))), 2)
        return do(_PLAIN[kind], *args) if kind in _PLAIN else None


def _children(node: Any) -> list[Any]:
    return [node.getChild(index) for index in range(node.getNumChildren())]
