"""Figures that a Summary implies: about its levels, its ancestry, its tail and its cycles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Floats
from rarecli.stats.summary import Summary, error_of_mean


@dataclass(frozen=True)
class LevelEvidence:
    """The estimated probability of reaching one level, and the work spent on it."""

    level: float | None
    """The importance value; None for the target."""
    conditional: float | None
    """The probability of reaching this level from the one before."""
    conditional_error: float | None
    """The standard error of that probability. It is relative, like every error of a level."""
    cumulative: float
    """The probability of reaching this level from the start."""
    log10_cumulative: float | None
    cumulative_error: float | None
    arrivals: int
    steps: int
    spread: float | None
    """ν_k, the relative variance of the committor among the level's entrance states."""


@dataclass(frozen=True)
class Evidence:
    """The diagnostics of an estimate: how evenly its roots and replications contribute to it."""

    effective_roots: float
    """1 / Σ share² over the roots of all replications: how many the estimate really rests on."""
    expected_roots: float | None
    """The effective roots that the coin-flip model gives for the same levels and arrivals."""
    largest_share: float
    """The largest share of the estimate that one replication holds."""
    tail_index: float | None
    """Hill's estimate of the Pareto shape. From 0.5 the variance is infinite, from 1 the mean."""
    weight_tail_index: float | None
    """The same for the roots' likelihood ratios, under a change of measure."""
    spread: float | None
    """The mean of ν_k over the levels."""
    died_out: int
    """The number of replications with no hit."""


@dataclass(frozen=True)
class Mean:
    """The mean of an observed quantity at the hit, with its absolute standard error."""

    mean: float | None
    standard_error: float | None


@dataclass(frozen=True)
class CycleEvidence:
    """The two factors of a steady-state estimate, γ = α · T, and the checks on its cycles."""

    rate: float
    """α, the entries into the recurrence set in a unit of time; in discrete time, in a step."""
    rate_error: float | None
    time_in_target: float
    """T, the mean time in the target in one cycle."""
    time_in_target_error: float | None
    independence: float | None
    """The estimate's squared error over the sum of the factors'. It should be near 1, by (5.7) of
    Bisewski, Crommelin and Mandjes (2019)."""
    origin_shift: dict[str, float]
    """Quantile validation: how far the origins of the highest cycles lie from all origins, in
    standard deviations, or in the log of the ratio of their deviations if that is more."""


def finite(value: float) -> float | None:
    """Return the value as a float, or None if it is infinite or NaN."""
    return float(value) if math.isfinite(value) else None


def level_evidence(summary: Summary, levels: Floats) -> list[LevelEvidence]:
    """Return the probabilities, errors and work of each level, and last of the target."""
    if not summary.count:
        return []
    rows, count = [], summary.count
    before, before_square = math.log(count), math.log(count)
    for stage, (total, square, cross) in enumerate(summary.reach.T.tolist()):
        merged, alike = summary.merging[:, stage]
        error = ratio_error = math.inf
        if total > -math.inf:
            error = error_of_mean(math.exp(square - 2 * total), count)
            # The delta method for a ratio of means.
            variance = (
                math.exp(square - 2 * total)
                + math.exp(before_square - 2 * before)
                - 2 * math.exp(cross - total - before)
            )
            ratio_error = (
                math.sqrt(max(variance, 0) * count / (count - 1)) if count > 1 else math.inf
            )
        log_mean = total - math.log(count)
        rows.append(
            LevelEvidence(
                float(levels[stage]) if stage < len(levels) else None,
                math.exp(total - before) if before > -math.inf else None,
                finite(ratio_error),
                math.exp(log_mean),
                finite(log_mean / math.log(10)),
                finite(error),
                round(summary.arrivals[stage]),
                int(summary.work[stage]),
                float(merged / alike - 1) if alike > 1e-12 and stage < len(levels) else None,
            )
        )
        before, before_square = total, square
    return rows


def diagnostics_of(summary: Summary, splits: bool) -> Evidence | None:
    """Return the diagnostics of the estimate, or None if nothing hit. `splits` says whether the
    method is one for which the coin-flip model predicts the effective number of roots."""
    if not summary.nonzero:
        return None
    sum_x, _, _ = summary.powers
    expected, square = None, sum_x**2
    if splits and summary.arrivals.all():
        stages = np.exp(np.minimum(np.diff(summary.reach[0], prepend=math.log(summary.count)), 0))
        roots = min(summary.arrivals[0] / stages[0], summary.entries or math.inf)
        # Resampling by weight gives some states many children. The theory's count ignores that.
        variance = max(((1 - stages) / summary.arrivals).sum(), summary.merging[1].sum() / square)
        expected = float(1 / (variance + 1 / roots))
    merged, alike = summary.merging[:, :-1].sum(1)
    in_tail = min(summary.count // 5, round(3 * math.sqrt(summary.count)))
    return Evidence(
        square / summary.concentration,
        expected,
        1 / sum_x,
        tail_index(summary.largest[: in_tail + 1]),
        tail_index(summary.heaviest),
        float(merged / alike - 1) if alike > 1e-12 else None,
        summary.count - summary.nonzero,
    )


def tail_index(falling_logs: Sequence[float]) -> float | None:
    """Return Hill's estimate of the Pareto shape, the mean of log(xᵢ / xₖ) over i < k, from the
    logs of the k largest values in falling order. Return None for five values or fewer."""
    return float(np.mean(falling_logs[:-1]) - falling_logs[-1]) if len(falling_logs) > 5 else None


def observed_means(summary: Summary, wanted: int) -> list[Mean]:
    """Return the mean at the hit of each observed quantity and branch, or `wanted` unknown means if
    nothing hit. Each is a ratio of sums over the replications, with an error by the delta
    method."""
    if not summary.nonzero:
        return [Mean(None, None)] * wanted
    sum_x, sum_x_squared, _ = summary.powers
    means = []
    for weighted, doubly, square in summary.observed.T.tolist():
        mean = weighted / sum_x
        variance = (square - 2 * mean * doubly + mean * mean * sum_x_squared) / sum_x**2
        correction = summary.count / (summary.count - 1) if summary.count > 1 else math.inf
        means.append(Mean(finite(mean), finite(math.sqrt(max(variance, 0) * correction))))
    return means


def branch_shares(summary: Summary, observed: int) -> list[float]:
    """Return the share of the estimate that meets each branch of the target. `observed` is the
    number of the event's `observe` expressions, which come before them."""
    sum_x, _, _ = summary.powers
    shares: list[float] = (summary.observed[0, observed:] / sum_x).tolist()
    return shares


def cycle_evidence(summary: Summary, variables: tuple[str, ...]) -> CycleEvidence | None:
    """Return the factors of a steady-state estimate with their checks, or None with no cycles."""
    if not summary.entries:
        return None
    (log_rates, log_times, _), (log_rate_squares, log_time_squares, _) = summary.factors.tolist()
    rate = math.exp(log_rates) / summary.denominator
    time = math.exp(log_times) / summary.count
    rate_error = _error_from_logs(log_rates, log_rate_squares, summary.count)
    time_error = _error_from_logs(log_times, log_time_squares, summary.count)
    if summary.durations:  # The delta method for a ratio, as for the estimate itself.
        sum_d, sum_d_squared, _ = summary.durations
        variance = math.exp(log_rate_squares - 2 * log_rates) + sum_d_squared / sum_d**2
        variance -= 2 * summary.rate_cross / (math.exp(log_rates) * sum_d)
        rate_error = error_of_mean(1 / summary.count + variance, summary.count)
    combined = rate_error**2 + time_error**2
    independence = finite(summary.relative_error**2 / combined) if 0 < combined < math.inf else None
    shifts = dict(zip(variables, _origin_shifts(summary.origins).tolist(), strict=True))
    return CycleEvidence(rate, finite(rate_error), time, finite(time_error), independence, shifts)


def _error_from_logs(log_total: float, log_squares: float, count: int) -> float:
    """Return the relative standard error of a mean of `count` numbers, from log Σx and log Σx²."""
    if log_total > -math.inf:
        return error_of_mean(math.exp(log_squares - 2 * log_total), count)
    return math.inf


def _origin_shifts(moments: Floats) -> Floats:
    """Return `CycleEvidence.origin_shift` for each variable, from `Summary.origins`. It is 0 for a
    variable that hardly varies, and if there are fewer than 500 top cycles."""
    count = np.maximum(moments[:, 0], 1)
    mean = moments[:, 1] / count
    deviation = np.sqrt(np.maximum(moments[:, 2] / count - mean**2, 0))
    varied = deviation[0] > 1e-6 * np.abs(mean[0])
    unit = np.where(varied, deviation[0], 1)
    shift = np.maximum(
        np.abs(mean[1] - mean[0]) / unit, np.abs(np.log(np.maximum(deviation[1] / unit, 0.1)))
    )
    return np.where(varied & (count[1] >= 500), shift, 0)


def plain_cycle_variance(summary: Summary) -> float | None:
    """Return the log of steps × relative variance of plain Monte Carlo, or None with no hits.

    Taking cycles as independent, that is the steps of a cycle × E[R²] / E[R]², for R its time in
    the target.
    """
    if not summary.entries or not summary.nonzero:
        return None
    _, time, square = summary.factors[0].tolist()
    return math.log(summary.entry_steps / summary.entries * summary.count) + float(
        square - 2 * time
    )
