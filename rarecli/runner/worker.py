"""Run a batch of replications, in this process or in another."""

import math
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache

from rarecli.blas import one_blas_thread
from rarecli.compiler.cache import COMPILATION
from rarecli.engine import linking
from rarecli.engine.meter import SECOND, Meter, OverrunError, clock
from rarecli.engine.simulator import Simulator
from rarecli.errors import RarecliError
from rarecli.methods.plan import Plan
from rarecli.methods.replicate import replicate
from rarecli.runner.streams import Phase, stream
from rarecli.stats.replication import Replication

REPLICATION_WORK = 600 * SECOND
"""A replication that needs more is abandoned."""


@dataclass(frozen=True)
class Job:
    plan: Plan
    seed: int
    row: int
    path_steps: int | None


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


def run_task(job: Job, task: Task, tick: Callable[[], None] | None = None) -> Batch:
    batch, simulator, until = Batch(), None, clock() + task.seconds
    with one_blas_thread():
        for index in range(task.first, task.first + task.count):
            if clock() > until:
                break
            rng = stream(job.seed, job.row, Phase.ESTIMATE, index)
            meter = Meter(REPLICATION_WORK, until + task.grace, job.path_steps, tick)
            begun = time.thread_time() - COMPILATION.cpu_seconds
            if simulator is None:
                simulator = Simulator(job.plan.problem, job.plan.guidance, rng, meter)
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


@lru_cache(maxsize=2)
def _unpacked(packed: bytes) -> Job:
    job: Job = pickle.loads(packed)
    return job


def run_packed(packed: bytes, task: Task) -> Batch:
    """The job travels with every task, so a worker needs no file and no earlier message."""
    return run_task(_unpacked(packed), task)


def begin_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
    linking.driver()
