"""Parse a formula into an expression tree, by recursive descent over Python's grammar.

Python's own parser would refuse `lambda` as a name and bind `^` too loosely.
"""

import math
import re
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from functools import partial

from rarecli.errors import listing, suggestion
from rarecli.expressions import arrays, decimals
from rarecli.expressions import tree as ex
from rarecli.expressions.arrays import Value, count_elements, scalar
from rarecli.expressions.operators import OPERATORS, Precedence, operators_by_sign
from rarecli.expressions.probability.distributions import DISTRIBUTIONS
from rarecli.expressions.probability.interface import Distribution
from rarecli.expressions.syntax.constant_errors import check_constants
from rarecli.expressions.syntax.cursor import MAX_NESTING, Cursor
from rarecli.expressions.syntax.reductions import REDUCTIONS, balanced_tree, reduce_array
from rarecli.expressions.syntax.spelling import spelling_hint
from rarecli.expressions.syntax.tokens import KEYWORDS, FormulaError
from rarecli.expressions.tree import Expr

Apply = Callable[..., Expr]
"""A function that builds the node of an operation, and so decides how constants fold."""
Names = Mapping[str, Value]
"""The value of each name that a formula may use."""

FUNCTIONS = (
    *REDUCTIONS,
    *(name for name, entry in OPERATORS.items() if entry.is_function),
    *("len", "range"),
)
"""The functions that a formula may call."""
CONSTANTS = {"pi": math.pi, "inf": math.inf, "True": 1, "False": 0, "true": 1, "false": 0}
"""The names that every formula knows, with their values."""

_COMPARISONS = operators_by_sign(Precedence.COMPARISON)
_ARITHMETIC = operators_by_sign(Precedence.SUM, Precedence.PRODUCT)
_SUMS = (*operators_by_sign(Precedence.SUM),)
_PRODUCTS = (*operators_by_sign(Precedence.PRODUCT), "//", "%")


class UnknownNameError(FormulaError):
    """A formula's use of a name that is not among those `known` there."""

    def __init__(self, name: str, known: Names) -> None:
        super().__init__(name)
        self.name, self.known = name, known

    def __str__(self) -> str:
        """Word the message only now: a suggestion is slow, and most such errors are discarded."""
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
    """Return the tree of a formula that has a single value. Raises FormulaError."""
    return scalar(parse_value(text, names, apply))


def parse_value(text: str, names: Names, apply: Apply = decimals.apply) -> Value:
    """Return the value of a formula that may be an array. Raises FormulaError."""
    parser = _FormulaParser(text, names, apply)
    return check_constants(parser.finish(parser.conditional()))


def parse_loops(text: str, names: Names) -> list[dict[str, Value]]:
    """Return the loop variables of each iteration of `i in range(3) for j in range(i)`."""
    parser = _FormulaParser(text, names, decimals.apply)
    iterations = [dict(ChainMap(*parser.names.maps[:-1])) for _ in parser.iterations()]
    return parser.finish(iterations)


def is_distribution(text: str) -> bool:
    """Return whether the text calls a distribution, or anything else with a keyword argument."""
    call = re.match(r"\s*(\w+)\s*\((\s*\w+\s*=(?!=))?", text)
    return call is not None and (call[1] in DISTRIBUTIONS or bool(call[2]))


def parse_distribution(text: str, names: Names) -> tuple[type[Distribution], dict[str, Value]]:
    """Return the class and all arguments, with any `size`, of a call like `normal(sd=2)`."""
    parser = _FormulaParser(text, names, decimals.apply)
    name = parser.take()
    if name not in DISTRIBUTIONS:
        synonyms = {other: law.name for law in DISTRIBUTIONS.values() for other in law.synonyms}
        raise FormulaError(
            f'unknown distribution "{name}".{spelling_hint(name, DISTRIBUTIONS, synonyms)} '
            f"There are {listing(DISTRIBUTIONS, most=len(DISTRIBUTIONS))}."
        )
    law = DISTRIBUTIONS[name]
    usage = f"{name}({', '.join(f'{key}=…' for key in law.signature)})"
    given: dict[str, Value] = {}
    parser.expect("(")
    while not parser.accept(")"):
        key = parser.take()
        if key not in (*law.signature, "size") or key in given or not parser.accept("="):
            raise FormulaError(f'unexpected "{key}". Name each argument once: {usage}.')
        given[key] = check_constants(parser.conditional())
        if parser.next != ")":
            parser.expect(",")
    parser.finish(None)
    for key, argument in law.signature.items():
        if key not in given:
            if argument.default is None:
                raise FormulaError(f'"{key}" is missing. Write {usage}.')
            given[key] = ex.number(argument.default)
    return law, given


def whole(value: Value, what: str) -> int:
    """Return the value as an int. Unless it is a whole constant, raise an error about `what`."""
    constant = scalar(check_constants(value)).constant
    if constant is None or not constant.is_integer():
        found = "depends on the state" if constant is None else f"is {constant:g}"
        raise FormulaError(f"{what} must be a fixed whole number, but {found}.")
    return int(constant)


class _FormulaParser(Cursor):
    """A parser with a method for each rule. It unrolls a loop by rereading its tokens each time."""

    def __init__(self, text: str, names: Names, apply: Apply) -> None:
        super().__init__(text)
        self.names: ChainMap[str, Value] = ChainMap(names)  # type: ignore[arg-type]
        self.apply = apply

    def each(self, operation: Callable[..., Expr], *operands: Value, joins: int = 1) -> Value:
        """Apply an operation elementwise, counting `joins` new nodes for each element."""
        size = 0
        for operand in operands:
            more = max(count_elements(operand) - size, 0)
            self.count_parts(joins * more)
            size += more
        return arrays.elementwise(operation, *operands)

    def item(self) -> Value:
        """Read one item of an array, and count its parts at once, even if a name supplies them."""
        before = self.parts_left
        value = self.nested(self.conditional)
        self.count_parts(max(count_elements(value) - (before - self.parts_left), 0))
        return value

    def joined(self, op: str, operands: list[Value]) -> Value:
        """Return the operands joined elementwise by `op`, which is "and" or "or"."""
        if len(operands) == 1:
            return operands[0]
        return self.each(
            lambda *parts: balanced_tree(op, [*parts]), *operands, joins=len(operands) - 1
        )

    def conditional(self) -> Value:
        """Read a whole expression: `a if condition else b`, or anything that binds more tightly."""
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
        """Read operands with these arithmetic operators between them, grouping from the left."""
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
        """Read `not a`, a chain of comparisons such as `a < b <= c`, or a sum."""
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
        """Read an atom with any signs, indices and exponent, as in `-x[i]^2`."""
        if self.next in _SUMS:
            sign, value = self.take(), self.nested(self.signed)
            return self.each(Expr.__neg__, value) if sign == "-" else value
        base = self.atom()
        name = self.previous if self.previous.isidentifier() else "the array"
        while self.accept("["):
            index = scalar(self.nested(self.conditional))
            self.expect("]")
            self.count_parts(0 if index.constant is not None else count_elements(base))
            base = arrays.element(base, index, name)
        if self.accept("^"):
            return self.each(partial(self.apply, "pow"), base, self.nested(self.signed))
        return base

    def atom(self) -> Value:
        """Read an expression in brackets, an array, a number, a call or a name."""
        if self.accept("("):
            inner = self.nested(self.conditional)
            self.expect(")")
            return inner
        if self.accept("["):
            items = self.comprehension("]")
            items = self.listed("]", self.item) if items is None else items
            if max(map(arrays.depth, items), default=0) >= MAX_NESTING:
                raise FormulaError(f"the array is nested more than {MAX_NESTING} deep.")
            return items
        if self.next.lstrip(".")[:1] in set("0123456789"):
            value = float(self.take().replace("_", ""))
            if math.isinf(value):
                raise FormulaError(f"overflow: {self.previous[:30]} is too large.")
            return ex.number(value)
        if not self.next.isidentifier() or self.next in KEYWORDS:
            raise self.syntax_error()
        name = self.take()
        if self.accept("("):
            return self.call(name)
        if name in self.names:
            return self.names[name]
        if name in CONSTANTS:
            return ex.number(CONSTANTS[name])
        raise UnknownNameError(name, self.names)

    def listed(self, closing: str, item: Callable[[], Value]) -> tuple[Value, ...]:
        """Read items that are separated by commas, and then the closing bracket."""
        items = [item()]
        while self.accept(","):
            items.append(item())
        self.expect(closing)
        return tuple(items)

    def comprehension(self, closing: str) -> tuple[Value, ...] | None:
        """Read `a for i in b` and the closing bracket, or return None if there is no loop here."""
        body, loop = self.position, self.find("for", ",")
        if self.tokens[loop : loop + 3 : 2] != ["for", "in"]:
            return None
        self.position, items = loop + 1, []
        for _ in self.iterations():
            self.count_parts(loop - body)
            self.position = body
            items.append(self.item())
            if self.position != loop:
                raise self.syntax_error()
        self.expect(closing)
        return tuple(items)

    def iterations(self) -> Iterator[None]:
        """Read `i in a if b for j in c`, and yield once for each iteration with its names bound."""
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
            raise self.syntax_error()
        for value in values:
            self.count_parts(1)
            self.names, self.position = outer.new_child({name: value}), rest
            if self.accept("if") and not whole(self.each(ex.truth, self.disjunction()), "a filter"):
                continue
            if self.accept("for") or self.accept(","):
                if len(self.names.maps) > MAX_NESTING:
                    raise FormulaError(f"the loops are nested more than {MAX_NESTING} deep.")
                yield from self.iterations()
            elif self.position != end:
                raise self.syntax_error()
            else:
                yield
        self.names, self.position = outer, end

    def call(self, name: str) -> Value:
        """Read a function's arguments, from after its opening bracket, and return its value."""
        if name in DISTRIBUTIONS:
            raise MisplacedDrawError(name)
        if name not in FUNCTIONS:
            raise FormulaError(
                f'unknown function "{name}".{spelling_hint(name, FUNCTIONS)} '
                f"There are {listing(FUNCTIONS, most=len(FUNCTIONS))}."
            )
        comprehension = self.comprehension(")")
        argument = partial(self.nested, self.conditional)
        args = self.listed(")", argument) if comprehension is None else (comprehension,)
        if name == "range":
            return self.range([whole(arg, "an argument of range") for arg in args])
        if name in ("min", "max") and len(args) > 1:
            extreme = ex.minimum if name == "min" else ex.maximum
            return self.each(extreme, *args, joins=len(args) - 1)
        if len(args) != 1:
            raise FormulaError(f"{name} takes one argument, not {len(args)}.")
        if name not in (*REDUCTIONS, "len"):
            return self.each(partial(self.apply, name), args[0])
        if isinstance(args[0], Expr):
            several = "two arguments or more, or " if name in ("min", "max") else ""
            raise FormulaError(f"{name} needs {several}an array.")
        if name == "len":
            return ex.number(len(args[0]))
        self.count_parts(count_elements(args[0]) if comprehension is None else 0)
        return reduce_array(name, list(arrays.leaves(args[0])), self.apply)

    def range(self, ends: list[int]) -> Value:
        if len(ends) > 3 or ends[2:] == [0]:
            raise FormulaError("write range(stop), range(start, stop) or range(start, stop, step).")
        numbers = range(*ends)
        if numbers[self.parts_left :]:
            self.count_parts(math.inf)
        self.count_parts(len(numbers))
        return tuple(map(ex.number, numbers))
