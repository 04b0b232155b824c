import math

import numpy as np
import pytest
from scipy import stats

from rarecli.config.importance_sections import ExactImportance
from rarecli.expressions.interpreter import evaluate
from rarecli.importance import exact
from rarecli.solvers.markov.state_space import fire
from tests.solvers.questions import ask, components, ctmc, dtmc, garvels, ou, steady, tandem, walk

SECTION = ExactImportance(kind="exact")


def fitted(problem):
    fit = exact.fit(problem, SECTION, np.random.default_rng(0), 100_000)
    formula = exact.express(problem, SECTION, fit.arrays)

    def importance(states, time=0.0):
        states = np.reshape(states, (-1, len(problem.variables))).astype(float)
        return evaluate(formula, states, time)

    return importance, fit


def test_the_table_is_the_log_of_the_ruin_probability():
    importance, fit = fitted(ask(walk(1, 2, start=1), target="x >= 30", stop="x == 0"))
    coins = np.arange(1, 31)
    assert importance(coins) == pytest.approx(np.log((2.0**coins - 1) / (2**30 - 1)))
    assert fit.log_exact == pytest.approx(-math.log(2**30 - 1))
    assert -np.inf < importance(0)[0] < fit.log_exact - 10


def test_a_start_inside_the_stop_set_has_its_true_value():
    importance, _ = fitted(garvels(2, 50))
    assert importance([1, 0]) == pytest.approx(math.log(1.031178e-26), abs=1e-6)


def test_tilting_by_the_exact_table_keeps_the_total_rate_in_every_state():
    problem = components(12, 1e-4, 7)
    importance, _ = fitted(problem)
    states = np.indices([2] * 12).reshape(12, -1).T.astype(float)
    states = states[(states.sum(axis=1) >= 2) & (states.sum(axis=1) < 7)]
    plain, tilted = np.zeros(len(states)), np.zeros(len(states))
    for transition in problem.model.transitions:
        rows, rate, landing = fire(transition, states)
        plain[rows] += rate
        tilted[rows] += rate * np.exp(importance(landing) - importance(states[rows]))
    assert tilted == pytest.approx(plain, rel=1e-9)


def test_a_truncated_table_neither_sags_at_its_edge_nor_peaks_beyond():
    event = {"target": "x2 >= 30", "stop": "x1 + x2 == 0"}
    importance, fit = fitted(ask(tandem(1, [4, 2]), **event))
    wide, _ = fitted(ask(tandem(1, [4, 2], capacity=[300, "inf"]), **event))
    edge = fit.arrays["shape"][0] - 1
    states = [[x1, x2] for x1 in (3, edge - 1, edge) for x2 in (0, 10, 29)]
    assert edge < 200
    assert importance(states) == pytest.approx(wide(states), abs=1e-3)
    assert importance([10**6, 10]) == importance([edge, 10])


def test_a_region_that_cannot_reach_the_target_stays_low():
    model = ctmc(
        {"x": 0, "safe": 0},
        (1, 1, {"x": "x + 1"}),
        ("x > 0", 2, {"x": "x - 1"}),
        (1, 0.1, {"safe": 1}),
    )
    importance, fit = fitted(ask(model, target="x >= 20 and not safe"))
    assert importance([[19, 1], [5000, 1]]).max() < fit.log_exact


@pytest.mark.parametrize("left", [10, 7.3, 1, 0.05, 1e-3, 1e-7])
def test_the_exact_table_follows_the_time_left_down_to_nothing(left):
    importance, _ = fitted(ask(walk(1, 0), target="x >= 30", horizon=10))
    counts = np.array([0, 15, 29])
    expected = stats.poisson.logsf(29 - counts, left)
    assert importance(counts, 10 - left) == pytest.approx(expected, rel=0.005, abs=0.02)
    assert np.isfinite(importance(counts, 10.0)).all()


@pytest.mark.parametrize("horizon", [40, 20_000])
def test_in_discrete_time_the_last_steps_are_exact(horizon):
    chance = 2 / horizon
    importance, _ = fitted(ask(walk(chance, 0, kind=dtmc), target="x >= 20", horizon=horizon))
    for left, tolerance in ((3, 1e-9), (17, 1e-9), (horizon // 2 + 1, 0.02), (horizon, 0.02)):
        expected = stats.binom.logsf(2, left, chance)
        assert importance(17, horizon - left) == pytest.approx(expected, abs=tolerance)
    assert -np.inf < importance(17, horizon - 2)[0] < importance(17, horizon - 3)[0] - 10


def test_a_stiff_chain_over_a_long_mission_has_time_slices():
    model = ctmc({"x": 0}, (1, "(2 - x) * 1e-6", {"x": "x + 1"}), ("x", 1, {"x": "x - 1"}))
    importance, _ = fitted(ask(model, target="x == 2", horizon=1e7))
    assert np.exp(importance([0, 1], 9e6)) == pytest.approx([2e-6, 3e-6], rel=0.005)


def test_a_chain_that_reads_the_time_is_tabulated_over_it():
    model = dtmc({"x": 0}, (1, "1 / (t + 2)", {"x": "x + 1"}))
    importance, _ = fitted(ask(model, target="x >= 1", horizon=9))
    assert np.exp(importance([0, 0], np.array([0.0, 6]))) == pytest.approx([0.9, 0.3])


def test_in_steady_state_the_table_is_the_chance_of_a_hit_before_the_next_entry():
    importance, fit = fitted(steady(tandem(1, [2]), "x1 >= 20", recurrence="x1 <= 2"))
    assert np.exp(importance([0, 3, 10])) * (2**18 - 1) == pytest.approx([1, 1, 255])
    assert fit.log_exact == pytest.approx(20 * math.log(0.5))
    ring = ctmc({"x": 0}, (1, 1, {"x": "x + 1 if x < 3 else 0"}), ("x == 1", 3, {"x": 3}))
    importance, _ = fitted(steady(ring, "x >= 2", recurrence="x == 3"))
    assert np.exp(importance(1)) == pytest.approx(0.25)


def test_the_exact_importance_does_not_fit_a_real_valued_model():
    assert "jump model" in exact.misfit(steady(ou(1), "x1 >= 3"), SECTION)
