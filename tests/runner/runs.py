"""Small experiments, and ways to run and to break them."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import yaml

from rarecli.runner.progress import Progress

QUEUE = {
    "parameters": {"L": 8},
    "model": {"kind": "tandem", "arrival": 1, "service": [4, 2]},
    "event": {"target": "x2 >= L", "stop": "x1 + x2 == 0"},
    "importance": "x2",
    "method": {"kind": "fixed_effort", "effort": 200},
    "budget": {"replications": 24},
    "seed": 1,
}
FIXED = QUEUE | {"levels": [2, 4, 6], "method": {"kind": "fixed_effort", "effort": 5000}}
"""It leaves nothing to the pilot, so its replications are the same under any budget."""
ENDLESS = FIXED | {"budget": {"replications": 10**9}}
STEADY = QUEUE | {"event": {"kind": "steady_state", "target": "x2 >= L"}}
WALK = """\
import os
import time
from pathlib import Path

import numpy as np


class Walk:
    variables = ("x",)

    def start(self, count, rng):
        {on_start}
        return np.ones((count, 1))

    def step(self, states, rng):
        return states + np.where(rng.random(states.shape) < 0.3, 1, -1)
"""
_NOT_NUMBERS = ("cpu_seconds", "pilot_seconds", "rtv", "audit")


def walk(folder, on_start="pass"):
    """A config for a Python model, whose file is put in `folder`."""
    (folder / "walk.py").write_text(WALK.format(on_start=on_start))
    return {
        "model": {"kind": "python", "source": "walk.py:Walk"},
        "event": {"target": "x >= 7", "stop": "x == 0"},
        "importance": "x",
        "levels": [3, 5],
        "method": {"kind": "fixed_effort", "effort": 100},
        "budget": {"replications": 24},
        "seed": 1,
    }


def saved(folder, config):
    file = folder / "config.yaml"
    file.write_text(yaml.safe_dump(config, sort_keys=False))
    return file


def numbers(results):
    """All that a run reports, but for its timings."""
    rows = results.document()["rows"]
    return [{key: row[key] for key in row if key not in _NOT_NUMBERS} for row in rows]


def estimates(results):
    return [(r.log10_estimate, r.relative_error, r.replications, r.steps) for r in results.rows]


class CtrlC(Progress):
    """Interrupts a run once the given row has so many replications."""

    def __init__(self, row=0, count=2):
        self.at, self.current = (row, count), 0

    def row(self, index, count):
        self.current = index

    def estimate(self, summary, done):
        if (self.current, summary.count) >= self.at:
            raise KeyboardInterrupt


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return found


def checkpointed(out):
    """The replications of the last whole record."""
    with suppress(OSError, ValueError, LookupError):
        line = (out / "checkpoint.jsonl").read_text().split("\n")[-2]
        return json.loads(line.partition(" ")[2])["summary"]["count"]
    return 0


@contextmanager
def process(*arguments, module="rarecli", **options):
    """A command in a process group of its own, as a shell would start it."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    # A test run in the background ignores SIGINT, and a child would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    command = [sys.executable, "-m", module, *map(str, arguments)]
    with subprocess.Popen(command, start_new_session=True, **options) as child:
        signal.signal(signal.SIGINT, before)
        try:
            yield child
        finally:
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)


def group(child):
    """The command lines of the live processes in the child's group, by process id."""
    found = {}
    for other in psutil.process_iter():
        with suppress(psutil.Error, ProcessLookupError):
            if os.getpgid(other.pid) == child.pid and other.status() != psutil.STATUS_ZOMBIE:
                found[other.pid] = " ".join(other.cmdline())
    return found
