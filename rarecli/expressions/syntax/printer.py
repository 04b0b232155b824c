"""Write an expression back as a formula, for messages and tables."""

from collections.abc import Mapping, Sequence

from rarecli.expressions.analysis.rounding import without_ties
from rarecli.expressions.tree import Expr, walk

_INFIX = {
    **{"or": (" or ", 1), "and": (" and ", 2)},
    **{"lt": (" < ", 4), "le": (" <= ", 4), "eq": (" == ", 4), "ne": (" != ", 4)},
    **{"add": (" + ", 5), "sub": (" - ", 5), "mul": (" * ", 6), "div": (" / ", 6), "pow": ("^", 8)},
}
_MIRRORED = {"lt": " > ", "le": " >= "}
_ATOM = 9
_LONGEST = 1000
"""Characters. Written out, a tree that shares its parts can be exponentially long."""


def show_number(value: float) -> str:
    """Every digit but those that are only rounding."""
    return f"{value:.16g}" if value % 1 == 0 and abs(value) < 2**53 else f"{value:.13g}"


def show_exactly(value: float) -> str:
    """Return the shortest text that reads back as this very float."""
    return repr(float(value)).removesuffix(".0")


def show(
    root: Expr, variables: Sequence[str], named: Mapping[Expr, str] | None = None, flat: bool = True
) -> str:
    """Parameters appear as their values, and the parts in `named` as their names. If `flat`, a
    maximum of maxima is one call, and likewise a minimum."""
    root = without_ties(root)
    done: dict[Expr, tuple[str, int]] = {}

    def at_least(node: Expr, rank: int) -> str:
        text, own = done[node]
        return text if own >= rank else f"({text})"

    def arguments(call: Expr, arg: Expr) -> str:
        merges = flat and arg.op == call.op in ("min", "max") and arg not in (named or ())
        return done[arg][0][len(call.op) + 1 : -1] if merges else done[arg][0]

    for node in walk([root]):
        if node.constant is not None:
            done[node] = show_number(node.constant), _ATOM if node.constant >= 0 else 7
        elif named and node in named:
            done[node] = named[node], _ATOM
        elif node.op == "variable":
            done[node] = variables[node.data] if isinstance(node.data, int) else node.data, _ATOM
        elif node.op in _INFIX:
            (sign, rank), (left, right) = _INFIX[node.op], node.args
            if node.op in _MIRRORED and left.constant is not None:
                sign, left, right = _MIRRORED[node.op], right, left
            first = at_least(left, rank + (rank in (4, 8)))
            second = at_least(right, rank + (node.op not in ("and", "or")))
            done[node] = first + sign + second, rank
        elif node.op in ("neg", "not"):
            sign, rank = ("-", 7) if node.op == "neg" else ("not ", 3)
            done[node] = sign + at_least(node.args[0], rank), rank
        elif node.op == "where":
            condition, then = (at_least(arg, 1) for arg in node.args[:2])
            otherwise = at_least(node.args[2], 0)
            done[node] = f"{then} if {condition} else {otherwise}", 0
        else:
            done[node] = f"{node.op}({', '.join(arguments(node, arg) for arg in node.args)})", _ATOM
        text, rank = done[node]
        if len(text) > _LONGEST:
            done[node] = f"{text[: _LONGEST // 2]} … {text[-_LONGEST // 4 :]}", rank
    return done[root][0]
