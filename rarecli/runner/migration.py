"""Go on with a steady state from a checkpoint of format 1.

That format has the sum of the replications' own ratios, without the durations that they were
divided by. The mean of n such ratios differs from the ratio of sums by at most c·√n of its standard
errors, where c is the durations' coefficient of variation. The first few replications are run again
to measure c. If it is small enough, the stored ones count, each with the mean duration. Otherwise
they are all run again, from the same seeds and under the stored plan.
"""

import math
import statistics
from dataclasses import replace

from rarecli.execution.worker import Job, Task, run_task
from rarecli.models.problem import Problem
from rarecli.runner.checkpoint import RowState
from rarecli.stats.summary import Summary

_SAMPLED_REPLICATIONS = 10
"""The number of replications that are run again to measure the spread of the durations."""


def lacks_durations(summary: Summary, problem: Problem) -> bool:
    """Return whether a steady state's summary has replications without the durations it needs."""
    timed = problem.steady and problem.has_holding_times
    return timed and summary.count > 0 and not summary.durations


def with_durations(state: RowState, job: Job) -> RowState:
    """Return the row's state with a summary that further replications can be added to. The audit
    is dropped, since one of format 1 has not looked for slow states."""
    sample = run_task(job, Task(0, _SAMPLED_REPLICATIONS)).replications
    durations = [replication.duration for replication in sample if replication.duration]
    if len(durations) > 1:
        mean = statistics.fmean(durations)
        if statistics.stdev(durations) / mean * math.sqrt(state.summary.count) <= 1:
            return replace(state, summary=state.summary.with_equal_durations(mean), audit=None)
    return replace(state, summary=Summary(), audit=None, elapsed=0.0)
