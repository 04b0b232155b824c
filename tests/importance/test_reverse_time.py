import math

import numpy as np
import pytest

from papers.level_profile import level_profile
from rarecli.config.importance_sections import ExactImportance, ReverseTime
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.importance import exact, reverse_time
from rarecli.solvers.refusal import Unsolvable
from tests.solvers.questions import ask, components, garvels, garvels_three, steady, tandem, walk


def fitted(problem, seed=1, paths=20_000):
    section = ReverseTime(kind="reverse_time", paths=paths)
    fit = reverse_time.fit(problem, section, np.random.default_rng(seed), 100_000)
    return reverse_time.express(problem, section, fit.arrays), fit


def profile(problem, importance):
    start = evaluate(importance, np.array([problem.model.start]))[0]
    return level_profile(problem, importance, np.arange(start + 1.5, 0, 1.5))


def cost(p, nu):
    """Stages × the asymptotic relative variance of fixed effort."""
    return len(p) * ((1 / p - 1).sum() + (nu / p[:-1]).sum())


@pytest.mark.verify
def test_reverse_time_beats_the_second_queue_tenfold_where_the_first_is_the_bottleneck():
    problem = garvels(2, 50)
    p, nu = profile(problem, fitted(problem)[0])
    assert nu.max() < 1
    assert 10 * cost(p, nu) < cost(*level_profile(problem, ex.variable(1), range(2, 50)))


@pytest.mark.verify
@pytest.mark.parametrize(
    "problem",
    [garvels(first, level) for first in (2, 3, 4) for level in (50, 75, 100)]
    + [garvels_three(level) for level in (10, 15, 20)],
)
def test_entrance_states_are_alike_on_every_row_of_garvels_tables(problem):
    assert profile(problem, fitted(problem)[0])[1].max() < 1


@pytest.mark.parametrize(
    "problem",
    [
        ask(
            tandem(3, [2, 6], capacity=[12, 12], when_full="drop"),
            target="x2 == 12",
            stop="x2 == 0",
        ),
        ask(tandem(1, [2, 3]), target="min(x1, x2) >= 12", stop="x1 + x2 == 0"),
        steady(tandem(1, [3, 2]), "x2 >= 15", recurrence="x2 <= 1"),
        components(6, 1e-4, 5),
    ],
)
def test_reverse_time_is_close_to_the_exact_table(problem):
    section = ExactImportance(kind="exact")
    arrays = exact.fit(problem, section, np.random.default_rng(0), 100_000).arrays
    sides = [2] * 6 if len(problem.variables) == 6 else [12, 11]
    states = np.indices(sides).reshape(len(sides), -1).T + (len(sides) == 2) * 1.0
    expected = evaluate(exact.express(problem, section, arrays), states)
    assert evaluate(fitted(problem)[0], states) == pytest.approx(expected, abs=0.4)


def test_reverse_time_is_a_simulation_that_a_seed_repeats():
    first, again, other = (fitted(garvels(3, 20), seed, paths=500)[1] for seed in (1, 1, 2))
    assert np.array_equal(first.arrays["values"], again.arrays["values"])
    assert not np.array_equal(first.arrays["values"], other.arrays["values"])
    assert first.steps > 500
    assert first.log_exact is None


def test_states_that_a_few_paths_never_visit_get_finite_values_below_the_targets():
    values = fitted(garvels(2, 50), paths=3)[1].arrays["values"]
    assert ((values > -math.inf) & (values <= 0)).all()


def test_reverse_time_refuses_a_horizon_and_a_chain_with_no_stationary_law():
    section = ReverseTime(kind="reverse_time")
    assert "horizon" in reverse_time.misfit(ask(walk(1, 2), target="x > 9", horizon=5), section)
    with pytest.raises(Unsolvable):
        fitted(ask(walk("x > 0", "2 * (x > 0)", start=1), target="x >= 9"))
