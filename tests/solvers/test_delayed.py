"""`at` and `after` in discrete time cost no more states than the chain has."""

import math
import random

import pytest
from scipy import stats

from rarecli.errors import RunError
from rarecli.solvers.markov.hitting import with_clock
from rarecli.solvers.solve import solve
from tests.solvers.questions import ask, ctmc, dtmc, probability, walk

QUEUE = dtmc({"x": 0}, ("x < 30", 0.3, {"x": "x + 1"}), ("x > 0", 0.6, {"x": "x - 1"}))
TAIL = (2**-20 - 2**-31) / (1 - 2**-31)
"""The stationary probability of x >= 20."""


@pytest.mark.parametrize("steps", [10**5, 10**8])
def test_a_late_time_needs_only_the_states_of_the_chain(steps):
    found = probability(ask(QUEUE, target="x >= 20", at=steps), max_states=1000)
    assert found == pytest.approx(TAIL, rel=1e-6)
    mean = solve(ask(QUEUE, value="x", at=steps), max_states=1000).estimate
    assert mean == pytest.approx(1, rel=1e-6)


def test_a_late_window_needs_only_the_states_of_the_chain():
    problem = ask(QUEUE, target="x >= 20", after=10**5, horizon=10**5 + 1)
    assert probability(problem, max_states=1000) == pytest.approx(TAIL + 0.3 * 2**-20, rel=1e-6)
    problem = ask(QUEUE, target="x >= 20", after=10**5)
    assert probability(problem, max_states=1000) == pytest.approx(1)


def test_an_unbounded_chain_has_the_binomial_law_below_the_range_of_floats():
    problem = ask(walk(0.1, 0, kind=dtmc), target="x == 900", at=1000)
    found = solve(problem, max_states=200_000).log_probability
    assert found == pytest.approx(stats.binom.logpmf(900, 1000, 0.1), abs=1e-7)


def test_rounding_gives_a_periodic_chain_no_chance_to_stay_put():
    moves = [("x == 0", p, {"x": i + 1}) for i, p in enumerate([0.7, 0.2, 0.1])]
    model = dtmc({"x": 0}, *moves, ("x > 0", 1, {"x": 0}))
    assert probability(ask(model, target="x == 1", at=1001)) == pytest.approx(0.7)
    assert probability(ask(model, target="x == 0", at=1001)) == 0


def test_random_questions_agree_with_a_clock_in_the_state():
    draw, positive = random.Random(1), 0
    for _ in range(120):
        moves = [
            (f"x == {x}", chance, {"x": draw.randrange(7)})
            for x in range(7)
            for chance in draw.choice([[1], [0.5, 0.5], [0.2, 0.3], [0.1, 0.2, 0.7], []])
        ] or [(0, 1, {"x": 0})]
        after = draw.randint(1, 6)
        event = {"target": f"x {draw.choice(['==', '>=', '<='])} {draw.randrange(7)}"}
        event |= draw.choice([{"at": after}, {"after": after, "horizon": after + 3}])
        event |= draw.choice([{}, {"stop": f"x == {draw.randrange(7)}"}, {"stop": "x >= 4"}])
        event |= draw.choice([{}, {"value": "x - 2.3"}, {"observe": {"place": "x"}}])
        problem = ask(dtmc({"x": 0}, *moves), **event)
        found, expected = solve(problem), solve(with_clock(problem))
        assert found.estimate == pytest.approx(expected.estimate, rel=1e-9), event
        assert found.observed == pytest.approx(expected.observed), event
        positive += found.log_probability > -math.inf
    assert positive > 50


def test_a_fault_beyond_the_target_counts_only_if_a_path_passes_it_in_time():
    model = dtmc({"x": 0}, (1, "0.5 if x < 5 else 2", {"x": "x + 1"}))
    assert probability(ask(model, target="x == 4", after=4, horizon=500)) == pytest.approx(1)
    with pytest.raises(RunError, match="at x = 5"):
        solve(ask(model, target="x == 4", after=7, horizon=500))


@pytest.mark.parametrize("kind", [dtmc, ctmc])
def test_a_value_must_be_finite_at_its_time(kind):
    with pytest.raises(RunError, match=r"at x = 2, .*must be finite"):
        solve(ask(kind({"x": 0}, ("x < 3", 0.5, {"x": "x + 1"})), value="1 / (x - 2)", at=5))


def test_a_value_need_not_be_finite_before_its_time():
    problem = ask(walk(1, 0, kind=dtmc), value="1 / (x - 2)", at=6)
    assert solve(problem).estimate == pytest.approx(0.25)


def test_an_early_time_is_solved_in_a_chain_with_too_many_states():
    names = [f"x{i}" for i in range(12)]
    model = dtmc(dict.fromkeys(names, 0), *[(1, 0.05, {n: f"{n} + 1"}) for n in names])
    found = probability(ask(model, target="x0 == 2", at=2), max_states=20_000)
    assert found == pytest.approx(0.05**2)
