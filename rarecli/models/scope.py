"""Turn the formulas of a config into expressions, with the checks that each one needs."""

import re
from collections import ChainMap
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

from rarecli.config.fields import MAX_VARIABLES, kinds_of, word
from rarecli.config.importance_sections import ImportanceKinds
from rarecli.config.source import KeyPath, Source
from rarecli.errors import InputError, listing, suggestion
from rarecli.expressions import arrays
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.rounding import Grid, each_without_ties
from rarecli.expressions.arrays import Numbers, Value
from rarecli.expressions.syntax.parser import (
    MisplacedDrawError,
    Names,
    UnknownNameError,
    parse,
    parse_value,
)
from rarecli.expressions.syntax.printer import show
from rarecli.expressions.syntax.tokens import FormulaError
from rarecli.expressions.tree import Expr
from rarecli.models.families import Check
from rarecli.models.randomness import advice_on_a_draw

T = TypeVar("T")
_ELEMENT = re.compile(r"(\w+)\[\d+\]")


def elements(values: Mapping[str, T | tuple[T, ...]]) -> dict[str, T]:
    """With each array spelt out: `x[0]`, `x[1]` and so on."""
    flat: dict[str, T] = {}
    for name, value in values.items():
        if isinstance(value, tuple):
            flat |= {f"{name}[{index}]": item for index, item in enumerate(value)}
        else:
            flat[name] = value
    return flat


@dataclass(frozen=True)
class _Unusable:
    """A definition that has no meaning in some scope, as one of a draw has none in the event."""

    error: FormulaError
    path: KeyPath


class _UnusableError(Exception):
    def __init__(self, definition: _Unusable) -> None:
        self.definition = definition


class _Names(dict[str, Value]):
    def __getitem__(self, name: str) -> Value:
        if isinstance(value := super().__getitem__(name), _Unusable):
            raise _UnusableError(value)
        return value


@dataclass(frozen=True)
class Scope:
    source: Source = field(repr=False)
    parameters: Mapping[str, Numbers]
    definitions: Mapping[str, str] = field(default_factory=dict)
    variables: tuple[str, ...] = ()
    draws: Mapping[str, Value] = field(default_factory=dict)
    no_time: str = ""
    """Why `t` cannot be used, where it cannot."""
    grid: Grid = field(default_factory=Grid)
    imported: Mapping[str, Expr | str] = field(default_factory=dict, repr=False)
    """A model file's own names, each with its meaning or with why it has none."""
    file_digest: str = ""
    kind: str = ""
    """That of the model, for messages."""
    flat_folds: bool = True
    """Whether `show` shortens minima, maxima and the sums of defined arrays. A stored question may
    be worded without that."""

    def with_variables(self, names: Iterable[str], path: KeyPath) -> "Scope":
        scope = replace(self, variables=tuple(names))
        if (count := len(scope.variables)) > MAX_VARIABLES:
            raise self.source.error(
                path, f"there are {count:,} variables; the limit is {MAX_VARIABLES}."
            )
        for name in scope.state:
            if name in self.parameters:
                raise self.source.error(path, f'"{name}" names both a variable and a parameter.')
        return scope

    @cached_property
    def state(self) -> dict[str, Value]:
        """The variables by name, with arrays whole."""
        found: dict[str, Value] = {}
        members: dict[str, list[Expr]] = {}
        for index, name in enumerate(self.variables):
            if match := _ELEMENT.fullmatch(name):
                members.setdefault(match[1], []).append(ex.variable(index))
            elif name.isidentifier():  # Others are a lowering's own.
                found[name] = ex.variable(index)
        return found | {name: tuple(items) for name, items in members.items()}

    @property
    def written_variables(self) -> list[str]:
        """Without those that a lowering adds, which come last."""
        return [name for name in self.variables if " " not in name]

    def names(self, loop: Names | None = None) -> Names:
        return ChainMap(dict(loop), self._names) if loop else self._names

    @cached_property
    def _names(self) -> "_Names":
        names = _Names(self.state)
        names |= {name: arrays.constants(value, name) for name, value in self.parameters.items()}
        names |= {**self.draws, **({} if self.no_time else {"t": ex.TIME})}
        for name, node in self.imported.items():
            unusable: Any = _Unusable(FormulaError(node), ("model", "source"))
            names[name] = node if isinstance(node, Expr) else unusable
        for name, text in self.definitions.items():
            path = ("define", name)
            if name in names:
                raise self.source.error(
                    path, f'"{name}" already names a variable, a parameter or a draw.'
                )
            try:
                names[name] = parse_value(text, names)
            except FormulaError as error:
                names[name] = _Unusable(error, path)  # type: ignore[assignment]
            except _UnusableError as error:
                names[name] = error.definition  # type: ignore[assignment]
        return names

    def check_definitions(self) -> None:
        """Where every name is known, so that one that nothing uses is checked too."""
        for name in self.definitions:
            with self.reading(("define", name)):
                self._names[name]

    def show(self, node: Expr) -> str:
        """As a formula, with each definition by its name, and the folds of an array in short."""
        return show(node, self.variables, self._short_forms, self.flat_folds)

    @cached_property
    def _short_forms(self) -> dict[Expr, str]:
        defined = [*self.definitions, *self.imported]
        values: dict[str, Any] = {name: self._names.get(name) for name in defined[::-1]}
        named: dict[Expr, str] = {}
        for name, value in ({**values, **self.state} if self.flat_folds else self.state).items():
            if isinstance(value, tuple) and len(items := list(arrays.leaves(value))) > 2:
                for fold, node in _folds(items) if self.flat_folds else [("sum", ex.total(items))]:
                    if node.args and node not in items:
                        named[node] = f"{fold}({name})"
        formulas = {k: v for k, v in elements(values).items() if isinstance(v, Expr) and v.args}
        mended = each_without_ties(self.grid.formulas(list(formulas.values())))
        for (name, written), rewritten in zip(formulas.items(), mended, strict=True):
            named[written] = named[rewritten] = name
        return named

    @contextmanager
    def reading(self, path: KeyPath) -> Iterator[None]:
        """Give a formula's fault its file and line."""
        try:
            yield
        except FormulaError as error:
            raise self.explain(error, path) from None
        except _UnusableError as error:
            raise self.explain(error.definition.error, error.definition.path) from None

    def parse(self, text: str, path: KeyPath, loop: Names | None = None) -> Expr:
        with self.reading(path):
            return parse(text, self.names(loop))

    def formula(self, text: str, path: KeyPath) -> Expr:
        """Like `parse`, for what the answer depends on: rounding decides nothing in it."""
        return self.grid.formula(self.parse(text, path))

    def rate(self, text: str, path: KeyPath, loop: Names | None = None) -> Expr:
        return self.grid.rate(self.parse(text, path, loop))

    def condition(self, text: str, path: KeyPath, loop: Names | None = None) -> Expr:
        return self.grid.formula(ex.truth(self.parse(text, path, loop)))

    def importance(self, text: str, path: KeyPath) -> Expr:
        """Like `parse`, but an unknown word may be a mistyped kind."""
        kinds = [kind for kind in kinds_of(ImportanceKinds) if kind != "expression"]
        if (
            text not in self.definitions
            and word(text).isidentifier()
            and (hint := suggestion(word(text), kinds))
        ):
            try:
                return parse(text, self.names())
            except FormulaError:
                message = f'unknown kind "{text}".{hint} The kinds are {listing(kinds)}.'
                raise self.source.error(path, message) from None
        return self.parse(text, path)

    def explain(self, error: FormulaError, path: KeyPath) -> InputError:
        if isinstance(error, MisplacedDrawError):
            advice = advice_on_a_draw(self.kind, path)
            return self.source.error(path, f"{error.name}(…) is random: {advice}")
        if not isinstance(error, UnknownNameError):
            return self.source.error(path, str(error))
        if error.name == "t":
            return self.source.error(path, self.no_time)
        if path[0] == "define" and error.name in self.definitions:
            fault = "refers to itself" if error.name == path[1] else "is not defined yet"
            return self.source.error(
                path, f'"{error.name}" {fault}. A definition may use those above it.'
            )
        own = dict.fromkeys([*self.state, *self.draws, *self.definitions, *self.imported])
        parameters = f"; the parameters are {listing(self.parameters)}" if self.parameters else ""
        return self.source.error(
            path,
            f'unknown name "{error.name[:60]}".{suggestion(error.name, self.names())} '
            f"This model has {listing(own)}{parameters}.",
        )

    def __getstate__(self) -> dict[str, object]:
        """Without what is cached."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def require(
        self, failed: Expr, path: KeyPath, complaint: str, value: Expr = ex.ZERO
    ) -> tuple[Check, ...]:
        """A check for the kernel, unless the constants already decide it."""
        if failed.constant is None:
            return (Check(failed, self.source.place(*path), complaint, value),)
        if failed.constant:
            raise self.source.error(path, complaint.replace("{}", f"{value.constant or 0:g}") + ".")
        return ()

    def defined(self, node: Expr, path: KeyPath, when: Expr = ex.TRUE) -> tuple[Check, ...]:
        checks: list[Check] = []
        for beyond in (part for part in ex.walk([node]) if part.op == "outside"):
            failed = when & undefined(node, beyond)
            checks += self.require(failed, path, "the index {} is out of range", beyond.args[0])
        complaint = "the expression is not a number (NaN)"
        return (*checks, *self.require(when & undefined(node), path, complaint))


def _folds(items: list[Expr]) -> list[tuple[str, Expr]]:
    return [("sum", ex.total(items)), ("min", ex.minimum(*items)), ("max", ex.maximum(*items))]


def undefined(root: Expr, only: Expr | None = None) -> Expr:
    """The condition that evaluating `root` as Python would meets a NaN, or `only` that one.

    Looking at the result is not enough, since a comparison turns NaN into false.
    """
    faults: dict[Expr, Expr] = {}
    for node in ex.walk([root]):
        inner = [faults[arg] for arg in node.args]
        if node.op == "isnan":  # It deals with what it meets.
            faults[node] = ex.FALSE
        elif node.op == "where":
            faults[node] = inner[0] | ex.where(node.args[0], inner[1], inner[2])
        elif node.op in ("and", "or"):
            first = ex.truth(node.args[0])
            faults[node] = inner[0] | ((first if node.op == "and" else ~first) & inner[1])
        elif node is only if only else _is_partial(node):
            faults[node] = ex.any_of([*inner, ex.apply("isnan", node)])
        else:
            faults[node] = ex.any_of(inner)
    return faults[root]


def nan_safe(root: Expr, saturate: bool) -> Expr:
    """With 0 for each part that has no value. An infinite one is 0 too, unless it is to
    `saturate` at a huge number."""
    done: dict[Expr, Expr] = {}
    for node in ex.walk([root]):
        done[node] = part = ex.rebuilt(node, [done[arg] for arg in node.args])
        if _is_partial(node) and saturate:
            bounded = ex.minimum(ex.maximum(part, -1e100), 1e100)
            done[node] = ex.where(ex.apply("isnan", part), 0, bounded)
        elif _is_partial(node):
            done[node] = ex.where(ex.apply("isnan", part - part), 0, part)
    return done[root]


def guards_a_part(roots: Sequence[Expr], forks: Container[str]) -> bool:
    """Whether one of these operations reads a part that may have no value only after a test of
    that part's variables, as the `and` of `y > 0 and x / y > 5` does. One that reads a draw is no
    condition on the state, and does not count."""
    if not any(map(_is_partial, ex.walk(roots))):
        return False
    random: set[Expr] = set()
    for node in ex.walk(each_without_ties(roots)):
        if node.op == "draw" or random.intersection(node.args):
            random.add(node)
        elif node.op in forks:
            read = ex.keys(*filter(_is_partial, ex.walk(node.args[1:])))
            if read and read & ex.keys(node.args[0]):
                return True
    return False


def _is_partial(node: Expr) -> bool:
    if node.op == "div":
        return not node.args[1].constant
    if node.op == "pow":
        return not (node.args[1].constant or 0.5).is_integer()
    return node.op in ("log", "sqrt", "outside")
