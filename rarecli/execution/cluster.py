"""Run replications on a Dask cluster.

Dask waits for its scheduler without a time limit. So a background thread makes every request that
needs an answer, and the run itself never blocks on one.
"""

import math
import pickle
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from rarecli.errors import InputError, RunError
from rarecli.execution.worker import SOURCE_DIGEST, Batch, PackedJob, Task

_CONNECT_TIMEOUT = 10
"""The seconds allowed for connecting to the scheduler."""
_POLL_INTERVAL = 1.0
"""The seconds between requests for the scheduler's list of workers."""
_ANSWER_TIMEOUT = 3.0
"""The seconds after which the answer to such a request is overdue."""
_CLOSE_TIMEOUT = 1.0
"""The seconds allowed for closing the connection."""
_MOST_FAILURES = 10
"""The number of failed tasks beyond which the run ends with an error."""
_OTHER_SOURCE = "other source"
"""The first argument of the ImportError by which a worker says that its rarecli differs."""


def _remote_function() -> Callable[[str, bytes, bytes], Any]:
    """Return the function that a Dask worker calls to run a task.

    A nested function is pickled by value, so it runs whatever the worker has installed, and can
    report that rarecli is missing or different there.
    """

    def replications(source: str, content: bytes, pickled_task: bytes) -> Any:
        from distributed import get_worker

        try:
            from rarecli.execution import worker

            same = source == worker.SOURCE_DIGEST
        except (ImportError, AttributeError):
            same = False
        if not same:
            raise ImportError(_OTHER_SOURCE, get_worker().address)
        key, task = pickle.loads(pickled_task)
        return worker.run_packed_job(worker.PackedJob(source, key, content), task)

    return replications


class ClusterPool:
    """A Pool of the workers of a Dask cluster.

    Dask reruns the task of a worker that dies. While the cluster has no workers, or its scheduler
    does not answer, this process runs the replications.
    """

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                '--scheduler needs Dask. Install it with: pip install "dask[distributed]"'
            ) from None
        self.address = address
        self.remote_function = _remote_function()
        self.processors: frozenset[str] = frozenset()
        self.client: Any = None
        self.threads: dict[str, int] = {}
        """The number of threads of each worker, by its address."""
        self.load: Counter[str] = Counter()
        """The number of unfinished tasks that were directed to each worker."""
        self.job_key = ""
        """The key of the latest job that was sent."""
        self.job_future: Any = None
        """The Dask future that holds that job on the cluster."""
        self.error: Exception | None = None
        self.request_time = math.inf
        """When the pending request was sent, on the monotonic clock. Infinite if there is none."""
        self.failures = 0
        self.warned = False
        self.lock = threading.Lock()
        self.answered, self.closed = threading.Event(), threading.Event()
        threading.Thread(target=self._poll_scheduler, args=(Client,), daemon=True).start()
        if not self.answered.wait(_CONNECT_TIMEOUT + _ANSWER_TIMEOUT) or self.error:
            self.close()
            cause = self.error or "it does not answer."
            raise InputError(f"--scheduler: cannot reach {address}: {cause}")

    def _poll_scheduler(self, connect: Callable[..., Any]) -> None:
        """Connect, and keep `threads` up to date until the pool is closed. Runs in its own
        thread."""
        try:
            self.client = connect(self.address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
            while not self.closed.is_set():
                self.request_time = time.monotonic()
                self.threads = self.client.nthreads()
                self.request_time = math.inf
                self.answered.set()
                self.closed.wait(_POLL_INTERVAL)
        except Exception as error:  # Dask has no one type for a lost connection.
            self.error = error
            self.answered.set()

    @property
    def _unresponsive(self) -> bool:
        return time.monotonic() > self.request_time + _ANSWER_TIMEOUT

    @property
    def works_here(self) -> bool:
        """Whether this process runs replications, as it does while the cluster cannot."""
        return self._unresponsive or not self.threads

    def prepare(self) -> None:
        """Do nothing, since a cluster's workers are started by its owner."""

    def slots(self) -> int:
        """Return the number of worker threads, or 0 while the scheduler does not answer.

        Raises RunError if the connection is lost.
        """
        if self.error:
            raise self._failure(self.error)
        if not self._unresponsive:
            return sum(self.threads.values())
        if not self.warned:
            self.warned = True
            message = f"the scheduler at {self.address} does not answer. Until it does, "
            warnings.warn(f"{message}this process works alone.", stacklevel=1)
        return 0

    def submit(self, packed: PackedJob, task: Task) -> Future[Batch]:
        """Send a task to the least loaded worker, and return the future of its batch.

        Left to itself, Dask would send every task to the worker that has the job already.
        """
        threads = self.threads
        with self.lock:
            least_loaded = min(
                threads, key=lambda name: self.load[name] / threads[name], default=""
            )
            self.load[least_loaded] += 1
        preference = (
            {"workers": [least_loaded], "allow_other_workers": True} if least_loaded else {}
        )
        try:
            executor = self.client.get_executor(pure=False, **preference)
            pickled_task = pickle.dumps((packed.key, task))
            remote = executor.submit(
                self.remote_function, SOURCE_DIGEST, self._job_on_cluster(packed), pickled_task
            )
        except Exception as error:
            raise self._failure(error) from None
        future: Future[Batch] = Future()
        remote.add_done_callback(lambda done: self._on_task_done(done, least_loaded, future))
        return future

    def _job_on_cluster(self, packed: PackedJob) -> Any:
        """Return the Dask future of a job, which is sent once. Workers fetch it from each other."""
        if self.job_key != packed.key:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self.job_future = self.client.submit(bytes, packed.content, pure=False)
                self.job_key = packed.key
        return self.job_future

    def _on_task_done(self, remote: Future[Batch], worker: str, future: Future[Batch]) -> None:
        with self.lock:
            self.load[worker] -= 1
        try:
            batch = remote.result()
        except BaseException as error:
            future.set_exception(error)
        else:
            self.processors |= {batch.processor}
            future.set_result(batch)

    def recover(self, error: BaseException) -> None:
        """Count a failed task. Raises RunError after too many, or if a worker's rarecli differs."""
        if isinstance(error, ImportError) and error.args[:1] == (_OTHER_SOURCE,):
            raise RunError(
                f"the Dask worker at {error.args[1]} does not have the same rarecli as this "
                "machine, so it may simulate something else. Install this one there, restart the "
                "worker, and `--resume`."
            ) from None
        self.failures += 1
        if self.failures > _MOST_FAILURES:
            raise self._failure(error) from None

    def _failure(self, error: BaseException) -> RunError:
        return RunError(
            f"the cluster at {self.address} failed: {type(error).__name__}: {error}. "
            "`--resume` goes on from the replications so far."
        )

    def close(self) -> None:
        """Disconnect from the scheduler, waiting only briefly for it to answer."""

        def disconnect() -> None:
            with suppress(Exception):
                self.client.close(timeout=_CLOSE_TIMEOUT)

        self.closed.set()
        closing_thread = threading.Thread(target=disconnect, daemon=True)
        closing_thread.start()
        closing_thread.join(2 * _CLOSE_TIMEOUT)
