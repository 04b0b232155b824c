"""Where replications run: in local processes, or on a Dask cluster.

Either way it is a `concurrent.futures` executor. This process works too, unless a cluster does.
"""

import math
import os
import time
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Protocol

from rarecli.errors import InputError, RunError
from rarecli.runner.signals import interrupts_deferred, interrupts_masked
from rarecli.runner.worker import Batch, Task, begin_worker, run_packed

_HEAD_START = 0.5
"""Seconds of work before processes are started. A shorter run is done before they could help."""
_MOST_LOSSES = 10


class Pool(Protocol):
    processors: frozenset[str]
    """Those of the other machines that have sent replications."""

    @property
    def works_here(self) -> bool:
        """Whether this process runs replications too."""

    def slots(self) -> int:
        """How many tasks can run elsewhere right now."""

    def submit(self, packed: bytes, task: Task) -> Future[Batch]:
        """The future must not be cancelled: both loky and Dask then print tracebacks."""

    def recover(self, error: BaseException) -> None:
        """Make ready to rerun a task that failed, or raise."""

    def close(self) -> None: ...


def usable_cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


class LocalPool:
    """Fresh interpreters, never forks. loky starts them without importing the user's script."""

    works_here = True
    processors: frozenset[str] = frozenset()

    def __init__(self, workers: int | None) -> None:
        self.workers, self.begun = workers, time.perf_counter()
        self.executor: Any = None
        self.greetings: list[Future[int]] = []
        self.losses = 0

    def slots(self) -> int:
        if self.executor is None and time.perf_counter() - self.begun > _HEAD_START:
            self.workers = self.workers or usable_cores()
            if self.workers > 1 and self.losses < _MOST_LOSSES:
                self._start(self.workers - 1)
        if any(greeting.done() and greeting.exception() for greeting in self.greetings):
            self._lose()
        return sum(greeting.done() for greeting in self.greetings)

    def _start(self, count: int) -> None:
        from loky import ProcessPoolExecutor

        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        with interrupts_deferred():
            try:
                _start_trackers()
                self.executor = ProcessPoolExecutor(
                    count, initializer=begin_worker, initargs=(os.getpid(),), env=threads
                )
                with interrupts_masked():
                    self.greetings = [self.executor.submit(os.getpid) for _ in range(count)]
            except (OSError, RuntimeError):  # The system has no processes or semaphores to spare.
                self.losses = _MOST_LOSSES
                self.close()

    def submit(self, packed: bytes, task: Task) -> Future[Batch]:
        future: Future[Batch] = Future()
        try:
            with interrupts_deferred():
                future = self.executor.submit(run_packed, packed, task)
        except RuntimeError as error:  # A worker died while it was idle.
            future.set_exception(error)
        return future

    def recover(self, error: BaseException) -> None:
        if not isinstance(error, RuntimeError):
            raise error
        if self.slots():  # Otherwise this loss has been dealt with.
            self._lose()

    def _lose(self) -> None:
        """After too many losses this process does all of the work."""
        self.losses += 1
        self.close()

    def close(self) -> None:
        with interrupts_deferred():
            executor, self.executor, self.greetings = self.executor, None, []
            if executor is not None:
                executor.shutdown(kill_workers=True)


def _start_trackers() -> None:
    """loky needs these two processes, and starting either lifts the signal mask."""
    if os.name == "posix":
        from multiprocessing import resource_tracker as standard_tracker

        from loky.backend import resource_tracker

        resource_tracker.ensure_running()
        standard_tracker.ensure_running()


class ClusterPool:
    """Dask reruns the task of a worker that dies. While it has no workers, this process works."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                '--scheduler needs Dask. Install it with: pip install "dask[distributed]"'
            ) from None
        try:
            self.client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler: cannot reach {address}: {error}") from None
        self.address, self.executor = address, self.client.get_executor(pure=False)
        self.threads, self.asked, self.losses = 0, -math.inf, 0
        self.processors: frozenset[str] = frozenset()
        self.slots()

    @property
    def works_here(self) -> bool:
        return self.threads == 0

    def slots(self) -> int:
        if time.monotonic() - self.asked > 1:
            try:
                self.threads, self.asked = sum(self.client.nthreads().values()), time.monotonic()
            except Exception as error:  # Dask has no one type for a lost connection.
                raise self._failure(error) from None
        return self.threads

    def submit(self, packed: bytes, task: Task) -> Future[Batch]:
        try:
            future: Future[Batch] = self.executor.submit(run_packed, packed, task)
        except Exception as error:
            raise self._failure(error) from None
        return future

    def recover(self, error: BaseException) -> None:
        self.losses += 1
        if self.losses > _MOST_LOSSES:
            raise self._failure(error) from None

    def _failure(self, error: BaseException) -> RunError:
        return RunError(
            f"the cluster at {self.address} failed: {type(error).__name__}: {error}. Its workers "
            "need this version of rarecli. `--resume` goes on from the replications so far."
        )

    def close(self) -> None:
        with suppress(Exception):
            self.executor.shutdown(wait=False)
            self.client.close(timeout=1)
