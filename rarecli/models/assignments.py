"""Read the keys of `set`, `next`, `drift` and `diffusion`, which may stand for many variables."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from rarecli.config.source import KeyPath
from rarecli.expressions import arrays
from rarecli.expressions import tree as ex
from rarecli.expressions.syntax.parser import Names, UnknownNameError, parse_value
from rarecli.expressions.syntax.tokens import FormulaError
from rarecli.expressions.tree import Expr
from rarecli.models.scope import Scope

_INDEXED_BY_NAME = re.compile(r"(\w+)\s*\[\s*([^\W\d]\w*)\s*\]")
"""The pattern of a key such as `x[i]`. Its groups are the array and the name of the index."""


@dataclass(frozen=True)
class AssignmentTarget:
    """The left side of an assignment: one variable, or a whole array by its bare name."""

    key: str
    """The key as the config has it."""
    variables: tuple[int, ...]
    """The positions in the state of the variables that are assigned."""
    loop: Names
    """The values of the loop variables that the right side may read."""

    def values(self, text: str, scope: Scope, path: KeyPath) -> Iterator[tuple[int, Expr]]:
        """Parse the right side `text`, and return each variable's position with its new value."""
        with scope.reading(path):
            value = parse_value(text, scope.names(self.loop))
            if len(self.variables) > 1 and isinstance(value, tuple):
                # This is called only to raise an error if the lengths differ.
                arrays.elementwise(ex.maximum, (ex.ZERO,) * len(self.variables), value)
            elif not isinstance(value, tuple) or len(value) != 1:
                value = (arrays.scalar(value),) * len(self.variables)
            return zip(self.variables, [*map(arrays.scalar, value)], strict=True)


def assignment_targets(
    keys: Iterable[str], scope: Scope, path: KeyPath, loop: Names | None = None
) -> list[AssignmentTarget]:
    """Return the variables that the keys assign to, in the order of the keys.

    A key `x[i]`, where `i` has no meaning yet, stands for each element that no other key names.
    """
    found: dict[str, list[AssignmentTarget]] = {}
    assigned: set[int] = set()
    loop, names = loop or {}, scope.names(loop)
    wildcard_keys = {
        key: m for key in keys if (m := _INDEXED_BY_NAME.fullmatch(key)) and m[2] not in names
    }
    for key in sorted(keys, key=lambda key: key in wildcard_keys):
        with scope.reading((*path, key)):
            if wildcard := wildcard_keys.get(key):
                elements = enumerate(_positions(wildcard[1], scope, loop))
                if not isinstance(scope.state[wildcard[1]], tuple):
                    raise FormulaError(
                        f'"{wildcard[1]}" takes no index here, as it is a single value.'
                    )
                found[key] = [
                    AssignmentTarget(key, (index,), {**loop, wildcard[2]: ex.number(i)})
                    for i, index in elements
                    if index not in assigned
                ]
            else:
                found[key] = [AssignmentTarget(key, _positions(key, scope, loop), loop)]
            for index in (index for each in found[key] for index in each.variables):
                if index in assigned:
                    raise FormulaError(f"{scope.variables[index]} is assigned twice.")
                assigned.add(index)
    return [each for key in keys for each in found[key]]


def _positions(key: str, scope: Scope, loop: Names) -> tuple[int, ...]:
    """Return the positions in the state of the variables that `key` names."""
    if (name := key.partition("[")[0].strip()) not in scope.state:
        raise UnknownNameError(name, {})
    nodes = list(arrays.leaves(parse_value(key, scope.names(loop))))
    if any(node.op != "variable" for node in nodes):
        raise FormulaError("an index that is assigned to must be fixed. Use `for`, with a `when`.")
    return tuple(node.data for node in nodes)
