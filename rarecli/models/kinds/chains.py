"""Lower `ctmc` and `dtmc` to a jump model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rarecli.config.model_sections import MAX_TRANSITIONS, Chain, Ctmc, Dtmc, Move
from rarecli.config.source import KeyPath
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.rounding import Accuracy
from rarecli.expressions.syntax.parser import Names, parse_loops
from rarecli.expressions.tree import Expr
from rarecli.models.assignments import assignments
from rarecli.models.families import Check, JumpModel, Transition
from rarecli.models.grids import whole_numbers
from rarecli.models.scope import Scope, elements

ROUNDING = 1e-9
NO_TIME = "in continuous time a set cannot read `t`. Use `horizon`, `at` or `after`."


@dataclass(frozen=True)
class Round:
    """One transition of the unrolled model."""

    move: Move
    name: str
    when: Expr
    loop: Names
    path: KeyPath


def lower_chain(section: Ctmc | Dtmc, scope: Scope) -> JumpModel:
    discrete = isinstance(section, Dtmc)
    scope = chain_scope(section, scope)
    transitions: list[Transition] = []
    checks: list[Check] = []
    for each in unrolled(section.transitions, scope):
        key = "probability" if discrete else "rate"
        transition, needed = rated(each, key, scope)
        transitions.append(transition)
        checks.extend(needed)
    if discrete:
        checks.extend(sum_checks(transitions, scope, ("model", "transitions")))
    start = tuple(map(float, elements(section.state).values()))
    return JumpModel(scope.variables, start, tuple(transitions), tuple(checks), discrete)


def chain_scope(section: Chain, scope: Scope) -> Scope:
    scope = scope.with_variables(elements(section.state), ("model", "state"))
    return replace(scope, grid=whole_numbers(len(scope.variables), isinstance(section, Dtmc)))


def unrolled(moves: Sequence[Move], scope: Scope) -> list[Round]:
    """A round whose `when` can never hold is left out, and so may name what does not exist."""
    rounds: dict[str, Round] = {}
    count = 0
    for index, move in enumerate(moves):
        path = ("model", "transitions", index)
        with scope.reading((*path, "for")):
            loops = [{}] if move.for_ is None else parse_loops(move.for_, scope.names())
        if (count := count + len(loops)) > MAX_TRANSITIONS:
            message = f"this makes {count:,} transitions; the limit is {MAX_TRANSITIONS:,}."
            raise scope.source.error((*path, "for"), message)
        for loop, suffix in zip(loops, _suffixes(loops), strict=True):
            when = (
                ex.TRUE if move.when is None else scope.condition(move.when, (*path, "when"), loop)
            )
            name = (move.name or f"transition{index + 1}") + suffix
            if name in rounds:
                raise scope.source.error((*path, "name"), f'two transitions are named "{name}".')
            if not loop or when.constant != 0:
                rounds[name] = Round(move, name, when, loop, path)
    if not rounds:
        raise scope.source.error(("model", "transitions"), "the loops leave no transition.")
    return list(rounds.values())


def _suffixes(loops: Sequence[Names]) -> list[str]:
    """The values of the loops' names, as in `[3]`, unless they do not tell the rounds apart."""
    values = [[v.constant if isinstance(v, Expr) else None for v in n.values()] for n in loops]
    texts = ["".join(f"[{value:g}]" for value in row if value is not None) for row in values]
    return texts if len(set(texts)) == len(texts) else [f"[{i}]" for i in range(len(loops))]


def without_loops(model: JumpModel) -> JumpModel:
    """The same process with no move that leads back to its own state, so that a state with no
    other has no rate left. In discrete time such a move is part of what stays put."""
    transitions = tuple(map(_without_loop, model.transitions))
    # A kernel would find no fault in the rate of a move that is disabled here.
    pairs = zip(model.transitions, transitions, strict=True)
    hidden = {old.rate for old, new in pairs if new.when is not old.when}
    checks = tuple(replace(c, of_rate=False) if c.value in hidden else c for c in model.checks)
    return replace(model, transitions=transitions, checks=checks)


def rate_checks(rate: Expr, when: Expr, scope: Scope, path: KeyPath) -> tuple[Check, ...]:
    invalid = ~((rate >= 0) & (rate < math.inf))
    noun = "probability" if path[-1] == "probability" else "rate"
    complaint = f"the {noun} is {{}}, but must be finite and not negative"
    if invalid.constant is None:
        invalid = when & invalid
    in_range = scope.require(ex.truth(invalid), path, complaint, rate)
    return (*scope.defined(rate, path, when), *(replace(c, of_rate=True) for c in in_range))


def sum_checks(transitions: list[Transition], scope: Scope, path: KeyPath) -> tuple[Check, ...]:
    total = ex.total(transition.enabled_rate for transition in transitions)
    complaint = "the probabilities sum to {}, which is over 1"
    return scope.require(total > 1 + ROUNDING, path, complaint, total)


def rated(each: Round, key: str, scope: Scope) -> tuple[Transition, list[Check]]:
    """`key` is `rate` or `probability`."""
    path, when = (*each.path, key), each.when
    rate = scope.rate(getattr(each.move, key), path, each.loop)
    checks = [*scope.defined(when, (*each.path, "when")), *rate_checks(rate, when, scope, path)]
    updates, needed = effects(each, when & ex.truth(rate > 0), scope)
    return Transition(each.name, when, rate, updates), checks + needed


def effects(
    each: Round, possible: Expr, scope: Scope
) -> tuple[tuple[tuple[int, Expr], ...], list[Check]]:
    updates = []
    checks: list[Check] = []
    for target in assignments(each.move.set, scope, (*each.path, "set"), each.loop):
        at = (*each.path, "set", target.key)
        for index, written in target.values(each.move.set[target.key], scope, at):
            value = scope.grid.count(written)
            updates.append((index, value))
            checks.extend(scope.defined(value, at, possible))
            if scope.grid.accuracies([value])[value] is not Accuracy.WHOLE:
                broken = ex.apply("ne", value - ex.apply("floor", value), 0)
                complaint = "the new value is {}, but a chain's variables are whole numbers"
                checks.extend(scope.require(possible & ex.truth(broken), at, complaint, value))
    return tuple(updates), checks


def _without_loop(move: Transition) -> Transition:
    """A transition that is seen to change the state always is left as it is."""
    changes = []
    for index, value in move.updates:
        old = ex.variable(index)
        if value.op in ("add", "sub") and old in value.args:
            step = value.args[value.args[0] is old].constant
            if step and (value.args[0] is old or value.op == "add" or step % 2):
                return move
        if value.constant is not None and ex.substitute(move.when, {old: value}).constant == 0:
            return move
        if value is not old:
            changes.append(ex.apply("ne", value, old))
    return replace(move, when=move.when & ex.any_of(changes))
