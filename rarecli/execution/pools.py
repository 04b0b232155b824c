"""Where replications run: what a pool offers, and the pool of local processes.

It imports little, so that a command can start its workers before it loads the rest.
"""

from __future__ import annotations

import os
import signal
import threading
import time
import warnings
from concurrent.futures import Future
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol

from rarecli.execution.garbage import lasting_objects
from rarecli.execution.signals import interrupts_deferred, interrupts_masked

if TYPE_CHECKING:
    from rarecli.execution.worker import Batch, Parcel, Task

_HEAD_START = 0.5
"""Seconds of work after which processes are started, though no long task was foreseen."""
_MOST_LOSSES = 10
_SMALL_JOB = 100_000
"""Bytes. A larger one goes with a task only while some worker lacks it."""


class Pool(Protocol):
    processors: frozenset[str]
    """Those of the other machines that have sent replications."""

    @property
    def works_here(self) -> bool:
        """Whether this process runs replications too."""

    def prepare(self) -> None:
        """Get workers ready, as there will be enough to do."""

    def slots(self) -> int:
        """How many tasks can run elsewhere right now."""

    def submit(self, parcel: Parcel, task: Task) -> Future[Batch]:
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
        self.chosen = workers is not None
        self.executor: Any = None
        self.greetings: list[Future[int]] = []
        self.losses = 0
        self.job, self.owed = "", 0

    def prepare(self) -> None:
        if self.executor is None:
            self.workers = self.workers or usable_cores()
            if self.workers > 1 and self.losses < _MOST_LOSSES:
                self._start(self.workers - 1)

    def slots(self) -> int:
        if time.perf_counter() - self.begun > _HEAD_START:
            self.prepare()
        if any(greeting.done() and greeting.exception() for greeting in self.greetings):
            self._lose()
        return sum(greeting.done() for greeting in self.greetings)

    def _start(self, count: int) -> None:
        from multiprocessing import current_process

        from loky import ProcessPoolExecutor

        if current_process().daemon:  # As in a `multiprocessing.Pool`. It may have no children.
            self.losses = _MOST_LOSSES
            if self.chosen:
                message = "a daemonic process cannot start workers, so this one works alone."
                warnings.warn(message, stacklevel=1)
            return
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        with interrupts_deferred():
            try:
                _start_trackers()
                self.executor = ProcessPoolExecutor(
                    count, initializer=_begin_worker, initargs=(os.getpid(),), env=threads
                )
                with interrupts_masked():
                    self.greetings = [self.executor.submit(os.getpid) for _ in range(count)]
            except (OSError, RuntimeError):  # The system has no processes or semaphores to spare.
                self.losses = _MOST_LOSSES
                self.close()

    def submit(self, parcel: Parcel, task: Task) -> Future[Batch]:
        from rarecli.execution.worker import run_parcel

        if parcel.key != self.job:
            self.job, self.owed = parcel.key, len(self.greetings)
        if self.owed > 0:
            self.owed -= 1
        elif len(parcel.content or b"") > _SMALL_JOB:
            parcel = replace(parcel, content=None)
        future: Future[Batch] = Future()
        try:
            with interrupts_deferred():
                future = self.executor.submit(run_parcel, parcel, task)
        except RuntimeError as error:  # A worker died while it was idle.
            future.set_exception(error)
        future.add_done_callback(self._arrived)
        return future

    def _arrived(self, future: Future[Batch]) -> None:
        """A batch that comes back empty is issued again."""
        if not future.cancelled() and not future.exception() and future.result().lacks_job:
            self.owed += 1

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


def _begin_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, do not outlive it, and load what replications need."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
    with lasting_objects():
        import_module("rarecli.execution.worker")


def _start_trackers() -> None:
    """loky needs these two processes, and starting either lifts the signal mask."""
    if os.name == "posix":
        from multiprocessing import resource_tracker as standard_tracker

        from loky.backend import resource_tracker

        # After a hard exit they free the semaphores, as they should, and need not warn of that.
        before, os.environ["PYTHONWARNINGS"] = os.environ.get("PYTHONWARNINGS"), "ignore"
        try:
            resource_tracker.ensure_running()
            standard_tracker.ensure_running()
        finally:
            os.environ.pop("PYTHONWARNINGS", None)
            os.environ.update({} if before is None else {"PYTHONWARNINGS": before})
