import math

import numpy as np
import pytest
from scipy import special, stats

from rarecli.solvers.solve import solve
from tests.solvers.questions import ask, ctmc, dtmc, probability, walk


@pytest.mark.parametrize("count", [5, 120, 600])
def test_a_poisson_process_has_the_poisson_tail(count):
    problem = ask(walk(2, 0), target=f"x >= {count}", horizon=1.5)
    expected = special.logsumexp(stats.poisson.logpmf(np.arange(count, count + 200), 3))
    assert solve(problem).log_probability == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("steps", "count"), [(50, 50), (300, 40), (1000, 900), (10**6, 3)])
def test_counted_successes_have_the_binomial_tail(steps, count):
    chance = 10 / steps if steps < 10**6 else 1e-9
    problem = ask(walk(chance, 0, kind=dtmc), target=f"x >= {count}", horizon=steps)
    expected = special.logsumexp(stats.binom.logpmf(np.arange(count, count + 200), steps, chance))
    assert solve(problem).log_probability == pytest.approx(expected, abs=1e-7)


def test_a_stiff_pair_over_a_long_mission_has_its_closed_form():
    fail, horizon = 1e-6, 1e8
    model = ctmc({"x": 0}, (1, f"(2 - x) * {fail}", {"x": "x + 1"}), ("x", 1, {"x": "x - 1"}))
    fast = (1 + 3 * fail + math.sqrt((1 + 3 * fail) ** 2 - 8 * fail**2)) / 2
    slow = 2 * fail**2 / fast
    expected = (-fast * math.expm1(-slow * horizon) - slow) / (fast - slow)
    found = probability(ask(model, target="x == 2", horizon=horizon), max_states=100_000)
    assert found == pytest.approx(expected, rel=1e-6)


def test_an_unbounded_walk_obeys_the_reflection_principle():
    found = probability(ask(walk(50, 50), target="x >= 120", horizon=4))
    law = stats.skellam(200, 200)
    assert found == pytest.approx(2 * law.sf(120) + law.pmf(120), rel=1e-6)


def test_probabilities_may_read_the_time():
    model = dtmc({"x": 0}, (1, "1 / (t + 2)", {"x": "x + 1"}))
    solution = solve(ask(model, target="x >= 1", horizon=9, observe={"when": "t"}))
    assert math.exp(solution.log_probability) == pytest.approx(0.9)
    assert solution.observed["when"] == pytest.approx(sum(1 / (t + 1) for t in range(1, 10)) / 0.9)


def test_target_and_stop_may_read_the_time():
    coin = walk(0.25, 0, kind=dtmc)
    found = probability(ask(coin, target="x >= 6 and t == 10", horizon=20))
    assert found == pytest.approx(stats.binom.sf(5, 10, 0.25))
    found = probability(ask(coin, target="x >= 6", stop="t >= 12"))
    assert found == pytest.approx(stats.binom.sf(5, 12, 0.25))


def test_a_horizon_of_zero_allows_only_a_hit_at_the_start():
    assert probability(ask(walk(1, 1), target="x >= 1", horizon=0)) == 0
    assert probability(ask(walk(1, 1), target="x >= 0", horizon=0)) == 1
