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

_EVERY = re.compile(r"(\w+)\s*\[\s*([^\W\d]\w*)\s*\]")


@dataclass(frozen=True)
class Assignment:
    """Of one variable, or of a whole array by its bare name."""

    key: str
    variables: tuple[int, ...]
    loop: Names
    """The names of the loops around it."""

    def values(self, text: str, scope: Scope, path: KeyPath) -> Iterator[tuple[int, Expr]]:
        with scope.reading(path):
            value = parse_value(text, scope.names(self.loop))
            if len(self.variables) > 1 and isinstance(value, tuple):
                arrays.elementwise(ex.maximum, (ex.ZERO,) * len(self.variables), value)
            elif not isinstance(value, tuple) or len(value) != 1:
                value = (arrays.scalar(value),) * len(self.variables)
            return zip(self.variables, [*map(arrays.scalar, value)], strict=True)


def assignments(
    keys: Iterable[str], scope: Scope, path: KeyPath, loop: Names | None = None
) -> list[Assignment]:
    """`x[i]`, with an `i` that means nothing yet, is each element that no other key names."""
    found: dict[str, list[Assignment]] = {}
    taken: set[int] = set()
    loop, names = loop or {}, scope.names(loop)
    free = {key: m for key in keys if (m := _EVERY.fullmatch(key)) and m[2] not in names}
    for key in sorted(keys, key=lambda key: key in free):
        with scope.reading((*path, key)):
            if every := free.get(key):
                rounds = enumerate(_positions(every[1], scope, loop))
                if not isinstance(scope.state[every[1]], tuple):
                    raise FormulaError(
                        f'"{every[1]}" takes no index here, as it is a single value.'
                    )
                found[key] = [
                    Assignment(key, (index,), {**loop, every[2]: ex.number(i)})
                    for i, index in rounds
                    if index not in taken
                ]
            else:
                found[key] = [Assignment(key, _positions(key, scope, loop), loop)]
            for index in (index for each in found[key] for index in each.variables):
                if index in taken:
                    raise FormulaError(f"{scope.variables[index]} is assigned twice.")
                taken.add(index)
    return [each for key in keys for each in found[key]]


def _positions(key: str, scope: Scope, loop: Names) -> tuple[int, ...]:
    if (name := key.partition("[")[0].strip()) not in scope.state:
        raise UnknownNameError(name, {})
    nodes = list(arrays.leaves(parse_value(key, scope.names(loop))))
    if any(node.op != "variable" for node in nodes):
        raise FormulaError("an index that is assigned to must be fixed. Use `for`, with a `when`.")
    return tuple(node.data for node in nodes)
