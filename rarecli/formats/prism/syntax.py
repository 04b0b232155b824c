"""Parse PRISM's text into declarations, by the grammar in `prism.lark`."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken

from rarecli.errors import InputError, listing
from rarecli.formats.operations import ARITHMETIC
from rarecli.formats.queries import ParsedProperty, PropertyBound
from rarecli.formats.terms import ConstantDeclaration, Term

COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*')
"""A comment, or else a quoted name (group 1), within which `//` begins no comment."""
_RELATIONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
"""The operation of a term for each of PRISM's inequalities."""
_ADVICE = {
    "=>": "Put brackets in a chain of implications, as versions of PRISM group it differently.",
    "^": "Put brackets around what is raised, or write pow(x, y).",
    "\ufffd": "Save the file as UTF-8.",
    "(": "The functions are min, max, floor, ceil, round, pow, mod and log.",
}
"""The advice in a syntax error, by the token or character that was not expected."""


class ModelType(NamedTuple):
    """A bare word at the top level of a file, which should be a model type such as `ctmc`."""

    word: str
    line: int


class Formula(NamedTuple):
    """The definition of a `formula` or of a `label`. A label's name includes its quotes."""

    name: str
    line: int
    value: Term


class Declaration(NamedTuple):
    """The declaration of a variable, either global or of a module."""

    name: str
    line: int
    type: str | tuple[Term, Term]
    """The name of a type, or the two bounds of a range."""
    start: Term | None


class Update(NamedTuple):
    """One branch of a command: its rate or probability, if it has one, and its assignments."""

    weight: Term | None
    assignments: Sequence[tuple[str, Term]]


class WrittenCommand(NamedTuple):
    """A command as it is written. Its `action` is empty if it does not synchronise."""

    action: str
    guard: Term
    updates: Sequence[Update]


class Module(NamedTuple):
    """A module that is written out, with its variables and its commands."""

    name: str
    line: int
    variables: Sequence[Declaration]
    commands: Sequence[WrittenCommand]


class Renaming(NamedTuple):
    """A module that is a copy of the module `base`, with `pairs` of an old name and a new one."""

    name: str
    line: int
    base: str
    pairs: Sequence[tuple[str, str]]


class Reward(NamedTuple):
    """One item of a reward structure: a value that is earned where the guard holds."""

    action: str | None
    """The action of a transition reward, which may be empty. None for a state reward."""
    guard: Term
    value: Term


class Rewards(NamedTuple):
    """A reward structure. Its name includes the quotes, and is empty if it has none."""

    name: str
    items: Sequence[Reward]


class Initial(NamedTuple):
    """An `init … endinit` block, which gives the initial states by a condition."""

    condition: Term


class Filter(NamedTuple):
    """A property of the form `filter(operator, inner, states)`."""

    operator: str
    inner: "ParsedProperty | Filter"
    states: Term | None


def _operation(op: str) -> Callable[[Any, list[Term]], Term]:
    """Return the transformer's method for a grammar rule that applies `op` to its children."""
    return lambda _, args: Term(op, args[0].line, tuple(args))


def _line(token: Token) -> int:
    return token.line or 0


class _PrismTransformer(Transformer[Token, Any]):
    """The builder of this module's records, with a method named after each rule of the grammar."""

    where, implies, iff, eq, ne = map(_operation, ("where", "implies", "iff", "eq", "ne"))
    either, both, negated = map(_operation, ("or", "and", "not"))
    add, sub, mul, div, pow, neg = map(_operation, ("add", "sub", "mul", "div", "pow", "neg"))

    def compared(self, parts: list[Any]) -> Term:
        return Term(_RELATIONS[parts[1]], parts[0].line, (parts[0], parts[2]))

    def number(self, parts: list[Token]) -> Term:
        return Term("number", _line(parts[0]), data=float(parts[0]))

    def name(self, parts: list[Token]) -> Term:
        return Term("name", _line(parts[0]), data=str(parts[0]))

    def truth(self, parts: list[Token]) -> Term:
        return Term("truth", _line(parts[0]), data=parts[0] == "true")

    def call(self, parts: list[Any]) -> Term:
        name, *args = parts
        if name == "func":
            name = str(args.pop(0).data)
        op = str(name) if name in (*ARITHMETIC, "mod") else "call"
        return Term(op, parts[0].line, (*args,), str(name))

    def file(self, items: list[Any]) -> list[Any]:
        return items

    def model_type(self, parts: list[Token]) -> ModelType:
        return ModelType(str(parts[0]), _line(parts[0]))

    def constant(self, parts: list[Any]) -> ConstantDeclaration:
        kind, name, value = parts
        kind = "double" if kind in ("rate", "prob") else str(kind or "int")
        return ConstantDeclaration(str(name), name.line, kind, value)

    def formula(self, parts: list[Any]) -> Formula:
        return Formula(str(parts[0]), parts[0].line, parts[1])

    label = formula

    def initial(self, parts: list[Term]) -> Initial:
        return Initial(parts[0])

    def module(self, parts: list[Any]) -> Module:
        variables = [part for part in parts if isinstance(part, Declaration)]
        rules = [part for part in parts if isinstance(part, WrittenCommand)]
        return Module(str(parts[0]), parts[0].line, variables, rules)

    def renaming(self, parts: list[Token]) -> Renaming:
        name, base, *names = map(str, parts)
        return Renaming(name, _line(parts[0]), base, [*zip(names[::2], names[1::2], strict=True)])

    def variable(self, parts: list[Any]) -> Declaration:
        return Declaration(str(parts[0]), parts[0].line, parts[1], parts[2])

    def range(self, parts: list[Term]) -> tuple[Term, ...]:
        return tuple(parts)

    def command(self, parts: list[Any]) -> WrittenCommand:
        return WrittenCommand(parts[0], parts[1], parts[2:])

    def action(self, parts: list[Any]) -> str:
        return str(parts[0] or "")

    def branch(self, parts: list[Any]) -> Update:
        return Update(parts[0], parts[1].assignments)

    def update(self, parts: list[Any]) -> Update:
        return Update(None, [part for part in parts if isinstance(part, tuple)])

    def assignment(self, parts: list[Any]) -> tuple[str, Term]:
        return parts[0][:-1].strip(), parts[1]

    def rewards(self, parts: list[Any]) -> Rewards:
        return Rewards(str(parts[0] or ""), parts[1:])

    def reward(self, parts: list[Any]) -> Reward:
        return Reward(*parts)

    def threshold(self, parts: list[Any]) -> PropertyBound | None:
        return PropertyBound(str(parts[0]), parts[1:]) if parts else None

    def interval(self, parts: list[Any]) -> PropertyBound:
        if isinstance(parts[0], Token):
            return PropertyBound(str(parts[0]), parts[1:])
        return PropertyBound("[]", [parts[0], parts[-1]])

    def path(self, parts: list[Any]) -> ParsedProperty:
        *left, operator, interval, right = parts
        return ParsedProperty(str(operator), [*left, right], interval)

    def probability(self, parts: list[Any]) -> Any:
        return parts[1]._replace(threshold=parts[0])

    def share(self, parts: list[Any]) -> ParsedProperty:
        return ParsedProperty("S", parts[1:], threshold=parts[0])

    def structure(self, parts: list[Token]) -> str:
        return str(parts[0])

    def mean(self, parts: list[Any]) -> Any:
        return parts[2]._replace(threshold=parts[1], structure=parts[0])

    def instant(self, parts: list[Term]) -> ParsedProperty:
        return ParsedProperty("I", parts)

    def long_run(self, parts: list[Term]) -> ParsedProperty:
        return ParsedProperty("long run", parts)

    def until(self, parts: list[Term]) -> ParsedProperty:
        return ParsedProperty("until", parts)

    def time(self, parts: list[Term]) -> ParsedProperty:
        return ParsedProperty("time", parts)

    def filter(self, parts: list[Any]) -> Filter:
        return Filter(str(parts[0]), parts[1], parts[2])


@cache
def _parser() -> Lark:
    grammar = Path(__file__).with_name("prism.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", start=["file", "property"], transformer=_PrismTransformer())


def parse_file(text: str, file: str) -> list[Any]:
    """Return the top-level items of a model, or the declarations of a file of properties."""
    try:
        items: Any = _parser().parse(text, start="file")
    except UnexpectedInput as error:
        raise InputError(f"{file}:{max(error.line, 1)}: {_syntax_message(error, text)}") from None
    return list(items)


def parse_property(
    text: str, place: str, is_name: Callable[[str], bool]
) -> ParsedProperty | Filter:
    """Return the parsed property. `is_name` says whether the model declares a word as a name.

    A model may name a variable like a keyword, such as a species U. Such a word is read as a name
    where the keyword cannot stand. At the start of a path formula both can, and the operator is
    tried first.
    """
    errors = []
    for preferred_names in (("TRUE", "FALSE"), ("TRUE", "FALSE", "UNARY")):
        parser: Any = _parser().parse_interactive(text, start="property")
        try:
            token = None
            for token in parser.iter_parse():
                if token.type not in ("NAME", "STRING", "FUNCTION") and is_name(token):
                    allowed = parser.accepts()
                    if "NAME" in allowed and token.type not in allowed.difference(preferred_names):
                        token.type = "NAME"
            parsed: ParsedProperty | Filter = parser.feed_eof(token)
        except UnexpectedInput as error:
            errors.append(error)
        else:
            return parsed
    furthest = max(errors, key=lambda error: error.pos_in_stream or 0)
    raise InputError(f"{place}: {_syntax_message(furthest, text)}")


def _syntax_message(error: UnexpectedInput, text: str) -> str:
    """Return the message for a syntax error: what was found, and what was expected or would
    work."""
    if not isinstance(error, UnexpectedToken):
        found = text[error.pos_in_stream or 0]
        shown = f'"{found}"' if found.isprintable() else f"U+{ord(found):04X}"
        return f"unexpected character {shown}. {_ADVICE.get(found, '')}".strip()
    found, accepted = str(error.token), error.accepts or error.expected
    patterns = [t.pattern for t in _parser().terminals if t.name in accepted]
    words = sorted(f'"{pattern.value}"' for pattern in patterns if pattern.type == "str")
    closing = [word for word in words if word in ('";"', '")"', '"]"', '"->"', '":"', '".."')]
    wanted = words if len(words) == len(patterns) <= 4 else closing
    advice = _ADVICE.get(found) or (f"Expected {listing(wanted, 'or')}." if wanted else "")
    what = f'unexpected "{found[:60]}"' if found else "the text ends too soon"
    return f"{what}. {advice}".strip()
