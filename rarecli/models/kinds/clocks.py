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
from rarecli.expressions.analysis.intervals import may_yet_hold
from rarecli.expressions.probability.distributions import DISTRIBUTIONS
from rarecli.expressions.probability.interface import Delay
from rarecli.expressions.syntax.parser import Names
from rarecli.expressions.tree import Expr
from rarecli.models.draws import read_distribution
from rarecli.models.families import RecursionModel, RuntimeCheck, Transition
from rarecli.models.scope import Scope
from rarecli.models.thinning import END_OF_TIME, NO_BOUND, thinning_window

_TIE_TOLERANCE = 1e-12
"""The fraction of their length within which fixed delays count as ending together."""
_MAX_INSTANT_EVENTS = 10_000
"""The number of events at one instant at which delays of zero are taken to form a cycle."""


@dataclass(frozen=True)
class CheckedDelay:
    """The distribution of a delay, and the checks that it is defined and not negative."""

    law: Delay
    checks: tuple[RuntimeCheck, ...]


@dataclass(frozen=True)
class Clock:
    """An event that fires once its guard `when` has held throughout a random delay."""

    name: str
    when: Expr
    delay: CheckedDelay
    updates: tuple[tuple[int, Expr], ...]
    age_transfers: tuple[tuple[Expr, str], ...] = ()
    """Pairs of a condition and another clock's name. If the condition holds as this clock fires, it
    takes over the age of that one.
    """


@dataclass(frozen=True)
class Alarm:
    """An event that fires at the model time `at`, which the state gives, and so needs no age."""

    name: str
    when: Expr
    at: Expr
    updates: tuple[tuple[int, Expr], ...]
    checks: tuple[RuntimeCheck, ...] = ()
    """The checks on the state in which it fires."""


def read_delay(text: str, scope: Scope, path: KeyPath, loop: Names | None = None) -> CheckedDelay:
    """Parse the distribution of a delay. Raise `InputError` if it cannot be one."""
    draw = read_distribution(text, scope, path, loop)
    if not isinstance(law := draw.law, Delay):
        delays = [name for name, kind in DISTRIBUTIONS.items() if issubclass(kind, Delay)]
        known = listing(delays, most=len(delays))
        message = f"`{law.name}` {law.why_no_delay}, so it is no delay. There are {known}."
        raise scope.source.error(path, message)
    if refusal := law.refusal():
        raise scope.source.error(path, refusal)
    least, _ = law.limits()
    complaint = "the delay can be {}, but must not be negative"
    checks = [*draw.checks, *scope.checks_against(~ex.truth(least >= 0), path, complaint, least)]
    checks += [
        check for value in law.arguments.values() for check in scope.definedness_checks(value, path)
    ]
    return CheckedDelay(law, tuple(checks))


def lower_clocks(
    events: Sequence[Clock | Alarm | Transition],
    start: Sequence[float],
    checks: Sequence[RuntimeCheck],
    scope: Scope,
) -> RecursionModel:
    """Return the recursion in which each step advances to the next of these competing events.

    Its state is the scope's variables, then the clocks' ages, then those arguments of their delays
    that depend on the state.
    """
    added = _ClockVariables(scope.variables, start)
    clocks = [event for event in events if isinstance(event, Clock)]
    ages = {c.name: added.add(f"age of {c.name}") for c in clocks}
    # A delay's arguments are those of the state in which its clock started.
    held_arguments = {
        (clock.name, key): added.add(f"{key} of {clock.name}", value)
        for clock in clocks
        for key, value in clock.delay.law.arguments.items()
        if ex.keys(value)
    }
    checks, place = list(checks), scope.source.place("model")

    # Draw the wait until each event. The step lasts for the shortest.
    waits, tolerances = [], []
    accepted: dict[str, Expr] = {}  # Whether thinning accepts the event's candidate.
    for event in events:
        noise, tolerance = ex.draw("exponential", event.name), ex.ZERO
        if isinstance(event, Transition) and "t" in ex.keys(event.enabled_rate):
            wait, accepted[event.name], unbounded = _thinning_candidate(event, noise)
            waits.append(ex.where(_may_fire(event), wait, math.inf))
            checks.append(RuntimeCheck(unbounded, place, NO_BOUND, ex.TIME))
        elif isinstance(event, Transition):
            waits.append(ex.where(_may_fire(event), noise / event.rate, math.inf))
        elif isinstance(event, Alarm):
            waits.append(ex.where(event.when, ex.maximum(event.at - ex.TIME, 0), math.inf))
        else:
            law = event.delay.law
            held = {k: held_arguments.get((event.name, k), v) for k, v in law.arguments.items()}
            law = replace(law, arguments=held)
            wait = law.time_left(ages[event.name], noise)
            if length := law.fixed_length():
                tolerance = _TIE_TOLERANCE * length
            waits.append(ex.where(event.when, ex.where(wait > tolerance, wait, 0), math.inf))
        tolerances.append(tolerance)
    elapsed = ex.minimum(*waits)
    passed = ex.where(elapsed < math.inf, elapsed, 0)

    # Of the events that are due, the first in the list fires.
    state = [ex.variable(i) for i in range(len(start))]
    fired, earlier_due = {}, ex.FALSE
    for event, wait, tolerance in zip(events, waits, tolerances, strict=True):
        due = _may_fire(event) & (wait - tolerance <= elapsed) & (elapsed < math.inf)
        fired[event.name] = due & ~earlier_due & accepted.get(event.name, ex.TRUE)
        earlier_due = earlier_due | due
        for index, value in event.updates:
            state[index] = ex.where(
                fired[event.name], _shifted_in_time(value, passed), state[index]
            )
        if isinstance(event, Alarm):
            for check in event.checks:
                checks.append(replace(check, failed=fired[event.name] & check.failed))

    # A clock ages while its guard holds, and is reset when it fires or is disabled.
    next_state = {ex.variable(index): value for index, value in enumerate(state)}
    for clock in clocks:
        running = clock.when & ex.substitute(clock.when, next_state)
        age, age_after_firing = ages[clock.name], ex.ZERO
        for condition, donor in clock.age_transfers:
            age_after_firing = ex.where(condition, ages[donor] + passed, age_after_firing)
        added.updates[age] = ex.where(
            running, ex.where(fired[clock.name], age_after_firing, age + passed), 0
        )
        for key, value in clock.delay.law.arguments.items():
            if kept := held_arguments.get((clock.name, key)):
                fresh = _finite_or_zero(ex.substitute(value, next_state))
                added.updates[kept] = ex.where(running & ~fired[clock.name], kept, fresh)

    for clock in clocks:
        starts = clock.when & (ages[clock.name] <= 0)
        checks += [replace(check, failed=starts & check.failed) for check in clock.delay.checks]
    if any(_may_be_instant(clock.delay.law) for clock in clocks):
        instants = added.add("events at this instant")
        added.updates[instants] = ex.where(elapsed > 0, 0, instants + 1)
        complaint = "{} events have taken no time at all: delays of zero form a cycle"
        checks.append(RuntimeCheck(instants >= _MAX_INSTANT_EVENTS, place, complaint, instants))
    return RecursionModel(
        tuple(added.names),
        tuple(added.start),
        (*state, *(added.updates[ex.variable(i)] for i in range(len(start), len(added.names)))),
        place,
        tuple(checks),
        elapsed=elapsed,
        at_rest=~ex.any_of(map(_may_fire, events)),
    )


class _ClockVariables:
    """The variables that the clocks add to the state."""

    def __init__(self, names: Sequence[str], start: Sequence[float]) -> None:
        self.names, self.start, self.updates = list(names), list(start), dict[Expr, Expr]()
        self.at_start = {ex.variable(i): ex.number(value) for i, value in enumerate(start)}

    def add(self, name: str, value: Expr = ex.ZERO) -> Expr:
        """Append a variable that starts at what `value` is in the model's start, and return it."""
        self.names.append(name)
        self.start.append(ex.substitute(value, self.at_start).constant or 0.0)
        return ex.variable(len(self.names) - 1)


def _may_be_instant(delay: Delay) -> bool:
    """Return whether the delay's greatest value is 0, or depends on the state."""
    _, longest = delay.limits()
    return not longest.constant


def _may_fire(event: Clock | Alarm | Transition) -> Expr:
    """Return the condition that the event may fire, if nothing else does first."""
    if not isinstance(event, Transition):
        return event.when
    enabled = event.when & ex.truth(event.rate > 0)
    return may_yet_hold(enabled) & (ex.TIME < END_OF_TIME) if "t" in ex.keys(enabled) else enabled


def _shifted_in_time(node: Expr, wait: Expr) -> Expr:
    return ex.substitute(node, {ex.TIME: ex.TIME + wait})


def _thinning_candidate(move: Transition, noise: Expr) -> tuple[Expr, Expr, Expr]:
    """Return one step of thinning, for a transition whose rate reads `t`.

    The results are the wait for a candidate or for the end of its window, whether the transition
    then fires, and whether the bound has failed.
    """
    span = thinning_window([move.enabled_rate], math.inf)
    in_window = ex.truth(noise < span.bound * span.length)
    wait = ex.where(in_window, noise / span.bound, span.length)
    rate = _shifted_in_time(move.enabled_rate, wait)
    fires = in_window & (ex.draw("uniform", f"thinning of {move.name}") * span.bound < rate)
    return wait, fires, span.unbounded | (in_window & (rate > span.bound))


def _finite_or_zero(value: Expr) -> Expr:
    """Return the value, or 0 where it is not finite, as a disabled clock's arguments may be."""
    return ex.where(ex.truth(abs(value) < math.inf), value, 0)
