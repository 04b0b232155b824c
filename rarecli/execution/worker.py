"""Run a batch of replications, in this process or in another."""

import hashlib
import math
import pickle
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from rarecli.blas import one_blas_thread
from rarecli.compiler.llvm.cache import COMPILATION
from rarecli.compiler.llvm.machine import processor
from rarecli.engine.meter import SECOND, Meter, OverrunError, clock
from rarecli.engine.simulator import Simulator
from rarecli.errors import RarecliError
from rarecli.execution.random_streams import Phase, stream
from rarecli.methods.plan import Plan
from rarecli.methods.replicate import replicate
from rarecli.stats.replication import Replication

_JOBS_KEPT = 2
"""The number of unpickled jobs that a worker remembers."""
REPLICATION_WORK = 600 * SECOND
"""The nominal time, in nanoseconds, beyond which a replication is abandoned."""


def _source_digest() -> str:
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for file in sorted(package.rglob("[!.]*.py")):
        if not file.is_relative_to(package / "examples"):  # Only a wheel has them.
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


SOURCE_DIGEST = _source_digest()
"""A digest of rarecli's source as this process loaded it. Workers must have the same."""


@dataclass(frozen=True)
class Job:
    """Everything that a process needs in order to run any replication of one row."""

    plan: Plan
    seed: int
    row: int
    path_steps: int | None
    """The number of steps after which a path is cut off. None lets the simulator choose."""
    longest_path: float = math.inf
    """The most steps that the simulator may choose for that limit."""
    phase: Phase = Phase.ESTIMATE


@dataclass(frozen=True)
class PackedJob:
    """A pickled Job on its way to a worker. It is complete, so the worker needs no file."""

    source_digest: str
    """The digest of the sender's rarecli."""
    key: str
    """The digest of the pickled job, by which workers remember it."""
    content: bytes | None
    """The pickled job, or None for a worker that should have it already."""

    @classmethod
    def of(cls, job: Job) -> Self:
        """Return the job, pickled and with its digests."""
        content = pickle.dumps(job)
        return cls(SOURCE_DIGEST, hashlib.sha256(content).hexdigest(), content)


@dataclass(frozen=True)
class Task:
    """An order to run `count` consecutive replications, from the one numbered `first`."""

    first: int
    count: int
    seconds: float = math.inf
    """The seconds after which no further replication begins."""
    grace: float = 0.0
    """The further seconds that a replication under way may take. The slow ones are those with
    hits."""


@dataclass
class Batch:
    """The outcome of a Task: the replications that were completed, in order."""

    replications: list[Replication] = field(default_factory=list)
    failure: RarecliError | OverrunError | None = None
    """The error that ended the replication after these, if there was one."""
    processor: str = field(default_factory=lambda: processor()[0])
    """The name of the processor that the kernels were compiled for."""
    lacks_job: bool = False
    """Whether nothing was run, because the worker neither had the job nor was sent it."""


def run_task(job: Job, task: Task, tick: Callable[[], None] | None = None) -> Batch:
    """Run a task's replications in this thread, until they are done, one fails or time is up.

    `tick` is called every fraction of a second. A replication's `seconds` are CPU time, without
    that of compilation.
    """
    batch = Batch()
    simulator = None
    deadline = clock() + task.seconds
    with one_blas_thread():
        for index in range(task.first, task.first + task.count):
            if clock() > deadline:
                break
            rng = stream(job.seed, job.row, job.phase, index)
            meter = Meter(
                REPLICATION_WORK, deadline + task.grace, job.path_steps, tick, job.longest_path
            )
            begun = time.thread_time() - COMPILATION.cpu_seconds
            if simulator is None:
                simulator = Simulator(job.plan.problem, job.plan.kernel_options, rng, meter)
            else:
                simulator.reset(rng, meter)
            try:
                record = replicate(job.plan, simulator)
            except (RarecliError, OverrunError) as error:
                batch.failure = error
                break
            seconds = max(time.thread_time() - COMPILATION.cpu_seconds - begun, 0)
            batch.replications.append(
                replace(
                    record,
                    steps=meter.steps,
                    cost=meter.cost,
                    seconds=seconds,
                    cuts=meter.cuts,
                    crowded=meter.crowded,
                )
            )
    return batch


_JOBS: dict[str, Job] = {}
"""The jobs that this worker has unpickled most recently, by key."""
_UNPACKING = threading.Lock()


def run_packed_job(packed: PackedJob, task: Task) -> Batch:
    """Run a task in a worker, unpickling its job unless the worker remembers it."""
    if packed.source_digest != SOURCE_DIGEST:
        raise RuntimeError("rarecli was changed during the run")
    with _UNPACKING:
        if packed.key not in _JOBS:
            if packed.content is None:
                return Batch(lacks_job=True)
            _JOBS[packed.key] = pickle.loads(packed.content)
            for key in list(_JOBS)[:-_JOBS_KEPT]:
                del _JOBS[key]
        job = _JOBS[packed.key]
    return run_task(job, task)
