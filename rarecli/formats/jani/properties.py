"""Read a JANI property as the PRISM property that it amounts to, and show it as that."""

from typing import NamedTuple

from rarecli.errors import InputError
from rarecli.formats.jani.syntax import Node
from rarecli.formats.queries import OF_ONE_STATE, REWARDS, Bound, Property
from rarecli.formats.terms import Term

_RELATIONS = {"<": "<", "≤": "<=", ">": ">", "≥": ">="}
_MIRROR = str.maketrans("<>", "><")
_INFIX = {
    **{"implies": "=>", "or": "|", "and": "&", "eq": "=", "ne": "!=", "lt": "<", "le": "<="},
    **{"gt": ">", "ge": ">=", "add": "+", "sub": "-", "mul": "*", "div": "/"},
}
_DEEPEST_SHOWN = 8


class Asked(NamedTuple):
    property: Property
    """`S` may yet be of a number, and so a long-run mean."""
    earned: Term | None = None
    accumulate: frozenset[str] = frozenset()


def read_property(holder: Node, discrete: bool) -> Asked:
    node = _operand(holder.only("name", "expression"), "expression")
    if node.take("op", str) == "filter":
        states = node.only("op", "fun", "values", "states").value("states")
        initial = isinstance(states, Node) and states.content.get("op") == "initial"
        if not initial or node.take("fun", str) not in (*OF_ONE_STATE, "∀", "∃"):
            raise node.refusal("a filter over other states than the initial one")
        node = _operand(node, "values")
    if (relation := _RELATIONS.get(node.take("op", str))) is None:
        return _operator(node, discrete)
    left = node.only("op", "left", "right").value("left")
    side, figure = "left", "right"
    if not (isinstance(left, Node) and str(left.content.get("op"))[1:] in ("min", "max")):
        side, figure, relation = "right", "left", relation.translate(_MIRROR)
    asked = _operator(_operand(node, side), discrete)
    threshold = Bound(relation, [node.term(figure)])
    return asked._replace(property=asked.property._replace(threshold=threshold))


def _operand(node: Node, key: str) -> Node:
    if not isinstance(operand := node.value(key), Node):
        raise node.refusal("a property with no P, S or E")
    return operand


def _operator(node: Node, discrete: bool) -> Asked:
    op = node.take("op", str)
    if op in ("Pmin", "Pmax"):
        return Asked(_path(node.only("op", "exp").take("exp", Node), discrete))
    if op in ("∀", "∃"):
        raise node.refusal("a path quantifier (∀ or ∃)")
    if op not in ("Smin", "Smax", "Emin", "Emax"):
        raise node.refusal(f'a formula around a property ("{op[:60]}")')
    earned, accumulate = node.term("exp"), frozenset(node.each("accumulate", str, optional=True))
    if other := accumulate - ({"steps", "exit"} if discrete else {"steps", "time"}):
        time = "discrete" if discrete else "continuous"
        raise node.refusal(f'to accumulate over "{min(other)[:60]}" in {time} time')
    if op.startswith("S"):
        node.only("op", "exp", "accumulate")
        return Asked(Property("S", [earned]), earned, accumulate)
    instant = "step-instant" if discrete else "time-instant"
    node.only("op", "exp", "accumulate", "reach", instant)
    if instant in node and "reach" not in node and not accumulate:
        return Asked(Property("I", [node.term(instant)]), earned)
    if "reach" in node and instant not in node and accumulate:
        return Asked(Property("until", [node.term("reach")]), earned, accumulate)
    raise node.refusal("a cumulative reward" if accumulate else "a reward at a target", REWARDS)


def _path(node: Node, discrete: bool) -> Property:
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
    return Property(op, operands, _interval(node.take(key, Node)) if key in node else None)


def _interval(node: Node) -> Bound | None:
    node.only("lower", "upper", "lower-exclusive", "upper-exclusive")
    low, high = node.maybe("lower"), node.maybe("upper")
    open_low, open_high = (node.take(f"{end}-exclusive", bool, False) for end in ("lower", "upper"))
    if low and high:
        return Bound("[("[open_low] + "])"[open_high], [low, high])
    if low:
        return Bound(">" if open_low else ">=", [low])
    return Bound("<" if open_high else "<=", [high]) if high else None


def property_text(holder: Node, discrete: bool) -> str:
    try:
        (op, operands, interval, threshold, _), earned, _ = read_property(holder, discrete)
    except InputError as error:
        return f"({str(error).removeprefix(holder.file).partition(': ')[2]})"
    asks = _bound_text(threshold) or "=?"
    *left, right = map(_text, operands)
    if op == "S":
        return f"S{asks} [ {right} ]"
    if earned:
        return f"R{{{_text(earned)}}}{asks} [ {'I=' if op == 'I' else 'F '}{right} ]"
    return f"P{asks} [ {' '.join([*left, op + _bound_text(interval), right])} ]"


def _bound_text(bound: Bound | None) -> str:
    if bound is None:
        return ""
    ends = ",".join(_text(term, 1) for term in bound.terms)
    return ends.join(bound.relation) if len(bound.terms) == 2 else bound.relation + ends


def _text(term: Term, depth: int = 0) -> str:
    if term.op in ("name", "truth", "number"):
        number = f"{term.data:.12g}" if term.op == "number" else str(term.data).lower()
        return str(term.data) if term.op == "name" else number
    if depth > _DEEPEST_SHOWN:
        return "…"
    args = [_text(arg, depth + 1) for arg in term.args]
    if term.op in _INFIX:
        text = f" {_INFIX[term.op]} ".join(args)
        return f"({text})" if depth else text
    name = term.data or term.op.removeprefix("euclidean_")
    return f"!{args[0]}" if term.op == "not" else f"{name}({', '.join(args)})"
