"""PRISM's properties: split a file of them, and read one as a query."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from rarecli.errors import InputError, listing, suggestion
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.formats.chain import Chain, Query, Request, Variable
from rarecli.formats.files import ModelFile
from rarecli.formats.queries import OF_ONE_STATE, REWARDS, Asking, Earnings, query_of, start_of
from rarecli.formats.terms import Namespace, Term, Typed

_MOST_LISTED = 40
_PIECE = re.compile(r'"[^"\n]*"|\w+|\s+|.')
_OPERATOR = (
    r"\b[PSRT](?:min|max)?\s*(?:\{[^{}]*\}\s*)?(?:min|max)?\s*(?:=\s*\?|[<>][^\[\]]{0,80}\[)"
)
_OPERAND = re.compile(r'\b[CFGUWX]\b(?!\s*[\w"(!\[{^])')
"""A letter that is no operator if the model has that name, as no operand follows it."""
_UNSUPPORTED = {
    rf"(?s){_OPERATOR}.*{_OPERATOR}": "a nested or combined property",
    r"\b[EA]\s*\[": "a path quantifier (E or A)",
    r"\^\s*\{|\b[FUG]\s*\{": "a bound on a reward",
    r"\[\s*C\b": "a cumulative reward (C)",
    r"(?s)\b[FGXUW]\b.*\b[FGXUW]\b|\[\s*[!(][\s!(]*[FGX]\b": "a nested path formula (LTL)",
    r"\{[^{}]*\}\s*\]": "a filter in braces",
    rf"(?s)^(?!filter).+{_OPERATOR}|\]\s*[-+*/&|=<>?]": "a formula around a property",
}


class Written(NamedTuple):
    """A property in a file."""

    text: str
    line: int


def split(file: ModelFile) -> tuple[str, dict[str, Written]]:
    """The declarations, on their own lines, and each property by its name or else its number.
    A property is parsed only when it is asked for, so one that is refused spoils no other."""
    declarations, lines = "", 1
    properties: dict[str, Written] = {}
    for line, text in _statements(file.text):
        if re.match(r"(const|label|formula)\b", text):
            declarations += "\n" * (line - lines) + text + ";"
            lines = line + text.count("\n")
            continue
        named = re.match(r'"([^"\n]*)"\s*:\s*', text)
        name = named[1] if named else str(len(properties) + 1)
        if name in properties:
            raise InputError(f'{file.name}:{line}: two properties are named "{name}".')
        properties[name] = Written(text[named.end() if named else 0 :], line)
    return declarations, properties


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """A property ends at a semicolon, or where the next one begins on a new line."""
    from rarecli.formats.prism.syntax import COMMENT

    pieces: list[str] = []
    line = first = 1
    depth, closed = 0, False
    for piece in [*_PIECE.findall(COMMENT.sub(lambda found: found[1] or "", text)), ";"]:
        begins = closed and "\n" in pieces[-1] and (piece[0] == '"' or piece[0].isalpha())
        if piece == ";" or begins:
            if pieces:
                yield first, "".join(pieces).strip()
            pieces, depth, closed = [], 0, False
        if piece != ";" and (pieces or not piece.isspace()):
            first = first if pieces else line
            pieces.append(piece)
        if not piece.isspace():
            depth += (piece in "([") - (piece in ")]")
            closed = not depth and piece in ")]"
        line += piece.count("\n")


def unknown_rewards(structure: str | None, known: Sequence[str], place: str) -> InputError:
    fault = f"no rewards are named {structure}" if structure else 'name the rewards, as in R{"…"}'
    return InputError(f"{place}: {fault}. The model has {listing(known) or 'none'}.")


def _no_rewards(structure: str | None, place: str) -> Earnings:
    raise InputError(f"{place}: this model has no rewards. Ask for a mean with `event.value`.")


@dataclass(frozen=True)
class Subject:
    """What a property is about."""

    variables: Sequence[Variable]
    discrete: bool
    names: Namespace
    parameters: Mapping[str, Expr]
    earnings: Callable[[str | None, str], Earnings] = _no_rewards
    """Of a structure, by its quoted name or its number; and the place for a fault."""
    written: Mapping[str, Written] = field(default_factory=dict)
    """In the file of `names`."""

    def ask(self, request: Request) -> Query:
        text = request.text.strip()
        if found := self.written.get(text.strip('"')):
            names = Namespace(self.names.place(found.line), self.names, lines=False)
            text = found.text
        else:
            check_is_text(request, {name: each.text for name, each in self.written.items()})
            names = Namespace(request.place, self.names, lines=False)
        for name, value in self.parameters.items():
            if not names.has(name):
                names.bind(name, 0, Typed(value))
        if not names.has('"init"'):
            start = start_of(self.variables).items()
            names.bind('"init"', 0, Typed(ex.all_of(ex.apply("eq", *pair) for pair in start), True))
        shown = " ".join(text.split())
        asking = Asking(self.variables, self.discrete, names.file, shown, request.complement)
        return self._query(text, names, asking)

    def _query(self, text: str, names: Namespace, asking: Asking) -> Query:
        from rarecli.formats.prism.syntax import Filter, parse_property

        try:
            read = parse_property(text, asking.place, names.has)
        except InputError:
            bare = re.sub(r'"[^"]*"', '""', text[:2000])
            bare = _OPERAND.sub(lambda word: "_" if names.has(word[0]) else word[0], bare)
            for pattern, what in _UNSUPPORTED.items():
                if re.search(pattern, bare):
                    raise asking.refusal(what, REWARDS * ("reward" in what)) from None
            raise
        while isinstance(read, Filter):
            initial = read.states and read.states.data == '"init"'
            if not initial or read.operator not in (*OF_ONE_STATE, "forall", "exists"):
                raise asking.refusal('a filter over other states than "init"')
            read = read.inner
        return query_of(read, names, asking, partial(self.earnings, read.structure, asking.place))


def names_read(text: str) -> set[str] | None:
    """The names that a property reads, without its operators. None if it cannot be parsed."""
    from rarecli.formats.prism.syntax import parse_property

    try:
        pending: list[object] = [parse_property(text, "", lambda word: word.isidentifier())]
    except InputError:
        return None
    found = set()
    while pending:
        part = pending.pop()
        if isinstance(part, Term) and part.op == "name":
            found.add(str(part.data))
        elif isinstance(part, tuple | list):
            pending += part
    return found


def listed(properties: Mapping[str, str]) -> str:
    """A line for each."""
    width = min(max(map(len, properties), default=0), 24)
    lines = [f"\n  {name:{width}}  {text[:200]}" for name, text in properties.items()]
    rest = len(lines) - _MOST_LISTED
    return "".join(lines[:_MOST_LISTED]) + f"\n  and {rest} more" * (rest > 0)


def check_is_text(request: Request, known: Mapping[str, str]) -> None:
    """Raise if it can only be meant as a name."""
    if "[" not in request.text:
        name = request.text.strip().strip('"')[:60]
        others = f"The model has these:{listed(known)}" if known else "Write it as P=? [ F … ]."
        hint = suggestion(name, known)
        raise InputError(f'{request.place}: there is no property "{name}".{hint} {others}')


def ask_of_names(chain: Chain, request: Request, parameters: Mapping[str, Expr]) -> Query:
    """For a format that has no properties of its own."""
    names = Namespace(request.place, lines=False)
    names.ranges.declared += [(variable.low, variable.high) for variable in chain.variables]
    known = {variable.name: ex.variable(i) for i, variable in enumerate(chain.variables)}
    for name, node in {**known, **chain.names}.items():
        if isinstance(node, Expr):
            names.bind(name, 0, Typed(node, node.op in (*ex.COMPARISONS, "and", "or", "not")))
    return Subject(chain.variables, chain.discrete, names, parameters).ask(request)
