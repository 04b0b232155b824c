"""Store expressions as an array of numbers, for a fitted file. This is part of the stored format.

A row is a node: its operator's code, three arguments as earlier rows (−1 for none), and a number's
value or a variable's position (−1 for the time). The roots come last, each as a row of the
operation "root".
"""

from collections.abc import Sequence

import numpy as np

from rarecli.arrays import Floats
from rarecli.expressions import tree as ex
from rarecli.expressions.operators import OPERATORS
from rarecli.expressions.tree import Expr

_CODES = {"root": 0, "number": 1, "variable": 2} | {
    name: entry.code for name, entry in OPERATORS.items()
}
"""The stored code of each kind of row."""
_NAMES = {code: name for name, code in _CODES.items()}
_ARITIES = {"root": 1} | {name: entry.arity for name, entry in OPERATORS.items()}


def can_pack(root: Expr) -> bool:
    """Return whether `pack` can store the expression. It cannot store a table or a draw."""
    return all(node.op in _CODES for node in ex.walk([root]))


def pack(roots: Sequence[Expr]) -> Floats:
    """Return the expressions as an array of five columns, with a row for each node and each
    root."""
    position = {node: row for row, node in enumerate(ex.walk(roots))}
    rows = np.full((len(position) + len(roots), 5), -1.0)
    for node, row in position.items():
        rows[row, : 1 + len(node.args)] = _CODES[node.op], *map(position.get, node.args)
        if node.op == "number" or isinstance(node.data, int):
            rows[row, 4] = node.data if node.constant is None else node.constant
    rows[len(position) :, :2] = [(0, position[root]) for root in roots]
    return rows


def unpack(rows: Floats, variables: int, label: str) -> list[Expr]:
    """Return the expressions that `pack` stored, for a model with this number of variables.

    Numbers other than 0, 1 and exponents get labels that start with `label`, so that formulas of
    the same shape share their compiled code. Raises ValueError if the array is damaged or reads a
    variable that the model lacks.
    """
    if rows.ndim != 2 or rows.shape[1] != 5 or not np.isfinite(rows[:, :4]).all():
        raise ValueError("the fitted formula is damaged")
    nodes: list[Expr] = []
    roots = []
    for code, *argument_rows, value in rows.tolist():
        name = _NAMES.get(code, "")
        argument_rows = argument_rows[: _ARITIES.get(name, 0)]
        if not name or not all(0 <= row < len(nodes) for row in argument_rows):
            raise ValueError("the fitted formula is damaged")
        args = [nodes[int(row)] for row in argument_rows]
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
