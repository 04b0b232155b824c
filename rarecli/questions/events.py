"""Lower what an event asks for to a target, a stop set, a horizon and a value."""

import math
from dataclasses import replace

from rarecli.config.schema import Event, Hit, PropertyEvent, SteadyState
from rarecli.config.source import KeyPath
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import Expr
from rarecli.formats.chain import Query
from rarecli.models.families import RuntimeCheck
from rarecli.models.problem import Problem
from rarecli.models.scope import Scope

_TIME_TOLERANCE = 5e-14
"""The relative margin on an event's times, for the rounding in a sum of fixed delays."""


def static_event(event: Event, scope: Scope) -> Hit:
    """Return a static model's event as a hit at t = 1, when its draws are fully revealed."""
    time_keys = [
        k for k in ("stop", "horizon", "at", "after") if getattr(event, k, None) is not None
    ]
    if time_keys or not isinstance(event, Hit):
        key = time_keys[0] if time_keys else "kind"
        message = f"a `static` model has no time, so drop `{key}`."
        raise scope.source.error(("event", key), message)
    return event.model_copy(update={"at": 1.0})


def with_times(problem: Problem, event: Hit) -> Problem:
    """Return the problem with the event's `horizon`, `at` and `after`.

    In discrete time, the state at a time between two steps is that of the earlier one.
    """
    if event.target is None and event.at is None:
        message = "give `at` or a `target`, to say when this is read."
        raise problem.scope.source.error(("event", "value"), message)
    if event.at is None:
        horizon = math.inf if event.horizon is None else event.horizon
        after = event.after or 0.0
    else:
        horizon = after = event.at
    time_threshold, dt = after, problem.dt
    if not problem.continuous_time:
        if math.isfinite(horizon / dt):
            horizon = math.floor(horizon / dt * (1 + 1e-12)) * dt
        if event.at is not None:
            after = horizon
        elif math.isfinite(after / dt):
            after = math.ceil(after / dt * (1 - 1e-12)) * dt
        if after > horizon + dt / 2:
            message = f"no step ends between this time and the horizon; a step takes {dt:g}."
            raise problem.scope.source.error(("event", "after"), message)
        time_threshold = after - dt / 2
    elif problem.model.traits.allows_fixed_delays:  # They add up with rounding.
        horizon *= 1 + _TIME_TOLERANCE
        after = time_threshold = after * (1 + _TIME_TOLERANCE)
    if not after:
        return replace(problem, horizon=horizon)
    hits_count = ex.number(time_threshold, "event.after") <= ex.TIME
    if not problem.continuous_time:  # Until then the target may have no value, as x / t at 0.
        place = problem.scope.source.place("event", "target")
        checks = (
            replace(check, failed=hits_count & check.failed) if check.place == place else check
            for check in problem.checks
        )
        problem = replace(problem, checks=tuple(checks))
    target = hits_count & problem.target
    return replace(problem, target=target, horizon=horizon, after=after, sought=problem.target)


def with_value(problem: Problem, event: Hit | SteadyState) -> Problem:
    """Return the problem with the event's `value`, whose mean is then asked for, if it has one."""
    if event.value is None:
        return problem
    path = ("event", "value")
    return _with_checked_value(problem, problem.scope.formula(event.value, path), path)


def with_query(problem: Problem, query: Query, event: PropertyEvent) -> Problem:
    """Return the problem with the target, stop set, times and value of a file's property."""
    scope, path = problem.scope, ("event", "property")
    target, stop = scope.grid.rewrite(query.target), scope.grid.rewrite(query.stop)
    checks = scope.definedness_checks(target, path) + scope.definedness_checks(stop, path)
    problem = replace(problem, target=target, stop=stop, checks=checks, claim=query.claim)
    if query.kind == "hit":
        if event.recurrence is not None or event.cycles.written():
            message = "`recurrence` and `cycles` are for a long run or a mean time. Drop them."
            raise scope.source.error(("event",), message)
        times = Hit.model_construct(target=event.property, horizon=query.horizon, after=query.after)
        problem = with_times(problem, times)
    return (
        _with_checked_value(problem, scope.grid.rewrite(query.value), path)
        if query.value
        else problem
    )


def _with_checked_value(problem: Problem, value: Expr, path: KeyPath) -> Problem:
    scope = problem.scope
    complaint = "the value is {}, but must be finite"
    checks = scope.definedness_checks(value, path, problem.target) + scope.checks_against(
        problem.target & ~ex.truth(abs(value) < math.inf), path, complaint, value
    )
    return replace(problem, value=value, checks=problem.checks + checks)


def as_mean_time(problem: Problem) -> Problem:
    """Return the problem of the mean time to the target, as the mean of `t` at the hit."""
    model = problem.model
    if problem.at_rest is not ex.FALSE:
        complaint = "the mean time is infinite, as the chain can come to rest outside the target"
        place = problem.scope.source.place("event", "target")
        rests = RuntimeCheck(problem.at_rest & ~problem.target, place, complaint)
        model = replace(model, checks=(*model.checks, rests))
    return replace(problem, model=model, value=ex.TIME, mean_time=True)
