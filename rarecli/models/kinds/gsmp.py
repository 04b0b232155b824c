"""Lower `gsmp`: to a jump model if all of its delays are exponential, and else to clocks."""

from dataclasses import replace

from rarecli.config.model_sections import Gsmp, TimedMove
from rarecli.expressions import tree as ex
from rarecli.models.families import Check, JumpModel, RecursionModel, Transition
from rarecli.models.kinds.chains import chain_scope, effects, rated, unrolled
from rarecli.models.kinds.clocks import Clock, fixed_rate, lower_clocks, read_delay
from rarecli.models.scope import Scope, elements

NO_TIME = "only a transition with a `rate` may read `t`. Let a fixed delay switch a variable."


def lower_gsmp(section: Gsmp, scope: Scope) -> JumpModel | RecursionModel:
    scope = chain_scope(section, scope)
    timeless = replace(scope, no_time=scope.no_time or NO_TIME)
    events: list[Clock | Transition] = []
    checks: list[Check] = []
    for each in unrolled(section.transitions, scope):
        assert isinstance(each.move, TimedMove)
        if each.move.delay is None:
            transition, needed = rated(each, "rate", scope)
            events.append(transition)
        else:
            if "t" in ex.keys(each.when):
                raise scope.source.error((*each.path, "when"), NO_TIME)
            delay = read_delay(each.move.delay, timeless, (*each.path, "delay"), each.loop)
            updates, needed = effects(each, each.when, timeless)
            needed += scope.defined(each.when, (*each.path, "when"))
            if rate := fixed_rate(delay):
                events.append(Transition(each.name, each.when, rate, updates))
            else:
                events.append(Clock(each.name, each.when, delay, updates))
        checks.extend(needed)
    start = tuple(map(float, elements(section.state).values()))
    transitions = tuple(event for event in events if isinstance(event, Transition))
    if len(transitions) == len(events):
        return JumpModel(scope.variables, start, transitions, tuple(checks))
    return lower_clocks(events, start, checks, scope)
