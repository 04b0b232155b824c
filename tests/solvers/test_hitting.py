import math
from itertools import accumulate
from operator import mul
from pathlib import Path

import pytest

from rarecli.config.experiment import read_experiment
from rarecli.errors import RunError
from rarecli.questions.building import build_problem
from rarecli.solvers.refusal import Unsolvable
from rarecli.solvers.solve import solve
from tests.solvers.questions import (
    ask,
    components,
    ctmc,
    dtmc,
    garvels,
    garvels_three,
    probability,
    tandem,
    walk,
)

CONFIGS = Path(__file__).parents[2] / "configs"


def close(value, digits=6):
    return pytest.approx(value, rel=10.0**-digits, abs=0)


def ruin(odds):
    """The chance to climb from 1 past all the states with these odds of down to up, before 0."""
    return 1 / (1 + sum(accumulate(odds, mul)))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("tandem", [1.241763e-9]),
        ("birth_death", [2.985961e-7]),
        ("finite_buffers", [5.602364e-6, 3.147278e-7, 1.860151e-8, 1.138931e-9]),
        ("gamblers_ruin", [ruin([7 / 3] * 39)]),
    ],
)
def test_the_examples_have_their_known_answers(name, values):
    cases = read_experiment(CONFIGS / f"{name}.yaml").cases[: len(values)]
    assert [probability(build_problem(case)) for case in cases] == close(values)


@pytest.mark.parametrize(
    ("first", "values"),
    [
        (2, [1.031178e-26, 1.473009e-39, 2.348707e-52]),
        (3, [7.051614e-25, 6.859072e-37, 7.044182e-49]),
        (4, [1.758648e-24, 2.061379e-36, 2.428006e-48]),
    ],
)
def test_garvels_two_queue_tandems_have_their_known_probabilities(first, values):
    assert [probability(garvels(first, level)) for level in (50, 75, 100)] == close(values)


@pytest.mark.verify
def test_garvels_three_queue_tandem_has_its_known_probabilities():
    found = [probability(garvels_three(level)) for level in (10, 15, 20)]
    assert found == close([1.183296e-7, 2.329107e-11, 5.188343e-15])


@pytest.mark.verify
@pytest.mark.parametrize(
    ("rates", "head_start", "values"),
    [
        ((0.3, 0.36, 0.34), 0, [5.995501e-2, 1.527282e-3, 2.933059e-6]),
        ((0.1, 0.55, 0.35), 0.6, [1.999274e-5, 3.121609e-12, 1.820314e-23]),
        ((0.3, 0.33, 0.37), 0, [3.307174e-2, 7.163195e-5, 2.001348e-9]),
    ],
)
def test_the_tandems_of_the_decay_rate_scheme_have_their_known_probabilities(
    rates, head_start, values
):
    for level, value in zip((20, 50, 100), values, strict=True):
        model = tandem(rates[0], rates[1:], start=[round(head_start * level), 0])
        assert probability(ask(model, target=f"x2 >= {level}", stop="x1 + x2 == 0")) == close(value)


@pytest.mark.parametrize("service", [[2, 3], [3, 2]])
def test_glassermans_two_long_queues_have_their_known_probability(service):
    targets = [f"min(x1, x2) >= {k}" for k in (10, 20, 30, 40)]
    found = [probability(ask(tandem(1, service), target=t, stop="x1 + x2 == 0")) for t in targets]
    assert found == close([9.643691e-8, 1.595030e-15, 2.637889e-23, 4.362585e-31])


def test_overflow_of_the_total_population_has_its_known_probability():
    model, targets = tandem(1, [4.5, 4.5], start=[1, 0]), [f"x1 + x2 == {n}" for n in (20, 30, 50)]
    found = [probability(ask(model, target=target, stop="x1 + x2 == 0")) for target in targets]
    assert found == close([5.951121e-12, 2.634256e-18, 3.801225e-31])


@pytest.mark.parametrize("level", [200, 2000])
def test_the_log_probability_is_accurate_far_below_the_smallest_float(level):
    solution = solve(ask(walk(1, 10, start=1), target=f"x >= {level}", stop="x == 0"))
    assert solution.log_probability == pytest.approx(math.log(9) - level * math.log(10), abs=1e-8)
    assert not solution.truncated


def test_a_dozen_stiff_components_agree_with_the_chain_of_their_count():
    expected = ruin([down / ((12 - down) * 1e-6) for down in range(1, 9)])
    assert probability(components(12, 1e-6, 9), max_states=100_000) == close(expected, 9)


def test_a_race_between_two_rare_exits_keeps_its_digits():
    model = walk("1 if x >= 0 else 10", "1 if x <= 0 else 10")
    assert probability(ask(model, target="x >= 60", stop="x <= -40")) == close(1e-20, 9)


def test_a_chain_that_lingers_at_every_stage_keeps_its_digits():
    model = ctmc(
        {"x": 1, "phase": 0},
        (1, 1, {"phase": "1 - phase"}),
        ("phase == 1", 1e-14, {"x": "x + 1"}),
        ("phase == 1", 3e-14, {"x": "x - 1"}),
    )
    assert probability(ask(model, target="x >= 12", stop="x == 0")) == close(ruin([3] * 11), 8)


def test_a_state_that_all_others_reset_to_is_no_obstacle():
    model = ctmc({"x": 0}, (1, 999, {"x": "x + 1"}), (1, 0.5, {"x": 0}), ("x", 0.5, {"x": -1}))
    run = 0.999**3999  # From x = 1; a failed run is a reset or a miss with even odds.
    found = probability(ask(model, target="x >= 4000", stop="x < 0"))
    assert found == close(run / (run + (1 - run) / 2), 8)


def test_a_path_stops_on_entering_the_stop_set_unless_it_also_hits():
    assert probability(ask(walk(1, 2), target="x >= 0", stop="x == 0")) == 1
    assert probability(ask(walk(1, 2, 1), target="x == 2", stop="x != 1")) == close(1 / 3)
    # From inside {x ≤ 2} the queue is sure to reach 3, and only then can it be stopped.
    found = probability(ask(tandem(1, [2]), target="x1 >= 6", stop="x1 <= 2"))
    assert found == close(ruin([2] * 3))


def test_deadlocks_and_closed_classes_are_misses():
    model = ctmc(
        {"x": 0},
        ("x == 0", 1, {"x": 1}),
        ("x == 0", 2, {"x": 2}),
        ("x == 0", 5, {"x": 3}),
        ("x >= 3", 1, {"x": "7 - x"}),
    )
    assert probability(ask(model, target="x == 1")) == close(1 / 8)


@pytest.mark.parametrize("capacity", [5, "inf"])
def test_an_unreachable_target_has_probability_zero(capacity):
    model = tandem(1, [2, 2], capacity=[capacity, 5])
    assert probability(ask(model, target="x2 >= 6", stop="x1 + x2 == 0")) == 0


def test_a_path_that_drifts_away_is_a_miss():
    solution = solve(ask(walk(2, 1), target="x <= -30"))
    assert math.exp(solution.log_probability) == close(0.5**30)
    assert solution.truncated
    assert "settled" in solution.how


@pytest.mark.parametrize("far", ["x == 9000", "(x - 9000)^2 < 4", "abs(x - 9000) < 2"])
def test_a_likelier_branch_far_outside_the_first_truncation_is_found(far):
    assert probability(ask(walk(2, 1), target=f"x <= -5 or {far}")) == close(1)


def test_a_drift_that_turns_back_far_out_is_followed():
    logistic = walk("2 * x", "x + x^2 / 1000", start=1)
    assert probability(ask(logistic, target="x == 0")) == close(1)


def test_observe_gives_means_at_the_hit_and_leaves_out_time():
    observe = {"place": "x", "when": "t"}
    solution = solve(ask(walk(1, 2), target="abs(x) >= 2", observe=observe))
    assert solution.observed == {"place": close(2 * 0.2 - 2 * 0.8)}


def test_a_fault_counts_only_in_a_state_that_is_reached():
    model = dtmc({"x": 0}, (1, "0.5 + x / 20", {"x": "x + 1"}))
    with pytest.raises(RunError, match="x = 11"):
        solve(ask(model, target="x >= 15"))
    assert probability(ask(model, target="x >= 15", horizon=8)) == 0
    assert probability(ask(model, target="x >= 11")) == close(1)


@pytest.mark.parametrize(
    "problem",
    [
        ask(tandem(1, [3] * 8), target="x8 >= 20", stop="x8 == 0"),
        ask(tandem(1, [3] * 20), target="x20 >= 20", stop="x20 == 0"),
        ask(walk(1, 1, 1), target="x >= 1e9", stop="x == 0"),
        ask(walk(1, 1), target="x <= -5"),
        ask(tandem(1, [4, 2]), target="x2 >= 60", horizon=1e7),
        ask({"kind": "ou", "matrix": 1, "dt": 0.1}, target="x1 >= 3", horizon=1),
    ],
)
def test_a_problem_that_is_too_large_is_refused_with_advice(problem):
    with pytest.raises(Unsolvable, match="rarecli run"):
        solve(problem, max_states=30_000)
