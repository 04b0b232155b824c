"""What a run found still counts after it was given up."""

import math
from dataclasses import replace

import numpy as np
import pytest

import rarecli
from rarecli.execution import worker
from rarecli.execution.worker import run_task
from rarecli.runner import row_run
from tests.answers import agrees, codes, ruin

KNOWN = ruin(12)
CONFIG = {key: KNOWN.config[key] for key in ("model", "event")}
BUDGET = {"relative_error": 0.05, "states": 0, "seconds": 600}


def run(seed=1, budget=BUDGET, audit=False, **options):
    config = CONFIG | {"budget": budget, "seed": seed, "audit": audit}
    return rarecli.run(config, workers=1, **options).rows[0]


def multiply_replications(monkeypatch, factor_of):
    """Multiply each replication by `factor_of(job, index)`."""

    def multiplied(job, task, tick=None):
        batch = run_task(job, task, tick)
        batch.replications = [
            replace(each, log_estimate=each.log_estimate + math.log(factor_of(job, index)))
            for index, each in enumerate(batch.replications, task.first)
        ]
        return batch

    assert worker.run_task is run_task
    monkeypatch.setattr("rarecli.runner.replications.run_task", multiplied)


def one_large_value(monkeypatch, factor):
    multiply_replications(monkeypatch, lambda job, i: factor if (job.seed, i) == (1, 3) else 1)


def test_a_large_value_that_the_later_run_cannot_outweigh_makes_the_row_untrusted(monkeypatch):
    one_large_value(monkeypatch, 1e5)
    row = run()
    earlier = row.earlier_runs[0]
    assert "heavy_tail" in earlier.reasons and earlier.relative_error > 0.9
    assert "missed_route" in codes(row) and not row.trusted


def test_the_later_run_goes_on_until_it_outweighs_a_large_value(monkeypatch, tmp_path):
    one_large_value(monkeypatch, 300)
    row = run(out=tmp_path)
    (earlier,) = row.earlier_runs
    assert 10**earlier.log10_estimate > 2 * row.estimate
    assert row.trusted and agrees(row, KNOWN.answer, 0.05)
    assert row.relative_error < 0.7 * BUDGET["relative_error"]
    assert rarecli.read(tmp_path).rows[0].earlier_runs == [earlier]
    assert run(out=tmp_path, resume=True).earlier_runs == [earlier]
    assert (
        rarecli.run(tmp_path / "config.resolved.yaml", workers=1).rows[0].estimate == row.estimate
    )


def test_a_later_run_that_is_too_short_to_outweigh_a_large_value_is_untrusted(monkeypatch):
    one_large_value(monkeypatch, 150)
    row = run(budget={"replications": 60, "states": 0})
    assert "too short to show" in row.warnings[0].message and not row.trusted


def test_a_slow_machine_gives_up_the_same_run(monkeypatch):
    one_large_value(monkeypatch, 150)
    usual, tune = run(), row_run.RowRun._tune

    def slow(self):
        tuning = tune(self)
        if not self.state.restarts:
            self.began -= 400
        return tuning

    monkeypatch.setattr(row_run.RowRun, "_tune", slow)
    assert run().earlier_runs == usual.earlier_runs != []


def test_the_run_that_was_given_up_is_the_row_if_no_time_is_left_for_another(monkeypatch):
    one_large_value(monkeypatch, 1e5)
    give_up = row_run.RowRun._give_up

    def late(self, *arguments):
        give_up(self, *arguments)
        self.began -= 600

    monkeypatch.setattr(row_run.RowRun, "_give_up", late)
    row = run()
    assert "heavy_tail" in codes(row) and (row.seed, row.stopped_by) == (1, "seconds")


@pytest.mark.verify
def test_the_trusted_rows_of_a_heavy_tailed_family_are_not_low_on_average(monkeypatch):
    """A fifth of the mean lies in one replication in 200, under every plan."""

    def factor(job, index):
        return 40.8 if np.random.default_rng([job.seed, index]).random() < 1 / 200 else 0.8

    multiply_replications(monkeypatch, factor)
    rows = [run(seed) for seed in range(200)]
    again = [row.estimate / KNOWN.answer for row in rows if row.trusted and row.earlier_runs]
    print(len(again), np.mean(again), np.std(again))
    assert len(again) > 15
    assert np.mean(again) > 1 - 4 * np.std(again) / math.sqrt(len(again))
