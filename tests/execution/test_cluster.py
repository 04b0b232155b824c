"""A real Dask scheduler and its workers, as separate processes on the loopback interface."""

import json
import os
import shutil
import signal
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

import rarecli
from rarecli.compiler.llvm.machine import processor
from rarecli.runner.progress import Progress
from tests.execution.test_threads import scratchy
from tests.runner.runs import (
    ENDLESS,
    FIXED,
    QUEUE,
    checkpointed,
    numbers,
    process,
    saved,
    wait_until,
    walk,
)
from tests.runner.test_resume import WIDE

distributed = pytest.importorskip("distributed")


@pytest.fixture
def start_cluster(tmp_path):
    file, local = tmp_path / "scheduler.json", ("--host", "127.0.0.1", "--no-dashboard")
    local += ("--dashboard-address", "127.0.0.1:0")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    quiet["env"] = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}

    def address():
        with suppress(OSError, ValueError):
            return json.loads(file.read_text())["address"]

    with ExitStack() as stack:

        def start(role, *arguments, **options):
            module, arguments = f"distributed.cli.dask_{role}", (*arguments, *local)
            return stack.enter_context(
                process(*arguments, "--scheduler-file", file, module=module, **quiet, **options)
            )

        def start_all(count, threads=1, **options):
            scheduler = start("scheduler", "--port", 0)
            arguments = ("worker", "--no-nanny", "--nthreads", threads)
            workers = [start(*arguments, **options) for _ in range(count)]
            with distributed.Client(wait_until(address), set_as_default=False) as client:
                client.wait_for_workers(count, timeout=90)
            return address(), scheduler, workers

        yield start_all


@pytest.fixture
def cluster(start_cluster):
    return start_cluster(2)


class Saboteur(Progress):
    """Takes the model's file away before any task is sent, and kills a worker that has begun."""

    def __init__(self, folder, victim):
        self.folder, self.victim = folder, victim

    def row(self, index, count):
        (self.folder / "walk.py").unlink()

    def estimate(self, summary, done):
        if (self.folder / f"{self.victim.pid}.pid").exists() and done < 0.9:
            self.victim.kill()


def test_a_cluster_gives_the_local_numbers_without_the_files_though_a_worker_dies(
    tmp_path, cluster
):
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


def test_a_worker_with_four_threads_gives_the_local_numbers(tmp_path, start_cluster):
    address, _, _ = start_cluster(1, threads=4)
    with distributed.Client(address, set_as_default=False) as client:
        client.run(lambda: __import__("sys").setswitchinterval(2e-5))
    for config in (scratchy(tmp_path), QUEUE | {"sweep": {"method": ["restart", "adaptive"]}}):
        remote = rarecli.run(config, scheduler=address)
        assert numbers(remote) == numbers(rarecli.run(config, workers=1))
        assert remote.provenance["worker_processors"] == [processor()[0]]


def test_a_large_job_is_sent_once_and_every_worker_takes_part(cluster, monkeypatch):
    address, _, _ = cluster
    config = FIXED | {"importance": "exact", "model": WIDE, "levels": "pilot"}
    config |= {"event": {"target": "x2 >= 200", "stop": "x1 + x2 == 0"}}
    config |= {"method": QUEUE["method"], "budget": {"replications": 40}}
    sizes, submit = [], distributed.Client.submit

    def counted(client, function, *arguments, **options):
        sizes.append(sum(len(each) for each in arguments if isinstance(each, bytes)))
        return submit(client, function, *arguments, **options)

    monkeypatch.setattr(distributed.Client, "submit", counted)
    rarecli.run(config, scheduler=address)
    with distributed.Client(address, set_as_default=False) as client:
        tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(sizes) > 5 and sum(size > 100_000 for size in sizes) == 1
    assert min(tasks.values()) > 1


def test_a_worker_with_other_source_is_refused(tmp_path, start_cluster):
    copy = tmp_path / "other" / "rarecli"
    shutil.copytree(Path(rarecli.__file__).parent, copy)
    with (copy / "methods" / "fixed_effort.py").open("a") as stream:
        stream.write("CHANGED = True\n")
    address, _, _ = start_cluster(1, cwd=copy.parent)
    with pytest.raises(rarecli.RunError, match=r"at tcp://127\S+ does not have the same rarecli"):
        rarecli.run(FIXED, scheduler=address)


def test_a_run_ends_though_its_scheduler_stops_answering(tmp_path, start_cluster):
    address, scheduler, _ = start_cluster(1)
    out, config = tmp_path / "out", FIXED | {"budget": {"replications": 1500}}
    with process("run", saved(tmp_path, config), "--out", out, "--scheduler", address) as child:
        wait_until(lambda: checkpointed(out))
        scheduler.send_signal(signal.SIGSTOP)
        _, errors = child.communicate(timeout=90)
    assert child.returncode == 0, errors
    assert f"warning: the scheduler at {address} does not answer" in errors
    assert "Traceback" not in errors
    assert checkpointed(out) == 1500
