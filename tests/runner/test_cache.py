"""Runs with a kernel cache that is shared, damaged or read-only."""

import json
import os
import shutil

import pytest

import rarecli
from rarecli.compiler.llvm import cache
from tests.runner.runs import FIXED, process, saved

SMALL = 10_000
"""Bytes. The models' kernels are smaller, and the driver, which is slow to compile, is larger."""


def run_twice_at_once(tmp_path, root):
    file, env = saved(tmp_path, FIXED), os.environ | {"RARECLI_CACHE": str(root)}
    with (
        process("run", file, "--json", "--out", tmp_path / "a", env=env) as first,
        process("run", file, "--json", "--out", tmp_path / "b", env=env) as second,
    ):
        outputs = [child.communicate(timeout=180)[0] for child in (first, second)]
    return [json.loads(output)["rows"][0]["estimate"] for output in outputs]


@pytest.mark.parametrize("largest", [SMALL, pytest.param(10**9, marks=pytest.mark.verify)])
def test_two_runs_at_once_mend_a_damaged_cache(tmp_path, largest):
    expected = rarecli.run(FIXED, workers=1).rows[0].estimate
    copy = tmp_path / "cache" / cache.folder().name
    shutil.copytree(cache.folder(), copy, ignore=shutil.ignore_patterns(".*"))
    damaged = [file for file in copy.glob("*.o") if file.stat().st_size < largest]
    for file in damaged:
        file.write_bytes(file.read_bytes()[:100])
    assert run_twice_at_once(tmp_path, copy.parent) == [expected] * 2
    assert any(file.stat().st_size > 100 for file in damaged)


@pytest.mark.verify
def test_a_run_succeeds_when_the_kernel_cache_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()  # Nothing can be made under it, not even by root.
    expected = rarecli.run(FIXED, workers=1).rows[0].estimate
    assert run_twice_at_once(tmp_path, tmp_path / "file" / "cache") == [expected] * 2
