"""Lower `gsmp`: to a jump model if all of its delays are exponential, and else to clocks."""

from dataclasses import replace

from rarecli.config.model_sections import Gsmp, TimedMove
from rarecli.expressions import tree as ex
from rarecli.models.families import JumpModel, RecursionModel, RuntimeCheck, Transition
from rarecli.models.kinds.chains import (
    chain_scope,
    lower_transition,
    lower_updates,
    unroll_transitions,
)
from rarecli.models.kinds.clocks import Clock, lower_clocks, read_delay
from rarecli.models.scope import Scope, flatten_arrays

NO_TIME = "only a transition with a `rate` may read `t`. Let a fixed delay switch a variable."
"""The message for a transition with a delay that reads `t`."""


def lower_gsmp(section: Gsmp, scope: Scope) -> JumpModel | RecursionModel:
    """Lower a generalised semi-Markov process to a jump model, or a recursion if it has clocks."""
    scope = chain_scope(section, scope)
    timeless = replace(scope, no_time_reason=scope.no_time_reason or NO_TIME)
    events: list[Clock | Transition] = []
    checks: list[RuntimeCheck] = []
    for instance in unroll_transitions(section.transitions, scope):
        assert isinstance(instance.move, TimedMove)
        if instance.move.delay is None:
            transition, new_checks = lower_transition(instance, "rate", scope)
            events.append(transition)
        else:
            if "t" in ex.keys(instance.when):
                raise scope.source.error((*instance.path, "when"), NO_TIME)
            delay = read_delay(
                instance.move.delay, timeless, (*instance.path, "delay"), instance.loop
            )
            updates, new_checks = lower_updates(instance, instance.when, timeless)
            new_checks += scope.definedness_checks(instance.when, (*instance.path, "when"))
            if rate := delay.law.fixed_rate():
                events.append(Transition(instance.name, instance.when, rate, updates))
            else:
                events.append(Clock(instance.name, instance.when, delay, updates))
        checks.extend(new_checks)
    start = tuple(map(float, flatten_arrays(section.state).values()))
    transitions = tuple(event for event in events if isinstance(event, Transition))
    if len(transitions) == len(events):
        return JumpModel(scope.variables, start, transitions, tuple(checks))
    return lower_clocks(events, start, checks, scope)
