"""Threads of one process, as on a Dask worker, must not disturb each other."""

import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import rarecli
from rarecli.blas import one_blas_thread
from rarecli.compiler.llvm.cache import COMPILATION, compiling
from rarecli.expressions import tree as ex
from tests.runner.runs import QUEUE, numbers, saved, walk

SCRATCHY = """\
import time

import numpy as np
import space

OWN = {}


class Walk:
    variables = ("x",)

    def start(self, count, rng):
        return np.ones((count, 1))

    def step(self, states, rng):
        self.states, OWN["draws"], space.size = states, rng.random(states.shape), len(states)
        time.sleep(1e-5)
        return (self.states + np.where(OWN["draws"] < 0.3, 1, -1))[: space.size]
"""


def scratchy(folder):
    """A model with scratch space in its instance, in its module and in one that it imports."""
    config = saved(folder, walk(folder))
    (folder / "walk.py").write_text(SCRATCHY)
    (folder / "space.py").write_text("size = 0")
    return config


@pytest.fixture
def together():
    """Call a function in four threads at once, which take turns as often as they can."""
    barrier, usual = threading.Barrier(4), sys.getswitchinterval()

    def call(function):
        barrier.wait(60)
        return function()

    sys.setswitchinterval(1e-6)
    with ThreadPoolExecutor(4) as threads:
        yield lambda function: list(threads.map(call, [function] * 4))
    sys.setswitchinterval(usual)


def test_threads_that_unpickle_one_formula_get_the_same_nodes(together):
    for turn in range(10):
        packed = pickle.dumps(sum(ex.number(i, f"{turn}") * ex.variable(i) for i in range(500)))
        first, *others = together(lambda packed=packed: pickle.loads(packed))
        assert all(other is first for other in others)


def test_threads_do_not_share_a_python_models_scratch_space(tmp_path, together):
    experiment = rarecli.load(scratchy(tmp_path))
    alone = numbers(rarecli.run(experiment, workers=1))
    assert together(lambda: numbers(rarecli.run(experiment, workers=1))) == [alone] * 4


def test_runs_in_four_threads_give_the_numbers_of_one(together):
    config = QUEUE | {"importance": "x2 + x1 / 3 + min(x1, x2) / 7", "method": "weight_windows"}
    config |= {"budget": {"replications": 3}}
    found = together(lambda: numbers(rarecli.run(config, workers=1)))
    assert found == [numbers(rarecli.run(config, workers=1))] * 4


def test_one_threads_compilation_does_not_stop_the_clock_of_another(together):
    def compile_nothing():
        with compiling():
            return COMPILATION

    before = COMPILATION.seconds
    together(compile_nothing)
    assert COMPILATION.seconds == before


def test_blas_keeps_to_one_thread_until_the_last_user_is_done():
    def threads():
        return {library["num_threads"] for library in threadpool_info()}

    with threadpool_limits(2):
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert threads() <= {1}
        second.__exit__(None, None, None)
        assert threads() == before
