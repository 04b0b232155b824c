"""Lower clocks with general delays to a recursion whose steps take a random time.

The state holds each clock's age, and not the time that it has left. Every step draws that anew,
given the age, so two copies of a path part ways at once. With H the cumulative hazard of the delay
and E an exponential draw, a clock of age a runs out at the age H⁻¹(H(a) + E). The first one fires.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rarecli.config.source import KeyPath
from rarecli.errors import listing
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.monotonicity import may_yet_hold
from rarecli.expressions.syntax.parser import Names
from rarecli.expressions.tree import Expr
from rarecli.models.distributions import Law, read_law
from rarecli.models.families import Check, RecursionModel, Transition
from rarecli.models.scope import Scope
from rarecli.models.thinning import END_OF_TIME, NO_BOUND, window

DELAYS = ("deterministic", "exponential", "uniform", "gamma", "lognormal", "weibull", "pareto")
_TOGETHER = 1e-12
"""Fixed delays that end within this share of their length end together."""
_MOST_INSTANTS = 10_000
_SHAPES = (0.01, 1e6)


@dataclass(frozen=True)
class Clock:
    name: str
    when: Expr
    delay: Law
    updates: tuple[tuple[int, Expr], ...]
    heirs: tuple[tuple[Expr, str], ...] = ()
    """If one of these conditions holds as it fires, it takes over the age of the clock named."""


@dataclass(frozen=True)
class Alarm:
    """It fires at a time that the state gives, and so needs no age."""

    name: str
    when: Expr
    at: Expr
    updates: tuple[tuple[int, Expr], ...]
    checks: tuple[Check, ...] = ()
    """Of the state in which it fires."""


def read_delay(text: str, scope: Scope, path: KeyPath, loop: Names | None = None) -> Law:
    law = read_law(text, scope, path, loop)
    if law.name not in DELAYS:
        fault = "can be negative" if law.name in ("normal", "gumbel", "student") else "is a count"
        message = f"`{law.name}` {fault}, so it is no delay. There are {listing(DELAYS)}."
        raise scope.source.error(path, message)
    if law.name == "gamma" and not _SHAPES[0] <= (law.given["shape"].constant or 0) <= _SHAPES[1]:
        message = f"a gamma delay needs a fixed `shape`, from {_SHAPES[0]} to {_SHAPES[1]:g}."
        raise scope.source.error(path, message)
    least = law.given.get("value") or law.given.get("low") or ex.ZERO
    complaint = "the delay can be {}, but must not be negative"
    checks = [*law.checks, *scope.require(~ex.truth(least >= 0), path, complaint, least)]
    checks += [check for value in law.given.values() for check in scope.defined(value, path)]
    return replace(law, checks=tuple(checks))


def fixed_rate(delay: Law) -> Expr | None:
    """Such a delay needs no clock."""
    rate = delay.given["rate"] if delay.name == "exponential" else None
    return None if rate is None or rate.constant is None else rate


def lower_clocks(
    events: Sequence[Clock | Alarm | Transition],
    start: Sequence[float],
    checks: Sequence[Check],
    scope: Scope,
) -> RecursionModel:
    own = _Hidden(scope.variables, start)
    clocks = [event for event in events if isinstance(event, Clock)]
    ages = {c.name: own.add(f"age of {c.name}") for c in clocks}
    # A delay's arguments are those of the state in which its clock started.
    held = {
        (clock.name, key): own.add(f"{key} of {clock.name}", value)
        for clock in clocks
        for key, value in clock.delay.given.items()
        if ex.keys(value)
    }
    waits, slacks, checks, place = [], [], list(checks), scope.source.place("model")
    real: dict[str, Expr] = {}
    for event in events:
        noise, slack = ex.draw("exponential", event.name), ex.ZERO
        if isinstance(event, Transition) and "t" in ex.keys(event.enabled_rate):
            wait, real[event.name], unbounded = _candidate(event, noise)
            waits.append(ex.where(_running(event), wait, math.inf))
            checks.append(Check(unbounded, place, NO_BOUND, ex.TIME))
        elif isinstance(event, Transition):
            waits.append(ex.where(_running(event), noise / event.rate, math.inf))
        elif isinstance(event, Alarm):
            waits.append(ex.where(event.when, ex.maximum(event.at - ex.TIME, 0), math.inf))
        else:
            given = {k: held.get((event.name, k), v) for k, v in event.delay.given.items()}
            wait = time_left(event.delay.name, given, ages[event.name], noise)
            slack = _TOGETHER * given["value"] if "value" in given else ex.ZERO
            waits.append(ex.where(event.when, ex.where(wait > slack, wait, 0), math.inf))
        slacks.append(slack)
    elapsed = ex.minimum(*waits)
    passed = ex.where(elapsed < math.inf, elapsed, 0)

    state, fired, earlier = [ex.variable(i) for i in range(len(start))], {}, ex.FALSE
    for event, wait, slack in zip(events, waits, slacks, strict=True):
        due = _running(event) & (wait - slack <= elapsed) & (elapsed < math.inf)
        fired[event.name], earlier = due & ~earlier & real.get(event.name, ex.TRUE), earlier | due
        for index, value in event.updates:
            state[index] = ex.where(fired[event.name], _later(value, passed), state[index])
        for check in event.checks if isinstance(event, Alarm) else ():
            checks.append(replace(check, failed=fired[event.name] & check.failed))
    moved = {ex.variable(index): value for index, value in enumerate(state)}
    for clock in clocks:
        running = clock.when & ex.substitute(clock.when, moved)
        age, anew = ages[clock.name], ex.ZERO
        for condition, heir in clock.heirs:
            anew = ex.where(condition, ages[heir] + passed, anew)
        own.updates[age] = ex.where(running, ex.where(fired[clock.name], anew, age + passed), 0)
        for key, value in clock.delay.given.items():
            if kept := held.get((clock.name, key)):
                fresh = _finite(ex.substitute(value, moved))
                own.updates[kept] = ex.where(running & ~fired[clock.name], kept, fresh)

    for clock in clocks:
        starts = clock.when & (ages[clock.name] <= 0)
        checks += [replace(check, failed=starts & check.failed) for check in clock.delay.checks]
    if any(
        not c.delay.given.get("value", c.delay.given.get("high", ex.ONE)).constant for c in clocks
    ):
        instants = own.add("events at this instant")
        own.updates[instants] = ex.where(elapsed > 0, 0, instants + 1)
        complaint = "{} events have taken no time at all: delays of zero form a cycle"
        checks.append(Check(instants >= _MOST_INSTANTS, place, complaint, instants))
    return RecursionModel(
        tuple(own.names),
        tuple(own.start),
        (*state, *(own.updates[ex.variable(i)] for i in range(len(start), len(own.names)))),
        place,
        tuple(checks),
        elapsed=elapsed,
        at_rest=~ex.any_of(map(_running, events)),
    )


class _Hidden:
    """The variables that the clocks add to the state."""

    def __init__(self, names: Sequence[str], start: Sequence[float]) -> None:
        self.names, self.start, self.updates = list(names), list(start), dict[Expr, Expr]()
        self.at_start = {ex.variable(i): ex.number(value) for i, value in enumerate(start)}

    def add(self, name: str, value: Expr = ex.ZERO) -> Expr:
        self.names.append(name)
        self.start.append(ex.substitute(value, self.at_start).constant or 0.0)
        return ex.variable(len(self.names) - 1)


def _running(event: Clock | Alarm | Transition) -> Expr:
    """Whether it may fire, if nothing else does first."""
    if not isinstance(event, Transition):
        return event.when
    enabled = event.when & ex.truth(event.rate > 0)
    return may_yet_hold(enabled) & (ex.TIME < END_OF_TIME) if "t" in ex.keys(enabled) else enabled


def _later(node: Expr, wait: Expr) -> Expr:
    return ex.substitute(node, {ex.TIME: ex.TIME + wait})


def _candidate(move: Transition, noise: Expr) -> tuple[Expr, Expr, Expr]:
    """For a rate that reads `t`: the wait for a candidate or for the end of its window, whether
    the transition then fires, and whether the bound has failed."""
    span = window([move.enabled_rate], math.inf)
    comes = ex.truth(noise < span.bound * span.length)
    wait = ex.where(comes, noise / span.bound, span.length)
    rate = _later(move.enabled_rate, wait)
    fires = comes & (ex.draw("uniform", f"thinning of {move.name}") * span.bound < rate)
    return wait, fires, span.hopeless | (comes & (rate > span.bound))


def _finite(value: Expr) -> Expr:
    """The arguments of a clock that does not run may have no value."""
    return ex.where(ex.truth(abs(value) < math.inf), value, 0)


def time_left(name: str, given: dict[str, Expr], age: Expr, noise: Expr) -> Expr:
    """The time left on a clock of this age, from an exponential draw."""

    def exp(x: Expr) -> Expr:
        return ex.apply("exp", x)

    def log(x: Expr) -> Expr:
        return ex.apply("log", x)

    match name:
        case "exponential":
            return noise / given["rate"]
        case "deterministic":
            return given["value"] - age
        case "uniform":
            left = given["high"] - ex.maximum(age, given["low"])
            return given["high"] - left * exp(-noise) - age
        case "pareto":
            return ex.maximum(age, given["scale"]) * exp(noise / given["shape"]) - age
        case "weibull":
            hazard = exp(given["shape"] * log(age / given["scale"]))
            return given["scale"] * exp(log(hazard + noise) / given["shape"]) - age
    from rarecli.models import tabulated_functions  # It imports SciPy, which `check` avoids.

    if name == "gamma":
        (forward, inverse), centre = (
            tabulated_functions.gamma_hazard(given["shape"].data[0]),
            log(given["scale"]),
        )
        spread = ex.ONE
    else:
        (forward, inverse), centre = tabulated_functions.normal_hazard(), given["mu"]
        spread = ex.maximum(given["sigma"], 1e-300)
    hazard = ex.where(age > 0, exp(forward((log(age) - centre) * (1 / spread))), 0)
    return exp(centre + spread * inverse(log(hazard + noise))) - age
