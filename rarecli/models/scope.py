"""Turn the formulas of a config into expressions, with the checks that each one needs."""

import re
from collections import ChainMap
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

from rarecli.config.fields import MAX_VARIABLES, as_keyword, kinds_of
from rarecli.config.importance_sections import ImportanceKinds
from rarecli.config.source import KeyPath, Source
from rarecli.errors import InputError, listing, suggestion
from rarecli.expressions import arrays
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.rounding import Grid, each_without_snaps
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
from rarecli.models.draw_advice import advice_on_a_draw
from rarecli.models.families import RuntimeCheck

T = TypeVar("T")
_ELEMENT = re.compile(r"(\w+)\[\d+\]")
"""The pattern of the name of an array's element, such as `x[3]`. Its group is the array's name."""


def flatten_arrays(values: Mapping[str, T | tuple[T, ...]]) -> dict[str, T]:
    """Return the mapping with each array replaced by its elements: `x[0]`, `x[1]` and so on."""
    flat: dict[str, T] = {}
    for name, value in values.items():
        if isinstance(value, tuple):
            flat |= {f"{name}[{index}]": item for index, item in enumerate(value)}
        else:
            flat[name] = value
    return flat


@dataclass(frozen=True)
class _UnusableDefinition:
    """A definition with no meaning in some scope, as one that reads a draw has in the event."""

    error: FormulaError
    path: KeyPath


class _UnusableDefinitionError(Exception):
    """The error for a formula that reads an unusable definition."""

    def __init__(self, definition: _UnusableDefinition) -> None:
        self.definition = definition


class _NameTable(dict[str, Value]):
    """The value of each name. Looking up an unusable definition raises its error."""

    def __getitem__(self, name: str) -> Value:
        if isinstance(value := super().__getitem__(name), _UnusableDefinition):
            raise _UnusableDefinitionError(value)
        return value


@dataclass(frozen=True)
class Scope:
    """The names that a formula may use, with the means to parse it and to report its errors."""

    source: Source = field(repr=False)
    """The config, which gives an error its file and line."""
    parameters: Mapping[str, Numbers]
    definitions: Mapping[str, str] = field(default_factory=dict)
    """The text of each formula under `define`, by name."""
    variables: tuple[str, ...] = ()
    draws: Mapping[str, Value] = field(default_factory=dict)
    no_time_reason: str = ""
    """The reason why `t` cannot be used, as a message. It is empty where `t` can be used."""
    grid: Grid = field(default_factory=Grid)
    """The variables that take discrete values, on which formulas are made safe from rounding."""
    imported: Mapping[str, Expr | str] = field(default_factory=dict, repr=False)
    """A model file's own names, each with its meaning or with why it has none."""
    file_digest: str = ""
    """The digest of the model's files, if it was read from any."""
    kind: str = ""
    """The kind of the model, for messages."""
    shortens_reductions: bool = True
    """Whether `show` shortens minima, maxima and the sums of defined arrays. A stored question may
    be worded without that.
    """

    def with_variables(self, names: Iterable[str], path: KeyPath) -> "Scope":
        """Return the scope with these variables. Refuse too many, or the name of a parameter."""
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
        """The expression of each variable by name, with each array as one tuple."""
        found: dict[str, Value] = {}
        members: dict[str, list[Expr]] = {}
        for index, name in enumerate(self.variables):
            if match := _ELEMENT.fullmatch(name):
                members.setdefault(match[1], []).append(ex.variable(index))
            elif name.isidentifier():  # The others were added by a lowering.
                found[name] = ex.variable(index)
        return found | {name: tuple(items) for name, items in members.items()}

    @property
    def written_variables(self) -> list[str]:
        """The variables that the user declared, without those that a lowering appends."""
        return [name for name in self.variables if " " not in name]

    def names(self, loop: Names | None = None) -> Names:
        """Return the value of every name that a formula may use. Those of `loop` come first."""
        return ChainMap(dict(loop), self._names) if loop else self._names

    @cached_property
    def _names(self) -> _NameTable:
        names = _NameTable(self.state)
        names |= {name: arrays.constants(value, name) for name, value in self.parameters.items()}
        names |= self.draws
        if not self.no_time_reason:
            names["t"] = ex.TIME
        for name, node in self.imported.items():
            unusable: Any = _UnusableDefinition(FormulaError(node), ("model", "source"))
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
                names[name] = _UnusableDefinition(error, path)  # type: ignore[assignment]
            except _UnusableDefinitionError as error:
                names[name] = error.definition  # type: ignore[assignment]
        return names

    def check_definitions(self) -> None:
        """Raise for any faulty definition, used or not. Every name must be in scope by now."""
        for name in self.definitions:
            with self.reading(("define", name)):
                self._names[name]

    def show(self, node: Expr) -> str:
        """Return the expression as text, with definitions by name and short forms like `sum(x)`."""
        return show(node, self.variables, self._short_forms, self.shortens_reductions)

    @cached_property
    def _short_forms(self) -> dict[Expr, str]:
        """The text that `show` prints for each definition, and each reduction of an array."""
        defined = [*self.definitions, *self.imported]
        values: dict[str, Any] = {name: self._names.get(name) for name in defined[::-1]}
        named: dict[Expr, str] = {}
        candidates = {**values, **self.state} if self.shortens_reductions else self.state
        for name, value in candidates.items():
            if isinstance(value, tuple) and len(items := list(arrays.leaves(value))) > 2:
                reductions = (
                    _reductions(items) if self.shortens_reductions else [("sum", ex.total(items))]
                )
                for reduction, node in reductions:
                    if node.args and node not in items:
                        named[node] = f"{reduction}({name})"
        formulas = {
            k: v for k, v in flatten_arrays(values).items() if isinstance(v, Expr) and v.args
        }
        rounding_safe = each_without_snaps(self.grid.rewrite_each(list(formulas.values())))
        for (name, written), rewritten in zip(formulas.items(), rounding_safe, strict=True):
            named[written] = named[rewritten] = name
        return named

    @contextmanager
    def reading(self, path: KeyPath) -> Iterator[None]:
        """Turn an error in a formula into an `InputError` with the file and line of `path`."""
        try:
            yield
        except FormulaError as error:
            raise self.explain(error, path) from None
        except _UnusableDefinitionError as error:
            raise self.explain(error.definition.error, error.definition.path) from None

    def parse(self, text: str, path: KeyPath, loop: Names | None = None) -> Expr:
        """Parse the scalar formula at `path` as written, with no protection from rounding."""
        with self.reading(path):
            return parse(text, self.names(loop))

    def formula(self, text: str, path: KeyPath) -> Expr:
        """Parse a formula that the answer depends on, so that rounding decides nothing in it."""
        return self.grid.rewrite(self.parse(text, path))

    def rate(self, text: str, path: KeyPath, loop: Names | None = None) -> Expr:
        """Parse a rate, so that rounding does not decide whether it is zero."""
        return self.grid.rewrite_rate(self.parse(text, path, loop))

    def condition(self, text: str, path: KeyPath, loop: Names | None = None) -> Expr:
        """Parse a formula as a truth value, so that rounding decides none of its comparisons."""
        return self.grid.rewrite(ex.truth(self.parse(text, path, loop)))

    def importance(self, text: str, path: KeyPath) -> Expr:
        """Parse an importance function. Report an unknown word near a kind's name as a typo."""
        kinds = [kind for kind in kinds_of(ImportanceKinds) if kind != "expression"]
        if (
            text not in self.definitions
            and as_keyword(text).isidentifier()
            and (hint := suggestion(as_keyword(text), kinds))
        ):
            try:
                return parse(text, self.names())
            except FormulaError:
                message = f'unknown kind "{text}".{hint} The kinds are {listing(kinds)}.'
                raise self.source.error(path, message) from None
        return self.parse(text, path)

    def explain(self, error: FormulaError, path: KeyPath) -> InputError:
        """Return the error to show the user for a fault in the formula at `path`."""
        if isinstance(error, MisplacedDrawError):
            advice = advice_on_a_draw(self.kind, path)
            return self.source.error(path, f"{error.name}(…) is random: {advice}")
        if not isinstance(error, UnknownNameError):
            return self.source.error(path, str(error))
        if error.name == "t":
            return self.source.error(path, self.no_time_reason)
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
        """Return the fields to pickle, without the cached properties."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def checks_against(
        self, failed: Expr, path: KeyPath, complaint: str, value: Expr = ex.ZERO
    ) -> tuple[RuntimeCheck, ...]:
        """Return a run-time check that `failed` does not hold.

        If `failed` is constant, return no check when it is false, and raise `InputError` when it is
        true. `complaint` is the message, with `{}` where `value` goes.
        """
        if failed.constant is None:
            return (RuntimeCheck(failed, self.source.place(*path), complaint, value),)
        if failed.constant:
            raise self.source.error(path, complaint.replace("{}", f"{value.constant or 0:g}") + ".")
        return ()

    def definedness_checks(
        self, node: Expr, path: KeyPath, when: Expr = ex.TRUE
    ) -> tuple[RuntimeCheck, ...]:
        """Return the checks that `node` meets no NaN or bad index wherever `when` holds."""
        checks: list[RuntimeCheck] = []
        for bad_index in (part for part in ex.walk([node]) if part.op == "outside"):
            failed = when & nan_condition(node, bad_index)
            checks += self.checks_against(
                failed, path, "the index {} is out of range", bad_index.args[0]
            )
        complaint = "the expression is not a number (NaN)"
        return (*checks, *self.checks_against(when & nan_condition(node), path, complaint))


def _reductions(items: list[Expr]) -> list[tuple[str, Expr]]:
    return [("sum", ex.total(items)), ("min", ex.minimum(*items)), ("max", ex.maximum(*items))]


def nan_condition(root: Expr, only: Expr | None = None) -> Expr:
    """Return the condition that evaluating `root`, short-circuiting as Python does, meets a NaN.

    With `only`, just a NaN at that node counts. Looking at the result is not enough, since a
    comparison turns NaN into false.
    """
    faults: dict[Expr, Expr] = {}
    for node in ex.walk([root]):
        inner = [faults[arg] for arg in node.args]
        if node.op == "isnan":  # A test for NaN handles any NaN in its argument.
            faults[node] = ex.FALSE
        elif node.op == "where":
            faults[node] = inner[0] | ex.where(node.args[0], inner[1], inner[2])
        elif node.op in ("and", "or"):
            first = ex.truth(node.args[0])
            faults[node] = inner[0] | ((first if node.op == "and" else ~first) & inner[1])
        elif (node is only) if only else node.may_be_undefined:
            faults[node] = ex.any_of([*inner, ex.apply("isnan", node)])
        else:
            faults[node] = ex.any_of(inner)
    return faults[root]


def nan_safe(root: Expr, saturate: bool) -> Expr:
    """Return the expression with 0 for each partial operation that gives NaN.

    An infinite result becomes 0 too, or with `saturate` is clipped to ±1e100.
    """
    done: dict[Expr, Expr] = {}
    for node in ex.walk([root]):
        done[node] = part = ex.rebuilt(node, [done[arg] for arg in node.args])
        if node.may_be_undefined and saturate:
            bounded = ex.minimum(ex.maximum(part, -1e100), 1e100)
            done[node] = ex.where(ex.apply("isnan", part), 0, bounded)
        elif node.may_be_undefined:
            done[node] = ex.where(ex.apply("isnan", part - part), 0, part)
    return done[root]


def guards_partial_operation(roots: Sequence[Expr], branching_ops: Container[str]) -> bool:
    """Return whether one of `branching_ops` guards a partial operation by testing its variables.

    The `and` of `y > 0 and x / y > 5` does. An operation that reads a draw is no condition on the
    state, and does not count.
    """
    if not any(node.may_be_undefined for node in ex.walk(roots)):
        return False
    random: set[Expr] = set()
    for node in ex.walk(each_without_snaps(roots)):
        if node.op == "draw" or random.intersection(node.args):
            random.add(node)
        elif node.op in branching_ops:
            read = ex.keys(*(part for part in ex.walk(node.args[1:]) if part.may_be_undefined))
            if read and read & ex.keys(node.args[0]):
                return True
    return False
