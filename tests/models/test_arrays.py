"""Arrays, loops and definitions mean what they would if they were written out."""

import math

import numpy as np
import pytest
from scipy import stats

import rarecli
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.syntax.parser import parse
from rarecli.questions.building import build_problem
from rarecli.runner.checkpoint import change_of_question, question_of
from tests.answers import agrees, estimate
from tests.compiler.running import compiled

X, W = [3.0, 0.0, 2.0], [[1.0, 2.0], [3.0, 4.0], [5.0, 7.0]]
NAMES = {
    "x": tuple(map(ex.variable, range(3))),
    "w": tuple(tuple(map(ex.number, row)) for row in W),
}


def exact(config, **settings):
    return rarecli.exact(rarecli.load(config, settings)).rows[0]


@pytest.mark.parametrize(
    "text",
    [
        "sum(x) + min(x) + 10 * max(x) + len(w)",
        "any(x) + 2 * all(x)",
        "sum(w[i][j] * x[i] for i in range(3) for j in range(2) if i != j)",
        "sum(x[i - 1] if i > 0 else 9 for i in range(3))",
        "max(sum(v for v in row) for row in w)",
        "all(v > 0 for v in x if 1 > 2) + sum(i for i in range(5, 0, -2))",
        "[2 * v for v in x][2] + [4, 5][1]",
    ],
)
def test_a_formula_means_what_it_does_in_python(text):
    assert evaluate(parse(text, NAMES), np.array([X]))[0] == eval(text, {"x": X, "w": W})


def test_operations_on_arrays_go_element_by_element():
    node = parse("sum(2 * x * [1, 5, 7] + (x > 0)) + sum(max(x, 1))", NAMES)
    assert evaluate(node, np.array([X]))[0] == 42


def test_an_index_into_a_list_may_be_a_variable():
    states = np.array([[i, j, 0] for i in (0, 1, 2, 3, -1, 0.5) for j in (0, 1)], dtype=float)
    expected = [*np.ravel(W), *[math.nan] * 6]
    np.testing.assert_array_equal(compiled(parse("w[x[0]][x[1]]", NAMES), states), expected)


def components(n):
    fails = {"for": "i in range(n)", "when": "down[i] == 0", "rate": "rates[i]"}
    return {
        "parameters": {"n": n, "rates": "[0.002 * (1 + i / 10) for i in range(n)]"},
        "define": {"broken": "sum(down)", "most": "n * 3 // 8", "T": "most * 0 + 10"},
        "model": {
            "kind": "ctmc",
            "state": {"down": {"size": "n", "value": 0}},
            "transitions": [{**fails, "name": "fails", "set": {"down[i]": 1}}],
        },
        "event": {"target": "broken >= most", "horizon": "T"},
    }


def chance_of_failures(n):
    law = np.ones(1)
    for p in -np.expm1(-0.02 * (1 + np.arange(n) / 10)):
        law = np.convolve(law, [1 - p, p])
    return law[n * 3 // 8 :].sum()


def test_an_unrolled_chain_is_solved_and_described_by_its_names():
    row = exact(components(8))
    assert row.estimate == pytest.approx(chance_of_failures(8), rel=1e-7)
    assert all(text in row.question for text in ("down[3]", "fails[3]", "broken >= 3"))


@pytest.mark.verify
def test_the_failure_probability_of_forty_components_is_right_and_trusted():
    row = estimate(components(40), budget={"relative_error": 0.04})
    assert agrees(row, chance_of_failures(40), 0.04) and row.trusted


def test_a_changed_definition_or_list_is_another_question():
    def question(**settings):
        (case,) = rarecli.load(components(8), settings).cases
        return question_of(case, build_problem(case), 1)

    for key, value in [("define.broken", "down[0]"), ("rates", [1] * 8)]:
        assert key in change_of_question(question(), question(**{key: value}))


def test_a_list_can_be_swept():
    config = components(3) | {"sweep": {"rates": [[1, 0, 0], [0, 0.1, 0.1]]}}
    rows = rarecli.exact(rarecli.load(config)).rows
    assert [row.estimate for row in rows] == pytest.approx([-math.expm1(-10), -math.expm1(-2)])
    assert rows[1].parameters["rates"] == [0, 0.1, 0.1]


def test_an_empty_list_is_no_value_for_a_variable():
    model = {"kind": "recursion", "state": {"x": 0}, "next": {"x": "x + steps"}}
    config = {"parameters": {"steps": []}, "model": model, "event": {"target": "x > 1", "at": 2}}
    with pytest.raises(rarecli.InputError, match="expected one value, found an array of 0"):
        rarecli.load(config)


def test_an_index_that_leaves_its_list_ends_the_run():
    up = {"rate": "speed[n]", "set": {"n": "n + 1"}}
    model = {"kind": "ctmc", "state": {"n": 0}, "transitions": [up]}
    config = {"parameters": {"speed": [1, 2]}, "model": model, "event": {"target": "n >= 5"}}
    with pytest.raises(rarecli.RunError, match=r"rate: at n = 2, the index 2 is out of range"):
        estimate(config, method="monte_carlo")


@pytest.mark.parametrize(
    "dynamics",
    [
        {"kind": "recursion", "draws": {"z": "normal(sd=s)"}, "next": {"x": "x + z"}},
        {"kind": "recursion", "draws": {"z": "normal(size=3)"}, "next": {"x[i]": "x[i] + step[i]"}},
        {"kind": "sde", "dt": 1, "diffusion": {"x[i]": "s[i] / (i > 0)", "x[0]": 1}},
    ],
)
def test_a_key_may_stand_for_every_element(dynamics):
    config = {
        "parameters": {"s": [1, 2, 2]},
        "define": {"step": "s * z"} if "x[i]" in dynamics.get("next", ()) else {},
        "model": {"state": {"x": [1, 0, -1]}, **dynamics},
        "event": {"target": "sum(x) >= 9", "at": 4},
    }
    row = estimate(config, method="monte_carlo", budget={"relative_error": 0.01})
    assert agrees(row, stats.norm.sf(1.5), 0.01)


def random_start(level, **event):
    model = {"kind": "sde", "state": {"x": "normal(sd=2)"}, "diffusion": {"x": 1}, "dt": 0.25}
    return {"model": model, "event": {"target": f"x >= {level}", **event}}


@pytest.mark.parametrize(("at", "sd"), [(0, 2), (5, 3)])
def test_a_start_may_be_drawn(at, sd):
    row = estimate(random_start(4, at=at), method="monte_carlo", budget={"relative_error": 0.02})
    assert agrees(row, stats.norm.sf(4 / sd), 0.02)


@pytest.mark.verify
def test_a_route_that_needs_a_rare_start_is_found():
    row = estimate(random_start(14, at=1), budget={"relative_error": 0.04})
    assert agrees(row, stats.norm.sf(14 / math.sqrt(5)), 0.04) and row.trusted
