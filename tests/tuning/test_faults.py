"""Questions on which a pilot, or its plan, could fail or never end."""

import math

import pytest

from tests.answers import agrees, codes, estimate, queues

GROWING = {
    "model": {
        "kind": "ctmc",
        "state": {"x": 20},
        "transitions": [
            {"rate": "2 * x", "set": {"x": "x + 1"}},
            {"rate": "x", "set": {"x": "x - 1"}},
        ],
    },
    "event": {"target": "x == 0", "horizon": 100},
}
FAR = {
    "model": {
        "kind": "recursion",
        "state": {"x": 0},
        "draws": {"z": "normal()"},
        "next": {"x": "0.8 * x + z"},
    },
    "event": {"target": "x >= 1e9", "horizon": 20},
    "budget": {"replications": 2, "seconds": 3},
}


@pytest.mark.parametrize("importance", ["auto", "-x"])
def test_a_population_that_escapes_grows_without_end_and_the_run_does_not(importance):
    row = estimate(GROWING, importance=importance, budget={"steps": 1e7})
    assert agrees(row, 0.5**20, 0.05) and row.trusted
    assert row.pilot_steps < 1e8


def test_a_method_with_no_roulette_cuts_such_paths_long_before_its_usual_limit():
    row = estimate(GROWING, method="monte_carlo", budget={"steps": 1e6}, audit=False)
    assert "path_cut" in codes(row)
    assert row.steps + row.pilot_steps < 2e8


@pytest.mark.parametrize("settings", [{"levels": "decay_rate"}, {"importance": "learned"}])
def test_what_cannot_be_fitted_is_not_swapped_silently(settings):
    row = estimate(FAR, audit=False, **settings)
    assert {"not_fitted", "no_hits"} <= codes(row)
    assert row.importance == "margin" and not row.trusted


def test_factors_for_listed_levels_are_dropped_with_those_levels_if_nothing_can_be_fitted():
    method = {"kind": "fixed_splitting", "factor": [2, 2, 2]}
    row = estimate(FAR, audit=False, importance="learned", levels=[-9, -6, -3], method=method)
    assert "not_fitted" in codes(row)


def test_a_tilt_ends_a_path_in_a_state_with_no_moves():
    transitions = [
        {"when": "done == 0", "probability": "0.001 / (1 + x)", "set": {"x": "x + 1"}},
        {"when": "done == 0", "probability": 0.999, "set": {"done": 1}},
    ]
    config = {
        "model": {"kind": "dtmc", "state": {"x": 0, "done": 0}, "transitions": transitions},
        "event": {"target": "x >= 3"},
        "importance": "margin",
        "method": {"kind": "importance_sampling", "sampling": "importance"},
    }
    answer = math.prod(1e-3 / n / (1e-3 / n + 0.999) for n in (1, 2, 3))
    assert agrees(estimate(config), answer, 0.02)


def test_plain_simulation_is_not_told_to_change_an_importance_that_it_lacks():
    """About two paths hit in all, so that one replication holds much of the estimate."""
    config = queues([4, 2], "x2 >= 14", "x1 + x2 == 0")
    settings = {"method": {"kind": "monte_carlo", "paths": 2000}, "budget": {"replications": 12}}
    rows = [estimate(config, seed, **settings) for seed in range(8)]
    messages = [n.message for row in rows for n in row.warnings if n.code == "heavy_tail"]
    assert messages and not any("importance" in message for message in messages)


def test_a_named_kind_is_kept_where_plain_paths_win_its_trial():
    config = queues([4, 2], "x2 >= 3", "x1 + x2 == 0")
    row = estimate(config, importance="learned", method="fixed_effort")
    assert (row.importance, codes(row)) == ("learned", set())
