"""Parse a formula into an expression tree, by recursive descent over Python's grammar.

Python's own parser would refuse `lambda` as a name and bind `^` too loosely.
"""

import math
import re
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from weakref import WeakSet

from rarecli.errors import listing, suggestion
from rarecli.expressions import arrays, decimals
from rarecli.expressions import tree as ex
from rarecli.expressions.arrays import Value, scalar
from rarecli.expressions.syntax.cursor import MAX_NESTING, Cursor
from rarecli.expressions.syntax.spelling import spelling_hint
from rarecli.expressions.syntax.tokens import KEYWORDS, FormulaError
from rarecli.expressions.tree import Expr

Apply = Callable[..., Expr]
"""Builds the node of an operation, and so decides how constants fold."""
Names = Mapping[str, Value]

_REDUCTIONS = ("min", "max", "sum", "any", "all")
FUNCTIONS = (
    *_REDUCTIONS,
    *("abs", "exp", "log", "sqrt", "floor", "ceil", "sin", "cos", "tanh", "erf", "normal_cdf"),
    *("len", "range"),
)
CONSTANTS = {"pi": math.pi, "inf": math.inf, "True": 1, "False": 0, "true": 1, "false": 0}
DISTRIBUTIONS: dict[str, dict[str, float | None]] = {  # Keyword arguments and their defaults.
    "normal": {"mean": 0, "sd": 1},
    "exponential": {"rate": 1},
    "uniform": {"low": 0, "high": 1},
    "bernoulli": {"p": None},
    "lognormal": {"mu": 0, "sigma": 1},
    "weibull": {"shape": None, "scale": 1},
    "pareto": {"shape": None, "scale": 1},
    "gamma": {"shape": None, "scale": 1},
    "poisson": {"mean": None},
    "binomial": {"n": None, "p": None},
    "gumbel": {"loc": 0, "scale": 1},
    "student": {"df": None},
    "deterministic": {"value": None},
}

_COMPARISONS = {"<": "lt", "<=": "le", ">": "lt", ">=": "le", "==": "eq", "!=": "ne"}
_SUMS, _PRODUCTS = ("+", "-"), ("*", "/", "//", "%")
_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_CHECKED: WeakSet[Expr] = WeakSet()
"""The nodes that `_finite` has passed, so that a definition is not walked again at each use."""


class UnknownNameError(FormulaError):
    def __init__(self, name: str, known: Names) -> None:
        super().__init__(name)
        self.name, self.known = name, known

    def __str__(self) -> str:
        """Worded only when shown, as a suggestion is slow and most such errors are discarded."""
        available = f" Known here: {listing(self.known)}." if self.known else ""
        return f'unknown name "{self.name[:60]}".{suggestion(self.name, self.known)}{available}'


class MisplacedDrawError(FormulaError):
    """A distribution inside a formula. The remedy depends on the kind of model."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"{name}(…) is random, but a fixed number is needed here. Where a key takes a "
            "distribution, that is its whole value."
        )
        self.name = name


def parse(text: str, names: Names, apply: Apply = decimals.apply) -> Expr:
    return scalar(parse_value(text, names, apply))


def parse_value(text: str, names: Names, apply: Apply = decimals.apply) -> Value:
    """A formula that may be an array."""
    parser = _Parser(text, names, apply)
    return _finite(parser.finish(parser.conditional()))


def parse_loops(text: str, names: Names) -> list[dict[str, Value]]:
    """Read `i in range(3) for j in range(i)` as the values of its names in each round."""
    parser = _Parser(text, names, decimals.apply)
    rounds = [dict(ChainMap(*parser.names.maps[:-1])) for _ in parser.rounds()]
    return parser.finish(rounds)


def is_distribution(text: str) -> bool:
    """Whether the text is meant as one, if perhaps mistyped."""
    call = re.match(r"\s*(\w+)\s*\((\s*\w+\s*=(?!=))?", text)
    return call is not None and (call[1] in DISTRIBUTIONS or bool(call[2]))


def parse_distribution(text: str, names: Names) -> tuple[str, dict[str, Value]]:
    """Read `normal(mean=0, sd=1)` as its name and all of its arguments, and any `size`."""
    parser = _Parser(text, names, decimals.apply)
    name = parser.take()
    if name not in DISTRIBUTIONS:
        raise FormulaError(
            f'unknown distribution "{name}".{spelling_hint(name, DISTRIBUTIONS)} '
            f"There are {listing(DISTRIBUTIONS)}."
        )
    usage = f"{name}({', '.join(f'{key}=…' for key in DISTRIBUTIONS[name])})"
    given: dict[str, Value] = {}
    parser.expect("(")
    while not parser.accept(")"):
        key = parser.take()
        if key not in (*DISTRIBUTIONS[name], "size") or key in given or not parser.accept("="):
            raise FormulaError(f'unexpected "{key}". Name each argument once: {usage}.')
        given[key] = _finite(parser.conditional())
        if parser.next != ")":
            parser.expect(",")
    parser.finish(None)
    for key, default in DISTRIBUTIONS[name].items():
        if key not in given:
            if default is None:
                raise FormulaError(f'"{key}" is missing. Write {usage}.')
            given[key] = ex.number(default)
    return name, given


def whole(value: Value, what: str) -> int:
    constant = scalar(_finite(value)).constant
    if constant is None or not constant.is_integer():
        found = "depends on the state" if constant is None else f"is {constant:g}"
        raise FormulaError(f"{what} must be a fixed whole number, but {found}.")
    return int(constant)


def _finite(root: Value) -> Value:
    """Refuse constants that did not fold, unless a condition has already discarded them."""
    nodes = ex.walk(arrays.leaves(root), _CHECKED)
    for node in nodes:
        if node.op == "refused":
            raise FormulaError(node.data)
        if node.args and node.data is None and all(arg.op == "number" for arg in node.args):
            values = [arg.data[0] for arg in node.args]
            shown = " and ".join(f"{value:g}" for value in values)
            if node.op == "div" and values[1] == 0:
                raise FormulaError("division by zero.")
            if node.op in ("log", "sqrt") or (node.op == "pow" and values[0] <= 0):
                raise FormulaError(f"{node.op} of {shown} has no value.")
            raise FormulaError(f"overflow: {node.op} of {shown} is no finite number.")
    _CHECKED.update(nodes)
    return root


def _balanced(op: str, operands: list[Expr]) -> Expr:
    """A long chain of `and` or of `or` as a shallow tree, which can be walked by recursion."""
    if len(operands) == 1:
        return operands[0]
    half = (len(operands) + 1) // 2
    return ex.apply(op, _balanced(op, operands[:half]), _balanced(op, operands[half:]))


class _Parser(Cursor):
    """A loop is unrolled by reading its tokens again in each round."""

    def __init__(self, text: str, names: Names, apply: Apply) -> None:
        super().__init__(text)
        self.names: ChainMap[str, Value] = ChainMap(names)  # type: ignore[arg-type]
        self.apply = apply

    def each(self, operation: Callable[..., Expr], *operands: Value, joins: int = 1) -> Value:
        """Apply to each element. `joins` is the number of nodes that the operation makes."""
        size = 0
        for operand in operands:
            self.unroll(joins * (more := max(_extra(operand) - size, 0)))
            size += more
        return arrays.elementwise(operation, *operands)

    def item(self) -> Value:
        """Read one item of an array. Its parts count at once, though a name may supply them."""
        before, value = self.spare, self.nested(self.conditional)
        self.unroll(max(_extra(value) - (before - self.spare), 0))
        return value

    def joined(self, op: str, operands: list[Value]) -> Value:
        if len(operands) == 1:
            return operands[0]
        return self.each(lambda *parts: _balanced(op, [*parts]), *operands, joins=len(operands) - 1)

    def conditional(self) -> Value:
        cases = []
        result = self.disjunction()
        while self.accept("if"):
            cases.append((self.disjunction(), result))
            self.expect("else")
            result = self.disjunction()
        for condition, value in reversed(cases):
            result = self.each(ex.where, self.each(ex.truth, condition), value, result)
        return result

    def chain(self, operators: tuple[str, ...], operand: Callable[[], Value]) -> Value:
        result = operand()
        while self.next in operators:
            result = self.each(partial(self.arithmetic, self.take()), result, operand())
        return result

    def arithmetic(self, sign: str, left: Expr, right: Expr) -> Expr:
        if sign in _ARITHMETIC:
            return self.apply(_ARITHMETIC[sign], left, right)
        times = self.apply("floor", self.apply("div", left, right))
        return times if sign == "//" else self.apply("sub", left, self.apply("mul", right, times))

    def associative(self, op: str, operand: Callable[[], Value]) -> Value:
        operands = [operand()]
        while self.accept(op):
            operands.append(operand())
        return self.joined(op, operands)

    def disjunction(self) -> Value:
        return self.associative("or", self.conjunction)

    def conjunction(self) -> Value:
        return self.associative("and", self.negation)

    def negation(self) -> Value:
        if self.accept("not"):
            return self.each(lambda item: ~ex.truth(item), self.nested(self.negation))
        left, links = self.chain(_SUMS, self.product), []
        while self.next in _COMPARISONS:
            sign, right = self.take(), self.chain(_SUMS, self.product)
            sides = (right, left) if ">" in sign else (left, right)
            links.append(self.each(partial(ex.apply, _COMPARISONS[sign]), *sides))
            left = right
        return self.joined("and", links) if links else left

    def product(self) -> Value:
        return self.chain(_PRODUCTS, self.signed)

    def signed(self) -> Value:
        if self.next in _SUMS:
            sign, value = self.take(), self.nested(self.signed)
            return self.each(Expr.__neg__, value) if sign == "-" else value
        base, name = self.atom(), self.previous if self.previous.isidentifier() else "the array"
        while self.accept("["):
            index = scalar(self.nested(self.conditional))
            self.expect("]")
            self.unroll(0 if index.constant is not None else _extra(base))
            base = arrays.element(base, index, name)
        if self.accept("^"):
            return self.each(partial(self.apply, "pow"), base, self.nested(self.signed))
        return base

    def atom(self) -> Value:
        if self.accept("("):
            inner = self.nested(self.conditional)
            self.expect(")")
            return inner
        if self.accept("["):
            items = self.generated("]")
            items = self.listed("]", self.item) if items is None else items
            if max(map(_depth, items), default=0) >= MAX_NESTING:
                raise FormulaError(f"the array is nested more than {MAX_NESTING} deep.")
            return items
        if self.next.lstrip(".")[:1] in set("0123456789"):
            value = float(self.take().replace("_", ""))
            if math.isinf(value):
                raise FormulaError(f"overflow: {self.previous[:30]} is too large.")
            return ex.number(value)
        if not self.next.isidentifier() or self.next in KEYWORDS:
            raise self.surprise()
        name = self.take()
        if self.accept("("):
            return self.call(name)
        if name in self.names:
            return self.names[name]
        if name in CONSTANTS:
            return ex.number(CONSTANTS[name])
        raise UnknownNameError(name, self.names)

    def listed(self, closing: str, item: Callable[[], Value]) -> tuple[Value, ...]:
        items = [item()]
        while self.accept(","):
            items.append(item())
        self.expect(closing)
        return tuple(items)

    def generated(self, closing: str) -> tuple[Value, ...] | None:
        """The values of `a for i in b`, if that is what the brackets hold."""
        body, loop = self.position, self.find("for", ",")
        if self.tokens[loop : loop + 3 : 2] != ["for", "in"]:
            return None
        self.position, items = loop + 1, []
        for _ in self.rounds():
            self.unroll(loop - body)
            self.position = body
            items.append(self.item())
            if self.position != loop:
                raise self.surprise()
        self.expect(closing)
        return tuple(items)

    def rounds(self) -> Iterator[None]:
        """Bind the names of `i in a if b for j in c` for each round, and end after these words."""
        name = self.take()
        if not name.isidentifier() or name in KEYWORDS or not self.accept("in"):
            raise FormulaError('a loop is written "i in range(n)".')
        if name in self.names or name in CONSTANTS:
            raise FormulaError(f'"{name}" has a meaning already. Give the loop another name.')
        values = self.nested(self.disjunction)
        if isinstance(values, Expr):
            raise FormulaError("a loop runs over an array or a range(…), not over one value.")
        rest, end, outer = self.position, self.find(), self.names
        if self.next not in ("if", "for", ",", ")", "]", ""):
            raise self.surprise()
        for value in values:
            self.unroll(1)
            self.names, self.position = outer.new_child({name: value}), rest
            if self.accept("if") and not whole(self.each(ex.truth, self.disjunction()), "a filter"):
                continue
            if self.accept("for") or self.accept(","):
                if len(self.names.maps) > MAX_NESTING:
                    raise FormulaError(f"the loops are nested more than {MAX_NESTING} deep.")
                yield from self.rounds()
            elif self.position != end:
                raise self.surprise()
            else:
                yield
        self.names, self.position = outer, end

    def call(self, name: str) -> Value:
        if name in DISTRIBUTIONS:
            raise MisplacedDrawError(name)
        if name not in FUNCTIONS:
            raise FormulaError(
                f'unknown function "{name}".{spelling_hint(name, FUNCTIONS)} '
                f"There are {listing(FUNCTIONS, most=len(FUNCTIONS))}."
            )
        generated = self.generated(")")
        argument = partial(self.nested, self.conditional)
        args = self.listed(")", argument) if generated is None else (generated,)
        if name == "range":
            return self.range([whole(arg, "an argument of range") for arg in args])
        if name in ("min", "max") and len(args) > 1:
            extreme = ex.minimum if name == "min" else ex.maximum
            return self.each(extreme, *args, joins=len(args) - 1)
        if len(args) != 1:
            raise FormulaError(f"{name} takes one argument, not {len(args)}.")
        if name not in (*_REDUCTIONS, "len"):
            return self.each(partial(self.apply, name), args[0])
        if isinstance(args[0], Expr):
            several = "two arguments or more, or " * (name in ("min", "max"))
            raise FormulaError(f"{name} needs {several}an array.")
        if name == "len":
            return ex.number(len(args[0]))
        self.unroll(_extra(args[0]) if generated is None else 0)
        return self.reduced(name, list(arrays.leaves(args[0])))

    def range(self, ends: list[int]) -> Value:
        if len(ends) > 3 or ends[2:] == [0]:
            raise FormulaError("write range(stop), range(start, stop) or range(start, stop, step).")
        numbers = range(*ends)
        if numbers[self.spare :]:
            self.unroll(math.inf)
        self.unroll(len(numbers))
        return tuple(map(ex.number, numbers))

    def reduced(self, name: str, items: list[Expr]) -> Expr:
        if name == "sum":
            return reduce(partial(self.apply, "add"), items, ex.ZERO)
        if name in ("any", "all"):
            conditions = [*map(ex.truth, items)] or [ex.number(name == "all")]
            return _balanced("or" if name == "any" else "and", conditions)
        if not items:
            raise FormulaError(f"{name} of an empty array has no value.")
        return ex.minimum(*items) if name == "min" else ex.maximum(*items)


def _extra(value: Value) -> int:
    """The parts that an array adds to an expression."""
    return 0 if isinstance(value, Expr) else len(value) + sum(map(_extra, value))


def _depth(value: Value) -> int:
    return 0 if isinstance(value, Expr) else 1 + max(map(_depth, value), default=0)
