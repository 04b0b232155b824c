import numpy as np
import pytest

import rarecli
from rarecli.logs import log_sum, normalise
from rarecli.runner.samples import entrance_states, paths_to_target, plan_of

MOVES = {(1, 0), (-1, 1), (0, -1)}


def tandem(importance="x2", levels=(2, 4, 6), target="x2 >= 8"):
    return {
        "model": {"kind": "tandem", "arrival": 1, "service": [4, 2]},
        "event": {"target": target, "stop": "x1 + x2 == 0", "observe": {"waiting": "x1"}},
        "importance": importance,
        "levels": list(levels),
        "method": {"kind": "fixed_effort", "effort": 100},
        "seed": 1,
    }


def plan(config):
    return plan_of(rarecli.load(config).cases[0], 0)


@pytest.mark.parametrize(
    "config",
    [tandem(), tandem("3 * x2", range(1, 22)), tandem(levels=[2, 4, 6, 20, 30])],
    ids=["plain", "a step crosses several levels", "the target lies below the last levels"],
)
def test_a_traced_path_goes_from_the_start_to_its_first_hit_by_legal_moves(config):
    paths = list(paths_to_target(plan(config), 1, 0, count=5))
    assert len(paths) == 5
    for path in paths:
        states = path.states
        assert states[0].tolist() == [0, 0]
        assert set(map(tuple, np.diff(states, axis=0).tolist())) <= MOVES
        assert np.flatnonzero(states[:, 1] >= 8).tolist() == [len(states) - 1]
        assert states[1:].sum(axis=1).min() > 0


def test_traced_paths_have_the_law_of_paths_that_hit():
    up, top = 1 / 3, 8
    config = tandem("x1", [2, 4, 6], f"x1 >= {top}")
    config["model"] = {"kind": "tandem", "arrival": 1, "service": [2], "start": [1]}
    config["event"]["stop"] = "x1 == 0"
    moves = up * np.eye(top - 1, k=1) + (1 - up) * np.eye(top - 1, k=-1)
    visits = np.linalg.inv(np.eye(top - 1) - moves)
    success = visits[:, -1] * up
    expected = visits[0] @ success / success[0]
    lengths = np.array([len(p) - 1 for p in paths_to_target(plan(config), 1, 0, 400, effort=100)])
    error = lengths.std() / np.sqrt(len(lengths))
    assert error < 0.03 * expected
    assert abs(lengths.mean() - expected) < 4 * error


def test_a_traced_cycle_starts_in_the_recurrence_set_and_does_not_come_back():
    config = {
        "model": {"kind": "tandem", "arrival": 1, "service": [4, 2]},
        "event": {"kind": "steady_state", "target": "x2 >= 8", "recurrence": "x2 == 0"},
        "importance": "x2",
        "method": "fixed_effort",
        "seed": 1,
    }
    paths = list(paths_to_target(plan(config), 1, 0, count=3))
    assert len(paths) == 3
    for path in paths:
        inside = (path.states[:, 1] == 0).astype(int)
        assert inside[0] and np.diff(inside).max() == 0 and path.states[-1, 1] == 8


def test_no_path_is_traced_to_a_target_that_cannot_be_reached():
    assert not list(paths_to_target(plan(tandem(target="x2 < 0")), 1, 0, count=2))


def test_entrance_states_lie_on_their_levels_and_weigh_what_the_exact_solution_says():
    config = tandem()
    found = entrance_states(plan(config), 1, 0, effort=40_000)
    assert [set(states.states[:, 1]) for states in found] == [{2}, {4}, {6}, {8}]
    exact, hits = rarecli.exact(config).rows[0], found[-1]
    assert np.exp(log_sum(hits.log_weights)) == pytest.approx(exact.estimate, rel=0.1)
    waiting = normalise(hits.log_weights)[0] @ hits.states[:, 0]
    assert waiting == pytest.approx(exact.observed["waiting"].mean, rel=0.15)
