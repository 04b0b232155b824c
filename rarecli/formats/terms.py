"""Parsed formulas of model files, and the namespaces that translate them to expressions."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import NamedTuple

from rarecli.errors import InputError, digits, listing, suggestion
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.ranges import Ranges
from rarecli.expressions.tree import Expr
from rarecli.formats.operations import ARITHMETIC, CONNECTIVES, INTEGER_DIVISIONS, boolean_equality

MAX_TERMS = 1_000_000
"""The limit on the terms of a whole model, with its renamings and function calls written out."""
_MARKED_ZERO = ex.number(0, "bad divisor")
"""A zero with a label, by which `bad_divisions` recognises the NaN of a forbidden divisor."""
_MIRRORED = {"gt": "lt", "ge": "le"}
"""For > and >=, the comparison that means the same with its sides swapped."""


class Term(NamedTuple):
    """A node of a parsed formula, whose names are not yet resolved and whose types are
    unchecked."""

    op: str
    """An operation, or one of `number`, `truth`, `name` and `call`, which have `data`."""
    line: int
    args: tuple["Term", ...] = ()
    data: str | float = ""
    """The value of a literal, or the name of what is read or called."""


class TypedExpr(NamedTuple):
    """An expression, and whether the file's language takes it as a Boolean or as a number."""

    node: Expr
    is_truth: bool = False

    @staticmethod
    def of_variable(index: int, is_truth: bool) -> "TypedExpr":
        """Return the expression that reads a state variable. A Boolean is stored as 0 or 1."""
        return TypedExpr(ex.variable(index) >= 1 if is_truth else ex.variable(index), is_truth)


class ConstantDeclaration(NamedTuple):
    """The declaration of a constant in a model file."""

    name: str
    line: int
    type: str
    """One of `int`, `double` and `bool`."""
    value: Term | None
    """The formula for the value. None if the file leaves the constant open."""


class FunctionDefinition(NamedTuple):
    """The definition of a function in a model file."""

    parameters: Sequence[str]
    body: Term | None
    """The formula. None if the file only names the function, which it is then an error to call."""


class OpenConstantError(InputError):
    """The error that a constant is needed, but has no value."""


@dataclass
class _SharedState:
    """The state that a namespace shares with all those nested in it."""

    ranges: Ranges = field(default_factory=Ranges)
    terms: int = 0
    """The number of terms translated so far."""
    open_constants: list[str] = field(default_factory=list)
    """The names of the constants that have no value."""


class Namespace:
    """A scope of a model file's names, in which terms are translated to expressions.

    A name is evaluated when it is first read, so the order of a file does not matter, and a
    constant that only some property needs may stay open. A label's name includes its quotes. A name
    that is not declared here is sought in `outer`. If `lines` is false, `file` is a complete place,
    to which messages add no line number.
    """

    def __init__(self, file: str, outer: "Namespace | None" = None, lines: bool = True) -> None:
        self.file, self.outer, self.lines = file, outer, lines
        self.shared: _SharedState = outer.shared if outer else _SharedState()
        self.definitions: dict[str, Callable[[], TypedExpr]] = {}
        """For each name declared in this scope, the function that computes its value."""
        self.functions: dict[str, FunctionDefinition] = {}
        self._known: dict[object, TypedExpr] = {}
        """The values of the names, and of the function calls, that have been computed."""
        self._pending: set[str] = set()
        """The names that are being computed, by which a circular definition is detected."""

    @property
    def ranges(self) -> Ranges:
        """The ranges of the model's variables, which nested namespaces share."""
        return self.shared.ranges

    def place(self, line: int) -> str:
        """Return the "file:line" with which a message about this line begins."""
        return f"{self.file}:{line}" if self.lines else self.file

    def error(self, line: int, message: str) -> InputError:
        """Return an error with the message, placed at a line of the file."""
        return InputError(f"{self.place(line)}: {message}")

    def declare(self, name: str, line: int, make: Callable[[], TypedExpr]) -> None:
        """Declare a name whose value `make` computes when it is first read."""
        if name in self.definitions:
            raise self.error(line, f"{_quoted(name)} is declared twice.")
        self.definitions[name] = make

    def bind(self, name: str, line: int, value: TypedExpr) -> None:
        """Declare a name whose value is already known."""
        self.declare(name, line, lambda: value)

    def define(self, name: str, line: int, term: Term) -> None:
        """Declare a name that stands for a term, which is translated in this scope."""
        self.declare(name, line, lambda: self.translate(term))

    def declare_constant(
        self, constant: ConstantDeclaration, parameters: Mapping[str, Expr]
    ) -> None:
        """Declare a constant. A parameter of the same name overrides the value in the file."""
        name, line, kind, term = constant
        if term is None and name not in parameters:
            self.shared.open_constants.append(name)

        def make() -> TypedExpr:
            if name in parameters:
                node = parameters[name]
            elif term is None:
                others = [other for other in self.shared.open_constants if other != name]
                also = f" Also open: {listing(others)}." if others else ""
                raise OpenConstantError(
                    f'{self.place(line)}: the constant "{name}" has no value. Give it with '
                    f"--set {name}=…, or under `parameters`.{also}"
                )
            else:
                node = self.condition(term) if kind == "bool" else self.number(term)
            value = self._finite_constant(node, line, f'the constant "{name}"')
            if (kind == "int" and value % 1) or (kind == "bool" and value not in (0, 1)):
                wanted = "a whole number" if kind == "int" else "true or false"
                message = f'the constant "{name}" must be {wanted}, not {digits(value)}.'
                raise self.error(line, message)
            return TypedExpr(ex.truth(node), True) if kind == "bool" else TypedExpr(node)

        self.declare(name, line, make)

    def _scopes(self) -> Iterator["Namespace"]:
        """Yield this namespace, and then those that enclose it, from the inside out."""
        space: Namespace | None = self
        while space:
            yield space
            space = space.outer

    def has(self, name: str) -> bool:
        """Return whether the name is declared in this scope or in an enclosing one."""
        return any(name in space.definitions for space in self._scopes())

    def lookup(self, name: str, line: int) -> TypedExpr:
        """Return the value of a name that is read at `line`, or raise if it is unknown."""
        for space in self._scopes():
            if name in space.definitions:
                return space._cached(name, name, space.definitions[name], self.place(line))
        known = [other.strip('"') for space in self._scopes() for other in space.definitions]
        if self.has(f'"{name}"'):
            raise self.error(line, f'{name} is a label, so write it in quotes: "{name}".')
        noun = "label" if name.startswith('"') else "name"
        bare = name.strip('"')
        hint = suggestion(bare, set(known) - {bare})
        raise self.error(line, f'unknown {noun} "{bare[:60]}".{hint}')

    def _cached(
        self, key: object, name: str, make: Callable[[], TypedExpr], place: str
    ) -> TypedExpr:
        """Return the result of `make`, cached under `key`. Raise if `name` depends on itself."""
        if key not in self._known:
            if name in self._pending:
                raise InputError(f"{place}: {_quoted(name)} is defined by itself (recursion).")
            self._pending.add(name)
            try:
                self._known[key] = make()
            finally:
                self._pending.remove(name)
        return self._known[key]

    def exported(self) -> dict[str, Expr | str]:
        """Return each name's expression, or else its error message, for `FlatChain.names`.

        The label "x" is exported as `x`, or as `label_x` if `x` means something else.
        """
        names: dict[str, Expr | str] = {}
        declared = [name for space in self._scopes() for name in space.definitions]
        for name in sorted(declared, key=lambda name: name.startswith('"')):
            try:
                value: Expr | str = self.lookup(name, 0).node
            except InputError as error:
                value = str(error)
            bare = name.strip('"')
            names.setdefault(f"label_{bare}" if bare != name and bare in names else bare, value)
        return names

    def condition(self, term: Term) -> Expr:
        """Return the expression for a term, which must be a Boolean."""
        return self._checked_type(self.translate(term), True, term)

    def number(self, term: Term) -> Expr:
        """Return the expression for a term, which must be a number."""
        return self._checked_type(self.translate(term), False, term)

    def constant_value(self, term: Term, what: str) -> float:
        """Return the value of a term, which must be a finite constant. Errors call it `what`."""
        return self._finite_constant(self.number(term), term.line, what)

    def integer_value(self, term: Term, what: str, is_truth: bool = False) -> float:
        """Return the value of a term, which must be a constant integer. Errors call it `what`.

        With `is_truth` it must be a constant Boolean, and the value is 0 or 1.
        """
        value = self._finite_constant(
            self._checked_type(self.translate(term), is_truth, term), term.line, what
        )
        if value % 1 or abs(value) > 2**53:
            message = f"{what} must be a whole number up to 2^53, not {digits(value)}."
            raise self.error(term.line, message)
        return value

    def _finite_constant(self, node: Expr, line: int, what: str) -> float:
        if node.constant is None or not math.isfinite(node.constant):
            fault = "depends on the state" if ex.keys(node) else "is not a finite number"
            raise self.error(line, f"{what} {fault}.")
        return node.constant

    def _checked_type(self, value: TypedExpr, is_truth: bool, term: Term) -> Expr:
        """Return the value's expression, or raise if its type is not the expected one."""
        if value.is_truth != is_truth:
            kinds = {False: "a number", True: "a condition"}
            name = f": {_quoted(str(term.data))}" if term.op == "name" else ""
            raise self.error(
                term.line, f"expected {kinds[is_truth]}, found {kinds[value.is_truth]}{name}."
            )
        return value.node

    def translate(self, root: Term) -> TypedExpr:
        """Return the expression for a term, with its type.

        This uses no recursion, as a generated file may add up thousands of terms.
        """
        order, pending = [], [root]
        while pending:
            term = pending.pop()
            order.append(term)
            pending.extend(term.args)
        self.shared.terms += len(order)
        if self.shared.terms > MAX_TERMS:
            raise self.error(root.line, f"written out, the model has over {MAX_TERMS:,} terms.")
        values: list[TypedExpr] = []
        for term in reversed(order):
            first = len(values) - len(term.args)
            values[first:] = [self._translate_node(term, values[first:])]
        return values[0]

    def _translate_node(self, term: Term, args: list[TypedExpr]) -> TypedExpr:
        """Return the value of one node of a term, given the values of its arguments."""
        op = term.op
        if op == "name":
            return self.lookup(str(term.data), term.line)
        if op in ("number", "truth"):
            if not math.isfinite(float(term.data)):
                raise self.error(term.line, "the number is too large, or not finite.")
            return TypedExpr(ex.number(float(term.data)), op == "truth")
        if op == "call":
            return self._inline_call(term, args)
        if op == "where":
            is_truth = args[1].is_truth
            nodes = list(map(self._checked_type, args, (True, is_truth, is_truth), term.args))
            return TypedExpr(ex.where(*nodes), is_truth)
        logical = op in CONNECTIVES or (op in ("eq", "ne") and args[0].is_truth)
        nodes = [
            self._checked_type(arg, logical, part)
            for arg, part in zip(args, term.args, strict=True)
        ]
        if op in CONNECTIVES:
            return TypedExpr(CONNECTIVES[op](*nodes), True)
        if logical:
            return TypedExpr(boolean_equality(nodes[0], nodes[1], op == "eq"), True)
        if op in ARITHMETIC or op in INTEGER_DIVISIONS:
            count, build = ARITHMETIC.get(op) or (2, partial(self._integer_division, op))
            if op in ("min", "max") and nodes:
                return TypedExpr(reduce(build, nodes))
            if len(nodes) != count:
                wanted = "one argument" if count == 1 else "two arguments"
                raise self.error(term.line, f"{op} takes {wanted}, not {len(nodes)}.")
            return TypedExpr(build(*nodes))
        sides = nodes[::-1] if op in _MIRRORED else nodes
        return TypedExpr(self.ranges.compare(_MIRRORED.get(op, op), *sides), True)

    def _integer_division(self, op: str, dividend: Expr, divisor: Expr) -> Expr:
        """Return an integer division, which is NaN where the divisor is not allowed.

        A forbidden divisor is thus an error only in a state where the division is evaluated.
        """
        relation, formula = INTEGER_DIVISIONS[op]
        allowed = self.ranges.compare(relation, ex.ZERO, divisor)
        return ex.where(
            allowed, formula(dividend, divisor), _MARKED_ZERO / (_MARKED_ZERO * divisor)
        )

    def _inline_call(self, term: Term, args: list[TypedExpr]) -> TypedExpr:
        """Return the body of the called function, with the arguments in place of its parameters."""
        name = str(term.data)
        home = next((space for space in self._scopes() if name in space.functions), None)
        if home is None:
            raise self.error(term.line, f'unknown function "{name[:60]}".')
        parameters, body = home.functions[name]
        if body is None:
            raise self.error(term.line, f'the function "{name}" has no formula.')
        if len(parameters) != len(args):
            message = f'"{name}" takes {len(parameters)} arguments, not {len(args)}.'
            raise self.error(term.line, message)
        inner = Namespace(home.file, home)
        for parameter, value in zip(parameters, args, strict=True):
            inner.bind(parameter, body.line, value)
        key = (name, *args)
        return home._cached(key, f"{name}()", lambda: inner.translate(body), self.place(term.line))


def bad_divisions(root: Expr) -> list[Expr]:
    """Return the nodes of a formula that stand for an integer division by a forbidden divisor."""
    return [node for node in ex.walk([root]) if node.op == "div" and node.args[0] is _MARKED_ZERO]


def _quoted(name: str) -> str:
    return f"the label {name}" if name.startswith('"') else f'"{name[:60]}"'
