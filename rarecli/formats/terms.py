"""Formulas as PRISM and JANI write them, and the namespaces that turn them into expressions."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import NamedTuple

from rarecli.errors import InputError, digits, listing, suggestion
from rarecli.expressions import decimals
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.formats.ranges import Ranges

MAX_TERMS = 1_000_000
"""Of a whole model, with its renamings and calls written out."""


class Term(NamedTuple):
    op: str
    """An operation, or `number`, `truth`, `name` or `call`, which have `data`."""
    line: int
    args: tuple["Term", ...] = ()
    data: str | float = ""


class Typed(NamedTuple):
    node: Expr
    is_truth: bool = False

    @staticmethod
    def of_variable(index: int, is_truth: bool) -> "Typed":
        return Typed(ex.variable(index) >= 1 if is_truth else ex.variable(index), is_truth)


class Constant(NamedTuple):
    name: str
    line: int
    type: str
    """`int`, `double` or `bool`."""
    value: Term | None


class Function(NamedTuple):
    parameters: Sequence[str]
    body: Term | None
    """None if the file only names the function, which is then an error to call."""


class OpenConstantError(InputError):
    """A constant is needed that has no value."""


def opposite(condition: Expr) -> Expr:
    return condition.args[0] if condition.op == "not" else ~condition


def _do(op: str) -> Callable[..., Expr]:
    return lambda *args: decimals.apply(op, *args)


_add, _sub, _mul, _div, _floor, _log = map(_do, ("add", "sub", "mul", "div", "floor", "log"))


def _modulo(x: Expr, n: Expr) -> Expr:
    return _sub(x, _mul(n, _floor(_div(x, n))))


def _quotient(x: Expr, n: Expr) -> Expr:
    """x / n, rounded towards 0."""
    ratio = _div(x, n)
    return ex.where(ratio < 0, decimals.apply("ceil", ratio), _floor(ratio))


ARITHMETIC: dict[str, tuple[int, Callable[..., Expr]]] = {  # With its number of arguments.
    **{op: (2, _do(op)) for op in ("add", "sub", "mul", "div", "pow", "min", "max")},
    **{op: (1, _do(op)) for op in ("neg", "floor", "ceil", "abs", "exp", "sin", "cos", "tanh")},
    "round": (1, lambda x: _floor(_add(x, ex.number(0.5)))),
    "log": (2, lambda x, base: _div(_log(x), _log(base))),
    "truncate": (1, lambda x: _quotient(x, ex.ONE)),
    "sign": (1, lambda x: ex.truth(x > 0) - ex.truth(x < 0)),
}
_MARKED_ZERO = ex.number(0, "bad divisor")
WHOLE_DIVISIONS: dict[str, tuple[str, Callable[[Expr, Expr], Expr]]] = {
    "mod": ("lt", _modulo),
    "euclidean_mod": ("ne", lambda x, n: _modulo(x, abs(n))),
    "quotient": ("ne", _quotient),
    "rem": ("ne", lambda x, n: _sub(x, _mul(n, _quotient(x, n)))),
}
"""PRISM's mod, JANI's %, and MathML's two. Each has the relation that must hold between 0 and the
divisor, and its formula."""
_LOGIC: dict[str, Callable[..., Expr]] = {
    "and": lambda a, b: a & b,
    "or": lambda a, b: a | b,
    "not": opposite,
    "implies": lambda a, b: ~a | b,
    "iff": lambda a, b: ex.apply("eq", a, b),
}
_MIRRORED = {"gt": "lt", "ge": "le"}


@dataclass
class _Shared:
    ranges: Ranges = field(default_factory=Ranges)
    terms: int = 0
    open: list[str] = field(default_factory=list)


class Namespace:
    """A name is worked out when it is first read, so the order of a file does not matter, and a
    constant that only some property needs may stay open."""

    def __init__(self, file: str, outer: "Namespace | None" = None, lines: bool = True) -> None:
        self.file, self.outer, self.lines = file, outer, lines
        self.shared: _Shared = outer.shared if outer else _Shared()
        self.makers: dict[str, Callable[[], Typed]] = {}
        self.functions: dict[str, Function] = {}
        self._known: dict[object, Typed] = {}
        self._pending: set[str] = set()

    @property
    def ranges(self) -> Ranges:
        return self.shared.ranges

    def place(self, line: int) -> str:
        return f"{self.file}:{line}" if self.lines else self.file

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.place(line)}: {message}")

    def declare(self, name: str, line: int, make: Callable[[], Typed]) -> None:
        if name in self.makers:
            raise self.error(line, f"{_quoted(name)} is declared twice.")
        self.makers[name] = make

    def bind(self, name: str, line: int, value: Typed) -> None:
        self.declare(name, line, lambda: value)

    def define(self, name: str, line: int, term: Term) -> None:
        self.declare(name, line, lambda: self.typed(term))

    def declare_constant(self, constant: Constant, parameters: Mapping[str, Expr]) -> None:
        name, line, kind, term = constant
        if term is None and name not in parameters:
            self.shared.open.append(name)

        def make() -> Typed:
            if name in parameters:
                node = parameters[name]
            elif term is None:
                others = [other for other in self.shared.open if other != name]
                also = f" Also open: {listing(others)}." if others else ""
                raise OpenConstantError(
                    f'{self.place(line)}: the constant "{name}" has no value. Give it with '
                    f"--set {name}=…, or under `parameters`.{also}"
                )
            else:
                node = self.condition(term) if kind == "bool" else self.number(term)
            value = self._fixed(node, line, f'the constant "{name}"')
            if (kind == "int" and value % 1) or (kind == "bool" and value not in (0, 1)):
                wanted = "a whole number" if kind == "int" else "true or false"
                message = f'the constant "{name}" must be {wanted}, not {digits(value)}.'
                raise self.error(line, message)
            return Typed(ex.truth(node), True) if kind == "bool" else Typed(node)

        self.declare(name, line, make)

    def _chain(self) -> Iterator["Namespace"]:
        space: Namespace | None = self
        while space:
            yield space
            space = space.outer

    def has(self, name: str) -> bool:
        return any(name in space.makers for space in self._chain())

    def lookup(self, name: str, line: int) -> Typed:
        for space in self._chain():
            if name in space.makers:
                return space._once(name, name, space.makers[name], self.place(line))
        known = [other.strip('"') for space in self._chain() for other in space.makers]
        if self.has(f'"{name}"'):
            raise self.error(line, f'{name} is a label, so write it in quotes: "{name}".')
        noun, bare = "label" if name.startswith('"') else "name", name.strip('"')
        hint = suggestion(bare, set(known) - {bare})
        raise self.error(line, f'unknown {noun} "{bare[:60]}".{hint}')

    def _once(self, key: object, name: str, make: Callable[[], Typed], place: str) -> Typed:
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
        """For `Chain.names`. A label is `label_x` too, in case `x` means something else."""
        names: dict[str, Expr | str] = {}
        declared = [name for space in self._chain() for name in space.makers]
        for name in sorted(declared, key=lambda name: name.startswith('"')):
            try:
                value: Expr | str = self.lookup(name, 0).node
            except InputError as error:
                value = str(error)
            bare = name.strip('"')
            names.setdefault(f"label_{bare}" if bare != name and bare in names else bare, value)
        return names

    def condition(self, term: Term) -> Expr:
        return self._as(self.typed(term), True, term)

    def number(self, term: Term) -> Expr:
        return self._as(self.typed(term), False, term)

    def fixed(self, term: Term, what: str) -> float:
        return self._fixed(self.number(term), term.line, what)

    def whole(self, term: Term, what: str, is_truth: bool = False) -> float:
        value = self._fixed(self._as(self.typed(term), is_truth, term), term.line, what)
        if value % 1 or abs(value) > 2**53:
            message = f"{what} must be a whole number up to 2^53, not {digits(value)}."
            raise self.error(term.line, message)
        return value

    def _fixed(self, node: Expr, line: int, what: str) -> float:
        if node.constant is None or not math.isfinite(node.constant):
            fault = "depends on the state" if ex.keys(node) else "is not a finite number"
            raise self.error(line, f"{what} {fault}.")
        return node.constant

    def _as(self, value: Typed, is_truth: bool, term: Term) -> Expr:
        if value.is_truth != is_truth:
            kinds = ("a number", "a condition")
            name = f": {_quoted(str(term.data))}" if term.op == "name" else ""
            raise self.error(
                term.line, f"expected {kinds[is_truth]}, found {kinds[value.is_truth]}{name}."
            )
        return value.node

    def typed(self, root: Term) -> Typed:
        """Without recursion, as a generated file may add up thousands of terms."""
        order, pending = [], [root]
        while pending:
            order.append(term := pending.pop())
            pending.extend(term.args)
        self.shared.terms += len(order)
        if self.shared.terms > MAX_TERMS:
            raise self.error(root.line, f"written out, the model has over {MAX_TERMS:,} terms.")
        values: list[Typed] = []
        for term in reversed(order):
            first = len(values) - len(term.args)
            values[first:] = [self._applied(term, values[first:])]
        return values[0]

    def _applied(self, term: Term, args: list[Typed]) -> Typed:
        op = term.op
        if op == "name":
            return self.lookup(str(term.data), term.line)
        if op in ("number", "truth"):
            if not math.isfinite(float(term.data)):
                raise self.error(term.line, "the number is too large, or not finite.")
            return Typed(ex.number(float(term.data)), op == "truth")
        if op == "call":
            return self._called(term, args)
        if op == "where":
            is_truth = args[1].is_truth
            nodes = list(map(self._as, args, (True, is_truth, is_truth), term.args))
            return Typed(ex.where(*nodes), is_truth)
        logical = op in _LOGIC or (op in ("eq", "ne") and args[0].is_truth)
        nodes = [self._as(arg, logical, part) for arg, part in zip(args, term.args, strict=True)]
        if op in _LOGIC:
            return Typed(_LOGIC[op](*nodes), True)
        if logical:
            return Typed(_same_truth(nodes[0], nodes[1], op == "eq"), True)
        if op in ARITHMETIC or op in WHOLE_DIVISIONS:
            count, build = ARITHMETIC.get(op) or (2, partial(self._divided, op))
            if op in ("min", "max") and nodes:
                return Typed(reduce(build, nodes))
            if len(nodes) != count:
                wanted = "one argument" if count == 1 else "two arguments"
                raise self.error(term.line, f"{op} takes {wanted}, not {len(nodes)}.")
            return Typed(build(*nodes))
        sides = nodes[::-1] if op in _MIRRORED else nodes
        return Typed(self.ranges.compare(_MIRRORED.get(op, op), *sides), True)

    def _divided(self, op: str, dividend: Expr, divisor: Expr) -> Expr:
        """NaN where the divisor is not allowed, so that only to evaluate it there is an error."""
        relation, formula = WHOLE_DIVISIONS[op]
        allowed = self.ranges.compare(relation, ex.ZERO, divisor)
        return ex.where(
            allowed, formula(dividend, divisor), _MARKED_ZERO / (_MARKED_ZERO * divisor)
        )

    def _called(self, term: Term, args: list[Typed]) -> Typed:
        name = str(term.data)
        home = next((space for space in self._chain() if name in space.functions), None)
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
        return home._once(key, f"{name}()", lambda: inner.typed(body), self.place(term.line))


def bad_divisions(root: Expr) -> list[Expr]:
    """The parts of a formula that stand for a whole division by a divisor that is not allowed."""
    return [node for node in ex.walk([root]) if node.op == "div" and node.args[0] is _MARKED_ZERO]


def _same_truth(first: Expr, second: Expr, same: bool) -> Expr:
    for fixed, other in ((first, second), (second, first)):
        if fixed.constant is not None:
            return other if bool(fixed.constant) == same else opposite(other)
    return ex.apply("eq" if same else "ne", first, second)


def _quoted(name: str) -> str:
    return f"the label {name}" if name.startswith('"') else f'"{name[:60]}"'
