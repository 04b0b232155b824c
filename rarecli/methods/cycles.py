"""Steady state through recurrency cycles: γ = α · T.

α is the rate of entering the recurrence set, and T the mean time in the target between two
entries. A few long chains count the entries; any method then climbs from those entries to the
target; and a last stage follows the hits to the end of their cycles. Each replication does all
three, so the spread of the replications shows the error of all three. A row weighs each by the
time that its chains simulated, which makes its estimate a ratio of sums.
Source: Bisewski, Crommelin and Mandjes (2019), Algorithm 2.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rarecli.arrays import Floats
from rarecli.engine.lanes import LaunchOutcome
from rarecli.engine.particles import Particles, Population
from rarecli.engine.simulator import Simulator
from rarecli.logs import log, normalise
from rarecli.methods.plan import PlannedCycles
from rarecli.methods.resampling import resample
from rarecli.solvers.closed_form.stationary_sampling import stationary_sampler
from rarecli.stats.ranges import groups_of
from rarecli.stats.replication import ChainRanges, ValueMoments

TOP_CYCLES = 0.05
"""The share of the cycles, the highest, whose origins quantile validation compares with all."""
_MOST_STAYS = 200_000
"""The largest number of paths that time the stay in the target in one replication."""
_LAST_STATES_KEPT = 8
"""The number of chains whose last states are kept, for the warnings to inspect."""


@dataclass(frozen=True)
class Entries:
    """The entries into the recurrence set that the long chains of one replication made."""

    origins: Particles
    """The states of entry, where the cycles start. Their weights add up to 1."""
    log_rate: float
    """The log of α, the number of entries in a unit of the model's time."""
    steps: int
    duration: float
    """The time that the chains simulated in all."""
    peaks: Floats
    """The highest importance in the cycle that each entry ends."""
    chain_ranges: ChainRanges

    def moments(self) -> Floats:
        """Return the count, Σx and Σx² of each variable, over the origins of all complete cycles
        and over those of the highest. The shape is (2, 3, variables)."""
        chains = self.origins.parents
        order = np.argsort(chains.astype(np.uint16), kind="stable")
        whole = chains[order[1:]] == chains[order[:-1]]
        states, peaks = self.origins.states[order[:-1][whole]], self.peaks[order[1:][whole]]
        top = np.argsort(peaks)[len(peaks) - int(TOP_CYCLES * len(peaks)) :]
        return np.array(
            [[np.full(x.shape[1], len(x)), x.sum(0), (x * x).sum(0)] for x in (states, states[top])]
        )


def stationary_chains(simulator: Simulator, cycles: PlannedCycles) -> Population:
    """Return chains that are about stationary: after a burn-in if there is one, or else drawn from
    the exact stationary law if that is known, or else at the model's start."""
    if cycles.warm_up:
        chains = simulator.burn_in(simulator.start(cycles.chains), cycles.warm_up)
    elif sampler := stationary_sampler(simulator.problem):
        chains = Particles.at(sampler(cycles.chains, simulator.rng))
    else:
        return simulator.start(cycles.chains)
    return Population.of(simulator.evaluate_importance(chains))


def _run_chains(
    simulator: Simulator, cycles: PlannedCycles, run: Callable[[Population, int], LaunchOutcome]
) -> tuple[LaunchOutcome, ChainRanges]:
    """Run stationary chains by `run`, and return the outcome and the ranges that they covered."""
    chains = stationary_chains(simulator, cycles)
    outcome = run(chains, cycles.steps)
    if stationary_sampler(simulator.problem):
        return outcome, ChainRanges()
    # A periodic chain may end where it began, so one more step is looked at.
    ends = outcome.hits
    moved = simulator.run_cycles(Population.of(ends), 1).hits
    beyond = moved[np.argsort(moved.parents)]
    readings = chains.particles.states[chains.rows()[ends.parents]], ends.states, beyond.states
    groups = groups_of(readings, simulator.problem.relevant_variables)
    return outcome, ChainRanges(groups, tuple(map(tuple, ends.states[:_LAST_STATES_KEPT].tolist())))


def find_entries(simulator: Simulator, cycles: PlannedCycles) -> Entries:
    """Run the long chains, and return their entries into the recurrence set."""
    outcome, chain_ranges = _run_chains(simulator, cycles, simulator.run_cycles)
    found = outcome.climbed
    origins = Particles.at(found.states).descended_from(found.parents)
    origins = simulator.evaluate_importance(origins.reweighted(-log(len(found))))
    duration = float(outcome.hits.times.sum())
    log_rate = log(len(found) / duration)
    return Entries(origins, log_rate, outcome.steps, duration, found.values, chain_ranges)


def time_in_target(
    hits: Particles, factor: float, simulator: Simulator
) -> tuple[float, float, ValueMoments | None]:
    """Return the mean and the mean square of the time in the target of a cycle that hits it, and
    the moments of the value over that time. `factor` paths are run for each effective hit."""
    if not len(hits):
        return 0.0, 0.0, _value_moments(hits, simulator)
    shares = normalise(hits.log_weights)[0]
    count = min(math.ceil(factor / (shares @ shares) - 1e-9), _MOST_STAYS)
    ends = simulator.finish_cycles(resample(hits, count, simulator.rng))
    stays = ends.time_in_target
    return float(stays.mean()), float(stays @ stays / len(stays)), _value_moments(ends, simulator)


@dataclass(frozen=True)
class TimeAverage:
    """The plain Monte Carlo estimate of a steady state, from one batch of long chains."""

    share: float
    """The fraction of the time that was spent in the target."""
    duration: float
    """The time that the chains simulated in all."""
    concentration: float
    """Σ share² over the chains, for each one's share of the time in the target."""
    chain_ranges: ChainRanges
    value_moments: ValueMoments | None


def long_run(simulator: Simulator, cycles: PlannedCycles) -> TimeAverage:
    """Run one batch of long chains, and return their fraction of time in the target."""
    outcome, chain_ranges = _run_chains(simulator, cycles, simulator.run_time_average)
    ends, duration = outcome.hits, float(outcome.hits.times.sum())
    in_target = float(ends.time_in_target.sum())
    concentration = float(np.square(ends.time_in_target / in_target).sum()) if in_target else 1.0
    value_moments = _value_moments(ends, simulator)
    return TimeAverage(in_target / duration, duration, concentration, chain_ranges, value_moments)


def _value_moments(ends: Particles, simulator: Simulator) -> ValueMoments | None:
    """Return the moments of the event's value over the time in the target, if it has a value."""
    if simulator.problem.value is None:
        return None
    return ValueMoments.of(ends.values / (ends.time_in_target.sum() or 1.0))
