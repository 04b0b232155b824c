"""Real signals, sent as a terminal sends them: to the whole process group."""

import json
import os
import signal

import pytest

import rarecli
from tests.runner import runs
from tests.runner.runs import ENDLESS, checkpointed, group, process, saved, wait_until, walk

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs process groups")
MARK = "Path(__file__).with_name('busy').touch()"
# It never returns to the interpreter, as a large factorization would not.
STUCK = f"{MARK}; __import__('hashlib').pbkdf2_hmac('sha256', b'', b'', 2**31 - 1)"


_NOISE = ("Traceback", "resource_tracker", "Exception")


def signalled(tmp_path, config, ready, number=signal.SIGINT):
    out = tmp_path / "out"
    with process("run", saved(tmp_path, config), "--out", out, "--workers", 2, "--json") as child:
        wait_until(lambda: ready(child))
        os.killpg(child.pid, number)
        output, errors = child.communicate(timeout=20)
        wait_until(lambda: not group(child), 20)
    assert child.returncode == 128 + number, errors
    assert not any(noise in errors for noise in _NOISE), errors
    return output, errors


def stop(tmp_path, config, ready, number=signal.SIGINT):
    output, errors = signalled(tmp_path, config, ready, number)
    assert "--resume" in errors
    assert json.loads(output) == json.loads((tmp_path / "out" / "results.json").read_text())
    assert json.loads(output)["partial"]
    return json.loads(output)["rows"]


def has_worker(child):
    return any("popen_loky" in line for line in group(child).values())


def test_ctrl_c_stops_a_run_during_the_pilot(tmp_path):
    config = walk(tmp_path, f"{MARK}; time.sleep(600)") | {"levels": "pilot"}
    assert stop(tmp_path, config, lambda child: (tmp_path / "busy").exists()) == []


def test_ctrl_c_stops_a_run_while_a_worker_starts(tmp_path):
    signalled(tmp_path, ENDLESS, has_worker)


def test_ctrl_c_stops_a_run_inside_compiled_code_that_does_not_return(tmp_path):
    on_start = f"if self.__dict__.setdefault('t', time.time()) < time.time() - 1.2: {STUCK}"
    config = walk(tmp_path, on_start) | {"budget": {"replications": 10**9}}
    stop(tmp_path, config, lambda child: (tmp_path / "busy").exists())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_both_workers_replicate_keeps_their_work(tmp_path, number):
    config = walk(tmp_path, "Path(__file__).with_name(f'{os.getpid()}.pid').touch()")
    config["budget"] = {"replications": 10**9}
    (row,) = stop(tmp_path, config, lambda child: len(list(tmp_path.glob("*.pid"))) == 2, number)
    assert row["stopped_by"] == "interrupted"
    assert row["replications"] == checkpointed(tmp_path / "out") > 0


def test_after_kill_9_no_worker_lives_on_and_resume_gives_the_unbroken_numbers(tmp_path):
    out = tmp_path / "out"
    with process("run", saved(tmp_path, ENDLESS), "--out", out, "--workers", 2) as child:
        wait_until(lambda: has_worker(child) and checkpointed(out))
        with pytest.raises(rarecli.InputError, match="another run is writing here"):
            rarecli.run(ENDLESS, out=out)
        child.kill()
        wait_until(lambda: not group(child), 30)
    config = ENDLESS | {"budget": {"replications": checkpointed(out) + 20}}
    resumed = rarecli.run(config, out=out, workers=1, resume=True)
    assert runs.numbers(resumed) == runs.numbers(rarecli.run(config, workers=1))
