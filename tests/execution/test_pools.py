"""Local worker processes give the numbers of one process, whatever happens to them."""

import json
import os
import signal
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import loky
import pytest

import rarecli
from rarecli.execution import pools
from rarecli.runner import replications
from tests.runner.runs import FIXED, QUEUE, CtrlC, estimates, numbers, process, saved, walk

# Until a worker has taken part, the first process dawdles, so that it cannot do everything.
SHARED = (
    "here = Path(__file__).parent; first = os.getpid() == {pid}\n"
    "        if not first: (here / f'{{os.getpid()}}.pid').touch(); {then}\n"
    "        if first and (here / 'wait').exists() and len(list(here.glob('*.pid'))) < {count}:\n"
    "            time.sleep(0.1)"
)


def alone_and_shared(tmp_path, then="pass", count=1):
    config = walk(tmp_path, SHARED.format(pid=os.getpid(), then=then, count=count))
    file = saved(tmp_path, config | {"budget": {"replications": 300}})
    alone = rarecli.run(file, workers=1)
    (tmp_path / "wait").touch()
    shared = rarecli.run(file, workers=2)
    assert len(list(tmp_path.glob("*.pid"))) >= count
    return numbers(alone), numbers(shared)


def test_two_workers_give_the_numbers_of_one(tmp_path, capfd):
    alone, shared = alone_and_shared(tmp_path)
    assert shared == alone
    assert capfd.readouterr() == ("", "")


def test_a_killed_worker_is_replaced_and_its_replications_are_rerun(tmp_path):
    die = f"len(list(here.glob('*.pid'))) == 1 and os.kill(os.getpid(), {int(signal.SIGKILL)})"
    alone, shared = alone_and_shared(tmp_path, die, count=2)
    assert shared == alone


def test_a_fault_in_a_worker_ends_the_run_with_the_users_line(tmp_path):
    with pytest.raises(rarecli.RunError, match=r"walk.py:13: ZeroDivisionError"):
        alone_and_shared(tmp_path, "1 / 0")


def test_a_system_that_can_start_no_process_still_runs(monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(pools, "_HEAD_START", 0)
    monkeypatch.setattr(replications, "_IN_PROCESS_SECONDS", 0)
    monkeypatch.setattr(pools, "_start_trackers", refuse)
    assert estimates(rarecli.run(FIXED, workers=2)) == estimates(rarecli.run(FIXED, workers=1))


def test_a_script_needs_no_main_guard_and_a_run_prints_nothing(tmp_path):
    on_start = SHARED.format(pid="int(os.environ['FIRST'])", then="pass", count=1)
    saved(tmp_path, walk(tmp_path, on_start) | {"budget": {"replications": 300}})
    (tmp_path / "wait").touch()
    (tmp_path / "script.py").write_text(
        "import os, rarecli\n"
        "os.environ['FIRST'] = str(os.getpid())\n"
        "del os.fork\n"
        "print(rarecli.run('config.yaml', workers=2).rows[0].replications)\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert (done.stdout, done.stderr) == ("300\n", "")
    assert list(tmp_path.glob("*.pid"))


def test_what_a_worker_prints_stays_out_of_the_json(tmp_path):
    noise = "print('from a worker', flush=True); os.write(1, b'raw')"
    on_start = SHARED.format(
        pid=f"os.getpid() * (os.getppid() == {os.getpid()})", then=noise, count=1
    )
    file = saved(tmp_path, walk(tmp_path, on_start) | {"budget": {"replications": 300}})
    (tmp_path / "wait").touch()
    with process("run", file, "--out", tmp_path / "out", "--workers", 2, "--json") as child:
        output, errors = child.communicate(timeout=120)
    assert json.loads(output)["rows"][0]["replications"] == 300
    assert "from a worker" in errors


def test_memory_is_flat_at_ten_times_the_budget(tmp_path):
    def peak(replications):
        config = FIXED | {"budget": {"replications": replications}, "method": QUEUE["method"]}
        tracemalloc.start()
        rarecli.run(config, out=tmp_path / str(replications), workers=1)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(2)
    assert peak(600) < 1.3 * peak(60)


def test_seconds_end_a_replication_that_would_take_hours():
    method = {"kind": "monte_carlo", "paths": 10**6}
    event = {"target": "x2 >= 500", "horizon": 10**6}
    config = QUEUE | {"method": method, "event": event, "budget": {"seconds": 0.1}}
    (row,) = rarecli.run(config, workers=1).rows
    assert (row.stopped_by, row.trusted) == ("replication_cut", False)


def test_a_large_job_goes_only_to_a_worker_that_lacks_it(tmp_path, monkeypatch):
    sent, submit = [], loky.ProcessPoolExecutor.submit

    def counted(executor, function, *arguments):
        if arguments:
            if not sent:  # The first copy is lost, so the worker has to ask for it.
                arguments = replace(arguments[0], content=None), arguments[1]
            sent.append(arguments[0].content is not None)
        return submit(executor, function, *arguments)

    monkeypatch.setattr(pools, "_SMALL_JOB", 0)
    monkeypatch.setattr(loky.ProcessPoolExecutor, "submit", counted)
    alone, shared = alone_and_shared(tmp_path)
    assert shared == alone
    assert any(sent) and not sent[-1]


def test_a_run_inside_a_multiprocessing_pool_works_alone(tmp_path):
    saved(tmp_path, FIXED)
    (tmp_path / "script.py").write_text(
        "import multiprocessing, rarecli, rarecli.execution.pools as pools\n"
        "pools._HEAD_START = 0\n"
        "def run(workers):\n"
        "    longer = rarecli.load('config.yaml', {'budget.replications': 200})\n"
        "    return rarecli.run(longer, workers=workers)\n"
        "if __name__ == '__main__':\n"
        "    with multiprocessing.Pool(1) as pool:\n"
        "        print(len({found.rows[0].estimate for found in pool.map(run, [None, 1, 2])}))\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert done.stdout == "1\n", done.stderr
    assert "this one works alone" in done.stderr


@pytest.mark.parametrize(("count", "foreseen"), [(10**9, True), (6, False)])
def test_workers_start_as_soon_as_a_long_run_is_foreseen(monkeypatch, count, foreseen):
    started = []
    monkeypatch.setattr(pools, "_HEAD_START", 1e9)
    monkeypatch.setattr(replications, "_IN_PROCESS_SECONDS", 0)
    monkeypatch.setattr(pools.LocalPool, "_start", lambda pool, extra: started.append(extra))
    with pytest.raises(rarecli.Interrupted):
        config = FIXED | {"budget": {"replications": count}}
        rarecli.run(config, workers=2, progress=CtrlC(count=5))
    assert bool(started) == foreseen
