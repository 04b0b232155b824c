"""A Summary: all that is kept of a row's replications. Its size does not grow with their number."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from rarecli.arrays import Floats
from rarecli.logs import log
from rarecli.stats.ranges import Groups, pooled
from rarecli.stats.ratio import Sums, residual_powers, with_cross_terms
from rarecli.stats.replication import CycleRecord, Replication, ValueMoments

SMALLEST_ERROR = 1e-6
"""A perfect change of measure leaves only rounding, which no spread of replications shows."""
LARGEST_KEPT = 100


def _zeros() -> Floats:
    return np.zeros(1)  # It broadcasts to the shape of whatever is first added.


def _logs() -> Floats:
    return np.full(1, -np.inf)


@dataclass(frozen=True)
class Summary:
    """The estimate is exp(`scale`) × Σx / Σd.

    d is a replication's `duration` in units of `time_unit`, or 1 if it has none. x is d times its
    own estimate, divided by exp(`scale`), which is the largest such product so far.
    """

    count: int = 0
    nonzero: int = 0
    scale: float = -math.inf
    powers: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Σx, Σx² and Σx³."""
    largest: tuple[float, ...] = ()
    """The logs of the largest x × exp(`scale`), in falling order."""
    heaviest: tuple[float, ...] = ()
    """The same for the contributions of single roots, under a change of measure."""
    steps: int = 0
    cost: float = 0.0
    seconds: float = 0.0
    cuts: int = 0
    crowded: int = 0
    reach: Floats = field(default_factory=_logs)
    """For each level, the logs of Σr, Σr² and Σ r·r₋, where r estimates the probability of reaching
    it and r₋ of reaching the one before."""
    arrivals: Floats = field(default_factory=_zeros)
    work: Floats = field(default_factory=_zeros)
    concentration: float = 0.0
    """Σ x² × concentration, which is the sum of the squared contributions of all roots."""
    merging: Floats = field(default_factory=_zeros)
    """Σ x² × merging."""
    observed: Floats = field(default_factory=_zeros)
    """Σx·v, Σx²·v and Σx²·v², for each observed mean v."""
    factors: Floats = field(default_factory=_logs)
    """The logs of Σf and Σf², for f the rate of entries × d, the time in the target in a cycle,
    and that time's square."""
    entries: int = 0
    entry_steps: int = 0
    origins: Floats = field(default_factory=_zeros)
    groups: Groups = ()
    settled: tuple[tuple[float, ...], ...] = ()
    """This and `groups` are as in `Whereabouts`."""
    history: tuple[tuple[float, ...], ...] = ()
    """(replications, steps, log estimate, relative error), ever more sparsely; a value's own."""
    values: tuple[float, ...] = ()
    """With y = x × the mean value of a hit: Σy, Σy², Σy³; and for the absolute values, their sum,
    the sum of the squares of the hits' parts, and the largest part of one replication."""
    time_unit: float = 0.0
    """The duration of the first replication, or 0 if replications have none."""
    durations: Sums = ()
    """Σd, Σd² and Σd³."""
    cross: Sums = ()
    """Σxd, Σx²d and Σxd²."""
    value_cross: Sums = ()
    """The same for y."""
    rate_cross: float = 0.0
    """Σfd, for f the rate of entries × d."""

    def plus(self, new: Replication) -> "Summary":
        time_unit = self.time_unit or new.duration or 0.0
        d = new.duration / time_unit if new.duration else 1.0
        log_x = new.log_estimate + math.log(d)
        scale, count, found = max(self.scale, log_x), self.count + 1, log_x > -math.inf
        x, shrink = (math.exp(log_x - scale), math.exp(self.scale - scale)) if found else (0.0, 1.0)
        reach, v, (s1, s2, s3) = new.log_reach, new.observed, self.powers
        shrinks = np.array([[shrink], [shrink**2], [shrink**2]])
        summary = replace(
            self,
            count=count,
            nonzero=self.nonzero + found,
            scale=scale,
            powers=(s1 * shrink + x, s2 * shrink**2 + x**2, s3 * shrink**3 + x**3),
            largest=_top(self.largest, (log_x,) if found else ()),
            heaviest=_top(self.heaviest, new.heaviest),
            steps=self.steps + new.steps,
            cost=self.cost + new.cost,
            seconds=self.seconds + new.seconds,
            cuts=self.cuts + new.cuts,
            crowded=self.crowded + new.crowded,
            reach=np.logaddexp(self.reach, [reach, 2 * reach, reach + np.append(0, reach[:-1])]),
            arrivals=self.arrivals + new.arrivals,
            work=self.work + new.work,
            concentration=self.concentration * shrink**2 + x**2 * new.concentration,
            merging=self.merging * shrink**2 + x**2 * new.merging,
            observed=self.observed * shrinks + [x * v, x * x * v, (x * v) ** 2],
            groups=pooled(self.groups, new.chain_ranges.groups),
            settled=self.settled or new.chain_ranges.settled,
        )
        if new.cycle:
            summary = summary._with_cycle(new.cycle, d)
        if new.value_moments:
            summary = summary._with_worth(new.value_moments, x, shrink)
        if new.duration:
            summary = replace(summary, time_unit=time_unit)._with_duration(new, x, d, shrink)
        if count > 1 and (not self.history or count >= 1.15 * self.history[-1][0]):
            point = (count, summary.steps, summary.log_estimate, summary.relative_error)
            if summary.values:
                (size, error), total = summary.mean_value, abs(summary.values[0])
                point = (count, summary.steps, size, error / total if total else math.inf)
            summary = replace(summary, history=(*self.history, point))
        return summary

    def _with_worth(self, worth: ValueMoments, x: float, shrink: float) -> "Summary":
        *old, largest = self.values or (0.0,) * 6
        y, size = x * worth.mean, x * worth.size
        terms = zip(
            old, (1, 2, 3, 1, 2), (y, y * y, y * y * y, size, x * x * worth.squares), strict=True
        )
        sums = (total * shrink**power + term for total, power, term in terms)
        return replace(self, values=(*sums, max(largest * shrink, size)))

    def _with_duration(self, new: Replication, x: float, d: float, shrink: float) -> "Summary":
        first, second, third = self.durations or (0.0, 0.0, 0.0)
        y = x * new.value_moments.mean if new.value_moments else 0.0
        return replace(
            self,
            durations=(first + d, second + d * d, third + d * d * d),
            cross=with_cross_terms(self.cross, x, d, shrink),
            value_cross=with_cross_terms(self.value_cross, y, d, shrink),
            rate_cross=self.rate_cross + (math.exp(new.cycle.log_rate) * d * d if new.cycle else 0),
        )

    def with_equal_durations(self, duration: float) -> "Summary":
        """Return the summary of replications that had no duration, as if each had had this one."""

        def cross(powers: Sums) -> Sums:
            return (powers[0], powers[1], powers[0]) if powers else ()

        return replace(
            self,
            time_unit=duration,
            durations=(float(self.count),) * 3,
            cross=cross(self.powers),
            value_cross=cross(self.values),
            rate_cross=math.exp(self.factors.flat[0]),
        )

    @property
    def denominator(self) -> float:
        """Σd."""
        return self.durations[0] if self.durations else self.count

    @property
    def mean_duration(self) -> float | None:
        return self.time_unit * self.durations[0] / self.count if self.durations else None

    def _varying(self, powers: Sums, cross: Sums) -> Sums:
        """Return the sums of the first three powers of the terms whose spread gives the error."""
        return residual_powers(powers, cross, self.durations) if self.durations else powers

    @property
    def mean_value(self) -> tuple[float, float]:
        """The log of its size, and the standard error of Σy."""
        (total, square, _), count = self._varying(self.values[:3], self.value_cross), self.count
        variance = max(count * square - total * total, 0) / (count - 1) if count > 1 else math.inf
        return self.scale + log(abs(self.values[0]) / self.denominator), math.sqrt(variance)

    @property
    def value_skewness(self) -> float:
        return skewness_of(self._varying(self.values[:3], self.value_cross), self.count)

    def _with_cycle(self, cycle: CycleRecord, d: float) -> "Summary":
        log_square = cycle.log_time + log(cycle.stay_squared / cycle.stay if cycle.stay else 0)
        logs = np.array([cycle.log_rate + math.log(d), cycle.log_time, log_square])
        return replace(
            self,
            factors=np.logaddexp(self.factors, [logs, 2 * logs]),
            entries=self.entries + cycle.entries,
            entry_steps=self.entry_steps + cycle.steps,
            origins=self.origins + cycle.origins,
        )

    @property
    def log_estimate(self) -> float:
        if not self.nonzero:
            return -math.inf
        return self.scale + math.log(self.powers[0] / self.denominator)

    @property
    def relative_error(self) -> float:
        """Infinite until there are two replications and a hit."""
        if not self.nonzero:
            return math.inf
        concentration = self.powers[1] / self.powers[0] ** 2
        if self.durations:  # That of the terms Σx / count + residual, which have the same sum.
            squares = residual_powers(self.powers, self.cross, self.durations)[1]
            concentration = 1 / self.count + squares / self.powers[0] ** 2
        return max(error_of_mean(concentration, self.count), SMALLEST_ERROR)

    def error_by_roots(self, roots: int) -> float:
        """The relative error, if a replication is a mean over so many independent roots."""
        return error_of_mean(self.concentration / self.powers[0] ** 2, self.count * roots)

    @property
    def skewness(self) -> float:
        return skewness_of(self._varying(self.powers, self.cross), self.count)

    def written(self) -> dict[str, Any]:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in values.items()}

    @staticmethod
    def read(written: dict[str, Any]) -> "Summary":
        blank, values = Summary(), dict(written)
        for name, value in written.items():
            if isinstance(getattr(blank, name), np.ndarray):
                values[name] = np.array(value, dtype=float)
            elif isinstance(value, list):
                values[name] = tuple(tuple(v) if isinstance(v, list) else v for v in value)
        return Summary(**values)


def skewness_of(powers: tuple[float, ...], count: int) -> float:
    first, second, third = (total / count for total in powers)
    variance = second - first * first
    if not 1e-8 * second < variance < 1e200:  # The third moment would be all rounding.
        return 0.0
    return float((third - 3 * first * second + 2 * first**3) / variance**1.5)


def _top(kept: tuple[float, ...], new: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted((*kept, *new), reverse=True)[:LARGEST_KEPT]) if new else kept


def error_of_mean(concentration: float, count: int) -> float:
    """The relative standard error of the mean of `count` numbers whose Σ share² is given."""
    return math.sqrt(max(count * concentration - 1, 0) / (count - 1)) if count > 1 else math.inf
