"""Paths that have ended though their model goes on, and those that end before they begin."""

import pytest

import rarecli
from tests.answers import agrees, estimate

LOOPS = [{"done": 1}, {}, {"done": "min(done + 1, 1)", "x": "x"}]
SIZES = {"importance": "x", "method": "fixed_effort", "budget": {"relative_error": 0.03}}


def trials(kind, loop, rate=1, **event):
    key = "rate" if kind == "ctmc" else "probability"
    moves = [
        {"when": "done == 0", key: 0.1, "set": {"x": "x + 1"}},
        {"when": "done == 0", key: 0.9, "set": {"done": 1}},
        {"when": "done == 1", key: rate, "set": loop},
    ]
    model = {"kind": kind, "state": {"x": 0, "done": 0}, "transitions": moves}
    return {"model": model, "event": {"target": "x >= 6", **event}}


@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize(("kind", "rate"), [("ctmc", 1), ("dtmc", 1), ("dtmc", 0.5)])
def test_a_state_whose_only_moves_lead_to_itself_has_ended(kind, rate, loop):
    row = estimate(trials(kind, loop, rate), **SIZES)
    assert agrees(row, 1e-6, 0.03) and row.trusted


def test_a_fast_loop_is_not_followed_to_the_horizon():
    row = estimate(trials("ctmc", LOOPS[0], 1e9, horizon=1000), **SIZES)
    assert agrees(row, 1e-6, 0.03) and row.trusted


@pytest.mark.parametrize(
    ("target", "answer"),
    [
        ("x >= 3 and t >= 20", 1e-3),
        ("x >= 3 and t == 20", 1e-3),
        ("x >= 3 and t <= 20", 1e-3),
        ("x >= 3 and not t < 20", 1e-3),
        ("x >= 2 + t / 2", 1e-4),
    ],
)
def test_a_path_at_rest_waits_only_for_a_target_that_time_can_bring(target, answer):
    config = trials("dtmc", LOOPS[0], target=target)
    assert rarecli.exact(config).rows[0].estimate == pytest.approx(answer)
    row = estimate(config, **SIZES)
    assert agrees(row, answer, 0.03) and row.trusted


def test_a_loop_with_a_negative_probability_is_still_a_fault():
    config = trials("dtmc", {}, "0.5 - x")
    with pytest.raises(rarecli.RunError, match=r"the probability is -\d\.5"):
        estimate(config, method="monte_carlo")


@pytest.mark.parametrize("budget", [{"steps": 1e5}, {"seconds": 1e4}, {"replications": 1e9}])
def test_a_start_inside_the_target_gives_1_at_once(budget):
    config = {
        "model": {"kind": "tandem", "arrival": 1, "service": [4, 2]},
        "event": {"target": "x2 >= 0", "stop": "x1 + x2 == 0"},
    }
    row = estimate(config, budget=budget)
    assert row.estimate == pytest.approx(1) and row.trusted
    assert (row.steps, row.stopped_by) == (0, "certain")
    assert row.question.endswith("It is 1, as the start is already inside the target.")
