"""Lower `ctmc` and `dtmc` to a jump model."""

import math
from dataclasses import replace

from rarecli.config.model_sections import ChanceMove, Ctmc, Dtmc, RatedMove
from rarecli.config.source import KeyPath
from rarecli.expressions import tree as ex
from rarecli.expressions.ties import Accuracy
from rarecli.expressions.tree import Expr
from rarecli.models.families import Check, JumpModel, Transition
from rarecli.models.grids import whole_numbers
from rarecli.models.scope import Scope

ROUNDING = 1e-9
NO_TIME = "a continuous-time chain may use `t` in `importance` and `observe` only."


def lower_chain(section: Ctmc | Dtmc, scope: Scope) -> JumpModel:
    scope = scope.with_variables(section.state, ("model", "state"))
    scope = replace(scope, grid=whole_numbers(len(scope.variables)))
    discrete = isinstance(section, Dtmc)
    if not discrete:
        scope = replace(scope, no_time=NO_TIME)
    transitions: list[Transition] = []
    checks: list[Check] = []
    names: set[str] = set()
    moves: tuple[RatedMove | ChanceMove, ...] = section.transitions
    for index, move in enumerate(moves):
        transition, needed = _transition(move, index, scope)
        if transition.name in names:
            path = ("model", "transitions", index, "name")
            raise scope.source.error(path, f'two transitions are named "{transition.name}".')
        names.add(transition.name)
        transitions.append(transition)
        checks.extend(needed)
    if discrete:
        checks.extend(sum_checks(transitions, scope, ("model", "transitions")))
    start = tuple(map(float, section.state.values()))
    return JumpModel(scope.variables, start, tuple(transitions), tuple(checks), discrete)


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


def _transition(
    move: RatedMove | ChanceMove, index: int, scope: Scope
) -> tuple[Transition, list[Check]]:
    path = ("model", "transitions", index)
    when = scope.condition(move.when, (*path, "when")) if move.when is not None else ex.TRUE
    key, text = (
        ("rate", move.rate) if isinstance(move, RatedMove) else ("probability", move.probability)
    )
    rate = scope.rate(text, (*path, key))
    checks = [*scope.defined(when, (*path, "when")), *rate_checks(rate, when, scope, (*path, key))]
    possible = when & ex.truth(rate > 0)
    updates = []
    for name, formula in move.set.items():
        at = (*path, "set", name)
        value = scope.grid.count(scope.parse(formula, at))
        updates.append((scope.position(name, at), value))
        checks.extend(scope.defined(value, at, possible))
        if scope.grid.accuracies([value])[value] is not Accuracy.WHOLE:
            broken = ex.apply("ne", value - ex.apply("floor", value), 0)
            complaint = "the new value is {}, but a chain's variables are whole numbers"
            checks.extend(scope.require(possible & ex.truth(broken), at, complaint, value))
    return Transition(move.name or f"transition{index + 1}", when, rate, tuple(updates)), checks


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
