"""Run one independent replication of a Plan."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rarecli.arrays import Floats
from rarecli.engine.particles import Particles
from rarecli.engine.simulator import Simulator
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.tree import Expr
from rarecli.logs import log, normalise
from rarecli.methods import cycles
from rarecli.methods.catalogue import estimator
from rarecli.methods.climb import Climb
from rarecli.methods.plan import Plan
from rarecli.methods.resampling import Start, resample
from rarecli.models.analysis.branches import branches
from rarecli.stats.replication import CycleRecord, Replication, ValueMoments


def replicate(plan: Plan, simulator: Simulator) -> Replication:
    """Run one replication of the plan, and return its record.

    In steady state the estimate is α · P(a cycle hits) · E[time in the target | it hits], for α the
    rate of cycles; plain Monte Carlo takes a time average instead.
    """
    if plan.cycles is None:
        return _record(plan, climb(plan, simulator, simulator.start))
    if plan.method.is_plain:
        average = cycles.long_run(simulator, plan.cycles)
        record = _record_without_levels(plan, log(average.share))
        record = replace(
            record, concentration=average.concentration, value_moments=average.value_moments
        )
        return _with_chains(record, average, plan)
    entries = cycles.find_entries(simulator, plan.cycles)
    if not entries.origins:
        no_values = None if plan.problem.value is None else ValueMoments()
        return _with_chains(
            replace(_record_without_levels(plan, -math.inf), value_moments=no_values), entries, plan
        )
    result = climb(plan, simulator, start_from(entries.origins, plan, simulator))
    stay, stay_squared, moments = cycles.time_in_target(result.hits, plan.cycles.factor, simulator)
    record = _with_chains(_record(plan, result), entries, plan)
    log_time = record.log_estimate + log(stay)
    cycle = CycleRecord(
        entries.log_rate,
        log_time,
        len(entries.origins),
        entries.steps,
        stay,
        stay_squared,
        entries.moments(),
    )
    return replace(
        record, log_estimate=entries.log_rate + log_time, cycle=cycle, value_moments=moments
    )


def _with_chains(
    record: Replication, chains: cycles.Entries | cycles.TimeAverage, plan: Plan
) -> Replication:
    """Return the record with the ranges of the long chains, and their duration if it is random."""
    duration = chains.duration if plan.problem.has_holding_times else None
    return replace(record, chain_ranges=chains.chain_ranges, duration=duration)


def climb(plan: Plan, simulator: Simulator, start: Start) -> Climb:
    """Run the plan's method once, from the roots that `start` gives to the target."""
    return estimator(plan.method.kind)(plan.method, plan, simulator, start)


def start_from(origins: Particles, plan: Plan, simulator: Simulator) -> Start:
    """Return a Start that resamples the cycles' origins, by weight × g if the method uses g."""
    log_g = None
    if plan.uses_log_committor and plan.curve:
        log_g = np.minimum(origins.values, -plan.curve.log_target)
    elif plan.method.resamples_by_committor:
        log_g = plan.log_committor_ratio(origins.values)
    return lambda count: resample(origins, count, simulator.rng, log_g=log_g)


def means_at(hits: Particles, quantities: Sequence[Expr]) -> Floats:
    """Return the weighted mean of each quantity over the hits."""
    shares = normalise(hits.log_weights)[0]
    return np.array([evaluate(node, hits.states, hits.times) @ shares for node in quantities])


def _record(plan: Plan, result: Climb) -> Replication:
    """Return the record of a replication whose estimate is the total weight of its hits."""
    hits, problem = result.hits, plan.problem
    shares, log_estimate = normalise(hits.log_weights)
    observed = means_at(hits, [*problem.observe.values(), *branches(problem.target)])
    value = evaluate(problem.value, hits.states, hits.times) if problem.value else None
    return Replication(
        log_estimate,
        result.log_reach,
        result.arrivals,
        result.work,
        result.concentration,
        np.zeros((2, len(result.work))) if result.merging is None else result.merging,
        observed,
        tuple(result.heaviest_roots().tolist()) if plan.tilt else (),
        value_moments=None if value is None else ValueMoments.of(shares * value),
    )


def _record_without_levels(plan: Plan, log_estimate: float) -> Replication:
    """Return the record of a replication that has an estimate, but no figures for the levels."""
    zeros = np.zeros(len(plan.levels) + 1)
    observed = np.zeros(len(branches(plan.problem.target)))
    return Replication(
        log_estimate, zeros + log_estimate, zeros, zeros, 1.0, np.array([zeros] * 2), observed
    )
