"""Write an expression back as a formula, for messages and tables."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from rarecli.expressions.analysis.rounding import without_snaps
from rarecli.expressions.tree import Expr, walk


class _Precedence(IntEnum):
    """How tightly each form of expression binds, from the loosest to the tightest."""

    CONDITIONAL = 0
    OR = 1
    AND = 2
    NOT = 3
    COMPARISON = 4
    SUM = 5
    PRODUCT = 6
    NEGATIVE = 7
    POWER = 8
    ATOM = 9


class _PrintedNode(NamedTuple):
    """A node's text, and the precedence of the outermost operator in it."""

    text: str
    precedence: _Precedence


_INFIX = {
    "or": (" or ", _Precedence.OR),
    "and": (" and ", _Precedence.AND),
    "lt": (" < ", _Precedence.COMPARISON),
    "le": (" <= ", _Precedence.COMPARISON),
    "eq": (" == ", _Precedence.COMPARISON),
    "ne": (" != ", _Precedence.COMPARISON),
    "add": (" + ", _Precedence.SUM),
    "sub": (" - ", _Precedence.SUM),
    "mul": (" * ", _Precedence.PRODUCT),
    "div": (" / ", _Precedence.PRODUCT),
    "pow": ("^", _Precedence.POWER),
}
"""The sign and the precedence of each operation that is written between its arguments."""
_PREFIX = {"neg": ("-", _Precedence.NEGATIVE), "not": ("not ", _Precedence.NOT)}
"""The sign and the precedence of each operation that is written before its argument."""
_MIRRORED = {"lt": " > ", "le": " >= "}
"""The sign of a comparison whose sides are swapped, to put its constant on the right."""
_MAX_TEXT_LENGTH = 1000
"""The most characters of a node's text; beyond this its middle is left out. Written out in full,
a tree that shares its parts can be exponentially long."""


def show_number(value: float) -> str:
    """Return a number as text: a whole one in full, and any other to 13 significant digits,
    which hides rounding error."""
    return f"{value:.16g}" if value % 1 == 0 and abs(value) < 2**53 else f"{value:.13g}"


def show_exactly(value: float) -> str:
    """Return the shortest text that reads back as this very float."""
    return repr(float(value)).removesuffix(".0")


def show(
    root: Expr, variables: Sequence[str], named: Mapping[Expr, str] | None = None, flat: bool = True
) -> str:
    """Return the expression as a formula, given the names of the state variables.

    Parameters appear as their values, and the subexpressions in `named` as their names. If `flat`,
    a maximum of maxima is one call, and likewise a minimum.
    """
    root = without_snaps(root)
    done: dict[Expr, _PrintedNode] = {}

    def operand(node: Expr, least_precedence: int) -> str:
        text, precedence = done[node]
        return text if precedence >= least_precedence else f"({text})"

    def arguments(call: Expr, arg: Expr) -> str:
        merges = flat and arg.op == call.op in ("min", "max") and arg not in (named or ())
        return done[arg].text[len(call.op) + 1 : -1] if merges else done[arg].text

    for node in walk([root]):
        precedence = _Precedence.ATOM
        if node.constant is not None:
            text = show_number(node.constant)
            precedence = _Precedence.ATOM if node.constant >= 0 else _Precedence.NEGATIVE
        elif named and node in named:
            text = named[node]
        elif node.op == "variable":
            text = variables[node.data] if isinstance(node.data, int) else node.data
        elif node.op in _INFIX:
            sign, precedence = _INFIX[node.op]
            left, right = node.args
            if node.op in _MIRRORED and left.constant is not None:
                sign, left, right = _MIRRORED[node.op], right, left
            groups_left = precedence not in (_Precedence.COMPARISON, _Precedence.POWER)
            groups_right = node.op in ("and", "or")
            first = operand(left, precedence if groups_left else precedence + 1)
            second = operand(right, precedence if groups_right else precedence + 1)
            text = first + sign + second
        elif node.op in _PREFIX:
            sign, precedence = _PREFIX[node.op]
            text = sign + operand(node.args[0], precedence)
        elif node.op == "where":
            condition, then = (operand(arg, _Precedence.OR) for arg in node.args[:2])
            otherwise = operand(node.args[2], _Precedence.CONDITIONAL)
            text = f"{then} if {condition} else {otherwise}"
            precedence = _Precedence.CONDITIONAL
        else:
            text = f"{node.op}({', '.join(arguments(node, arg) for arg in node.args)})"
        if len(text) > _MAX_TEXT_LENGTH:
            text = f"{text[: _MAX_TEXT_LENGTH // 2]} … {text[-_MAX_TEXT_LENGTH // 4 :]}"
        done[node] = _PrintedNode(text, precedence)
    return done[root].text
