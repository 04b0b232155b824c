"""Split a file of PRISM properties, and translate a property in that language to a query."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from rarecli.errors import InputError, listing, suggestion
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.formats.chain import ChainVariable, FlatChain, PropertyRequest, Query
from rarecli.formats.files import ModelFile
from rarecli.formats.queries import (
    SINGLE_STATE_FILTERS,
    SUPPORTED_REWARDS,
    QueryBuilder,
    RewardRates,
    build_query,
    initial_substitution,
)
from rarecli.formats.terms import Namespace, Term, TypedExpr

_MAX_LISTED = 40
"""The largest number of properties that a message lists."""
_TOKEN = re.compile(r'"[^"\n]*"|\w+|\s+|.')
"""A token, as far as splitting needs: a quoted name, a word, white space or any one character."""
_OPERATOR = (
    r"\b[PSRT](?:min|max)?\s*(?:\{[^{}]*\}\s*)?(?:min|max)?\s*(?:=\s*\?|[<>][^\[\]]{0,80}\[)"
)
"""The pattern of the start of a P, S, R or T operator, as in `P=?` or `S>0.9 [`."""
_LETTER_WITHOUT_OPERAND = re.compile(r'\b[CFGUWX]\b(?!\s*[\w"(!\[{^])')
"""An operator's letter that no operand follows, so that it is a name if the model has that name."""
_UNSUPPORTED = {
    rf"(?s){_OPERATOR}.*{_OPERATOR}": "a nested or combined property",
    r"\b[EA]\s*\[": "a path quantifier (E or A)",
    r"\^\s*\{|\b[FUG]\s*\{": "a bound on a reward",
    r"\[\s*C\b": "a cumulative reward (C)",
    r"(?s)\b[FGXUW]\b.*\b[FGXUW]\b|\[\s*[!(][\s!(]*[FGX]\b": "a nested path formula (LTL)",
    r"\{[^{}]*\}\s*\]": "a filter in braces",
    rf"(?s)^(?!filter).+{_OPERATOR}|\]\s*[-+*/&|=<>?]": "a formula around a property",
}
"""The unsupported construct that each pattern reveals in a property that fails to parse."""


class PropertyText(NamedTuple):
    """The unparsed text of a property in a file, and the line on which it begins."""

    text: str
    line: int


def split_properties(file: ModelFile) -> tuple[str, dict[str, PropertyText]]:
    """Return the declarations in a file of properties, and its properties by name or else number.

    The declarations are one text, in which each keeps its line number. A property is parsed only
    when it is asked for, so one that is refused does not affect the others.
    """
    declarations, lines = "", 1
    properties: dict[str, PropertyText] = {}
    for line, text in _statements(file.text):
        if re.match(r"(const|label|formula)\b", text):
            declarations += "\n" * (line - lines) + text + ";"
            lines = line + text.count("\n")
            continue
        named = re.match(r'"([^"\n]*)"\s*:\s*', text)
        name = named[1] if named else str(len(properties) + 1)
        if name in properties:
            raise InputError(f'{file.name}:{line}: two properties are named "{name}".')
        properties[name] = PropertyText(text[named.end() if named else 0 :], line)
    return declarations, properties


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Yield the first line and the text of each declaration or property, without comments.

    A property ends at a semicolon, or where the next one begins on a new line.
    """
    from rarecli.formats.prism.syntax import COMMENT

    tokens: list[str] = []
    line = first_line = 1
    depth, closed = 0, False
    for token in [*_TOKEN.findall(COMMENT.sub(lambda found: found[1] or "", text)), ";"]:
        next_begins = closed and "\n" in tokens[-1] and (token[0] == '"' or token[0].isalpha())
        if token == ";" or next_begins:
            if tokens:
                yield first_line, "".join(tokens).strip()
            tokens, depth, closed = [], 0, False
        if token != ";" and (tokens or not token.isspace()):
            first_line = first_line if tokens else line
            tokens.append(token)
        if not token.isspace():
            if token in "([":
                depth += 1
            elif token in ")]":
                depth -= 1
            closed = not depth and token in ")]"
        line += token.count("\n")


def unknown_rewards(structure: str | None, known: Sequence[str], place: str) -> InputError:
    """Return the error for a reward structure that is not named, or is not among those `known`."""
    fault = f"no rewards are named {structure}" if structure else 'name the rewards, as in R{"…"}'
    return InputError(f"{place}: {fault}. The model has {listing(known) or 'none'}.")


def _no_rewards(structure: str | None, place: str) -> RewardRates:
    raise InputError(f"{place}: this model has no rewards. Ask for a mean with `event.value`.")


@dataclass(frozen=True)
class PropertyContext:
    """The model as a property in PRISM's language sees it: its variables, names and rewards."""

    variables: Sequence[ChainVariable]
    discrete: bool
    names: Namespace
    parameters: Mapping[str, Expr]
    reward_rates: Callable[[str | None, str], RewardRates] = _no_rewards
    """The function that returns a structure's rewards, given its quoted name or its number (None if
    the property has neither) and the place at which to report an error."""
    written: Mapping[str, PropertyText] = field(default_factory=dict)
    """The properties by their names. Their lines are those of the file `names.file`."""

    def make_query(self, request: PropertyRequest) -> Query:
        """Return the query for a property, which is given by its name or as PRISM's text."""
        text = request.text.strip()
        if found := self.written.get(text.strip('"')):
            names = Namespace(self.names.place(found.line), self.names, lines=False)
            text = found.text
        else:
            check_is_text(request, {name: each.text for name, each in self.written.items()})
            names = Namespace(request.place, self.names, lines=False)
        for name, value in self.parameters.items():
            if not names.has(name):
                names.bind(name, 0, TypedExpr(value))
        if not names.has('"init"'):
            start = initial_substitution(self.variables).items()
            is_initial = ex.all_of(ex.apply("eq", variable, value) for variable, value in start)
            names.bind('"init"', 0, TypedExpr(is_initial, True))
        shown = " ".join(text.split())
        builder = QueryBuilder(self.variables, self.discrete, names.file, shown, request.complement)
        return self._query(text, names, builder)

    def _query(self, text: str, names: Namespace, builder: QueryBuilder) -> Query:
        """Parse and translate a property. If it does not parse, try to name what is unsupported."""
        from rarecli.formats.prism.syntax import Filter, parse_property

        try:
            parsed = parse_property(text, builder.place, names.has)
        except InputError:
            bare = re.sub(r'"[^"]*"', '""', text[:2000])
            bare = _LETTER_WITHOUT_OPERAND.sub(
                lambda word: "_" if names.has(word[0]) else word[0], bare
            )
            for pattern, what in _UNSUPPORTED.items():
                if re.search(pattern, bare):
                    advice = SUPPORTED_REWARDS if "reward" in what else ""
                    raise builder.refusal(what, advice) from None
            raise
        while isinstance(parsed, Filter):
            initial = parsed.states and parsed.states.data == '"init"'
            if not initial or parsed.operator not in (*SINGLE_STATE_FILTERS, "forall", "exists"):
                raise builder.refusal('a filter over other states than "init"')
            parsed = parsed.inner
        return build_query(
            parsed, names, builder, partial(self.reward_rates, parsed.structure, builder.place)
        )


def names_read(text: str) -> set[str] | None:
    """Return the names that a property reads, without its operators. None if it does not parse."""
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


def format_properties(properties: Mapping[str, str]) -> str:
    """Return the names and texts of properties for a message, each on a new line."""
    width = min(max(map(len, properties), default=0), 24)
    lines = [f"\n  {name:{width}}  {text[:200]}" for name, text in properties.items()]
    if len(lines) > _MAX_LISTED:
        lines[_MAX_LISTED:] = [f"\n  and {len(lines) - _MAX_LISTED} more"]
    return "".join(lines)


def check_is_text(request: PropertyRequest, known: Mapping[str, str]) -> None:
    """Raise if a request that is not among the `known` names has no `[`, and so is no formula."""
    if "[" not in request.text:
        name = request.text.strip().strip('"')[:60]
        others = (
            f"The model has these:{format_properties(known)}"
            if known
            else "Write it as P=? [ F … ]."
        )
        hint = suggestion(name, known)
        raise InputError(f'{request.place}: there is no property "{name}".{hint} {others}')


def query_over_names(
    chain: FlatChain, request: PropertyRequest, parameters: Mapping[str, Expr]
) -> Query:
    """Return the query for PRISM's text over a chain whose format has no properties of its own."""
    names = Namespace(request.place, lines=False)
    names.ranges.declared += [(variable.low, variable.high) for variable in chain.variables]
    known = {variable.name: ex.variable(i) for i, variable in enumerate(chain.variables)}
    for name, node in {**known, **chain.names}.items():
        if isinstance(node, Expr):
            names.bind(name, 0, TypedExpr(node, node.op in (*ex.COMPARISONS, "and", "or", "not")))
    return PropertyContext(chain.variables, chain.discrete, names, parameters).make_query(request)
