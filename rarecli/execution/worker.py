"""Run a batch of replications, in this process or in another."""

import hashlib
import math
import pickle
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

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
REPLICATION_WORK = 600 * SECOND
"""A replication that needs more is abandoned."""


def _source() -> str:
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for file in sorted(package.rglob("[!.]*.py")):
        if not file.is_relative_to(package / "examples"):  # Only a wheel has them.
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


SOURCE = _source()
"""A digest of rarecli as this process loaded it. Workers must have the same."""


@dataclass(frozen=True)
class Job:
    plan: Plan
    seed: int
    row: int
    path_steps: int | None
    longest_path: float = math.inf
    phase: Phase = Phase.ESTIMATE


@dataclass(frozen=True)
class Parcel:
    """A Job on its way to a worker, which needs no file."""

    source: str
    key: str
    content: bytes | None
    """None for a worker that should have it already."""

    @classmethod
    def of(cls, job: Job) -> "Parcel":
        content = pickle.dumps(job)
        return cls(SOURCE, hashlib.sha256(content).hexdigest(), content)


@dataclass(frozen=True)
class Task:
    first: int
    count: int
    seconds: float = math.inf
    """No replication begins after this long."""
    grace: float = 0.0
    """One that is under way may take this much longer. The slow ones are those with hits."""


@dataclass
class Batch:
    replications: list[Replication] = field(default_factory=list)
    failure: RarecliError | OverrunError | None = None
    """What ended the replication after these."""
    processor: str = field(default_factory=lambda: processor()[0])
    lacks_job: bool = False


def run_task(job: Job, task: Task, tick: Callable[[], None] | None = None) -> Batch:
    batch, simulator, until = Batch(), None, clock() + task.seconds
    with one_blas_thread():
        for index in range(task.first, task.first + task.count):
            if clock() > until:
                break
            rng = stream(job.seed, job.row, job.phase, index)
            meter = Meter(
                REPLICATION_WORK, until + task.grace, job.path_steps, tick, job.longest_path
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
_UNPACKING = threading.Lock()


def run_parcel(parcel: Parcel, task: Task) -> Batch:
    if parcel.source != SOURCE:
        raise RuntimeError("rarecli was changed during the run")
    with _UNPACKING:
        if parcel.key not in _JOBS:
            if parcel.content is None:
                return Batch(lacks_job=True)
            _JOBS[parcel.key] = pickle.loads(parcel.content)
            for key in list(_JOBS)[:-_JOBS_KEPT]:
                del _JOBS[key]
        job = _JOBS[parcel.key]
    return run_task(job, task)
