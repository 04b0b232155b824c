"""Compiled kernels, against NumPy and the interpreter, and what their code may contain."""

import math
import os
import platform
import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarecli.compiler.llvm import cache
from rarecli.compiler.llvm.codegen import generate
from rarecli.compiler.step import programs
from rarecli.compiler.step.programs import KernelOptions
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.syntax.parser import parse
from rarecli.expressions.syntax.tokens import FormulaError
from tests.answers import estimate, ruin, tandem
from tests.compiler.running import compiled, simulator

NAMES = {"a": ex.variable(0), "b": ex.variable(1), "k": ex.number(2.5, "k")}
RNG = np.random.default_rng(1)
SPECIAL = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    math.inf,
    -math.inf,
    math.nan,
    5e-324,
    1e-310,
    1.7e308,
    709.7,
    710,
    -745,
]


@pytest.mark.parametrize("name", ["exp", "log", "tanh", "sqrt", "sin", "cos", "floor", "ceil"])
def test_function_matches_numpy_over_the_whole_range(name):
    wide = np.exp(RNG.uniform(-700, 700, 20_000)) * RNG.choice([-1, 1], 20_000)
    near_one = 1 + RNG.normal(size=5000) * 1e-6
    x = np.concatenate(
        [SPECIAL, wide, near_one, RNG.normal(size=20_000), RNG.uniform(-750, 750, 20_000)]
    )
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    found = compiled(ex.apply(name, ex.variable(0)), x[:, None])
    np.testing.assert_allclose(found, expected, rtol=2e-15, atol=1e-323)


def formulas():
    leaves = st.sampled_from(["a", "b", "k", "0", "1", "2", "0.5", "-3"])
    operators = st.sampled_from(["+", "-", "*", "<", "<=", ">", "==", "!=", "and", "or"])

    def grow(inner):
        return st.one_of(
            st.builds("({} {} {})".format, inner, operators, inner),
            st.builds(
                "({} {} (1 + abs({})))".format, inner, st.sampled_from(["/", "//", "%"]), inner
            ),
            st.builds("({} if {} else {})".format, inner, inner, inner),
            st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner),
            st.builds(
                "({}({}))".format, st.sampled_from(["not ", "-", "abs", "floor", "ceil"]), inner
            ),
            st.builds("({})^2".format, inner),
        )

    return st.recursive(leaves, grow, max_leaves=12)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(formulas())
def test_compiled_expression_agrees_with_the_interpreter(text):
    states = np.array([(a, b) for a in (-2, 0, 1, 2.5, 7) for b in (-1.5, 0, 1, 2)], dtype=float)
    try:
        node = parse(text, NAMES)
    except FormulaError:
        return
    np.testing.assert_allclose(compiled(node, states), evaluate(node, states), rtol=1e-13)


@pytest.mark.parametrize("text", ["a^b", "a^-3", "a^0", "a^7", "2^a", "a^k", "a^0.5"])
def test_powers_agree_with_the_interpreter(text):
    states = np.array([(a, b) for a in (-2, 0, 1, 3.5) for b in (-2, 0, 0.5, 3)], dtype=float)
    node = parse(text, NAMES)
    np.testing.assert_allclose(compiled(node, states), evaluate(node, states), rtol=1e-14)


def test_lookup_stays_inside_its_table():
    first, second = ex.Table(np.array([5.0, 6, 7])), ex.Table(np.array([10.0, 20]))
    node = ex.lookup(first, ex.variable(0)) + ex.lookup(second, ex.variable(0))
    x = np.array([-1e300, -1, 0, 1, 2, 3, 1e300, math.nan])
    assert compiled(node, x[:, None]).tolist() == [15, 15, 15, 26, 27, 27, 27, 15]


def test_rows_of_a_sweep_share_one_kernel():
    settings = {"method": {"kind": "fixed_effort", "effort": 100}, "budget": {"replications": 2}}
    settings["audit"] = False  # Its exploration has its own kernel, which only some rows need.
    estimate(tandem(10).config, **settings)
    before = cache.COMPILATION.count
    rows = [
        estimate(tandem(10).config, L=top, model__arrival=top / 10, **settings)
        for top in (11, 12, 13)
    ]
    assert cache.COMPILATION.count == before
    assert len({row.estimate for row in rows}) == 3


def test_no_text_of_the_user_reaches_the_generated_code():
    config = ruin(5).config | {"parameters": {"secret": 5}}
    config["model"]["transitions"][0]["name"] = "call void @abort()"
    config["event"]["target"] = "x >= secret"
    text = generate(programs.path_program(simulator(config).problem, KernelOptions(ex.variable(0))))
    assert "define i64 @sweep" in text
    assert "abort" not in text
    assert "secret" not in text


@pytest.mark.skipif(platform.machine() != "x86_64", reason="It reads x86 assembly.")
@pytest.mark.parametrize(("processor", "register"), [("haswell", "ymm"), ("skylake-avx512", "zmm")])
def test_steps_are_vector_instructions_on_other_processors(processor, register):
    script = """
import rarecli
from rarecli.expressions import tree as ex
from rarecli.compiler.llvm import codegen, machine
from rarecli.compiler.step import programs
from rarecli.questions.building import build_problem
for name in ("tandem", "birth_death", "ou10", "climate"):
    problem = build_problem(rarecli.load(f"configs/{name}.yaml").cases[0])
    program = programs.path_program(problem, programs.KernelOptions(ex.variable(0)))
    print(machine.assembly(codegen.generate(program)), "=====")
"""
    environment = os.environ | {"NUMBA_CPU_NAME": processor}
    output = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True
    )
    kernels = output.stdout.split("=====")[:-1]
    assert len(kernels) == 4
    for assembly in kernels:
        assert re.search(rf"v(add|mul)pd.*%{register}", assembly)
        assert not re.search(r"\bv(add|sub|mul|div|sqrt|fmadd\d+)sd\b|\bcall", assembly)
