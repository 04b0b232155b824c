"""Run replications on a Dask cluster.

Dask waits for its scheduler without end. So whatever needs an answer is asked by another thread,
and the run itself never waits for one.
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
from rarecli.execution.worker import SOURCE, Batch, Parcel, Task

_CONNECTING, _ASKING, _SILENCE, _CLOSING = 10, 1.0, 3.0, 1.0
"""Seconds: to connect, between questions, until an answer is overdue, and to say goodbye."""
_MOST_LOSSES = 10
_OTHER_SOURCE = "other source"


def _entry() -> Callable[[str, bytes, bytes], Any]:
    """A nested function travels as code, so it runs whatever the worker has installed."""

    def replications(source: str, content: bytes, order: bytes) -> Any:
        from distributed import get_worker

        try:
            from rarecli.execution import worker

            same = source == worker.SOURCE
        except (ImportError, AttributeError):
            same = False
        if not same:
            raise ImportError(_OTHER_SOURCE, get_worker().address)
        key, task = pickle.loads(order)
        return worker.run_parcel(worker.Parcel(source, key, content), task)

    return replications


class ClusterPool:
    """Dask reruns the task of a worker that dies. While it has no workers, or its scheduler does
    not answer, this process works."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                '--scheduler needs Dask. Install it with: pip install "dask[distributed]"'
            ) from None
        self.address, self.entry = address, _entry()
        self.processors: frozenset[str] = frozenset()
        self.client: Any = None
        self.threads: dict[str, int] = {}
        self.load: Counter[str] = Counter()
        self.sent: tuple[str, Any] = "", None
        """The key of the latest job, and the future that holds it on the cluster."""
        self.error: Exception | None = None
        self.asked, self.losses, self.warned = math.inf, 0, False
        self.lock = threading.Lock()
        self.answered, self.closed = threading.Event(), threading.Event()
        threading.Thread(target=self._keep_asking, args=(Client,), daemon=True).start()
        if not self.answered.wait(_CONNECTING + _SILENCE) or self.error:
            self.close()
            cause = self.error or "it does not answer."
            raise InputError(f"--scheduler: cannot reach {address}: {cause}")

    def _keep_asking(self, connect: Callable[..., Any]) -> None:
        try:
            self.client = connect(self.address, timeout=_CONNECTING, set_as_default=False)
            while not self.closed.is_set():
                self.asked = time.monotonic()
                self.threads, self.asked = self.client.nthreads(), math.inf
                self.answered.set()
                self.closed.wait(_ASKING)
        except Exception as error:  # Dask has no one type for a lost connection.
            self.error = error
            self.answered.set()

    @property
    def _silent(self) -> bool:
        return time.monotonic() > self.asked + _SILENCE

    @property
    def works_here(self) -> bool:
        return self._silent or not self.threads

    def prepare(self) -> None:
        """A cluster's workers are started by its owner."""

    def slots(self) -> int:
        if self.error:
            raise self._failure(self.error)
        if not self._silent:
            return sum(self.threads.values())
        if not self.warned:
            self.warned = True
            message = f"the scheduler at {self.address} does not answer. Until it does, "
            warnings.warn(f"{message}this process works alone.", stacklevel=1)
        return 0

    def submit(self, parcel: Parcel, task: Task) -> Future[Batch]:
        """Left to itself, Dask would send every task to the worker that has the job already."""
        threads = self.threads
        with self.lock:
            idlest = min(threads, key=lambda name: self.load[name] / threads[name], default="")
            self.load[idlest] += 1
        preference = {"workers": [idlest], "allow_other_workers": True} if idlest else {}
        try:
            executor = self.client.get_executor(pure=False, **preference)
            order = pickle.dumps((parcel.key, task))
            remote = executor.submit(self.entry, SOURCE, self._held(parcel), order)
        except Exception as error:
            raise self._failure(error) from None
        future: Future[Batch] = Future()
        remote.add_done_callback(lambda done: self._arrived(done, idlest, future))
        return future

    def _held(self, parcel: Parcel) -> Any:
        """The job is sent once. The workers fetch it from each other."""
        if self.sent[0] != parcel.key:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self.sent = parcel.key, self.client.submit(bytes, parcel.content, pure=False)
        return self.sent[1]

    def _arrived(self, remote: Future[Batch], worker: str, future: Future[Batch]) -> None:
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
        if isinstance(error, ImportError) and error.args[:1] == (_OTHER_SOURCE,):
            raise RunError(
                f"the Dask worker at {error.args[1]} does not have the same rarecli as this "
                "machine, so it may simulate something else. Install this one there, restart the "
                "worker, and `--resume`."
            ) from None
        self.losses += 1
        if self.losses > _MOST_LOSSES:
            raise self._failure(error) from None

    def _failure(self, error: BaseException) -> RunError:
        return RunError(
            f"the cluster at {self.address} failed: {type(error).__name__}: {error}. "
            "`--resume` goes on from the replications so far."
        )

    def close(self) -> None:
        def part() -> None:
            with suppress(Exception):
                self.client.close(timeout=_CLOSING)

        self.closed.set()
        parting = threading.Thread(target=part, daemon=True)
        parting.start()
        parting.join(2 * _CLOSING)
