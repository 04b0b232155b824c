"""numba's environment variables, which people set for other programs."""

import json
import os

import pytest

import rarecli
from tests.runner.runs import FIXED, process, saved


def run(tmp_path, **variables):
    arguments = ("run", saved(tmp_path, FIXED), "--json", "--workers", 1, "--out", tmp_path / "out")
    with process(*arguments, env=os.environ | variables) as child:
        output, errors = child.communicate(timeout=240)
    return child.returncode, output, errors


def test_a_first_run_under_native_and_with_the_jit_disabled_gives_the_usual_numbers(tmp_path):
    cache = str(tmp_path / "cache")
    status, output, errors = run(
        tmp_path, NUMBA_CPU_NAME="native", NUMBA_DISABLE_JIT="1", RARECLI_CACHE=cache
    )
    assert status == 0, errors
    (usual,) = rarecli.run(FIXED, workers=1).rows
    assert json.loads(output)["rows"][0]["estimate"] == usual.estimate


@pytest.mark.parametrize(
    ("name", "value"), [("NUMBA_CPU_NAME", "haswel"), ("NUMBA_CPU_FEATURES", "+avx3")]
)
def test_a_target_that_llvm_does_not_know_is_bad_input(tmp_path, name, value):
    status, _, errors = run(tmp_path, **{name: value})
    assert status == 2
    assert errors.startswith(f"error: {name}={value}: LLVM cannot compile for that.")
