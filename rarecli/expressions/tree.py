"""The expression tree that users' formulas, models and importance functions all lower to.

Nodes are interned: equal subtrees are one object, so identity is structural equality and shared
work is done once. Constants fold as a tree is built. Truth values are the numbers 0 and 1.
"""

from __future__ import annotations

import hashlib
import math
import operator
import threading
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, ClassVar, TypeAlias
from weakref import WeakValueDictionary

from rarecli.expressions.operators import OPERATORS, Yields

Operand: TypeAlias = "Expr | float"
"""A node, or a plain number that is turned into one."""
Key: TypeAlias = int | str
"""A state variable's position, or the name of another quantity, such as "t"."""

COMPARISONS = ("lt", "le", "eq", "ne")
"""The operations that compare two numbers. `>` and `>=` are built by swapping the sides."""
_BOOLEAN = {name for name, entry in OPERATORS.items() if entry.yields is Yields.BOOLEAN}


class Expr:
    """An interned node of an expression tree.

    Arithmetic and ordering operators build new nodes, as do `&`, `|` and `~` for "and", "or" and
    "not". `==` does not: it tests whether two nodes are the same.
    """

    __slots__ = ("__weakref__", "args", "boolean", "data", "op")
    __array_ufunc__ = None  # A NumPy scalar on the left then defers to the methods below.
    _interned: ClassVar[WeakValueDictionary[Hashable, Expr]] = WeakValueDictionary()
    _interning: ClassVar = threading.RLock()
    """The lock on `_interned`. Without it, two threads can each make the same node, and identity
    is no longer equality."""
    op: str
    """The name of an operator, such as "add", or else "number", "variable", "lookup" or "draw"."""
    args: tuple[Expr, ...]
    data: Any
    """A number's (value, label), a variable's Key, a lookup's Table, or a draw's (primitive,
    name). It is None for an ordinary operation."""
    boolean: bool
    """Whether the node is known to take only the values 0 and 1."""

    def __new__(cls, op: str, args: tuple[Expr, ...] = (), data: Hashable = None) -> Expr:
        """Return the one node with this operation, arguments and data, creating it if need be."""
        key = (op, tuple(map(id, args)), data)
        with cls._interning:
            node = cls._interned.get(key)
            if node is None:
                node = super().__new__(cls)
                node.op, node.args, node.data = op, args, data
                node.boolean = (
                    op in _BOOLEAN
                    or (op in ("and", "or", "where") and args[-1].boolean and args[-2].boolean)
                    or (op == "number" and data in ((0.0, None), (1.0, None)))
                )
                cls._interned[key] = node
        return node

    def __reduce__(self) -> tuple[Any, ...]:
        return _unflatten, (flatten([self]),)  # Flat, as pickle would recurse through a long sum.

    @property
    def constant(self) -> float | None:
        """The node's value if it is a number, and otherwise None."""
        return self.data[0] if self.op == "number" else None

    @property
    def yields(self) -> Yields:
        """What is known of the values of its operator. Nothing is, if it has none."""
        return OPERATORS[self.op].yields if self.op in OPERATORS else Yields.REAL

    @property
    def may_be_undefined(self) -> bool:
        """Whether its operator has no value for some arguments, as a division or a log."""
        return self.op in OPERATORS and OPERATORS[self.op].may_be_undefined(*self.args)

    def __add__(self, other: Operand) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Operand) -> Expr:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Expr:
        return apply("mul", other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return apply("div", other, self)

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __abs__(self) -> Expr:
        return apply("abs", self)

    def __lt__(self, other: Operand) -> Expr:
        return apply("lt", self, other)

    def __le__(self, other: Operand) -> Expr:
        return apply("le", self, other)

    def __gt__(self, other: Operand) -> Expr:
        return apply("lt", other, self)

    def __ge__(self, other: Operand) -> Expr:
        return apply("le", other, self)

    def __and__(self, other: Expr) -> Expr:
        return apply("and", self, other)

    def __or__(self, other: Expr) -> Expr:
        return apply("or", self, other)

    def __invert__(self) -> Expr:
        return apply("not", self)


class Table:
    """A flat float array that `lookup` indexes, identified by its content."""

    def __init__(self, values: Any) -> None:
        self.values = values
        self.digest = hashlib.blake2b(values.tobytes(), digest_size=16).digest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self.digest == other.digest


def number(value: float, label: Hashable = None) -> Expr:
    """Return the node of a constant.

    A number with a label reaches a kernel as an argument, so it can change without recompilation.
    One without is compiled into the kernel.
    """
    return Expr("number", data=(float(value) + 0.0, label))


def variable(key: Key) -> Expr:
    """Return the node that reads a state variable by position, or another quantity by name."""
    return Expr("variable", data=key)


def draw(primitive: str, name: Hashable, *args: Operand) -> Expr:
    """Return the node of a random number that is drawn afresh at each step.

    `primitive` is a key of `primitives.PRIMITIVES`. Draws with different names are independent.
    """
    return Expr("draw", tuple(map(_as_node, args)), (primitive, name))


def lookup(table: Table, index: Expr) -> Expr:
    """Return the node of table[index], with the index clamped to the table."""
    return Expr("lookup", (index,), table)


FALSE = number(0)
"""The condition that never holds. It is the same node as ZERO."""
TRUE = number(1)
"""The condition that always holds. It is the same node as ONE."""
ZERO = FALSE
"""The unlabelled number 0, which `apply` drops from a sum."""
ONE = TRUE
"""The unlabelled number 1, which `apply` drops from a product."""
TIME = variable("t")
"""The elapsed model time, which formulas call `t`."""


def _as_node(operand: Operand) -> Expr:
    return operand if isinstance(operand, Expr) else number(operand)


def apply(op: str, *operands: Operand) -> Expr:
    """Return the node of an operation, with constants folded and identities such as x + 0 used.

    An operation on constants stays unfolded if it overflows or has no value.
    """
    args = tuple(map(_as_node, operands))
    first, last = args[0], args[-1]
    if (fold := OPERATORS[op].fold) is None:  # It is "and", "or" or "where".
        if first.constant is not None:
            if op == "where":
                return args[1] if first.constant else last
            return last if bool(first.constant) == (op == "and") else first
        if op == "where" and args[1] is last:
            return last
        if op != "where" and first.boolean and last.boolean and last.constant is not None:
            return first if bool(last.constant) == (op == "and") else last
    elif all(arg.op == "number" for arg in args):
        return _fold(op, fold, args)
    elif (op in ("add", "sub") and last is ZERO) or (op in ("mul", "div", "pow") and last is ONE):
        return first
    elif (op == "add" and first is ZERO) or (op == "mul" and first is ONE):
        return last
    return Expr(op, args)


def _fold(op: str, fold: Callable[..., float], args: tuple[Expr, ...]) -> Expr:
    """Return the number that an operation on constants gives, or else the unfolded node.

    If any argument has a label, the result has one too, which does not depend on the labelled
    values.
    """
    values, labels = zip(*(arg.data for arg in args), strict=True)
    try:
        value = float(fold(*values))
    except (ArithmeticError, ValueError):
        return Expr(op, args)
    if math.isnan(value) or (math.isinf(value) and all(map(math.isfinite, values))):
        return Expr(op, args)
    if all(label is None for label in labels):
        return number(value)
    parts = [v if label is None else label for v, label in zip(values, labels, strict=True)]
    return number(value, hashlib.blake2b(repr((op, parts)).encode(), digest_size=8).hexdigest())


def where(condition: Expr, then: Operand, otherwise: Operand) -> Expr:
    """Return the node of `then if condition else otherwise`."""
    return apply("where", condition, then, otherwise)


def exp(x: Operand) -> Expr:
    """Return the node of e^x."""
    return apply("exp", x)


def log(x: Operand) -> Expr:
    """Return the node of the natural logarithm of x."""
    return apply("log", x)


def minimum(*operands: Operand) -> Expr:
    """Return the node of the least of one or more operands."""
    return reduce(lambda a, b: apply("min", a, b), map(_as_node, operands))


def maximum(*operands: Operand) -> Expr:
    """Return the node of the greatest of one or more operands."""
    return reduce(lambda a, b: apply("max", a, b), map(_as_node, operands))


def total(terms: Iterable[Expr]) -> Expr:
    """Return the sum of the terms, added from left to right, or ZERO if there are none."""
    return reduce(operator.add, terms, ZERO)


def any_of(conditions: Iterable[Expr]) -> Expr:
    """Return the disjunction of the conditions, or FALSE if there are none."""
    return reduce(operator.or_, conditions, FALSE)


def all_of(conditions: Iterable[Expr]) -> Expr:
    """Return the conjunction of the conditions, or TRUE if there are none."""
    return reduce(operator.and_, conditions, TRUE)


def linear(weights: Iterable[float], inputs: Iterable[Expr], offset: Expr, label: str) -> Expr:
    """Return offset + Σ weight × input, with the weights as labelled numbers and zeros left out."""
    for position, (weight, term) in enumerate(zip(weights, inputs, strict=True)):
        if weight:
            offset = apply("fma", number(weight, f"{label}.{position}"), term, offset)
    return offset


def truth(node: Expr) -> Expr:
    """Return the node as a condition: 1 where Python would call it true, and otherwise 0."""
    if node.boolean:
        return node
    if node.constant is not None:
        return TRUE if node.constant else FALSE
    if node.op in ("and", "or"):
        return apply(node.op, *map(truth, node.args))
    return apply("ne", node, ZERO)


def walk(roots: Iterable[Expr], skipped: Container[Expr] = ()) -> list[Expr]:
    """Return every node under the roots once, each after its arguments.

    An argument that is in `skipped` is neither listed nor searched.
    """
    order: dict[Expr, None] = {}
    pending = list(roots)[::-1]
    while pending:
        waiting = [arg for arg in pending[-1].args if arg not in order and arg not in skipped]
        if waiting:
            pending.extend(reversed(waiting))
        else:
            order.setdefault(pending.pop())
    return list(order)


def keys(*roots: Expr) -> set[Key]:
    """Return the keys of the variables that the expressions read."""
    return {node.data for node in walk(roots) if node.op == "variable"}


def substitute(root: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
    """Return the expression with each node that is a key of `replacements` replaced."""
    return substitute_each([root], replacements)[0]


def substitute_each(roots: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    """Replace nodes in several formulas, with one visit to each part that they share."""
    done: dict[Expr, Expr] = {}
    for node in walk(roots):
        done[node] = replacements.get(node) or rebuilt(node, [done[arg] for arg in node.args])
    return [done[root] for root in roots]


def rebuilt(node: Expr, args: Iterable[Expr]) -> Expr:
    """Return the node that applies this node's operation to other arguments."""
    return apply(node.op, *args) if node.op in OPERATORS else Expr(node.op, tuple(args), node.data)


def flatten(roots: Iterable[Expr]) -> list[tuple[str, tuple[int, ...], Any]]:
    """Return (op, arguments, data) for each node in `walk` order, with the arguments given as
    positions in the list."""
    position = {node: index for index, node in enumerate(walk(roots))}
    return [(node.op, tuple(position[arg] for arg in node.args), node.data) for node in position]


def _unflatten(rows: list[tuple[str, tuple[int, ...], Any]]) -> Expr:
    """Rebuild the nodes that `flatten` listed, and return the last."""
    nodes: list[Expr] = []
    for op, args, data in rows:
        nodes.append(Expr(op, tuple(nodes[index] for index in args), data))
    return nodes[-1]
