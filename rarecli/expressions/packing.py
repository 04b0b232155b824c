"""Expressions as an array of numbers, for a fitted file. Part of the stored format.

A row is a node: its operation's place in OPERATIONS, three arguments as earlier rows (−1 for
none), and a number's value or a variable's position (−1 for the time). The roots come last, each
as a row of the operation "root".
"""

from collections.abc import Sequence

import numpy as np

from rarecli.arrays import Floats
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr

OPERATIONS = {
    **{"root": 1, "number": 0, "variable": 0, "where": 3, "fma": 3},
    **dict.fromkeys(("add", "sub", "mul", "div", "pow", "min", "max"), 2),
    **dict.fromkeys(("lt", "le", "eq", "ne", "and", "or"), 2),
    **dict.fromkeys(("neg", "not", "abs", "isnan", "floor", "ceil"), 1),
    **dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "tanh"), 1),
    **dict.fromkeys(("erf", "normal_cdf", "outside"), 1),
}
"""With their numbers of arguments. New ones go at the end."""
_NAMES = list(OPERATIONS)


def can_pack(root: Expr) -> bool:
    """Not with a table or a draw in it."""
    return all(node.op in OPERATIONS for node in ex.walk([root]))


def pack(roots: Sequence[Expr]) -> Floats:
    position = {node: row for row, node in enumerate(ex.walk(roots))}
    rows = np.full((len(position) + len(roots), 5), -1.0)
    for node, row in position.items():
        rows[row, : 1 + len(node.args)] = _NAMES.index(node.op), *map(position.get, node.args)
        if node.op == "number" or isinstance(node.data, int):
            rows[row, 4] = node.data if node.constant is None else node.constant
    rows[len(position) :, :2] = [(0, position[root]) for root in roots]
    return rows


def unpack(rows: Floats, variables: int, label: str) -> list[Expr]:
    """Numbers come back labelled, but for 0, 1 and exponents, so that like formulas share their
    compiled code. Raises ValueError."""
    if rows.ndim != 2 or rows.shape[1] != 5 or not np.isfinite(rows[:, :4]).all():
        raise ValueError("the fitted formula is damaged")
    nodes: list[Expr] = []
    roots = []
    for code, *places, value in rows.tolist():
        name = _NAMES[int(code)] if 0 <= code < len(_NAMES) else ""
        places = places[: OPERATIONS.get(name, 0)]
        if not name or not all(0 <= place < len(nodes) for place in places):
            raise ValueError("the fitted formula is damaged")
        args = [nodes[int(place)] for place in places]
        if name == "root":
            roots.append(args[0])
        elif name == "number":
            nodes.append(ex.number(value, None if value in (0, 1) else f"{label}.{len(nodes)}"))
        elif name == "variable":
            if not -1 <= value < variables:
                raise ValueError(f"the fitted formula is not one for {variables} variables")
            nodes.append(ex.TIME if value < 0 else ex.variable(int(value)))
        else:
            if name == "pow" and args[1].constant is not None:
                args[1] = ex.number(args[1].constant)
            nodes.append(ex.apply(name, *args))
    if not roots:
        raise ValueError("the fitted formula is damaged")
    return roots
