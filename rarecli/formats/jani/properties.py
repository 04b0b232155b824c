"""Read a JANI property as the equivalent PRISM property, and print it in PRISM's notation."""

from typing import NamedTuple

from rarecli.errors import InputError
from rarecli.formats.jani.syntax import JsonObject
from rarecli.formats.queries import (
    SINGLE_STATE_FILTERS,
    SUPPORTED_REWARDS,
    ParsedProperty,
    PropertyBound,
)
from rarecli.formats.terms import Term

_RELATIONS = {"<": "<", "≤": "<=", ">": ">", "≥": ">="}
"""PRISM's spelling of each of JANI's inequalities."""
_MIRROR = str.maketrans("<>", "><")
"""The translation of a relation to the one that holds with its sides swapped."""
_INFIX = {
    **{"implies": "=>", "or": "|", "and": "&", "eq": "=", "ne": "!=", "lt": "<", "le": "<="},
    **{"gt": ">", "ge": ">=", "add": "+", "sub": "-", "mul": "*", "div": "/"},
}
"""PRISM's symbol for each infix operation."""
_MAX_PRINTED_DEPTH = 8
"""The depth of nesting beyond which a printed formula is cut short with an ellipsis."""


class JaniProperty(NamedTuple):
    """A parsed JANI property, with the reward that it is about."""

    property: ParsedProperty
    """The equivalent PRISM property. Its operator is `S` for a long-run mean too, as the type of
    the operand is not known yet."""
    reward: Term | None = None
    """The expression of the reward. None for the probability of a path formula."""
    accumulate: frozenset[str] = frozenset()
    """What the reward is accumulated over: any of `steps`, `time` and `exit`."""


def read_property(entry: JsonObject, discrete: bool) -> JaniProperty:
    """Parse an entry of a file's `properties`, or raise if it is not supported."""
    node = _operand(entry.only("name", "expression"), "expression")
    if node.take("op", str) == "filter":
        states = node.only("op", "fun", "values", "states").value("states")
        initial = isinstance(states, JsonObject) and states.content.get("op") == "initial"
        if not initial or node.take("fun", str) not in (*SINGLE_STATE_FILTERS, "∀", "∃"):
            raise node.refusal("a filter over other states than the initial one")
        node = _operand(node, "values")
    if (relation := _RELATIONS.get(node.take("op", str))) is None:
        return _operator(node, discrete)
    left = node.only("op", "left", "right").value("left")
    side, threshold_side = "left", "right"
    if not (isinstance(left, JsonObject) and str(left.content.get("op"))[1:] in ("min", "max")):
        side, threshold_side, relation = "right", "left", relation.translate(_MIRROR)
    parsed = _operator(_operand(node, side), discrete)
    threshold = PropertyBound(relation, [node.term(threshold_side)])
    return parsed._replace(property=parsed.property._replace(threshold=threshold))


def _operand(node: JsonObject, key: str) -> JsonObject:
    if not isinstance(operand := node.value(key), JsonObject):
        raise node.refusal("a property with no P, S or E")
    return operand


def _operator(node: JsonObject, discrete: bool) -> JaniProperty:
    """Parse a P, S or E operator. In a Markov chain, its minimum and its maximum are the same."""
    op = node.take("op", str)
    if op in ("Pmin", "Pmax"):
        return JaniProperty(_path(node.only("op", "exp").take("exp", JsonObject), discrete))
    if op in ("∀", "∃"):
        raise node.refusal("a path quantifier (∀ or ∃)")
    if op not in ("Smin", "Smax", "Emin", "Emax"):
        raise node.refusal(f'a formula around a property ("{op[:60]}")')
    reward, accumulate = (
        node.term("exp"),
        frozenset(node.take_list("accumulate", str, optional=True)),
    )
    if other := accumulate - ({"steps", "exit"} if discrete else {"steps", "time"}):
        time = "discrete" if discrete else "continuous"
        raise node.refusal(f'to accumulate over "{min(other)[:60]}" in {time} time')
    if op.startswith("S"):
        node.only("op", "exp", "accumulate")
        return JaniProperty(ParsedProperty("S", [reward]), reward, accumulate)
    instant = "step-instant" if discrete else "time-instant"
    node.only("op", "exp", "accumulate", "reach", instant)
    if instant in node and "reach" not in node and not accumulate:
        return JaniProperty(ParsedProperty("I", [node.term(instant)]), reward)
    if "reach" in node and instant not in node and accumulate:
        return JaniProperty(ParsedProperty("until", [node.term("reach")]), reward, accumulate)
    raise node.refusal(
        "a cumulative reward" if accumulate else "a reward at a target", SUPPORTED_REWARDS
    )


def _path(node: JsonObject, discrete: bool) -> ParsedProperty:
    """Parse a path formula. `true U b` becomes `F b`."""
    op = node.take("op", str)
    if op not in ("F", "G", "U", "W", "R"):
        raise node.refusal(f'the path formula "{op[:60]}"')
    if "reward-bounds" in node:
        raise node.refusal("a bound on a reward")
    sides = ("exp",) if op in ("F", "G") else ("left", "right")
    key = "step-bounds" if discrete and "time-bounds" not in node else "time-bounds"
    operands = [node.only("op", key, *sides).term(side) for side in sides]
    if op == "U" and operands[0].op == "truth" and operands[0].data:
        op, operands = "F", operands[1:]
    return ParsedProperty(
        op, operands, _interval(node.take(key, JsonObject)) if key in node else None
    )


def _interval(node: JsonObject) -> PropertyBound | None:
    """Return the bound for a JANI property interval, or None if it has neither end."""
    node.only("lower", "upper", "lower-exclusive", "upper-exclusive")
    low, high = node.optional_term("lower"), node.optional_term("upper")
    open_low, open_high = (node.take(f"{end}-exclusive", bool, False) for end in ("lower", "upper"))
    if low and high:
        opening = "(" if open_low else "["
        closing = ")" if open_high else "]"
        return PropertyBound(opening + closing, [low, high])
    if low:
        return PropertyBound(">" if open_low else ">=", [low])
    return PropertyBound("<" if open_high else "<=", [high]) if high else None


def property_text(entry: JsonObject, discrete: bool) -> str:
    """Return a property in PRISM's notation, or else, in brackets, why it cannot be read."""
    try:
        parsed = read_property(entry, discrete)
    except InputError as error:
        return f"({str(error).removeprefix(entry.file).partition(': ')[2]})"
    op, operands, interval, threshold, _ = parsed.property
    reward = parsed.reward
    comparison = _bound_text(threshold) or "=?"
    *left, right = map(_text, operands)
    if op == "S":
        return f"S{comparison} [ {right} ]"
    if reward:
        return f"R{{{_text(reward)}}}{comparison} [ {'I=' if op == 'I' else 'F '}{right} ]"
    return f"P{comparison} [ {' '.join([*left, op + _bound_text(interval), right])} ]"


def _bound_text(bound: PropertyBound | None) -> str:
    if bound is None:
        return ""
    ends = ",".join(_text(term, 1) for term in bound.terms)
    return ends.join(bound.relation) if len(bound.terms) == 2 else bound.relation + ends


def _text(term: Term, depth: int = 0) -> str:
    """Return a term in PRISM's notation. An infix operation is bracketed unless `depth` is 0."""
    if term.op in ("name", "truth", "number"):
        number = f"{term.data:.12g}" if term.op == "number" else str(term.data).lower()
        return str(term.data) if term.op == "name" else number
    if depth > _MAX_PRINTED_DEPTH:
        return "…"
    args = [_text(arg, depth + 1) for arg in term.args]
    if term.op in _INFIX:
        text = f" {_INFIX[term.op]} ".join(args)
        return f"({text})" if depth else text
    name = term.data or term.op.removeprefix("euclidean_")
    return f"!{args[0]}" if term.op == "not" else f"{name}({', '.join(args)})"
