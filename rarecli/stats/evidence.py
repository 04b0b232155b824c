"""Figures that a Summary implies: about its levels, its ancestry, its tail and its cycles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Floats
from rarecli.stats.summary import Summary, error_of_mean


@dataclass(frozen=True)
class LevelEvidence:
    level: float | None
    """The importance value; None for the target."""
    conditional: float | None
    conditional_error: float | None
    """Relative, like every error here."""
    cumulative: float
    log10_cumulative: float | None
    cumulative_error: float | None
    arrivals: int
    steps: int
    spread: float | None
    """ν_k, the relative variance of success among the level's entrance states."""


@dataclass(frozen=True)
class Evidence:
    effective_roots: float
    """1 / Σ share² over the roots of all replications: how many the estimate really rests on."""
    expected_roots: float | None
    """What the coin-flip theory gives for the same levels and arrivals."""
    largest_share: float
    """Of the estimate, held by one replication."""
    tail_index: float | None
    """Hill's estimate of the Pareto shape. From 0.5 the variance is infinite, from 1 the mean."""
    weight_tail_index: float | None
    """The same for the roots' likelihood ratios, under a change of measure."""
    spread: float | None
    """The mean of ν_k over the levels."""
    died_out: int


@dataclass(frozen=True)
class Mean:
    mean: float | None
    standard_error: float | None


@dataclass(frozen=True)
class CycleEvidence:
    rate: float
    """α, the entries into the recurrence set in a unit of time; in discrete time, in a step."""
    rate_error: float | None
    time_in_target: float
    """T, the mean time in the target in one cycle."""
    time_in_target_error: float | None
    independence: float | None
    """The estimate's squared error over the sum of the factors': near 1, by (5.7) of the paper."""
    origin_shift: dict[str, float]
    """Quantile validation: how far the origins of the highest cycles lie from all origins, in
    standard deviations, or in the log of the ratio of their deviations if that is more."""


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def level_evidence(summary: Summary, levels: Floats) -> list[LevelEvidence]:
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
            terms = square - 2 * total, before_square - 2 * before, cross - total - before
            variance = math.exp(terms[0]) + math.exp(terms[1]) - 2 * math.exp(terms[2])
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


def ancestry(summary: Summary, splits: bool) -> Evidence | None:
    if not summary.nonzero:
        return None
    expected, square = None, summary.powers[0] ** 2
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
        1 / summary.powers[0],
        tail_index(summary.largest[: in_tail + 1]),
        tail_index(summary.heaviest),
        float(merged / alike - 1) if alike > 1e-12 else None,
        summary.count - summary.nonzero,
    )


def tail_index(falling_logs: Sequence[float]) -> float | None:
    """Hill's estimate of the Pareto shape, from the logs of the largest values."""
    return float(np.mean(falling_logs[:-1]) - falling_logs[-1]) if len(falling_logs) > 5 else None


def observed_means(summary: Summary, wanted: int) -> list[Mean]:
    """Ratios of sums over the replications, with errors by the delta method."""
    if not summary.nonzero:
        return [Mean(None, None)] * wanted
    means = []
    for weighted, doubly, square in summary.observed.T.tolist():
        mean = weighted / summary.powers[0]
        variance = (square - 2 * mean * doubly + mean * mean * summary.powers[1]) / summary.powers[
            0
        ] ** 2
        correction = summary.count / (summary.count - 1) if summary.count > 1 else math.inf
        means.append(Mean(finite(mean), finite(math.sqrt(max(variance, 0) * correction))))
    return means


def branch_shares(summary: Summary, observed: int) -> list[float]:
    """Return the share of the estimate that meets each branch of the target. `observed` is the
    number of the event's `observe` expressions, which come before them."""
    shares: list[float] = (summary.observed[0, observed:] / summary.powers[0]).tolist()
    return shares


def cycle_evidence(summary: Summary, variables: tuple[str, ...]) -> CycleEvidence | None:
    if not summary.entries:
        return None
    totals, squares = summary.factors.tolist()
    rate, time = math.exp(totals[0]) / summary.denominator, math.exp(totals[1]) / summary.count
    errors = [
        error_of_mean(math.exp(square - 2 * total), summary.count)
        if total > -math.inf
        else math.inf
        for total, square in zip(totals[:2], squares, strict=False)
    ]
    if summary.durations:  # The delta method for a ratio, as for the estimate itself.
        (first, second, _), total = summary.durations, math.exp(totals[0])
        variance = math.exp(squares[0] - 2 * totals[0]) + second / first**2
        variance -= 2 * summary.rate_cross / (total * first)
        errors[0] = error_of_mean(1 / summary.count + variance, summary.count)
    combined = errors[0] ** 2 + errors[1] ** 2
    independence = finite(summary.relative_error**2 / combined) if 0 < combined < math.inf else None
    shifts = dict(zip(variables, _origin_shifts(summary.origins).tolist(), strict=True))
    return CycleEvidence(rate, finite(errors[0]), time, finite(errors[1]), independence, shifts)


def _origin_shifts(moments: Floats) -> Floats:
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
    """The log of steps × relative variance of plain Monte Carlo, taking cycles as independent:
    the steps of a cycle × E[R²] / E[R]², for R its time in the target."""
    if not summary.entries or not summary.nonzero:
        return None
    _, time, square = summary.factors[0].tolist()
    return math.log(summary.entry_steps / summary.entries * summary.count) + float(
        square - 2 * time
    )
