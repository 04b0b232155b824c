"""A Summary: all that is kept of a row's replications. Its size does not grow with their number."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from rarecli.arrays import Floats
from rarecli.logs import log
from rarecli.stats.ranges import Groups, pooled
from rarecli.stats.ratio import Sums, residual_powers, with_cross_terms
from rarecli.stats.replication import CycleRecord, Replication, ValueMoments

SMALLEST_ERROR = 1e-6
"""The least relative error that is reported. A perfect change of measure leaves only rounding,
which no spread of replications shows."""
LARGEST_KEPT = 100
"""The number of largest contributions that are kept to estimate a tail index."""


def _zeros() -> Floats:
    return np.zeros(1)  # It broadcasts to the shape of whatever is first added.


def _logs() -> Floats:
    return np.full(1, -np.inf)


class ValueSums(NamedTuple):
    """The entries of `Summary.values` by name, in their stored order.

    y is a replication's x, as in `Summary`, times the mean value of its hits.
    """

    total: float = 0.0
    """Σy."""
    squares: float = 0.0
    """Σy²."""
    cubes: float = 0.0
    """Σy³."""
    absolute: float = 0.0
    """Σy with each hit's value replaced by its absolute value."""
    hit_squares: float = 0.0
    """The sum of the squares of the single hits' contributions to Σy."""
    largest: float = 0.0
    """The largest contribution of one replication to `absolute`."""

    @property
    def powers(self) -> Sums:
        """Σy, Σy² and Σy³."""
        return self.total, self.squares, self.cubes


@dataclass(frozen=True)
class Summary:
    """Running sums over a row's replications. The estimate is exp(`scale`) × Σx / Σd.

    d is a replication's `duration` in units of `time_unit`, or 1 if it has none. x is d times its
    own estimate, divided by exp(`scale`), which is the largest such product so far.
    """

    count: int = 0
    nonzero: int = 0
    """The number of replications with a hit."""
    scale: float = -math.inf
    powers: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Σx, Σx² and Σx³."""
    largest: tuple[float, ...] = ()
    """The logs of the largest x × exp(`scale`), in falling order."""
    heaviest: tuple[float, ...] = ()
    """The same for the contributions of single roots, under a change of measure."""
    steps: int = 0
    cost: float = 0.0
    """The nominal time of all replications, in nanoseconds."""
    seconds: float = 0.0
    cuts: int = 0
    """The number of paths that were cut off for their length."""
    crowded: int = 0
    """The number of replications in which Russian roulette had to bound a population."""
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
    """The number of entries into the recurrence set."""
    entry_steps: int = 0
    """The steps of the long chains that counted those entries."""
    origins: Floats = field(default_factory=_zeros)
    """The sum of the replications' `CycleRecord.origins`."""
    groups: Groups = ()
    """The groups of `ChainRanges`, pooled over the replications."""
    settled: tuple[tuple[float, ...], ...] = ()
    """The last states of a few long chains, from the first replication that had any."""
    history: tuple[tuple[float, ...], ...] = ()
    """Rows of (replications, steps, log estimate, relative error), ever more sparsely. If the event
    has a value, the estimate and the error are those of its mean."""
    values: tuple[float, ...] = ()
    """The sums for the event's value, or () if it has none. `value_sums` gives them by name."""
    time_unit: float = 0.0
    """The duration of the first replication, or 0 if replications have none."""
    durations: Sums = ()
    """Σd, Σd² and Σd³."""
    cross: Sums = ()
    """Σxd, Σx²d and Σxd²."""
    value_cross: Sums = ()
    """Σyd, Σy²d and Σyd², for y as in `ValueSums`."""
    rate_cross: float = 0.0
    """Σfd, for f the rate of entries × d."""

    def plus(self, new: Replication) -> "Summary":
        """Return the summary with one more replication added."""
        time_unit = self.time_unit or new.duration or 0.0
        d = new.duration / time_unit if new.duration else 1.0
        log_x = new.log_estimate + math.log(d)
        scale, count = max(self.scale, log_x), self.count + 1
        found = log_x > -math.inf
        x = math.exp(log_x - scale) if found else 0.0
        shrink = math.exp(self.scale - scale) if found else 1.0  # Rescales the earlier x.
        reach, v = new.log_reach, new.observed
        s1, s2, s3 = self.powers
        shrinks = np.array([[shrink], [shrink**2], [shrink**2]])
        summary = replace(
            self,
            count=count,
            nonzero=self.nonzero + 1 if found else self.nonzero,
            scale=scale,
            powers=(s1 * shrink + x, s2 * shrink**2 + x**2, s3 * shrink**3 + x**3),
            largest=_largest_of(self.largest, (log_x,) if found else ()),
            heaviest=_largest_of(self.heaviest, new.heaviest),
            steps=self.steps + new.steps,
            cost=self.cost + new.cost,
            seconds=self.seconds + new.seconds,
            cuts=self.cuts + new.cuts,
            crowded=self.crowded + 1 if new.crowded else self.crowded,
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
            summary = summary._with_value_moments(new.value_moments, x, shrink)
        if new.duration:
            summary = replace(summary, time_unit=time_unit)._with_duration(new, x, d, shrink)
        if count > 1 and (not self.history or count >= 1.15 * self.history[-1][0]):
            point = (count, summary.steps, summary.log_estimate, summary.relative_error)
            if summary.values:
                size, error = summary.mean_value
                total = abs(summary.value_sums.total)
                point = (count, summary.steps, size, error / total if total else math.inf)
            summary = replace(summary, history=(*self.history, point))
        return summary

    def _with_value_moments(self, moments: ValueMoments, x: float, shrink: float) -> "Summary":
        old = self.value_sums
        y, size = x * moments.mean, x * moments.size
        sums = ValueSums(
            total=old.total * shrink + y,
            squares=old.squares * shrink**2 + y * y,
            cubes=old.cubes * shrink**3 + y * y * y,
            absolute=old.absolute * shrink + size,
            hit_squares=old.hit_squares * shrink**2 + x * x * moments.squares,
            largest=max(old.largest * shrink, size),
        )
        return replace(self, values=tuple(sums))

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
        """Σd, which is the number of replications if they have no durations."""
        return self.durations[0] if self.durations else self.count

    @property
    def mean_duration(self) -> float | None:
        """The mean simulated time of a replication, or None if replications have no durations."""
        return self.time_unit * self.durations[0] / self.count if self.durations else None

    def _error_powers(self, powers: Sums, cross: Sums) -> Sums:
        """Return the sums of the first three powers of the terms whose spread gives the error."""
        return residual_powers(powers, cross, self.durations) if self.durations else powers

    @property
    def value_sums(self) -> ValueSums:
        """The entries of `values` by name. All are 0 if the event has no value."""
        return ValueSums(*self.values)

    @property
    def mean_value(self) -> tuple[float, float]:
        """The log of the absolute mean of the event's value, and the standard error of Σy."""
        sums, count = self.value_sums, self.count
        total, square, _ = self._error_powers(sums.powers, self.value_cross)
        variance = max(count * square - total * total, 0) / (count - 1) if count > 1 else math.inf
        return self.scale + log(abs(sums.total) / self.denominator), math.sqrt(variance)

    @property
    def value_skewness(self) -> float:
        """The sample skewness of the replications' estimates of the mean value."""
        return skewness_of(self._error_powers(self.value_sums.powers, self.value_cross), self.count)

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
        """The natural logarithm of the estimated probability, or −inf if nothing hit."""
        if not self.nonzero:
            return -math.inf
        return self.scale + math.log(self.powers[0] / self.denominator)

    @property
    def relative_error(self) -> float:
        """The standard error over the estimate; infinite until two replications and a hit."""
        if not self.nonzero:
            return math.inf
        sum_x, sum_x_squared, _ = self.powers
        concentration = sum_x_squared / sum_x**2
        if self.durations:  # That of the terms Σx / count + residual, which have the same sum.
            _, squares, _ = residual_powers(self.powers, self.cross, self.durations)
            concentration = 1 / self.count + squares / sum_x**2
        return max(error_of_mean(concentration, self.count), SMALLEST_ERROR)

    def error_by_roots(self, roots: int) -> float:
        """Return the relative error, if each replication is a mean over `roots` independent
        roots."""
        return error_of_mean(self.concentration / self.powers[0] ** 2, self.count * roots)

    @property
    def skewness(self) -> float:
        """The sample skewness of the replications' estimates, or of their residuals for a ratio."""
        return skewness_of(self._error_powers(self.powers, self.cross), self.count)

    def written(self) -> dict[str, Any]:
        """Return the fields by name, in a form that can be written as JSON."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in values.items()}

    @staticmethod
    def read(written: dict[str, Any]) -> "Summary":
        """Return the summary that `written` gave these fields for."""
        blank, values = Summary(), dict(written)
        for name, value in written.items():
            if isinstance(getattr(blank, name), np.ndarray):
                values[name] = np.array(value, dtype=float)
            elif isinstance(value, list):
                values[name] = tuple(tuple(v) if isinstance(v, list) else v for v in value)
        return Summary(**values)


def skewness_of(powers: tuple[float, ...], count: int) -> float:
    """Return the skewness of `count` numbers from Σx, Σx² and Σx³, or 0 if it cannot be told."""
    first, second, third = (total / count for total in powers)
    variance = second - first * first
    if not 1e-8 * second < variance < 1e200:  # The third moment would be all rounding.
        return 0.0
    return float((third - 3 * first * second + 2 * first**3) / variance**1.5)


def _largest_of(kept: tuple[float, ...], new: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted((*kept, *new), reverse=True)[:LARGEST_KEPT]) if new else kept


def error_of_mean(concentration: float, count: int) -> float:
    """Return the relative standard error of the mean of n = `count` numbers, √((n·c − 1) / (n −
    1)), for c = Σx² / (Σx)² their `concentration`."""
    return math.sqrt(max(count * concentration - 1, 0) / (count - 1)) if count > 1 else math.inf
