"""One transition of a jump model, under its own rates or under a change of measure.

Holding times are drawn only where the clock matters. Without a clock, a discrete-time chain skips
the steps that stay put, and is then the same as a continuous-time one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rarecli.compiler.choice import Choice, choice
from rarecli.compiler.program import INSIDE, VALUE
from rarecli.compiler.step.defensive_mixture import (
    DefensiveMixture,
    stretched_draws,
    stretched_rates,
)
from rarecli.compiler.step.landings import Nearby
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import TIME, Expr
from rarecli.models.families import Check, JumpModel, Transition
from rarecli.models.kinds.chains import ROUNDING
from rarecli.models.problem import Problem
from rarecli.models.thinning import NO_BOUND, window

_STEEPEST = 200
"""No tilt changes a rate by more than e to this power, so that none rounds to zero."""
_SLACK = 4
"""A bound on sampling rates is this loose, so that a refused candidate hardly changes a weight."""


@dataclass(frozen=True)
class Tilt:
    """A change of measure. With neither `rates` nor `top`, it is the balanced one."""

    rates: tuple[Expr, ...] | None = None
    """A sampling rate for each transition."""
    top: Expr | None = None
    """Tilt each jump by g where it lands. The importance is log g, and this on the target."""
    mixture_weight: float = 0.0
    """The true law gets this much weight beside the tilted one. If g is wrong, the jumps that it
    despises are then still taken, and their large weights show in the error."""
    checks: tuple[Check, ...] = ()
    place: str = ""


@dataclass(frozen=True)
class Move:
    """What one step does."""

    state: Sequence[Expr]
    time: Expr
    checks: Sequence[Check]
    """Faults of the state that the step starts from."""
    broken: Expr = ex.FALSE
    """Whether one of them holds. `state` is then the old one, for the message to show."""
    mean_holding: Expr = ex.ONE
    stuck: Expr = ex.FALSE
    log_likelihood: Expr = ex.ZERO
    lag: Expr = ex.ZERO
    """In continuous time, the log likelihood that a unit of time without a jump loses."""
    of_draws: Expr = ex.ZERO
    """The part of `log_likelihood` that is owed to the draws of the wait, and not to the rates.
    It counts even if the wait is cut short."""


def jump(
    problem: Problem,
    timed: bool,
    importance: Expr,
    tilt: Tilt | None,
    stretch: DefensiveMixture | None,
) -> Move:
    model = problem.model
    assert isinstance(model, JumpModel)
    if problem.is_thinned:
        return _thinned(problem, model, importance, tilt, stretch)
    ticking = timed and model.discrete
    moves, rates = list(model.transitions), [move.enabled_rate for move in model.transitions]
    stuck = problem.at_rest
    if ticking:
        rates.append(_remainder(rates))
        moves.append(Transition("staying put", ex.TRUE, rates[-1], ()))
    sampled, checks = rates, [*model.checks, *steady_checks(problem)]
    if tilt:
        sampled = _tilted(problem, moves, rates, ticking, importance, tilt, checks)
    elif stretch:
        hurry = _hurry(problem, ex.total(rates))
        sampled = [hurry * rate for rate in stretched_rates(rates, stretch.chance)]
    among = choice(model, moves, sampled)
    speed, true_speed = among.total, ex.total(rates)
    if tilt:
        failures = _failures(checks, among, [*rates, *sampled], speed + true_speed)
    else:
        failures = _failures(checks, among, rates, true_speed)
    if sampled is rates and speed is not true_speed and true_speed.args:  # Sum them only once.
        failures, stuck = (ex.substitute(node, {true_speed: speed}) for node in (failures, stuck))
        true_speed = speed
    state = among.take(failures)
    wait, of_draws = ex.draw("exponential", "holding"), ex.ZERO
    if stretch and problem.after and not model.discrete:  # To stay put may be what is rare.
        (wait,), of_draws = stretched_draws([wait], stretch.chance, stretch.depth)
    holding = wait / speed
    time = TIME + (1 if model.discrete else holding) if timed else TIME
    log_likelihood = ex.ZERO
    if sampled is not rates:
        true, used = among.of_taken(rates), among.of_taken(sampled)
        if timed and not model.discrete:
            log_likelihood = ex.apply("log", true / used) - (true_speed - speed) * holding
        else:
            log_likelihood = ex.apply("log", true * speed / (used * true_speed))
        stuck |= ex.truth(speed <= 0)
    lag = ex.ZERO if sampled is rates else true_speed - speed
    if of_draws is not ex.ZERO:
        log_likelihood += of_draws
    return Move(state, time, checks, failures, 1 / true_speed, stuck, log_likelihood, lag, of_draws)


def _thinned(
    problem: Problem,
    model: JumpModel,
    importance: Expr,
    tilt: Tilt | None,
    stretch: DefensiveMixture | None,
) -> Move:
    """A step to the next candidate for a jump, or to the end of the window if it has none."""
    rates = [move.enabled_rate for move in model.transitions]
    totals, given = [ex.total(rates)], tilt.rates if tilt else None
    if given:
        pairs = zip(model.transitions, given, strict=True)
        totals.append(_SLACK * ex.total(ex.where(move.when, other, 0) for move, other in pairs))
    span = window(totals, problem.horizon)
    hurries = stretch or (tilt and tilt.top is None and not given)
    speed = span.bound * _hurry(problem, span.bound) if hurries else span.bound
    wait = ex.draw("exponential", "holding") / speed
    comes = ex.truth(wait < span.length)
    holding = ex.where(comes, wait, span.length)
    time = TIME + holding

    def then(node: Expr) -> Expr:
        return ex.substitute(node, {TIME: time})

    def with_refusal(rates: list[Expr]) -> list[Expr]:
        return [*rates, ex.maximum(span.bound - ex.total(rates), 0)]

    rates = with_refusal([*map(then, rates)])
    moves = [
        replace(move, updates=tuple((index, then(value)) for index, value in move.updates))
        for move in model.transitions
    ]
    moves.append(Transition("waiting", ex.TRUE, rates[-1], ()))
    sampled, checks = rates, list(model.checks)
    if tilt and given:
        now = [move.enabled_rate for move in model.transitions]
        written = _tilted(problem, [*model.transitions], now, False, importance, tilt, checks)
        sampled = with_refusal([*map(then, written)])
    elif tilt:
        sampled = _tilted(problem, moves, rates, False, importance, tilt, checks)
    elif stretch:
        sampled = stretched_rates(rates, stretch.chance)
    # A message is worded at the time after the step, so the checks are kept as they are.
    later = [replace(check, failed=then(check.failed)) for check in checks]
    exceeded = (comes & ex.truth(ex.total(rates[:-1]) > span.bound)) | span.hopeless
    among = choice(model, moves, sampled)
    failures = _failures(later, among, [*rates, *sampled], ex.total(rates)) | exceeded
    failures &= ex.truth(time <= ex.number(problem.horizon, "event.horizon"))
    checks.append(
        Check(ex.TRUE, problem.scope.source.place("model", "transitions"), NO_BOUND, TIME)
    )
    state = among.take(failures | ~comes)
    if sampled is rates:
        return Move(state, time, checks, failures, stuck=problem.at_rest)
    ratio = among.of_taken(rates) * among.total / (among.of_taken(sampled) * speed)
    lag = span.bound - speed
    log_likelihood = ex.where(comes, ex.apply("log", ratio), 0) - lag * holding
    return Move(state, time, checks, failures, ex.ONE, problem.at_rest, log_likelihood, lag)


def steady_checks(problem: Problem) -> list[Check]:
    complaint = "no transition is enabled, so the model has no steady state to speak of"
    return [Check(problem.at_rest, problem.scope.source.place("model"), complaint)] * problem.steady


def _failures(checks: Sequence[Check], among: Choice, rates: Sequence[Expr], total: Expr) -> Expr:
    """Whether any check fails. A rate that is NaN or infinite shows in the total."""
    failed = ex.any_of(check.failed for check in checks if not check.of_rate)
    if any(check.of_rate for check in checks):
        failed |= among.negative(rates) | ~ex.truth(total < math.inf)
    return failed


def _remainder(probabilities: Sequence[Expr]) -> Expr:
    rest = 1 - ex.total(probabilities)
    return ex.where(ex.truth(rest > ROUNDING * 1e-6), rest, 0)


def _tilted(
    problem: Problem,
    moves: list[Transition],
    rates: list[Expr],
    ticking: bool,
    importance: Expr,
    tilt: Tilt,
    checks: list[Check],
) -> list[Expr]:
    target, stop = Nearby(problem.target, exact=True), Nearby(problem.stop, exact=True)
    landings = [_Landing(move, ticking, target, stop, problem.steady) for move in moves]
    if tilt.top is not None:
        sampled, log_g = [], Nearby(importance, exact=False)
        for rate, landing in zip(rates, landings, strict=True):
            rise = ex.where(landing.hits, tilt.top, log_g.at(landing.changes)) - VALUE
            factor = ex.apply("exp", ex.minimum(ex.maximum(rise, -_STEEPEST), _STEEPEST))
            sampled.append(ex.where(ex.truth(rate > 0) & ~landing.misses, rate * factor, 0))
        if not tilt.mixture_weight:
            return sampled
        # Where every jump misses, or none is enabled, the path has no future and ends.
        share = tilt.mixture_weight * ex.total(sampled) / ex.maximum(ex.total(rates), 1e-300)
        return [tilted + share * rate for tilted, rate in zip(sampled, rates, strict=True)]
    if tilt.rates is None:
        return _balanced(problem, rates, landings)
    given = tilt.rates
    sampled = [ex.where(ex.truth(r > 0), other, 0) for r, other in zip(rates, given, strict=False)]
    sampled += [_remainder(sampled)] * ticking
    checks.extend(tilt.checks)
    for move, rate, other, landing in zip(moves, rates, sampled, landings, strict=True):
        lost = ex.truth(rate > 0) & ex.truth(other <= 0) & ~landing.misses
        complaint = f'the sampling rate of "{move.name}" is 0 but its true rate is not'
        checks.append(Check(lost, tilt.place, f"{complaint}, which would bias the estimate"))
    return sampled


def _balanced(problem: Problem, rates: list[Expr], landings: "list[_Landing]") -> list[Expr]:
    """Half of the jumps follow the true rates, and half pick any useful transition alike."""
    useful = [ex.truth(rate > 0) & ~at.misses for rate, at in zip(rates, landings, strict=True)]
    speed = ex.total(rates)
    share = speed / ex.maximum(ex.total(useful), 1)
    hurry = 0.5 * _hurry(problem, speed)
    return [hurry * (rate + ex.where(ok, share, 0)) for rate, ok in zip(rates, useful, strict=True)]


def _hurry(problem: Problem, speed: Expr) -> Expr:
    """The factor on all rates that makes a jump before the horizon likely."""
    if not problem.continuous_time or math.isinf(problem.horizon):
        return ex.ONE
    left = ex.number(problem.horizon, "event.horizon") - TIME
    return ex.maximum(1, 1 / ex.maximum(speed * left, 1e-100))


class _Landing:
    """Where one transition would lead."""

    def __init__(
        self, move: Transition, ticking: bool, target: Nearby, stop: Nearby, steady: bool
    ) -> None:
        self.changes = {ex.variable(index): value for index, value in move.updates}
        if ticking:
            self.changes[TIME] = TIME + 1
        reaches, enters = target.at(self.changes), stop.at(self.changes) & (INSIDE <= 0)
        self.hits = reaches & ~enters if steady else reaches
        self.misses = enters & ~self.hits
