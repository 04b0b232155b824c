"""Warnings about a `value` or a mean time, beyond those about the probability that it rests on."""

import math
from collections.abc import Iterator
from decimal import Decimal

from rarecli.logs import exp
from rarecli.stats.answer import CANCELLED, answer_of, interval_of
from rarecli.stats.intervals import interval_multipliers
from rarecli.trust.check import check
from rarecli.trust.facts import Facts
from rarecli.trust.model import several_fates

FEWEST_HITS = 100
"""The number of effective hits, (Σ |part|)² / Σ part², that the mean of a value needs."""
_LARGEST_SHARE = 0.3
"""The largest share of the absolute values that one replication may hold."""
_ENOUGH_REPLICATIONS = 10
"""The number of replications from which that share is tested."""
_HALF_WIDTHS = 2.5
"""The half-widths of the interval by which an exact mean may differ from the estimate."""


@check(
    "a mean time's paths or cycles did not all end, or none hit, so it may be infinite",
    "check that the target can be reached from every state; for a chance, ask with `horizon`",
    fatal=True,
)
def may_be_infinite(facts: Facts) -> Iterator[str]:
    """Warn if a mean time is infinite by an exact solve, or some paths were not seen to hit."""
    summary = facts.summary
    if not facts.problem.mean_time or not summary.count:
        return
    if facts.audit and facts.audit.mean == math.inf:
        yield "The mean time is infinite: an exact solve shows that a path can miss for ever."
    elif summary.cuts or not summary.nonzero or several_fates(facts):
        yield (
            "Some paths were not seen to reach the target, so the mean time may be infinite, or "
            "far above any estimate. Check that the target can be reached from every state."
        )


@check(
    "the mean of `value` rests on a few hits, or no hit had a value other than 0",
    "put the condition under which the value is large into `target`",
    fatal=True,
)
def uneven_values(facts: Facts) -> Iterator[str]:
    """Warn if a value was always 0, or its mean rests on few hits or on one replication."""
    problem, summary = facts.problem, facts.summary
    if problem.value is None or not summary.nonzero or problem.starts_in_target:
        return
    sums = summary.value_sums
    absolute_total, squares, largest = sums.absolute, sums.hit_squares, sums.largest
    advice = "If the value is large only in a rare event, put that event into `target`."
    if not absolute_total:
        if problem.value.constant is None and not (facts.audit and facts.audit.mean == 0):
            yield f"The value was 0 at every hit, which says little about its mean. {advice}"
    elif absolute_total**2 < FEWEST_HITS * squares and not problem.steady:
        yield f"The mean rests on {absolute_total**2 / squares:.3g} effective hits. {advice}"
    elif summary.count >= _ENOUGH_REPLICATIONS and largest > _LARGEST_SHARE * absolute_total:
        yield f"One replication holds {largest / absolute_total:.0%} of the values. {advice}"


@check(
    "the audit solved for the mean, and that lies far outside the interval",
    "use `rarecli exact`",
    fatal=True,
)
def wrong_mean(facts: Facts) -> Iterator[str]:
    """Warn if the audit's exact mean is over `_HALF_WIDTHS` half-widths from the estimate."""
    if not (audit := facts.audit) or math.isinf(facts.summary.relative_error):
        return
    answer, mean = answer_of(facts.summary, facts.problem), audit.mean
    if mean is not None and math.isfinite(mean) and math.isfinite(estimate := answer.estimate):
        low, high = interval_of(facts.summary, facts.problem)
        slack = _HALF_WIDTHS * max(high - estimate, estimate - low)
        wrong = abs(mean - estimate) > max(slack, 1e-3 * abs(mean))
        exact = f"{mean:.4g}"
    elif audit.log10_mean is not None:  # One of the two is beyond the range of floats.
        gap = abs(exp(audit.log10_mean * math.log(10) - answer.log_size) - 1)
        half_width = (
            max(interval_multipliers(facts.summary.count, answer.skewness)) * answer.relative_error
        )
        wrong = gap > max(_HALF_WIDTHS * half_width, 1e-3)
        exact = f"{Decimal(10) ** Decimal(audit.log10_mean):.3e}"
    else:
        return
    if wrong:
        yield (
            f"An exact solve gives {exact}, far outside the interval: rare paths that the run "
            "did not see hold much of the mean. Use `rarecli exact`."
        )


def _describe_unseen(facts: Facts, of: str, mean: str) -> Iterator[str]:
    """Yield a description of the outcomes that the audit found and the run lacks."""
    count, error = facts.summary.count, answer_of(facts.summary, facts.problem).precision
    for tail in facts.audit.tails if facts.audit else ():
        if tail.of == of and (point := tail.unseen(count, error)):
            where = f", such as {tail.state}," if tail.state else ""
            seen = f"A run of this size meets them {point.frequency * count:.2g} times on average"
            if not point.frequency:
                seen = "They are left more slowly than the steady-state paths are long"
            yield f"Rare states{where} account for roughly {point.share:.0%} of the {mean}. {seen}"


@check(
    "in steady state, much of the time is spent in states that are seldom entered and slow to "
    "leave, and the run has hardly met them",
    "raise the budget, and `event.cycles.steps`; or use `rarecli exact`",
    fatal=True,
)
def slow_state(facts: Facts) -> Iterator[str]:
    """Warn if the audit found long cycles that hold much of the time, and the run lacks them."""
    effect = (
        "the mean time may be far too short" if facts.problem.mean_time else "the estimate is off"
    )
    for description in _describe_unseen(facts, "time", "time, as they are slow to leave"):
        yield (
            f"{description}, so {effect}. Raise "
            "the budget, and `warm_up` and `steps` in `event.cycles`; or use `rarecli exact`."
        )


@check(
    "the audit found rare outcomes that hold much of the mean, and the run has hardly met them",
    "ask for that part of the mean by itself, with its condition as the `target`",
    fatal=True,
)
def unseen_values(facts: Facts) -> Iterator[str]:
    """Warn if the audit found rare values that hold much of the mean, and the run lacks them."""
    remedy = "Ask for that part of the mean by itself, with its condition as the `target`."
    if facts.problem.mean_time:
        remedy = "Raise the budget, or use `rarecli exact`."
    for description in _describe_unseen(facts, "value", "mean"):
        yield f"{description}, so the estimate lacks them. {remedy}"


@check(
    "positive and negative values nearly cancel, so the relative error says little",
    "read the interval",
)
def near_zero(facts: Facts) -> Iterator[str]:
    """Warn if the sum of the values is under the share `CANCELLED` of the sum of their sizes."""
    sums = facts.summary.value_sums
    if abs(sums.total) < CANCELLED * sums.absolute:
        yield (
            "The values nearly cancel. `relative_error` in the budget was therefore measured "
            f"against {CANCELLED:g} of their mean size; read the interval."
        )


CHECKS = (may_be_infinite, uneven_values, wrong_mean, slow_state, unseen_values, near_zero)
