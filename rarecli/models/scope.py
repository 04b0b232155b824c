"""Turn the formulas of a config into expressions, with the checks that each one needs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from rarecli.config.fields import kinds_of, word
from rarecli.config.importance_sections import ImportanceKinds
from rarecli.config.source import KeyPath, Source
from rarecli.errors import InputError, listing, suggestion
from rarecli.expressions import tree as ex
from rarecli.expressions.parser import UnknownNameError, parse
from rarecli.expressions.ties import Grid
from rarecli.expressions.tokens import FormulaError
from rarecli.expressions.tree import Expr
from rarecli.models.families import Check


@dataclass(frozen=True)
class Scope:
    source: Source = field(repr=False)
    parameters: Mapping[str, float]
    variables: tuple[str, ...] = ()
    draws: Mapping[str, Expr] = field(default_factory=dict)
    no_time: str = ""
    """Why `t` cannot be used, where it cannot."""
    grid: Grid = field(default_factory=Grid)

    def with_variables(self, names: Iterable[str], path: KeyPath) -> "Scope":
        scope = replace(self, variables=tuple(names))
        for name in scope.variables:
            if name in self.parameters:
                raise self.source.error(path, f'"{name}" names both a variable and a parameter.')
        return scope

    def names(self) -> dict[str, Expr]:
        return self._names

    @cached_property
    def _names(self) -> dict[str, Expr]:
        return {
            **{name: ex.variable(index) for index, name in enumerate(self.variables)},
            **{name: ex.number(value, name) for name, value in self.parameters.items()},
            **self.draws,
            **({} if self.no_time else {"t": ex.TIME}),
        }

    def parse(self, text: str, path: KeyPath) -> Expr:
        try:
            return parse(text, self.names())
        except FormulaError as error:
            raise self.explain(error, path) from None

    def formula(self, text: str, path: KeyPath) -> Expr:
        """Like `parse`, for what the answer depends on: rounding decides nothing in it."""
        return self.grid.formula(self.parse(text, path))

    def rate(self, text: str, path: KeyPath) -> Expr:
        return self.grid.rate(self.parse(text, path))

    def condition(self, text: str, path: KeyPath) -> Expr:
        return self.grid.formula(ex.truth(self.parse(text, path)))

    def importance(self, text: str, path: KeyPath) -> Expr:
        """Like `parse`, but an unknown word may be a mistyped kind."""
        kinds = [kind for kind in kinds_of(ImportanceKinds) if kind != "expression"]
        if word(text).isidentifier() and (hint := suggestion(word(text), kinds)):
            try:
                return parse(text, self.names())
            except FormulaError:
                message = f'unknown kind "{text}".{hint} The kinds are {listing(kinds)}.'
                raise self.source.error(path, message) from None
        return self.parse(text, path)

    def explain(self, error: FormulaError, path: KeyPath) -> InputError:
        if not isinstance(error, UnknownNameError):
            return self.source.error(path, str(error))
        if error.name == "t":
            return self.source.error(path, self.no_time)
        parameters = f"; the parameters are {listing(self.parameters)}" if self.parameters else ""
        return self.source.error(
            path,
            f'unknown name "{error.name[:60]}".{suggestion(error.name, self.names())} '
            f"This model has {listing([*self.variables, *self.draws])}{parameters}.",
        )

    def position(self, name: str, path: KeyPath) -> int:
        if name not in self.variables:
            raise self.explain(UnknownNameError(name, {}), path)
        return self.variables.index(name)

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
        return self.require(when & undefined(node), path, "the expression is not a number (NaN)")


def undefined(root: Expr) -> Expr:
    """The condition that evaluating `root` as Python would meets a NaN.

    Looking at the result is not enough, since a comparison turns NaN into false.
    """
    faults: dict[Expr, Expr] = {}
    for node in ex.walk([root]):
        inner = [faults[arg] for arg in node.args]
        if node.op == "where":
            faults[node] = inner[0] | ex.where(node.args[0], inner[1], inner[2])
        elif node.op in ("and", "or"):
            first = ex.truth(node.args[0])
            faults[node] = inner[0] | ((first if node.op == "and" else ~first) & inner[1])
        elif _is_partial(node):
            faults[node] = ex.any_of([*inner, ex.apply("isnan", node)])
        else:
            faults[node] = ex.any_of(inner)
    return faults[root]


def _is_partial(node: Expr) -> bool:
    if node.op == "div":
        return not node.args[1].constant
    if node.op == "pow":
        return not (node.args[1].constant or 0.5).is_integer()
    return node.op in ("log", "sqrt")
