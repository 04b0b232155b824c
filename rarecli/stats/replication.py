"""The record of one replication."""

from dataclasses import dataclass

from rarecli.arrays import Floats
from rarecli.stats.ranges import Groups


@dataclass(frozen=True)
class CycleRecord:
    """The two factors of a steady-state estimate, and the evidence about its cycles."""

    log_rate: float
    """The log of the number of entries into the recurrence set in a unit of time."""
    log_time: float
    """The log of the mean time in the target in one cycle."""
    entries: int
    steps: int
    """The steps of the long chains that counted the entries."""
    stay: float
    """The mean time in the target of a cycle that hits it."""
    stay_squared: float
    """The mean square of that time."""
    origins: Floats
    """Count, Σx and Σx² of each variable, over all cycle origins and over the top cycles'."""


@dataclass(frozen=True)
class ChainRanges:
    """The ranges that a steady state's long chains covered, unless they began in its exact law."""

    groups: Groups = ()
    settled: tuple[tuple[float, ...], ...] = ()
    """The last states of a few of the chains."""


@dataclass(frozen=True)
class ValueMoments:
    """The event's value over a replication's hits, each of which has a share of the weight."""

    mean: float = 0.0
    size: float = 0.0
    """The mean of the absolute value."""
    squares: float = 0.0
    """Σ (share × value)²."""

    @staticmethod
    def of(terms: Floats) -> "ValueMoments":
        """Return the moments, given each hit's share × value."""
        return ValueMoments(float(terms.sum()), float(abs(terms).sum()), float(terms @ terms))


@dataclass(frozen=True)
class Replication:
    """The estimate of one independent replication, with its evidence and its work. The fields from
    `log_reach` to `merging` are those of `methods.climb.Climb`."""

    log_estimate: float
    log_reach: Floats
    arrivals: Floats
    work: Floats
    concentration: float
    merging: Floats
    observed: Floats
    """The mean over the hits of each `observe`, and then of each branch of the target."""
    heaviest: tuple[float, ...] = ()
    """Under a change of measure, the logs of the largest contributions of single roots."""
    cycle: CycleRecord | None = None
    chain_ranges: ChainRanges = ChainRanges()
    value_moments: ValueMoments | None = None
    duration: float | None = None
    """In steady state, the simulated time that the estimate was divided by, if that is random."""
    steps: int = 0
    cost: float = 0.0
    """The nominal time, in nanoseconds."""
    seconds: float = 0.0
    cuts: int = 0
    """The number of paths that were cut off for their length."""
    crowded: bool = False
    """Whether Russian roulette had to bound a population."""
