"""Parse a formula into an expression tree, by recursive descent over Python's grammar.

Python's own parser would refuse `lambda` as a name and bind `^` too loosely.
"""

import math
from collections.abc import Callable, Mapping

from rarecli.errors import listing, suggestion
from rarecli.expressions import decimals
from rarecli.expressions import tree as ex
from rarecli.expressions.tokens import KEYWORDS, FormulaError, tokenize
from rarecli.expressions.tree import Expr

Apply = Callable[..., Expr]
"""Builds the node of an operation, and so decides how constants fold."""

MAX_NESTING = 40
FUNCTIONS = ("min", "max", "abs", "exp", "log", "sqrt", "floor", "ceil", "sin", "cos", "tanh")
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
}

_COMPARISONS = {"<": "lt", "<=": "le", ">": "lt", ">=": "le", "==": "eq", "!=": "ne"}
_SUMS, _PRODUCTS = ("+", "-"), ("*", "/", "//", "%")
_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_ADVICE = {
    "=": 'To compare, write "==".',
    "=>": 'Write ">=".',
    "=<": 'Write "<=".',
    "&": 'Write "and".',
    "|": 'Write "or".',
    "!": 'Write "not".',
    "?": 'Write "a if condition else b".',
    ",": "Write decimals with a point, not a comma, and no thousands separator.",
    "%": "Write a percentage as a fraction, such as 0.02.",
}


class UnknownNameError(FormulaError):
    def __init__(self, name: str, known: Mapping[str, Expr]) -> None:
        available = f" Known here: {listing(known)}." if known else ""
        super().__init__(f'unknown name "{name[:60]}".{suggestion(name, known)}{available}')
        self.name = name


def parse(text: str, names: Mapping[str, Expr], apply: Apply = decimals.apply) -> Expr:
    parser = _Parser(text, names, apply)
    return _finite(parser.finish(parser.conditional()))


def parse_number(text: str, parameters: Mapping[str, float], apply: Apply) -> float:
    names = {name: ex.number(value) for name, value in parameters.items()}
    value = parse(text, names, apply).constant
    assert value is not None
    return value


def parse_distribution(text: str, names: Mapping[str, Expr]) -> tuple[str, dict[str, Expr]]:
    """Read `normal(mean=0, sd=1)` as its name and all of its arguments."""
    parser = _Parser(text, names, decimals.apply)
    name = parser.take()
    if name not in DISTRIBUTIONS:
        raise FormulaError(
            f'unknown distribution "{name}".{suggestion(name, DISTRIBUTIONS)} '
            f"There are {listing(DISTRIBUTIONS)}."
        )
    usage = f"{name}({', '.join(f'{key}=…' for key in DISTRIBUTIONS[name])})"
    given: dict[str, Expr] = {}
    parser.expect("(")
    while not parser.accept(")"):
        key = parser.take()
        if key not in DISTRIBUTIONS[name] or key in given or not parser.accept("="):
            raise FormulaError(f'unexpected "{key}". Name each argument once: {usage}.')
        given[key] = _finite(parser.conditional())
        if parser.next != ")":
            parser.expect(",")
    parser.finish(ex.ZERO)
    for key, default in DISTRIBUTIONS[name].items():
        if key not in given:
            if default is None:
                raise FormulaError(f'"{key}" is missing. Write {usage}.')
            given[key] = ex.number(default)
    return name, given


def _finite(root: Expr) -> Expr:
    """Refuse constants that did not fold, unless a condition has already discarded them."""
    for node in ex.walk([root]):
        if node.args and node.data is None and all(arg.op == "number" for arg in node.args):
            values = [arg.data[0] for arg in node.args]
            shown = " and ".join(f"{value:g}" for value in values)
            if node.op == "div" and values[1] == 0:
                raise FormulaError("division by zero.")
            if node.op in ("log", "sqrt") or (node.op == "pow" and values[0] <= 0):
                raise FormulaError(f"{node.op} of {shown} has no value.")
            raise FormulaError(f"overflow: {node.op} of {shown} is no finite number.")
    return root


def _balanced(op: str, operands: list[Expr]) -> Expr:
    """A long chain of `and` or of `or` as a shallow tree, which can be walked by recursion."""
    if len(operands) == 1:
        return operands[0]
    half = (len(operands) + 1) // 2
    return ex.apply(op, _balanced(op, operands[:half]), _balanced(op, operands[half:]))


class _Parser:
    def __init__(self, text: str, names: Mapping[str, Expr], apply: Apply) -> None:
        self.tokens = tokenize(text)[::-1]
        self.names, self.apply = names, apply
        self.depth = 0
        self.previous = ""

    @property
    def next(self) -> str:
        return self.tokens[-1] if self.tokens else ""

    def take(self) -> str:
        if not self.tokens:
            raise self.surprise()
        self.previous = self.tokens.pop()
        return self.previous

    def accept(self, token: str) -> bool:
        return self.next == token and bool(self.take())

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.surprise(token)

    def finish(self, result: Expr) -> Expr:
        if self.tokens:
            raise self.surprise()
        return result

    def surprise(self, wanted: str = "") -> FormulaError:
        advice = f'"{wanted}" is missing.' if wanted else ""
        if not self.tokens:
            advice = _ADVICE["%"] if self.previous == "%" else advice
            return FormulaError(f"the expression ends too soon. {advice}".strip())
        if self.previous[:1].isdigit() and self.next.isidentifier() and not wanted:
            advice = 'Write "*" to multiply; numbers take no units.'
        advice = _ADVICE.get(self.next, advice)
        return FormulaError(f'unexpected "{self.next}". {advice}'.strip())

    def nested(self, rule: Callable[[], Expr]) -> Expr:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise FormulaError(f"the expression is nested more than {MAX_NESTING} deep.")
        result = rule()
        self.depth -= 1
        return result

    def conditional(self) -> Expr:
        cases = []
        result = self.disjunction()
        while self.accept("if"):
            cases.append((self.disjunction(), result))
            self.expect("else")
            result = self.disjunction()
        for condition, value in reversed(cases):
            result = ex.where(ex.truth(condition), value, result)
        return result

    def chain(self, operators: tuple[str, ...], operand: Callable[[], Expr]) -> Expr:
        result = operand()
        while self.next in operators:
            result = self.arithmetic(self.take(), result, operand())
        return result

    def arithmetic(self, sign: str, left: Expr, right: Expr) -> Expr:
        if sign in _ARITHMETIC:
            return self.apply(_ARITHMETIC[sign], left, right)
        times = self.apply("floor", self.apply("div", left, right))
        return times if sign == "//" else self.apply("sub", left, self.apply("mul", right, times))

    def associative(self, op: str, operand: Callable[[], Expr]) -> Expr:
        operands = [operand()]
        while self.accept(op):
            operands.append(operand())
        return _balanced(op, operands)

    def disjunction(self) -> Expr:
        return self.associative("or", self.conjunction)

    def conjunction(self) -> Expr:
        return self.associative("and", self.negation)

    def negation(self) -> Expr:
        if self.accept("not"):
            return ~ex.truth(self.nested(self.negation))
        left, links = self.chain(_SUMS, self.product), []
        while self.next in _COMPARISONS:
            sign, right = self.take(), self.chain(_SUMS, self.product)
            sides = (right, left) if ">" in sign else (left, right)
            links.append(ex.apply(_COMPARISONS[sign], *sides))
            left = right
        return _balanced("and", links) if links else left

    def product(self) -> Expr:
        return self.chain(_PRODUCTS, self.signed)

    def signed(self) -> Expr:
        if self.next in _SUMS:
            return -self.nested(self.signed) if self.take() == "-" else self.nested(self.signed)
        base = self.atom()
        return self.apply("pow", base, self.nested(self.signed)) if self.accept("^") else base

    def atom(self) -> Expr:
        if self.accept("("):
            inner = self.nested(self.conditional)
            self.expect(")")
            return inner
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

    def call(self, name: str) -> Expr:
        if name in DISTRIBUTIONS:
            raise FormulaError(f"{name}(…) is random: give it a name under `draws`, and use that.")
        if name not in FUNCTIONS:
            raise FormulaError(
                f'unknown function "{name}".{suggestion(name, FUNCTIONS)} '
                f"There are {listing(FUNCTIONS)}."
            )
        args = [self.nested(self.conditional)]
        while self.accept(","):
            args.append(self.nested(self.conditional))
        self.expect(")")
        if name in ("min", "max"):
            if len(args) < 2:
                raise FormulaError(f"{name} needs two arguments or more.")
            return ex.minimum(*args) if name == "min" else ex.maximum(*args)
        if len(args) != 1:
            raise FormulaError(f"{name} takes one argument, not {len(args)}.")
        return self.apply(name, args[0])
