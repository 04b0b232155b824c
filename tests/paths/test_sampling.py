import math

import numpy as np
import pytest
from scipy.stats import norm

import rarecli
from rarecli.engine.meter import SECOND
from rarecli.engine.particles import Particles
from rarecli.expressions import tree as ex
from rarecli.paths.sampling import PathSample, pooled, sample_paths
from rarecli.questions.building import build_problem
from rarecli.runner.piloting import plan_of

UP, DOWN, TOP = 1, 2, 8
QUEUE = {"kind": "tandem", "arrival": UP, "service": [DOWN], "start": [1]}
WALK = {
    "kind": "recursion",
    "state": {"x": 0},
    "draws": {"z": "normal()"},
    "next": {"x": "x + z - 0.3"},
}
RATES = np.eye(TOP - 1, k=1) * UP + np.eye(TOP - 1, k=-1) * DOWN
STAYS = np.linalg.inv((UP + DOWN) * np.eye(TOP - 1) - RATES)
"""The mean time at each length from 1 to TOP − 1 before the queue is empty or full, by start."""
SUCCESS = STAYS[:, -1] * UP


def problem_of(model, **event):
    return build_problem(rarecli.load({"model": model, "event": event}).cases[0])


def sample_of(model, **event):
    return sample_paths(problem_of(model, **event), 1, 0)


@pytest.fixture(scope="module", params=[False, True], ids=["usual strides", "short strides"])
def sample(request):
    problem = problem_of(QUEUE, target=f"x1 >= {TOP}", stop="x1 == 0")
    return sample_paths(problem, 1, 0, short_strides=request.param)


def test_a_path_runs_from_the_start_to_its_first_hit(sample):
    for path in sample.paths:
        lengths = path.states[:, 0]
        assert lengths[0] == 1 and lengths[-1] == TOP
        assert lengths.min() > 0 and lengths[:-1].max() < TOP
        assert path.times[0] == 0 and (np.diff(path.times) > 0).all()


def test_paths_take_the_exact_mean_time_of_those_that_hit(sample):
    times = np.array([path.times[-1] for path in sample.paths])
    weights = np.bincount(sample.runs, sample.shares)
    means = np.bincount(sample.runs, times * sample.shares) / weights
    error = means.std(ddof=1) / math.sqrt(len(means))
    assert error < 0.05 * means.mean()
    assert abs(means.mean() - STAYS[0] @ SUCCESS / SUCCESS[0]) < 4 * error


def test_the_samples_own_estimate_is_the_exact_probability(sample):
    estimates = np.bincount(sample.runs, sample.shares) * math.exp(sample.log_answer) * 8
    error = estimates.std(ddof=1) / math.sqrt(8)
    assert error < 0.05 * SUCCESS[0]
    assert abs(estimates.mean() - SUCCESS[0]) < 4 * error


def test_ordinary_states_have_the_models_own_quantiles_far_into_the_tails():
    model = {"kind": "recursion", "state": {"x": 0}, "draws": {"z": "normal()"}, "next": {"x": "z"}}
    shares = (0.002, 0.05, 0.5, 0.95, 0.998)
    sample = sample_of(model, target="x >= 5", horizon=200)
    (found,) = sample.ordinary_quantiles([ex.variable(0)], shares)
    assert found == pytest.approx(norm.ppf(shares), abs=0.15)


def test_a_draw_follows_the_shares_within_a_run_and_the_estimates_of_the_runs():
    def run(values, shares, estimate):
        paths = [Particles.at(np.array([[value]])) for value in values]
        return PathSample(paths, np.array(shares), np.zeros(2, int), math.log(estimate), paths[0])

    both = pooled([run([0, 1], [0.5, 0.5], 0.01), None, run([2, 3], [0.25, 0.75], 0.04)])
    assert math.exp(both.log_answer) == pytest.approx(0.05 / 3)
    drawn = [int(path.states[0, 0]) for path in both.draw(100, np.random.default_rng(1))]
    assert np.bincount(drawn).tolist() == [10, 10, 20, 60]
    assert drawn != sorted(drawn)


def test_a_cycle_starts_in_the_plans_recurrence_set_and_does_not_come_back():
    config = {
        "model": {"kind": "tandem", "arrival": 1, "service": [4, 2]},
        "event": {"kind": "steady_state", "target": "x2 >= 8", "recurrence": "x2 <= 3"},
        "importance": "x2",
        "method": "fixed_effort",
        "seed": 1,
    }
    plan = plan_of(rarecli.load(config).cases[0], 0)
    for path in sample_paths(plan.problem, 1, 0, 2, plan.cycles).paths:
        lengths = path.states[:, 1]
        assert lengths[0] == 3 and lengths[-1] == 8
        assert np.diff((lengths <= 3).astype(int)).max() <= 0


def test_short_strides_give_every_step_though_other_paths_drift_away_for_ever():
    sample = sample_paths(problem_of(WALK, target="x >= 12"), 1, 0, 2, short_strides=True)
    assert set(sample.runs) == {0, 1}
    assert all((np.diff(path.times) == 1).all() for path in sample.paths)


def test_short_strides_grow_if_there_is_too_little_work_for_every_step():
    problem = problem_of(WALK, target="x >= -60 and t >= 400", horizon=400)
    sample = sample_paths(problem, 1, 0, 2, work=2 * SECOND, short_strides=True)
    assert set(sample.runs) == {0, 1}
    assert 1 < max(np.diff(path.times).max() for path in sample.paths) < 8


def test_there_is_no_sample_if_the_target_cannot_be_reached():
    assert sample_of(QUEUE, target="x1 < 0", stop="x1 == 0") is None
