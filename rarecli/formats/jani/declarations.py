"""Read what a JANI model or automaton declares: names, types, variables and locations."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from rarecli.errors import suggestion
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr, Key
from rarecli.formats.jani.syntax import JsonObject
from rarecli.formats.terms import Namespace, Term


def objects_by_name(parent: JsonObject, key: str) -> dict[str, JsonObject]:
    """Return the objects in the optional list under `key` by their names, which must differ."""
    found: dict[str, JsonObject] = {}
    for node in parent.take_list(key, JsonObject, optional=True):
        if found.setdefault(name := node.take("name", str), node) is not node:
            raise node.error(f'"{name[:60]}" is declared twice.')
    return found


def known_name(name: str, known: Iterable[str], noun: str, parent: JsonObject) -> str:
    """Return the name, or raise if it is not among those `known`. The error calls it a `noun`."""
    if name not in known:
        raise parent.error(f'there is no {noun} "{name[:60]}".{suggestion(name, known)}')
    return name


class DeclaredType(NamedTuple):
    """The type of a constant or a variable."""

    base: str
    """One of `int`, `bool` and `double`."""
    ends: tuple[Term | None, Term | None] = (None, None)
    """The lower and the upper bound, with None for one that is not given."""


def declared_type(parent: JsonObject) -> DeclaredType:
    """Return the type in a declaration, or raise if it is not a basic or a bounded one."""
    base = parent.value("type")
    ends: tuple[Term | None, Term | None] = (None, None)
    if isinstance(base, JsonObject):
        bounded: JsonObject = base
        if (kind := bounded.take("kind", str)) != "bounded":
            raise bounded.refusal(f'the type "{kind[:60]}"')
        base = bounded.only("kind", "base", "lower-bound", "upper-bound").take("base", str)
        ends = bounded.optional_term("lower-bound"), bounded.optional_term("upper-bound")
    if base not in ("int", "bool", "real"):
        raise parent.refusal(f'the type "{str(base)[:60]}"')
    return DeclaredType("double" if base == "real" else base, ends)


@dataclass
class Component:
    """What declares variables and functions: the model, or one automaton of its system."""

    name: str
    node: JsonObject
    names: Namespace
    keys: dict[str, tuple[Key, bool]] = field(default_factory=dict)
    """For each variable that may be assigned here, its key and whether it is a Boolean."""
    locations: dict[str, int] = field(default_factory=dict)
    """The number of each location, by its name."""
    location_key: int | None = None
    """The position of the variable that holds the location. None if there is only one location."""

    def number_of(self, location: str, parent: JsonObject) -> Expr:
        """Return the number of a location, as an expression. An error is placed at `parent`."""
        return ex.number(self.locations[known_name(location, self.locations, "location", parent)])

    def at(self, location: str, parent: JsonObject) -> Expr:
        """Return the condition that the automaton is in the location."""
        number = self.number_of(location, parent)
        if self.location_key is None:
            return ex.TRUE
        return self.names.ranges.compare("eq", ex.variable(self.location_key), number)

    def assigned(self, node: JsonObject) -> tuple[Key, Expr]:
        """Return the key of the variable that an assignment sets, and the value that it gives."""
        if not isinstance(name := node.value("ref"), str):
            raise node.refusal("an assignment to part of an array or a datatype")
        key, is_truth = self.keys[known_name(name, self.keys, "variable", node)]
        term = node.term("value")
        return key, self.names.condition(term) if is_truth else self.names.number(term)
