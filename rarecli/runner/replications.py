"""Distribute a row's replications over the workers until its stopping rule is met.

The large and slow replications are the ones with hits, so those that happen to finish first are a
biased sample. Only the unbroken prefix counts, in the order of the replications' indices.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import cached_property

from rarecli.engine.meter import clock
from rarecli.errors import RarecliError
from rarecli.execution.pools import Pool
from rarecli.execution.worker import Batch, Job, PackedJob, Task, run_task
from rarecli.runner.stopping import StoppingRule
from rarecli.stats.summary import Summary

_TASK_SECONDS = 0.1
"""The processor seconds that one task of several replications should take."""
_MAX_TASK_REPLICATIONS = 1000
"""The largest number of replications in one task."""
_IN_PROCESS_SECONDS = 0.04
"""The seconds for which this process works alone at first. An easy row is done in less time than a
worker needs to unpack it and answer."""
_MIN_SECONDS_FOR_WORKERS = 1.0
"""The seconds of remaining work above which workers are started. A shorter run is done before a new
process could help."""
_MAX_WAITING_BATCHES = 64
"""The number of finished batches, for each worker, that may wait behind a slow one."""


class Replicator:
    """The scheduler of one run's replications, which adds their results to `summary` in order."""

    def __init__(
        self,
        job: Job,
        summary: Summary,
        rule: StoppingRule,
        pool: Pool,
        deadline: float,
        tick: Callable[[], None],
        other_reason: Callable[[Summary], str | None] = lambda summary: None,
    ) -> None:
        """Continue from `summary`, and start no replication after the `clock()` time `deadline`.

        `tick` is called while waiting. `other_reason` is asked after each replication for a reason
        to stop beyond those of the `rule`.
        """
        self.job, self.summary, self.rule, self.pool = job, summary, rule, pool
        self.deadline, self.tick, self.other_reason = deadline, tick, other_reason
        self.grace = 1 + 0.1 * (rule.budget.seconds or 0)
        """The seconds by which a replication that is under way may overrun the deadline."""
        self.issued = summary.count
        """The index of the first replication that has not been put in a task."""
        self._last_submission = clock()
        self._in_process_until = clock() + _IN_PROCESS_SECONDS
        self._slots = 0
        self.in_flight: dict[Future[Batch], Task] = {}
        self.lost: list[Task] = []
        """The tasks that must be run again, because their worker failed or left them incomplete."""
        self.finished: dict[int, tuple[Task, Batch]] = {}
        """The batches that are not yet in the summary, by the index of their first replication."""
        self.reason = rule.reason(summary) or other_reason(summary)

    def run(self) -> Iterator[Summary]:
        """Yield the summary as it grows, until there is a `reason` to stop."""
        while self.reason is None:
            self._submit_tasks()
            if self.pool.works_here and (task := self._next_task()):
                self.finished[task.first] = task, run_task(self.job, task, self._serve_workers)
            elif self.in_flight and clock() < self.deadline + 2 * self.grace:
                wait(self.in_flight, timeout=0.1, return_when=FIRST_COMPLETED)
                self.tick()
            elif clock() > self.deadline and self.summary.count not in self.finished:
                self.reason = "seconds"
            self._collect_batches()
            self._extend_summary()
            yield self.summary

    @cached_property
    def _parcel(self) -> PackedJob:
        return PackedJob.of(self.job)

    def _serve_workers(self) -> None:
        """Keep the workers busy while this process runs a long task itself."""
        if clock() > self._last_submission + _TASK_SECONDS / 2:
            self._collect_batches()
            self._submit_tasks()
            self.tick()

    def _submit_tasks(self) -> None:
        """Start the workers if they are worth it, and keep two tasks in flight for each."""
        self._last_submission = clock()
        if self.pool.works_here and self._last_submission < self._in_process_until:
            return
        if not self._slots and self._remaining_seconds() > _MIN_SECONDS_FOR_WORKERS:
            self.pool.prepare()
        slots = self._slots = self.pool.slots()
        if slots == 0 and self.in_flight:  # No worker is left to finish them.
            self.lost.extend(self.in_flight.values())
            self.in_flight.clear()
        while len(self.in_flight) < 2 * slots and (task := self._next_task()):
            self.in_flight[self.pool.submit(self._parcel, task)] = task

    def _remaining_seconds(self) -> float:
        """Return a forecast of the seconds of work left, or 0 before two replications have hit."""
        summary = self.summary
        if summary.nonzero < 2:
            return 0.0
        by_rule = summary.seconds * (self.rule.expected_replications(summary) / summary.count - 1)
        return min(by_rule, self.deadline - clock())

    def _next_task(self) -> Task | None:
        """Return the earliest lost task, or else a new one, or None if none should start now."""
        seconds, summary = self.deadline - clock(), self.summary
        if seconds <= 0:
            return None
        if self.lost:
            task = min(self.lost, key=lambda task: task.first)  # The prefix waits for it.
            self.lost.remove(task)
            return Task(task.first, task.count, seconds, self.grace)
        workers = max(self._slots + 1 if self.pool.works_here else self._slots, 1)
        left = self.rule.expected_replications(summary) - self.issued
        if self.issued > summary.count and (
            left <= 0 or len(self.finished) > _MAX_WAITING_BATCHES * workers
        ):
            return None
        by_time = _TASK_SECONDS * summary.count / max(summary.seconds, 1e-6)
        count = max(
            math.floor(min(by_time, left / (2 * workers), summary.count, _MAX_TASK_REPLICATIONS)), 1
        )
        self.issued += count
        return Task(self.issued - count, count, seconds, self.grace)

    def _collect_batches(self) -> None:
        """Move each task that a worker has ended to `finished`, or to `lost` if it failed."""
        for future in [future for future in self.in_flight if future.done()]:
            task = self.in_flight.pop(future)
            try:
                self.finished[task.first] = task, future.result()
            except Exception as error:
                self.pool.recover(error)
                self.lost.append(task)

    def _extend_summary(self) -> None:
        """Add the finished replications that continue the prefix, until there is a reason to
        stop."""
        while self.reason is None and self.summary.count in self.finished:
            task, batch = self.finished.pop(self.summary.count)
            for replication in batch.replications:
                self.summary = self.summary.plus(replication)
                self.reason = self.rule.reason(self.summary) or self.other_reason(self.summary)
                if self.reason:
                    return
            if isinstance(batch.failure, RarecliError):
                raise batch.failure
            if batch.failure:
                self.reason = "replication_cut"
            elif missing := task.count - len(batch.replications):
                self.lost.append(Task(self.summary.count, missing))
