"""Write an expression back as a formula, for messages and tables."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rarecli.expressions.analysis.rounding import without_snaps
from rarecli.expressions.operators import OPERATORS, Precedence
from rarecli.expressions.tree import Expr, walk


class _PrintedNode(NamedTuple):
    """A node's text, and the precedence of the outermost operator in it."""

    text: str
    precedence: Precedence


_NOTATIONS = {name: entry.notation for name, entry in OPERATORS.items() if entry.notation}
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
        precedence = Precedence.ATOM
        if node.constant is not None:
            text = show_number(node.constant)
            precedence = Precedence.ATOM if node.constant >= 0 else Precedence.NEGATIVE
        elif named and node in named:
            text = named[node]
        elif node.op == "variable":
            text = variables[node.data] if isinstance(node.data, int) else node.data
        elif node.op in _NOTATIONS and len(node.args) == 2:
            notation, (left, right) = _NOTATIONS[node.op], node.args
            sign, precedence = notation.sign, notation.precedence
            if notation.mirrored and left.constant is not None:  # A constant goes on the right.
                sign, left, right = notation.mirrored, right, left
            groups_left = precedence not in (Precedence.COMPARISON, Precedence.POWER)
            groups_right = node.op in ("and", "or")
            first = operand(left, precedence if groups_left else precedence + 1)
            second = operand(right, precedence if groups_right else precedence + 1)
            text = (sign if precedence is Precedence.POWER else f" {sign} ").join((first, second))
        elif node.op in _NOTATIONS:
            sign, precedence = _NOTATIONS[node.op].sign, _NOTATIONS[node.op].precedence
            text = (f"{sign} " if sign.isalpha() else sign) + operand(node.args[0], precedence)
        elif node.op == "where":
            condition, then = (operand(arg, Precedence.OR) for arg in node.args[:2])
            otherwise = operand(node.args[2], Precedence.CONDITIONAL)
            text = f"{then} if {condition} else {otherwise}"
            precedence = Precedence.CONDITIONAL
        else:
            text = f"{node.op}({', '.join(arguments(node, arg) for arg in node.args)})"
        if len(text) > _MAX_TEXT_LENGTH:
            text = f"{text[: _MAX_TEXT_LENGTH // 2]} … {text[-_MAX_TEXT_LENGTH // 4 :]}"
        done[node] = _PrintedNode(text, precedence)
    return done[root].text
