"""JANI's JSON: objects that know their line, and expressions as terms."""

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
_ONE, _TWO = ("exp",), ("left", "right")
_OPERATORS: dict[str, tuple[str, tuple[str, ...]]] = {
    "ite": ("where", ("if", "then", "else")),
    **{k: (op, _TWO) for k, op in zip("∨∧⇒", ("or", "and", "implies"), strict=True)},
    **{k: (op, _TWO) for k, op in zip("=≠<≤>≥", ("eq", "ne", "lt", "le", "gt", "ge"), strict=True)},
    **{k: (op, _TWO) for k, op in zip("+-*/", ("add", "sub", "mul", "div"), strict=True)},
    **{op: (op, _TWO) for op in ("pow", "log", "min", "max")},
    **{op: (op, _ONE) for op in ("floor", "ceil", "abs", "sin", "cos", "tanh")},
    "%": ("euclidean_mod", _TWO),
    "¬": ("not", _ONE),
    "sgn": ("sign", _ONE),
    "trc": ("truncate", _ONE),
}
_REFUSED = {
    "aa|ac|av": "an array",
    "da|dv|oa|ov|empty": "a datatype",
    "nondet": "a nondeterministic choice",
    "der": "a derivative",
    "[PSE](min|max)|filter|[∀∃UFGWR]": "a nested or combined property",
}
_CONSTANTS = {"e": math.e, "π": math.pi}
_NOUNS = {str: "a text", bool: "true or false", list: "a list", float: "a number"}
_PIECES = re.compile(r'"((?:[^"\\]|\\.)*+)"(\s*:)?|[{}\n]')


@dataclass
class Node:
    """A JSON object. What is taken from it is checked."""

    file: str
    line: int
    key_lines: dict[str, int]
    content: dict[str, Any] = field(repr=False)

    def __contains__(self, key: str) -> bool:
        return key in self.content

    @property
    def place(self) -> str:
        return f"{self.file}:{self.line}"

    def error(self, message: str, key: str = "") -> InputError:
        return InputError(f"{self.file}:{self.key_lines.get(key, self.line)}: {message}")

    def refusal(self, what: str, advice: str = "", key: str = "") -> InputError:
        return self.error(f"{what} is not supported. {advice}".strip(), key)

    def only(self, *keys: str) -> "Node":
        """Any other key could change the meaning. A tool's own, `x-…`, can only as a feature."""
        for key in self.content:
            if key not in keys and key != "comment" and not key.startswith("x-"):
                raise self.refusal(f'the key "{key[:60]}"', suggestion(key, keys).strip(), key)
        return self

    def value(self, key: str) -> Any:
        if key not in self.content:
            raise self.error(f'the key "{key}" is missing.')
        return self.content[key]

    def take(self, key: str, kind: type[T], default: T | None = None) -> T:
        value = default if default is not None and key not in self else self.value(key)
        if not isinstance(value, kind):
            raise self.error(f'"{key}" must be {_NOUNS.get(kind, "an object")}.', key)
        return value

    def each(self, key: str, kind: type[T], optional: bool = False) -> list[T]:
        items = self.take(key, list, [] if optional else None)
        if not all(isinstance(item, kind) for item in items):
            raise self.error(f'each item of "{key}" must be {_NOUNS.get(kind, "an object")}.', key)
        return items

    def term(self, key: str) -> Term:
        return _term(self.value(key), self, key)

    def maybe(self, key: str) -> Term | None:
        return self.term(key) if key in self else None

    def wrapped(self, key: str) -> Term | None:
        """As a guard is written: `{"exp": …}`."""
        return self.take(key, Node).only("exp").term("exp") if key in self else None


def read_json(file: ModelFile) -> Node:
    text = file.text
    lines = _opening_lines(text)

    def node(pairs: list[tuple[str, Any]]) -> Node:
        made = Node(file.name, *next(lines), dict(pairs))
        if len(made.content) < len(pairs):
            raise made.error("a key is given twice in this object.")
        return made

    try:
        root = json.loads(text, object_pairs_hook=node, parse_int=float, strict=False)
    except json.JSONDecodeError as error:
        fault = error.msg.removesuffix(" at").lower()
        raise InputError(f"{file.name}:{error.lineno}: this is not JSON: {fault}.") from None
    if not isinstance(root, Node) or "jani-version" not in root:
        raise InputError(f'{file.name}:1: this is not JANI, as it has no "jani-version".')
    return root


def _opening_lines(text: str) -> Iterator[tuple[int, dict[str, int]]]:
    """Of each object and of its keys, in the order in which the decoder ends the objects."""
    line = 1
    opened: list[tuple[int, dict[str, int]]] = []
    for found in _PIECES.finditer(text):
        if found[0] == "{":
            opened.append((line, {}))
        elif found[0] == "}":
            yield opened.pop()
        elif found[2]:
            opened[-1][1][found[1]] = line
        line += found[0].count("\n")


def _term(root: Any, holder: Node, key: str) -> Term:
    """Without recursion, as a long sum is nested as deep."""
    order: list[tuple[Term, int]] = []
    pending = [(root, holder, key)]
    while pending:
        value, holder, key = pending.pop()
        term, operands = _head(value, holder, key)
        order.append((term, len(operands)))
        pending += [(operand, value, key) for key, operand in operands]
    terms: list[Term] = []
    for term, count in reversed(order):
        first = len(terms) - count
        terms[first:] = [term._replace(args=tuple(terms[first:]))]
    return terms[0]


def _head(value: Any, holder: Node, key: str) -> tuple[Term, list[tuple[str, Any]]]:
    """A term with no arguments yet, and its operands with their keys."""
    for kind, op in ((bool, "truth"), (float, "number"), (str, "name")):
        if isinstance(value, kind):
            return Term(op, holder.key_lines.get(key, holder.line), data=value), []
    if not isinstance(value, Node):
        raise holder.error("expected an expression.", key)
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
