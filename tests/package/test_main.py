"""`python -m rarecli` in a fresh process: what it imports, and how it treats its streams."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.runner.runs import QUEUE, saved


def rarecli(*arguments, python=(), **options):
    command = [sys.executable, *python, "-m", "rarecli", *map(str, arguments)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.run(command, timeout=120, **options)


def imported(*arguments):
    done = rarecli(*arguments, python=("-X", "importtime"))
    assert done.returncode == 0
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_imports_nothing_heavy():
    modules = imported("--help")
    assert "typer" in modules
    assert not modules & {"numba", "scipy", "numpy"}


@pytest.mark.parametrize(("importance", "more"), [("x2", {"numpy"}), ("exact", set())])
def test_check_imports_neither_numba_nor_scipy(tmp_path, importance, more):
    modules = imported("check", saved(tmp_path, QUEUE | {"importance": importance}))
    assert "pydantic" in modules
    assert not modules & {"numba", "scipy", *more}


def test_the_shell_completes_a_command():
    words = {"_RARECLI_COMPLETE": "complete_bash", "COMP_WORDS": "rarecli pi", "COMP_CWORD": "1"}
    assert rarecli(env=os.environ | words).stdout.split() == ["pilot"]


def test_a_run_succeeds_on_a_terminal_that_knows_only_ascii(tmp_path):
    file = saved(tmp_path, QUEUE | {"sweep": {"L": [4, 5]}})
    done = rarecli("run", file, cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0 and "estimate" in done.stdout


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_output_to_a_full_device_is_one_clear_error():
    with Path("/dev/full").open("w") as full:
        done = rarecli("schema", stdout=full)
    assert (done.returncode, done.stderr) == (
        1,
        "error: standard output: No space left on device.\n",
    )
