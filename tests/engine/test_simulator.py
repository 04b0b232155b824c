import numpy as np
import pytest

from rarecli.engine import lanes
from rarecli.engine.ladder import Ladder, PauseRule
from rarecli.engine.meter import OverrunError
from rarecli.engine.particles import Particles, Population
from tests.answers import ruin
from tests.compiler.running import simulator

COUNTER = {
    "model": {
        "kind": "dtmc",
        "state": {"x": 0},
        "transitions": [{"probability": 1, "set": {"x": "x + 1"}}],
    },
    "event": {"target": "x >= 50"},
}


@pytest.mark.parametrize("paths", [1, 15, 256, 257, 3000])
def test_every_path_is_run_once_and_every_step_is_counted(paths):
    running = simulator(COUNTER, "x")
    outcome = running.advance(running.start(paths), 7)
    assert sorted(outcome.climbed.parents) == list(range(paths))
    assert (outcome.climbed.states == 7).all()
    assert outcome.steps == running.meter.steps == 7 * paths


def test_work_by_level_adds_up_to_the_steps():
    running = simulator(ruin(12).config, "x")
    ladder = Ladder(PauseRule.RESTART, np.array([3.0, 5, 7, 9]), np.full(4, 4.5))
    outcome = running.advance(running.start(5000), ladder=ladder)
    _, arrivals, work = outcome.passages()
    assert work.sum() == outcome.steps
    assert (work > 0).all()
    assert arrivals[-1] == len(outcome.hits)


def test_a_path_that_rises_for_ever_sets_few_records():
    running = simulator(COUNTER | {"event": {"target": "x >= 1e6"}}, "x")
    records = running.advance(running.start(1), ladder=Ladder(PauseRule.RECORDS)).climbed
    assert records.values[:100].tolist() == list(range(100))
    assert records.values[-1] == np.inf
    assert len(records) < 1000


def test_thinning_the_hits_bounds_them_and_keeps_their_weight(monkeypatch):
    monkeypatch.setattr(lanes, "_MOST_HIT_NUMBERS", 60_000)
    running = simulator(COUNTER, "x")
    hits = running.advance(
        running.start(1), ladder=Ladder(PauseRule.RESTART, np.array([49.0]), np.array([4e5]))
    ).hits
    weights = np.exp(hits.log_weights)
    assert len(hits) < 20_000
    assert abs(weights.sum() - 1) < 4 * np.sqrt(weights @ weights)


def test_the_meter_ends_a_launch_midway():
    running = simulator(COUNTER | {"event": {"target": "x < 0"}}, limit=1e6)
    with pytest.raises(OverrunError):
        running.advance(running.start(10_000))
    assert running.meter.steps < 2e8


def test_no_root_is_lost_or_doubled_while_copies_and_new_paths_share_the_lanes():
    running = simulator(ruin(12, up=1 - 1e-12).config, "x")
    copies = np.random.default_rng(1).integers(0, 4, 3000)
    starts = running.evaluate_importance(Particles.at(np.arange(3000)[:, None] % 11 + 1.0))
    ladder = Ladder(PauseRule.RESTART, np.array([4.0, 9]), np.array([2.0, 3]))
    hits = running.advance(Population(starts, copies, np.zeros(3000)), ladder=ladder).hits
    assert (np.bincount(hits.parents, minlength=3000) == 6 * copies).all()
