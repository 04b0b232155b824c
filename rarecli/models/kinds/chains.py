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
from rarecli.models.assignments import assignment_targets
from rarecli.models.families import JumpModel, RuntimeCheck, Transition
from rarecli.models.grids import integer_grid
from rarecli.models.scope import Scope, flatten_arrays

ROUNDING = 1e-9
"""The tolerance for rounding in a sum of probabilities, or in a number that should be whole."""
NO_TIME = "in continuous time a set cannot read `t`. Use `horizon`, `at` or `after`."
"""The message for a target or a stop set that reads `t` in continuous time."""


@dataclass(frozen=True)
class UnrolledTransition:
    """One transition of the config, at one value of its `for` loops."""

    move: Move
    """The transition as the config has it."""
    name: str
    when: Expr
    loop: Names
    """The values of the loop variables."""
    path: KeyPath


def lower_chain(section: Ctmc | Dtmc, scope: Scope) -> JumpModel:
    """Lower a `ctmc` or a `dtmc` to a jump model."""
    discrete = isinstance(section, Dtmc)
    scope = chain_scope(section, scope)
    transitions: list[Transition] = []
    checks: list[RuntimeCheck] = []
    for instance in unroll_transitions(section.transitions, scope):
        key = "probability" if discrete else "rate"
        transition, new_checks = lower_transition(instance, key, scope)
        transitions.append(transition)
        checks.extend(new_checks)
    if discrete:
        checks.extend(sum_checks(transitions, scope, ("model", "transitions")))
    start = tuple(map(float, flatten_arrays(section.state).values()))
    return JumpModel(scope.variables, start, tuple(transitions), tuple(checks), discrete)


def chain_scope(section: Chain, scope: Scope) -> Scope:
    """Return the scope with the chain's variables, which are whole numbers."""
    scope = scope.with_variables(flatten_arrays(section.state), ("model", "state"))
    return replace(scope, grid=integer_grid(len(scope.variables), isinstance(section, Dtmc)))


def unroll_transitions(moves: Sequence[Move], scope: Scope) -> list[UnrolledTransition]:
    """Return the transitions with their `for` loops unrolled.

    An iteration whose `when` can never hold is left out, and so may name what does not exist.
    """
    instances: dict[str, UnrolledTransition] = {}
    count = 0
    for index, move in enumerate(moves):
        path = ("model", "transitions", index)
        with scope.reading((*path, "for")):
            loops = [{}] if move.for_ is None else parse_loops(move.for_, scope.names())
        count += len(loops)
        if count > MAX_TRANSITIONS:
            message = f"this makes {count:,} transitions; the limit is {MAX_TRANSITIONS:,}."
            raise scope.source.error((*path, "for"), message)
        for loop, suffix in zip(loops, _suffixes(loops), strict=True):
            when = (
                ex.TRUE if move.when is None else scope.condition(move.when, (*path, "when"), loop)
            )
            name = (move.name or f"transition{index + 1}") + suffix
            if name in instances:
                raise scope.source.error((*path, "name"), f'two transitions are named "{name}".')
            if not loop or when.constant != 0:
                instances[name] = UnrolledTransition(move, name, when, loop, path)
    if not instances:
        raise scope.source.error(("model", "transitions"), "the loops leave no transition.")
    return list(instances.values())


def _suffixes(loops: Sequence[Names]) -> list[str]:
    """Return a suffix for each iteration's name: its loop values, as in `[3]`.

    If those do not tell the iterations apart, they are numbered.
    """
    values = [[v.constant if isinstance(v, Expr) else None for v in n.values()] for n in loops]
    texts = ["".join(f"[{value:g}]" for value in row if value is not None) for row in values]
    return texts if len(set(texts)) == len(texts) else [f"[{i}]" for i in range(len(loops))]


def without_self_loops(model: JumpModel) -> JumpModel:
    """Return the same process with every transition disabled where it would change nothing.

    A state with only self-loops then has no rate left. In discrete time, their probability joins
    that of staying put.
    """
    transitions = tuple(map(_without_self_loop, model.transitions))
    # A kernel would find no fault in the rate of a move that is disabled here.
    pairs = zip(model.transitions, transitions, strict=True)
    restricted_rates = {old.rate for old, new in pairs if new.when is not old.when}
    checks = tuple(
        replace(c, is_rate_check=False) if c.value in restricted_rates else c for c in model.checks
    )
    return replace(model, transitions=transitions, checks=checks)


def rate_checks(rate: Expr, when: Expr, scope: Scope, path: KeyPath) -> tuple[RuntimeCheck, ...]:
    """Return the checks that a rate is defined, finite and not negative where `when` holds."""
    invalid = ~((rate >= 0) & (rate < math.inf))
    noun = "probability" if path[-1] == "probability" else "rate"
    complaint = f"the {noun} is {{}}, but must be finite and not negative"
    if invalid.constant is None:
        invalid = when & invalid
    in_range = scope.checks_against(ex.truth(invalid), path, complaint, rate)
    return (
        *scope.definedness_checks(rate, path, when),
        *(replace(c, is_rate_check=True) for c in in_range),
    )


def sum_checks(
    transitions: list[Transition], scope: Scope, path: KeyPath
) -> tuple[RuntimeCheck, ...]:
    """Return the check that the probabilities of the enabled transitions sum to at most 1."""
    total = ex.total(transition.enabled_rate for transition in transitions)
    complaint = "the probabilities sum to {}, which is over 1"
    return scope.checks_against(total > 1 + ROUNDING, path, complaint, total)


def lower_transition(
    instance: UnrolledTransition, key: str, scope: Scope
) -> tuple[Transition, list[RuntimeCheck]]:
    """Lower one transition, and return it with its checks. `key` is `rate` or `probability`."""
    path, when = (*instance.path, key), instance.when
    rate = scope.rate(getattr(instance.move, key), path, instance.loop)
    checks = [
        *scope.definedness_checks(when, (*instance.path, "when")),
        *rate_checks(rate, when, scope, path),
    ]
    updates, new_checks = lower_updates(instance, when & ex.truth(rate > 0), scope)
    return Transition(instance.name, when, rate, updates), checks + new_checks


def lower_updates(
    instance: UnrolledTransition, can_fire: Expr, scope: Scope
) -> tuple[tuple[tuple[int, Expr], ...], list[RuntimeCheck]]:
    """Return a transition's updates, and the checks on them that apply where it `can_fire`."""
    updates = []
    checks: list[RuntimeCheck] = []
    for target in assignment_targets(
        instance.move.set, scope, (*instance.path, "set"), instance.loop
    ):
        path = (*instance.path, "set", target.key)
        for index, written in target.values(instance.move.set[target.key], scope, path):
            value = scope.grid.rewrite_count(written)
            updates.append((index, value))
            checks.extend(scope.definedness_checks(value, path, can_fire))
            if scope.grid.accuracies([value])[value] is not Accuracy.WHOLE:
                fractional = ex.apply("ne", value - ex.apply("floor", value), 0)
                complaint = "the new value is {}, but a chain's variables are whole numbers"
                checks.extend(
                    scope.checks_against(can_fire & ex.truth(fractional), path, complaint, value)
                )
    return tuple(updates), checks


def _without_self_loop(move: Transition) -> Transition:
    """Return the transition, guarded by its changing the state, unless it plainly always does."""
    changes = []
    for index, value in move.updates:
        old = ex.variable(index)
        if value.op in ("add", "sub") and old in value.args:
            other = value.args[1] if value.args[0] is old else value.args[0]
            step = other.constant
            if step and (value.args[0] is old or value.op == "add" or step % 2):
                return move
        if value.constant is not None and ex.substitute(move.when, {old: value}).constant == 0:
            return move
        if value is not old:
            changes.append(ex.apply("ne", value, old))
    return replace(move, when=move.when & ex.any_of(changes))
