"""Parse JANI's JSON into objects that know their lines, and its expressions into terms."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

from rarecli.errors import InputError, suggestion
from rarecli.formats.files import ModelFile
from rarecli.formats.terms import Term

T = TypeVar("T")
_UNARY = ("exp",)
"""The key of a unary operator's operand."""
_BINARY = ("left", "right")
"""The keys of a binary operator's operands."""
_OPERATORS: dict[str, tuple[str, tuple[str, ...]]] = {
    "ite": ("where", ("if", "then", "else")),
    **{k: (op, _BINARY) for k, op in zip("∨∧⇒", ("or", "and", "implies"), strict=True)},
    **{
        k: (op, _BINARY)
        for k, op in zip("=≠<≤>≥", ("eq", "ne", "lt", "le", "gt", "ge"), strict=True)
    },
    **{k: (op, _BINARY) for k, op in zip("+-*/", ("add", "sub", "mul", "div"), strict=True)},
    **{op: (op, _BINARY) for op in ("pow", "log", "min", "max")},
    **{op: (op, _UNARY) for op in ("floor", "ceil", "abs", "sin", "cos", "tanh")},
    "%": ("euclidean_mod", _BINARY),
    "¬": ("not", _UNARY),
    "sgn": ("sign", _UNARY),
    "trc": ("truncate", _UNARY),
}
"""For each supported JANI operator, the operation of its term and the keys of its operands."""
_REFUSED = {
    "aa|ac|av": "an array",
    "da|dv|oa|ov|empty": "a datatype",
    "nondet": "a nondeterministic choice",
    "der": "a derivative",
    "[PSE](min|max)|filter|[∀∃UFGWR]": "a nested or combined property",
}
"""What an error calls each kind of unsupported operator, by the pattern of its names."""
_CONSTANTS = {"e": math.e, "π": math.pi}
"""The value of each of JANI's named constants."""
_NOUNS = {str: "a text", bool: "true or false", list: "a list", float: "a number"}
"""What an error calls each type of JSON value."""
_TOKEN = re.compile(r'"((?:[^"\\]|\\.)*+)"(\s*:)?|[{}\n]')
"""A JSON string (group 1) with the colon that makes it a key (group 2), a brace or a line end."""


@dataclass
class JsonObject:
    """A JSON object, whose accessors check what they return and report errors with their lines."""

    file: str
    line: int
    """The line of the opening brace."""
    key_lines: dict[str, int]
    """The line on which each key stands."""
    content: dict[str, Any] = field(repr=False)

    def __contains__(self, key: str) -> bool:
        return key in self.content

    @property
    def place(self) -> str:
        """The "file:line" at which the object begins."""
        return f"{self.file}:{self.line}"

    def error(self, message: str, key: str = "") -> InputError:
        """Return an error with the message, at the line of `key` or else of the object."""
        return InputError(f"{self.file}:{self.key_lines.get(key, self.line)}: {message}")

    def refusal(self, what: str, advice: str = "", key: str = "") -> InputError:
        """Return the error that `what` is not supported, at the line of `key` or of the object."""
        return self.error(f"{what} is not supported. {advice}".strip(), key)

    def only(self, *keys: str) -> "JsonObject":
        """Return this object, or raise if it has a key beyond `keys`, which could alter its
        meaning.

        A comment is allowed. So is a tool's own key, `x-…`, which can alter the meaning only if the
        file declares it as a feature.
        """
        for key in self.content:
            if key not in keys and key != "comment" and not key.startswith("x-"):
                raise self.refusal(f'the key "{key[:60]}"', suggestion(key, keys).strip(), key)
        return self

    def value(self, key: str) -> Any:
        """Return the value of a required key, of any type."""
        if key not in self.content:
            raise self.error(f'the key "{key}" is missing.')
        return self.content[key]

    def take(self, key: str, kind: type[T], default: T | None = None) -> T:
        """Return a key's value, which must be a `kind`. Without a default, the key is required."""
        value = default if default is not None and key not in self else self.value(key)
        if not isinstance(value, kind):
            raise self.error(f'"{key}" must be {_NOUNS.get(kind, "an object")}.', key)
        return value

    def take_list(self, key: str, kind: type[T], optional: bool = False) -> list[T]:
        """Return the list under a key, whose items must be of the type `kind`.

        If the key is `optional` and absent, the list is empty.
        """
        items = self.take(key, list, [] if optional else None)
        if not all(isinstance(item, kind) for item in items):
            raise self.error(f'each item of "{key}" must be {_NOUNS.get(kind, "an object")}.', key)
        return items

    def term(self, key: str) -> Term:
        """Return the expression under a required key, as a term."""
        return _term(self.value(key), self, key)

    def optional_term(self, key: str) -> Term | None:
        """Return the expression under a key as a term, or None if the key is absent."""
        return self.term(key) if key in self else None

    def wrapped_term(self, key: str) -> Term | None:
        """Return the term under a key in the form of a guard, `{"exp": …}`, or None if absent."""
        return self.take(key, JsonObject).only("exp").term("exp") if key in self else None


def read_json(file: ModelFile) -> JsonObject:
    """Return the root object of a JANI file. Every number in it is a float."""
    text = file.text
    lines = _opening_lines(text)

    def node(pairs: list[tuple[str, Any]]) -> JsonObject:
        made = JsonObject(file.name, *next(lines), dict(pairs))
        if len(made.content) < len(pairs):
            raise made.error("a key is given twice in this object.")
        return made

    try:
        root = json.loads(text, object_pairs_hook=node, parse_int=float, strict=False)
    except json.JSONDecodeError as error:
        fault = error.msg.removesuffix(" at").lower()
        raise InputError(f"{file.name}:{error.lineno}: this is not JSON: {fault}.") from None
    if not isinstance(root, JsonObject) or "jani-version" not in root:
        raise InputError(f'{file.name}:1: this is not JANI, as it has no "jani-version".')
    return root


def _opening_lines(text: str) -> Iterator[tuple[int, dict[str, int]]]:
    """Yield each object's first line and its keys' lines, in the order in which the objects end.

    That is the order in which the JSON decoder builds them.
    """
    line = 1
    opened: list[tuple[int, dict[str, int]]] = []
    for found in _TOKEN.finditer(text):
        if found[0] == "{":
            opened.append((line, {}))
        elif found[0] == "}":
            yield opened.pop()
        elif found[2]:
            opened[-1][1][found[1]] = line
        line += found[0].count("\n")


def _term(root: Any, parent: JsonObject, key: str) -> Term:
    """Return the term for the JSON value `root`, which stands under `key` in `holder`.

    This uses no recursion, as a long sum is nested as deep as it is long.
    """
    order: list[tuple[Term, int]] = []
    pending = [(root, parent, key)]
    while pending:
        value, parent, key = pending.pop()
        term, operands = _head(value, parent, key)
        order.append((term, len(operands)))
        pending += [(operand, value, key) for key, operand in operands]
    terms: list[Term] = []
    for term, count in reversed(order):
        first = len(terms) - count
        terms[first:] = [term._replace(args=tuple(terms[first:]))]
    return terms[0]


def _head(value: Any, parent: JsonObject, key: str) -> tuple[Term, list[tuple[str, Any]]]:
    """Return the top node of an expression, without arguments, and its operands with their keys."""
    for kind, op in ((bool, "truth"), (float, "number"), (str, "name")):
        if isinstance(value, kind):
            return Term(op, parent.key_lines.get(key, parent.line), data=value), []
    if not isinstance(value, JsonObject):
        raise parent.error("expected an expression.", key)
    if "distribution" in value:
        raise value.refusal("sampling from a distribution")
    if "constant" in value:
        if (name := value.only("constant").take("constant", str)) not in _CONSTANTS:
            raise value.refusal(f'the constant "{name[:60]}"')
        return Term("number", value.line, data=_CONSTANTS[name]), []
    written = value.take("op", str)
    if written == "call":
        name = value.only("op", "function", "args").take("function", str)
        return Term("call", value.line, data=name), [("args", x) for x in value.take("args", list)]
    if "\ufffd" in written:
        raise value.error("this operator is not Unicode. Save the file as UTF-8.", "op")
    if written not in _OPERATORS:
        kinds = (what for pattern, what in _REFUSED.items() if re.fullmatch(pattern, written))
        raise value.refusal(f'{next(kinds, "the operator")} ("{written[:60]}")', key="op")
    op, keys = _OPERATORS[written]
    return Term(op, value.line), [(key, value.only("op", *keys).value(key)) for key in keys]
