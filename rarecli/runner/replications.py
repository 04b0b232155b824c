"""Hand out replications until the row may stop.

The large and slow replications are the ones with hits, so those that happen to finish first are no
fair sample. Only the unbroken prefix counts, in the replications' own order.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import cached_property

from rarecli.engine.meter import clock
from rarecli.errors import RarecliError
from rarecli.execution.pools import Pool
from rarecli.execution.worker import Batch, Job, Parcel, Task, run_task
from rarecli.runner.stopping import StoppingRule
from rarecli.stats.summary import Summary

_TASK_SECONDS, _LARGEST_TASK = 0.1, 1000
_ALONE_SECONDS = 0.04
"""An easy row is done here in less time than a worker needs to unpack it and answer."""
_WORTH_WORKERS = 1.0
"""Seconds of work ahead. A shorter run is done before a new process could help."""
_MOST_WAITING = 64
"""Batches that may lie finished behind a slow one, for each worker."""


class Replicator:
    def __init__(
        self,
        job: Job,
        summary: Summary,
        rule: StoppingRule,
        pool: Pool,
        deadline: float,
        tick: Callable[[], None],
        objection: Callable[[Summary], str | None] = lambda summary: None,
    ) -> None:
        """`objection` gives any further reason to stop."""
        self.job, self.summary, self.rule, self.pool = job, summary, rule, pool
        self.deadline, self.tick, self.objection = deadline, tick, objection
        self.grace = 1 + 0.1 * (rule.budget.seconds or 0)
        self.issued, self._fed = summary.count, clock()
        self._alone_until, self._slots = clock() + _ALONE_SECONDS, 0
        self.flying: dict[Future[Batch], Task] = {}
        self.lost: list[Task] = []
        self.finished: dict[int, tuple[Task, Batch]] = {}
        self.reason = rule.reason(summary) or objection(summary)

    def run(self) -> Iterator[Summary]:
        """Yield the summary as it grows, until there is a `reason` to stop."""
        while self.reason is None:
            self._feed()
            if self.pool.works_here and (task := self._next_task()):
                self.finished[task.first] = task, run_task(self.job, task, self._meanwhile)
            elif self.flying and clock() < self.deadline + 2 * self.grace:
                wait(self.flying, timeout=0.1, return_when=FIRST_COMPLETED)
                self.tick()
            elif clock() > self.deadline and self.summary.count not in self.finished:
                self.reason = "seconds"
            self._harvest()
            self._fold()
            yield self.summary

    @cached_property
    def _parcel(self) -> Parcel:
        return Parcel.of(self.job)

    def _meanwhile(self) -> None:
        """Keep the workers busy during a long task of this process's own."""
        if clock() > self._fed + _TASK_SECONDS / 2:
            self._harvest()
            self._feed()
            self.tick()

    def _feed(self) -> None:
        self._fed = clock()
        if self.pool.works_here and self._fed < self._alone_until:
            return
        if not self._slots and self._seconds_ahead() > _WORTH_WORKERS:
            self.pool.prepare()
        slots = self._slots = self.pool.slots()
        if slots == 0 and self.flying:  # No worker is left to finish them.
            self.lost.extend(self.flying.values())
            self.flying.clear()
        while len(self.flying) < 2 * slots and (task := self._next_task()):
            self.flying[self.pool.submit(self._parcel, task)] = task

    def _seconds_ahead(self) -> float:
        summary = self.summary
        if summary.nonzero < 2:
            return 0.0
        by_rule = summary.seconds * (self.rule.expected(summary) / summary.count - 1)
        return min(by_rule, self.deadline - clock())

    def _next_task(self) -> Task | None:
        seconds, summary = self.deadline - clock(), self.summary
        if seconds <= 0:
            return None
        if self.lost:
            task = min(self.lost, key=lambda task: task.first)  # The prefix waits for it.
            self.lost.remove(task)
            return Task(task.first, task.count, seconds, self.grace)
        workers = max(self._slots + self.pool.works_here, 1)
        left = self.rule.expected(summary) - self.issued
        if self.issued > summary.count and (
            left <= 0 or len(self.finished) > _MOST_WAITING * workers
        ):
            return None
        by_time = _TASK_SECONDS * summary.count / max(summary.seconds, 1e-6)
        count = max(math.floor(min(by_time, left / (2 * workers), summary.count, _LARGEST_TASK)), 1)
        self.issued += count
        return Task(self.issued - count, count, seconds, self.grace)

    def _harvest(self) -> None:
        for future in [future for future in self.flying if future.done()]:
            task = self.flying.pop(future)
            try:
                self.finished[task.first] = task, future.result()
            except Exception as error:
                self.pool.recover(error)
                self.lost.append(task)

    def _fold(self) -> None:
        while self.reason is None and self.summary.count in self.finished:
            task, batch = self.finished.pop(self.summary.count)
            for replication in batch.replications:
                self.summary = self.summary.plus(replication)
                self.reason = self.rule.reason(self.summary) or self.objection(self.summary)
                if self.reason:
                    return
            if isinstance(batch.failure, RarecliError):
                raise batch.failure
            if batch.failure:
                self.reason = "replication_cut"
            elif missing := task.count - len(batch.replications):
                self.lost.append(Task(self.summary.count, missing))
