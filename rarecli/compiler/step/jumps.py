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
    mixture_draws,
    mixture_rates,
)
from rarecli.compiler.step.successor_states import IncrementalFormula
from rarecli.expressions import tree as ex
from rarecli.expressions.tree import TIME, Expr
from rarecli.models.families import JumpModel, RuntimeCheck, Transition
from rarecli.models.kinds.chains import ROUNDING
from rarecli.models.problem import Problem
from rarecli.models.thinning import NO_BOUND, thinning_window

_LARGEST_LOG_FACTOR = 200
"""The largest log of the factor by which a tilt changes a rate, so that none rounds to zero."""
_BOUND_FACTOR = 4
"""The factor by which the thinning bound exceeds the user's sampling rates, so that a rejected
candidate hardly changes a weight."""


@dataclass(frozen=True)
class Tilt:
    """A change of measure for importance sampling.

    For a jump model it takes the user's `rates`, or else tilts by the estimated committor g if
    `target_importance` is given, or else is the balanced one, which favours all useful transitions
    alike. For a recursion, any Tilt stands for exponential tilting of the draws.
    """

    rates: tuple[Expr, ...] | None = None
    """A sampling rate for each transition."""
    target_importance: Expr | None = None
    """The value of log g on the target. If it is given, the importance function is log g, and the
    rate of a jump from x to y is multiplied by g(y) / g(x)."""
    mixture_weight: float = 0.0
    """The weight of the true law, beside a weight of 1 for the tilted one. A jump whose fitted
    committor is far too low is then still taken, and its large weight shows in the error."""
    checks: tuple[RuntimeCheck, ...] = ()
    """The faults that evaluating `rates` can have."""
    place: str = ""
    """The file, line and key of `rates`, for messages."""


@dataclass(frozen=True)
class StepLaw:
    """The law of one step, as expressions of the current state and of the step's draws."""

    state: Sequence[Expr]
    """The value of each variable after the step."""
    time: Expr
    """The clock after the step."""
    checks: Sequence[RuntimeCheck]
    """The faults that the state which the step starts from can have."""
    faulted: Expr = ex.FALSE
    """Whether one of the checks fails. `state` is then the old one, for the message to show."""
    mean_holding: Expr = ex.ONE
    """The time that the step stands for in a steady state: the mean holding time."""
    at_rest: Expr = ex.FALSE
    """Whether the path can never move again, and so ends."""
    log_likelihood: Expr = ex.ZERO
    """The log likelihood ratio of the step: the true law over the sampling law."""
    excess_rate: Expr = ex.ZERO
    """In continuous time, the true total rate less the sampling one. The log likelihood ratio falls
    by this much in each unit of time without a jump."""
    wait_log_ratio: Expr = ex.ZERO
    """The part of `log_likelihood` that comes from the draws of the holding time, and not from the
    rates. It counts even if the holding time is cut short."""


def jump(
    problem: Problem,
    model: JumpModel,
    timed: bool,
    importance: Expr,
    tilt: Tilt | None,
    mixture: DefensiveMixture | None,
) -> StepLaw:
    """Return the law of one transition, with the clock advanced only if `timed`.

    With true rates q and sampling rates q', whose totals are Q and Q', the likelihood ratio of
    transition i is

        q_i / q'_i · exp(−(Q − Q') τ)    if a holding time τ is drawn,
        (q_i / Q) / (q'_i / Q')          otherwise.

    A tilt takes precedence over a defensive mixture.
    """
    if problem.is_thinned:
        return _thinned_jump(problem, model, importance, tilt, mixture)
    counts_steps = timed and model.discrete
    transitions = list(model.transitions)
    rates = [transition.enabled_rate for transition in transitions]
    at_rest = problem.at_rest
    if counts_steps:
        rates.append(_remainder(rates))
        transitions.append(Transition("staying put", ex.TRUE, rates[-1], ()))
    sampled, checks = rates, [*model.checks, *steady_checks(problem)]
    if tilt:
        sampled = _tilted_rates(problem, transitions, rates, counts_steps, importance, tilt, checks)
    elif mixture:
        forcing = _forcing_factor(problem, ex.total(rates))
        sampled = [forcing * rate for rate in mixture_rates(rates, mixture.chance)]
    chooser = choice(model, transitions, sampled)
    total_rate, true_total = chooser.total, ex.total(rates)
    if tilt:
        failures = _failures(checks, chooser, [*rates, *sampled], total_rate + true_total)
    else:
        failures = _failures(checks, chooser, rates, true_total)
    if sampled is rates and total_rate is not true_total and true_total.args:  # Sum them only once.
        failures, at_rest = (
            ex.substitute(node, {true_total: total_rate}) for node in (failures, at_rest)
        )
        true_total = total_rate
    state = chooser.take(failures)
    wait, wait_log_ratio = ex.draw("exponential", "holding"), ex.ZERO
    if mixture and problem.after and not model.discrete:  # To stay put may be what is rare.
        (wait,), wait_log_ratio = mixture_draws([wait], mixture.chance, mixture.depth)
    holding = wait / total_rate
    time = TIME
    if timed:
        time = TIME + (1 if model.discrete else holding)
    log_likelihood = ex.ZERO
    if sampled is not rates:
        true_rate, sampling_rate = chooser.of_taken(rates), chooser.of_taken(sampled)
        if timed and not model.discrete:
            log_rate_ratio = ex.apply("log", true_rate / sampling_rate)
            log_likelihood = log_rate_ratio - (true_total - total_rate) * holding
        else:
            log_likelihood = ex.apply("log", true_rate * total_rate / (sampling_rate * true_total))
        at_rest |= ex.truth(total_rate <= 0)
    excess_rate = ex.ZERO if sampled is rates else true_total - total_rate
    if wait_log_ratio is not ex.ZERO:
        log_likelihood += wait_log_ratio
    mean_holding = 1 / true_total
    return StepLaw(
        state,
        time,
        checks,
        failures,
        mean_holding,
        at_rest,
        log_likelihood,
        excess_rate,
        wait_log_ratio,
    )


def _thinned_jump(
    problem: Problem,
    model: JumpModel,
    importance: Expr,
    tilt: Tilt | None,
    mixture: DefensiveMixture | None,
) -> StepLaw:
    """Return the law of one step by thinning, for rates that change with time.

    The step goes to the next candidate for a jump, or to the end of the window if that has none.
    Rejecting the candidate is one more transition, with the rate that the others leave of the
    bound.
    """
    rates = [transition.enabled_rate for transition in model.transitions]
    totals = [ex.total(rates)]
    given = tilt.rates if tilt else None
    if given:
        pairs = zip(model.transitions, given, strict=True)
        given_total = ex.total(ex.where(transition.when, other, 0) for transition, other in pairs)
        totals.append(_BOUND_FACTOR * given_total)
    interval = thinning_window(totals, problem.horizon)
    is_forced = mixture or (tilt and tilt.target_importance is None and not given)
    total_rate = interval.bound
    if is_forced:
        total_rate = interval.bound * _forcing_factor(problem, interval.bound)
    wait = ex.draw("exponential", "holding") / total_rate
    has_candidate = ex.truth(wait < interval.length)
    holding = ex.where(has_candidate, wait, interval.length)
    time = TIME + holding

    def at_candidate_time(node: Expr) -> Expr:
        return ex.substitute(node, {TIME: time})

    def with_rejection(rates: list[Expr]) -> list[Expr]:
        return [*rates, ex.maximum(interval.bound - ex.total(rates), 0)]

    rates = with_rejection([*map(at_candidate_time, rates)])
    transitions = [
        replace(
            transition,
            updates=tuple((index, at_candidate_time(value)) for index, value in transition.updates),
        )
        for transition in model.transitions
    ]
    transitions.append(Transition("waiting", ex.TRUE, rates[-1], ()))
    sampled, checks = rates, list(model.checks)
    if tilt and given:
        now = [transition.enabled_rate for transition in model.transitions]
        written = _tilted_rates(problem, [*model.transitions], now, False, importance, tilt, checks)
        sampled = with_rejection([*map(at_candidate_time, written)])
    elif tilt:
        sampled = _tilted_rates(problem, transitions, rates, False, importance, tilt, checks)
    elif mixture:
        sampled = mixture_rates(rates, mixture.chance)
    # A message is worded at the time after the step, so the checks are kept as they are.
    checks_at_candidate = [
        replace(check, failed=at_candidate_time(check.failed)) for check in checks
    ]
    exceeded = (
        has_candidate & ex.truth(ex.total(rates[:-1]) > interval.bound)
    ) | interval.unbounded
    chooser = choice(model, transitions, sampled)
    failures = _failures(checks_at_candidate, chooser, [*rates, *sampled], ex.total(rates))
    failures |= exceeded
    failures &= ex.truth(time <= ex.number(problem.horizon, "event.horizon"))
    checks.append(
        RuntimeCheck(ex.TRUE, problem.scope.source.place("model", "transitions"), NO_BOUND, TIME)
    )
    state = chooser.take(failures | ~has_candidate)
    if sampled is rates:
        return StepLaw(state, time, checks, failures, at_rest=problem.at_rest)
    ratio = chooser.of_taken(rates) * chooser.total / (chooser.of_taken(sampled) * total_rate)
    excess_rate = interval.bound - total_rate
    log_likelihood = ex.where(has_candidate, ex.apply("log", ratio), 0) - excess_rate * holding
    return StepLaw(
        state, time, checks, failures, ex.ONE, problem.at_rest, log_likelihood, excess_rate
    )


def steady_checks(problem: Problem) -> list[RuntimeCheck]:
    """Return, for a steady-state problem, the check that the model has not come to rest."""
    if not problem.steady:
        return []
    complaint = "no transition is enabled, so the model has no steady state to speak of"
    return [RuntimeCheck(problem.at_rest, problem.scope.source.place("model"), complaint)]


def _failures(
    checks: Sequence[RuntimeCheck], chooser: Choice, rates: Sequence[Expr], total: Expr
) -> Expr:
    """Return the condition that any check fails. A NaN or infinite rate shows in `total`."""
    failed = ex.any_of(check.failed for check in checks if not check.is_rate_check)
    if any(check.is_rate_check for check in checks):
        failed |= chooser.negative(rates) | ~ex.truth(total < math.inf)
    return failed


def _remainder(probabilities: Sequence[Expr]) -> Expr:
    """Return the probability of staying put: 1 less the others, or 0 if that is only rounding."""
    rest = 1 - ex.total(probabilities)
    return ex.where(ex.truth(rest > ROUNDING * 1e-6), rest, 0)


def _tilted_rates(
    problem: Problem,
    transitions: list[Transition],
    rates: list[Expr],
    counts_steps: bool,
    importance: Expr,
    tilt: Tilt,
    checks: list[RuntimeCheck],
) -> list[Expr]:
    """Return the sampling rate of each transition under a tilt, and add its faults to `checks`.

    Tilting by g gives q'_i = q_i · g(y_i) / g(x), where transition i leads from x to y_i, and 0 if
    it ends the path without a hit. A mixture weight w adds w · q_i · Σq' / Σq.
    """
    target, stop = (
        IncrementalFormula(problem.target, exact=True),
        IncrementalFormula(problem.stop, exact=True),
    )
    successors = [
        _Successor(transition, counts_steps, target, stop, problem.steady)
        for transition in transitions
    ]
    if tilt.target_importance is not None:
        sampled, log_g = [], IncrementalFormula(importance, exact=False)
        for rate, successor in zip(rates, successors, strict=True):
            log_factor = (
                ex.where(successor.hits, tilt.target_importance, log_g.at(successor.changes))
                - VALUE
            )
            clamped = ex.minimum(ex.maximum(log_factor, -_LARGEST_LOG_FACTOR), _LARGEST_LOG_FACTOR)
            factor = ex.apply("exp", clamped)
            sampled.append(ex.where(ex.truth(rate > 0) & ~successor.misses, rate * factor, 0))
        if not tilt.mixture_weight:
            return sampled
        # Where every jump misses, or none is enabled, the path has no future and ends.
        share = tilt.mixture_weight * ex.total(sampled) / ex.maximum(ex.total(rates), 1e-300)
        return [tilted + share * rate for tilted, rate in zip(sampled, rates, strict=True)]
    if tilt.rates is None:
        return _balanced_rates(problem, rates, successors)
    given = tilt.rates
    sampled = [ex.where(ex.truth(r > 0), other, 0) for r, other in zip(rates, given, strict=False)]
    if counts_steps:
        sampled.append(_remainder(sampled))
    checks.extend(tilt.checks)
    for transition, rate, other, successor in zip(
        transitions, rates, sampled, successors, strict=True
    ):
        lost = ex.truth(rate > 0) & ex.truth(other <= 0) & ~successor.misses
        complaint = f'the sampling rate of "{transition.name}" is 0 but its true rate is not'
        checks.append(RuntimeCheck(lost, tilt.place, f"{complaint}, which would bias the estimate"))
    return sampled


def _balanced_rates(
    problem: Problem, rates: list[Expr], successors: "list[_Successor]"
) -> list[Expr]:
    """Return the sampling rates of the balanced change of measure.

    Half of the jumps follow the true rates. The others are uniform among the enabled transitions
    that do not end the path without a hit.
    """
    useful = [ex.truth(rate > 0) & ~at.misses for rate, at in zip(rates, successors, strict=True)]
    total_rate = ex.total(rates)
    share = total_rate / ex.maximum(ex.total(useful), 1)
    forcing = 0.5 * _forcing_factor(problem, total_rate)
    return [
        forcing * (rate + ex.where(ok, share, 0)) for rate, ok in zip(rates, useful, strict=True)
    ]


def _forcing_factor(problem: Problem, total_rate: Expr) -> Expr:
    """Return the factor on all rates that makes a jump before the horizon likely (forcing)."""
    if not problem.continuous_time or math.isinf(problem.horizon):
        return ex.ONE
    left = ex.number(problem.horizon, "event.horizon") - TIME
    return ex.maximum(1, 1 / ex.maximum(total_rate * left, 1e-100))


class _Successor:
    """The state that one transition would lead to, and whether the path would hit or miss there."""

    def __init__(
        self,
        transition: Transition,
        counts_steps: bool,
        target: IncrementalFormula,
        stop: IncrementalFormula,
        steady: bool,
    ) -> None:
        self.changes = {ex.variable(index): value for index, value in transition.updates}
        if counts_steps:
            self.changes[TIME] = TIME + 1
        reaches = target.at(self.changes)
        enters = stop.at(self.changes) & (INSIDE <= 0)
        self.hits = reaches & ~enters if steady else reaches
        self.misses = enters & ~self.hits
