"""A real Dask scheduler and two workers, as separate processes on the loopback interface."""

import json
import os
import subprocess
from contextlib import ExitStack, suppress

import pytest

import rarecli
from rarecli.runner.progress import Progress
from tests.runner.runs import (
    ENDLESS,
    QUEUE,
    checkpointed,
    numbers,
    process,
    saved,
    wait_until,
    walk,
)

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    file, local = tmp_path / "scheduler.json", ("--host", "127.0.0.1", "--no-dashboard")
    local += ("--dashboard-address", "127.0.0.1:0")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    quiet["env"] = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}

    def address():
        with suppress(OSError, ValueError):
            return json.loads(file.read_text())["address"]

    with ExitStack() as stack:

        def start(role, *arguments):
            module, arguments = f"distributed.cli.dask_{role}", (*arguments, *local)
            return stack.enter_context(
                process(*arguments, "--scheduler-file", file, module=module, **quiet)
            )

        scheduler = start("scheduler", "--port", 0)
        workers = [start("worker", "--no-nanny", "--nthreads", 1) for _ in range(2)]
        with distributed.Client(wait_until(address), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield address(), scheduler, workers


class Saboteur(Progress):
    """Takes the model's file away before any task is sent, and kills a worker that has begun."""

    def __init__(self, folder, victim):
        self.folder, self.victim = folder, victim

    def row(self, index, count):
        (self.folder / "walk.py").unlink()

    def estimate(self, summary, done):
        if (self.folder / f"{self.victim.pid}.pid").exists() and done < 0.9:
            self.victim.kill()


def test_a_cluster_gives_the_local_numbers_without_the_files_and_despite_a_death(tmp_path, cluster):
    address, _, workers = cluster
    config = walk(tmp_path, "Path(__file__).with_name(f'{os.getpid()}.pid').touch()")
    experiment = rarecli.load(saved(tmp_path, config | {"budget": {"replications": 400}}))
    local = rarecli.run(experiment, workers=1)

    remote = rarecli.run(experiment, scheduler=address, progress=Saboteur(tmp_path, workers[0]))
    assert not (tmp_path / "walk.py").exists()
    assert numbers(remote) == numbers(local)
    assert workers[0].wait(timeout=20) < 0
    assert (tmp_path / f"{workers[1].pid}.pid").exists()
    sweep = QUEUE | {"sweep": {"L": [6, 7]}}
    assert numbers(rarecli.run(sweep, scheduler=address)) == numbers(rarecli.run(sweep, workers=1))


@pytest.mark.verify
@pytest.mark.parametrize(("victim", "status"), [("scheduler", 1), ("client", 130)])
def test_a_run_that_loses_its_scheduler_or_is_interrupted_keeps_its_work(
    tmp_path, cluster, victim, status
):
    address, scheduler, _ = cluster
    out = tmp_path / "out"
    with process("run", saved(tmp_path, ENDLESS), "--out", out, "--scheduler", address) as child:
        wait_until(lambda: checkpointed(out))
        scheduler.kill() if victim == "scheduler" else child.send_signal(2)
        _, errors = child.communicate(timeout=90)
    assert child.returncode == status, errors
    assert "--resume" in errors and "Traceback" not in errors, errors
    assert json.loads((out / "results.json").read_text())["rows"][0]["replications"] > 0
