"""The protocol of a pool that runs replications, and the pool of local processes.

This module imports little, so that a command can start its workers before it loads the rest.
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

from rarecli.execution.garbage import exempt_from_collection
from rarecli.execution.signals import interrupts_deferred, interrupts_masked

if TYPE_CHECKING:
    from rarecli.execution.worker import Batch, PackedJob, Task

_HEAD_START = 0.5
"""The seconds after which worker processes are started, even if no long run was foreseen."""
_MOST_FAILURES = 10
"""The number of times that the workers may fail before this process does all of the work."""
_SMALL_JOB = 100_000
"""The size in bytes above which a job is sent with a task only while some worker may lack it."""


class Pool(Protocol):
    """A set of workers that run batches of replications outside this process."""

    processors: frozenset[str]
    """The processor names of the other machines that have sent replications."""

    @property
    def works_here(self) -> bool:
        """Whether this process runs replications too."""

    def prepare(self) -> None:
        """Start the workers if need be. It is called when there will be enough for them to do."""

    def slots(self) -> int:
        """Return the number of tasks that the workers can run at once, at this moment."""

    def submit(self, packed: PackedJob, task: Task) -> Future[Batch]:
        """Send a task of a job to a worker, and return the future of its batch.

        The future must not be cancelled: both loky and Dask then print tracebacks.
        """

    def recover(self, error: BaseException) -> None:
        """Get ready to rerun a task that failed with this error, or raise if that is no use."""

    def close(self) -> None:
        """Release the workers, without waiting for their tasks."""


def usable_cores() -> int:
    """Return the number of cores that this process may use, given its affinity and CPU quota."""
    from loky import cpu_count

    return int(cpu_count())


class LocalPool:
    """A Pool of processes on this machine, which are started only when they are needed.

    They are fresh interpreters, never forks. loky starts them without importing the user's script.
    """

    works_here = True
    processors: frozenset[str] = frozenset()

    def __init__(self, workers: int | None) -> None:
        self.workers = workers
        """The number of processes, including this one. None stands for the usable cores."""
        self.created_at = time.perf_counter()
        self.count_was_given = workers is not None
        self.executor: Any = None
        self.startup_probes: list[Future[int]] = []
        """A trivial task for each worker. As many workers count as ready as these are done."""
        self.failures = 0
        self.job_key = ""
        """The key of the latest job that was submitted."""
        self.copies_to_send = 0
        """How many more tasks must carry that job, since some worker may lack it."""

    def prepare(self) -> None:
        """Start the worker processes, unless they are running or have failed too often."""
        if self.executor is None:
            self.workers = self.workers or usable_cores()
            if self.workers > 1 and self.failures < _MOST_FAILURES:
                self._start(self.workers - 1)

    def slots(self) -> int:
        """Return the number of workers that are ready. Start them if the run has lasted a while."""
        if time.perf_counter() - self.created_at > _HEAD_START:
            self.prepare()
        if any(probe.done() and probe.exception() for probe in self.startup_probes):
            self._record_failure()
        return sum(probe.done() for probe in self.startup_probes)

    def _start(self, count: int) -> None:
        from multiprocessing import current_process

        from loky import ProcessPoolExecutor

        if current_process().daemon:  # As in a `multiprocessing.Pool`. It may have no children.
            self.failures = _MOST_FAILURES
            if self.count_was_given:
                message = "a daemonic process cannot start workers, so this one works alone."
                warnings.warn(message, stacklevel=1)
            return
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        with interrupts_deferred():
            try:
                _start_trackers()
                self.executor = ProcessPoolExecutor(
                    count, initializer=_initialise_worker, initargs=(os.getpid(),), env=threads
                )
                with interrupts_masked():
                    self.startup_probes = [self.executor.submit(os.getpid) for _ in range(count)]
            except (OSError, RuntimeError):  # The system has no processes or semaphores to spare.
                self.failures = _MOST_FAILURES
                self.close()

    def submit(self, packed: PackedJob, task: Task) -> Future[Batch]:
        """Send a task to a worker, and return the future of its batch.

        A large job is left out once every worker is thought to have it.
        """
        from rarecli.execution.worker import run_packed_job

        if packed.key != self.job_key:
            self.job_key = packed.key
            self.copies_to_send = len(self.startup_probes)
        if self.copies_to_send > 0:
            self.copies_to_send -= 1
        elif len(packed.content or b"") > _SMALL_JOB:
            packed = replace(packed, content=None)
        future: Future[Batch] = Future()
        try:
            with interrupts_deferred():
                future = self.executor.submit(run_packed_job, packed, task)
        except RuntimeError as error:  # A worker died while it was idle.
            future.set_exception(error)
        future.add_done_callback(self._on_task_done)
        return future

    def _on_task_done(self, future: Future[Batch]) -> None:
        """Have the job sent once more if a worker lacked it. The caller issues the task again."""
        if not future.cancelled() and not future.exception() and future.result().lacks_job:
            self.copies_to_send += 1

    def recover(self, error: BaseException) -> None:
        """Shut the workers down after one has died, to be restarted later. Raise other errors."""
        if not isinstance(error, RuntimeError):
            raise error
        if self.slots():  # Otherwise this loss has been dealt with.
            self._record_failure()

    def _record_failure(self) -> None:
        """Count a failure of the workers, and shut them down."""
        self.failures += 1
        self.close()

    def close(self) -> None:
        """Kill the worker processes."""
        with interrupts_deferred():
            executor, self.executor, self.startup_probes = self.executor, None, []
            if executor is not None:
                executor.shutdown(kill_workers=True)


def _initialise_worker(parent: int) -> None:
    """Set a worker up to ignore Ctrl-C and to exit with its parent, and load its modules."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=exit_with_parent, daemon=True).start()
    with exempt_from_collection():
        import_module("rarecli.execution.worker")


def _start_trackers() -> None:
    """Start the two resource trackers that loky needs.

    Starting either lifts the signal mask, so this is done before the mask is set.
    """
    if os.name == "posix":
        from multiprocessing import resource_tracker as standard_tracker

        from loky.backend import resource_tracker

        # After a hard exit they free the semaphores, as they should, and need not warn of that.
        before = os.environ.get("PYTHONWARNINGS")
        os.environ["PYTHONWARNINGS"] = "ignore"
        try:
            resource_tracker.ensure_running()
            standard_tracker.ensure_running()
        finally:
            os.environ.pop("PYTHONWARNINGS", None)
            if before is not None:
                os.environ["PYTHONWARNINGS"] = before
