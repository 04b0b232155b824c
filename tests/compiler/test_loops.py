"""The kernels that loop over tables, against the interpreter and against one step's exact law."""

import numpy as np
import pytest
from scipy import stats

from rarecli.compiler.choice import MANY_TRANSITIONS
from rarecli.compiler.llvm.codegen import generate
from rarecli.compiler.step import programs
from rarecli.compiler.step.defensive_mixture import DefensiveMixture
from rarecli.compiler.step.jumps import Tilt
from rarecli.compiler.step.programs import KernelOptions
from rarecli.engine.meter import Meter
from rarecli.engine.simulator import Simulator
from rarecli.errors import RunError
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from tests.compiler.running import compiled, simulator

SIZE = MANY_TRANSITIONS // 4
PATHS = 200_000


def ring(kind="ctmc", size=SIZE, extra=(), **event):
    """Transitions of several shapes, with each form of update: step, constant, swap and formula."""
    key, scale = ("rate", 1) if kind == "ctmc" else ("probability", 1e-3)
    here, there = "x[i]", "x[(i + 1) % n]"
    moves = [
        (f"{here} > 0", f"{here} * (1 + i / n)", {here: f"{here} - 1", there: f"{there} + 1"}),
        (f"{here} != {there}", "speed", {here: there, there: here}),
        (f"{here} >= 2 and y < 9", "0.5", {here: "0", "y": f"min(y + {here}, 5)"}),
        ("y >= 0", f"1 / (1 + {here})", {here: f"{here} + jump"}),
    ]
    transitions = [
        {"for": "i in range(n)", "when": when, key: f"{scale} * {rate}", "set": updates}
        for when, rate, updates in moves
    ]
    state = {"x": [i * i % 5 for i in range(size)], "y": 2, "idle": 7}
    return {
        "parameters": {"n": size, "speed": 0.7, "jump": 3},
        "model": {"kind": kind, "state": state, "transitions": [*transitions, *extra]},
        "event": {"target": "y > 5", **event},
    }


def law_of_a_step(model, counts_steps):
    start = np.array([model.start])
    rates = {}
    for move in model.transitions:
        state = start[0].copy()
        for index, value in move.updates:
            state[index] = evaluate(value, start)[0]
        rates[tuple(state)] = rates.get(tuple(state), 0) + evaluate(move.enabled_rate, start)[0]
    if counts_steps:
        rates[model.start] = rates.get(model.start, 0) + 1 - sum(rates.values())
    return {state: rate / sum(rates.values()) for state, rate in rates.items() if rate}


IMPORTANCE = ex.total(ex.variable(i) * (i / 40) for i in range(SIZE))
KERNEL_OPTIONS = {
    "plain": KernelOptions(),
    "stretched": KernelOptions(defensive_mixture=DefensiveMixture(0.3)),
    "balanced": KernelOptions(tilt=Tilt()),
    "tilted": KernelOptions(
        IMPORTANCE, Tilt(target_importance=ex.number(5, "top"), mixture_weight=0.03)
    ),
}


@pytest.mark.parametrize("kind", ["ctmc", "dtmc"])
@pytest.mark.parametrize("options", KERNEL_OPTIONS)
def test_a_weighted_step_of_a_large_model_has_the_true_law_under_each_sampling(kind, options):
    problem = simulator(ring(kind, horizon=1000)).problem
    assert programs.path_program(problem, KERNEL_OPTIONS[options]).rolled
    running = Simulator(problem, KERNEL_OPTIONS[options], np.random.default_rng(1), Meter())
    ends = running.stride(running.start(PATHS), 1).climbed
    rows = np.ascontiguousarray(ends.states).view(f"V{8 * (SIZE + 2)}").ravel()
    _, firsts, which = np.unique(rows, return_index=True, return_inverse=True)
    states = [tuple(state) for state in ends.states[firsts]]
    law, weights = law_of_a_step(problem.model, kind == "dtmc"), np.exp(ends.log_weights)
    assert set(states) == set(law)
    misses = np.bincount(which, weights) - [law[state] for state in states]
    assert np.abs(misses / np.sqrt(np.bincount(which, weights**2))).max() < 4


def test_paths_that_have_ended_are_left_as_they_are():
    running = simulator(ring(target="y == 5 and x[0] == 0"))
    hits = running.advance(running.start(5000)).hits
    assert len(hits) == 5000
    assert (hits.states[:, [0, SIZE, SIZE + 1]] == [0, 5, 7]).all()


@pytest.mark.parametrize("event", [{"at": 0.3}, {"horizon": 0.3}])
@pytest.mark.parametrize("rate", ["1", "2 * t / 0.3"])
def test_independent_components_of_a_large_model_fail_with_the_exact_probability(event, rate):
    move = {"for": "i in range(70)", "when": "x[i] == 0", "rate": rate, "set": {"x[i]": 1}}
    model = {"kind": "ctmc", "state": {"x": {"size": 70, "value": 0}}, "transitions": [move]}
    running = simulator({"model": model, "event": {"target": "x[3] + x[69] == 2", **event}})
    share = len(running.advance(running.start(20_000)).hits) / 20_000
    exact = (1 - np.exp(-0.3)) ** 2
    assert abs(share - exact) < 4 * np.sqrt(exact * (1 - exact) / 20_000)


def test_a_negative_rate_is_reported_with_the_state_that_has_it():
    running = simulator(ring(extra=[{"rate": "4.5 - y", "set": {"x[0]": "x[0] + 1"}}]))
    with pytest.raises(RunError, match=r"the rate is -0\.5"):
        running.advance(running.start(100))


def test_the_code_does_not_grow_with_the_model():
    def lines(size):
        problem = simulator(ring(size=size)).problem
        return generate(programs.path_program(problem, KernelOptions())).count("\n")

    assert lines(8 * SIZE) < 1.2 * lines(SIZE)


def random_formula(rng):
    """Chains of every length, whose terms repeat a few shapes and share their parts."""
    pool = [ex.variable(i) for i in range(6)]
    table = ex.Table(rng.normal(size=4))
    shapes = [
        lambda a, b, k: a * k - b,
        lambda a, b, k: ex.where(a < k, b, k),
        lambda a, b, k: (a <= b) | ~(b > k),
        lambda a, b, k: ex.apply("pow", a, int(rng.integers(2, 4))) + ex.lookup(table, b),
        lambda a, b, k: a & b,
        lambda a, b, k: a,
    ]
    joins = [
        ex.total,
        lambda terms: ex.linear(rng.normal(size=len(terms)), terms, ex.ONE, str(rng.random())),
        lambda terms: ex.minimum(*terms),
        lambda terms: ex.maximum(*terms),
        lambda terms: ex.any_of(term > 3 for term in terms),
        lambda terms: ex.all_of(term < 3 for term in terms),
    ]
    for join in rng.permutation(joins * 2):
        terms = []
        for shape in rng.choice(shapes, 2):
            for _ in range(rng.choice([1, 3, 7, 20])):
                label = rng.choice([None, str(rng.random())])
                terms.append(shape(*rng.choice(pool, 2), ex.number(rng.normal(), label)))
        pool += [ex.apply("tanh", join(terms))]
    return ex.total(pool)


@pytest.mark.parametrize("seed", range(8))
def test_a_formula_in_loops_agrees_with_the_interpreter(seed):
    rng = np.random.default_rng(seed)
    formula, states = random_formula(rng), rng.normal(size=(50, 6))
    found = compiled(formula, states, large=True)
    np.testing.assert_allclose(found, evaluate(formula, states), rtol=1e-9)


@pytest.mark.parametrize("count", [64, 67, 128, 301])
def test_each_transition_is_found_by_its_rate_and_makes_all_of_its_changes(count):
    """Every seventh is disabled, and they change from one variable to eleven."""
    rates = np.array([(i % 7) * (1 + i % 3) for i in range(count)], dtype=float)
    moves = [
        {
            "rate": f"{rate} * volume * (1 + which) / 8 / volume",
            "set": {"which": i + 1, **{f"x[{k}]": f"x[{k}] + 1" for k in range(i % 11)}},
        }
        for i, rate in enumerate(rates)
    ]
    model = {"kind": "ctmc", "state": {"which": 0, "x": [0] * 10}, "transitions": moves}
    event = {"target": "which < 0", "horizon": 1e9}
    running = simulator({"parameters": {"volume": 3}, "model": model, "event": event})
    ends = running.stride(running.start(PATHS), 1).climbed
    taken, shares = ends.states[:, 0].astype(int) - 1, rates / rates.sum()
    assert (ends.states[:, 1:] == (np.arange(10) < taken[:, None] % 11)).all()
    counts = np.bincount(taken, minlength=count)
    assert not counts[rates == 0].any()
    assert stats.chisquare(counts[rates > 0], PATHS * shares[rates > 0]).pvalue > 1e-4
    assert abs(ends.times.mean() * rates.sum() / 8 - 1) < 4 / np.sqrt(PATHS)


TERMS = {
    "two leaves": "x[i] * x[i + 1]",
    "one leaf": "-x[i]",
    "a mask": "not x[i] >= 3",
    "a bare variable": "x[i]",
}


@pytest.mark.parametrize("fixed", [slice(0, 10), slice(30, 41)], ids=["first", "last"])
@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("fold", ["sum", "max"])
def test_a_long_fold_may_mix_variables_that_jump_with_those_that_never_do(fold, term, fixed):
    moving = sorted(set(range(41)) - set(range(41)[fixed]))
    moves = [
        {"for": f"i in {moving}", "rate": 1, "set": {"x[i]": f"x[i] + {by}"}} for by in (1, 2, 9)
    ]
    model = {"kind": "ctmc", "state": {"x": [1 + i % 4 for i in range(41)]}, "transitions": moves}
    formula = f"{fold}({TERMS[term]} for i in range(40))"
    running = simulator({"model": model, "event": {"target": "x[20] < 0", "horizon": 1e9}}, formula)
    ends = running.stride(running.start(100), 3).climbed
    expected = evaluate(running.problem.scope.parse(formula, ()), ends.states)
    np.testing.assert_allclose(ends.values, expected)
