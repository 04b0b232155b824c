"""What a run found still counts after it was given up."""

import math
from dataclasses import replace

import numpy as np
import pytest

import rarecli
from rarecli.execution.worker import Batch, Task, run_task
from rarecli.runner import row_run
from tests.answers import agrees, codes, ruin

KNOWN = ruin(12)
CONFIG = {key: KNOWN.config[key] for key in ("model", "event")}
BUDGET = {"relative_error": 0.05, "states": 0, "seconds": 600}


def run(seed=1, budget=BUDGET, audit=False, **options):
    config = CONFIG | {"budget": budget, "seed": seed, "audit": audit}
    return rarecli.run(config, workers=1, **options).rows[0]


def multiply_replications(monkeypatch, factor_of):
    """Make each replication the answer × a noise of mean 1 × `factor_of(job, index)`. Only its work
    and its ancestry are those of a real one."""
    real = {}

    def multiplied(job, task, tick=None):
        if job.seed not in real:
            (real[job.seed],) = run_task(job, Task(0, 1)).replications
        batch = Batch()
        for index in range(task.first, task.first + task.count):
            noise = np.random.default_rng([index, job.seed, 1]).uniform(0.8, 1.2)
            log_estimate = math.log(KNOWN.answer * noise * factor_of(job, index))
            batch.replications.append(replace(real[job.seed], log_estimate=log_estimate))
        return batch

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
    one_large_value(monkeypatch, 80)
    row = run(out=tmp_path)
    (earlier,) = row.earlier_runs
    assert 10**earlier.log10_estimate > 1.5 * row.estimate
    assert row.trusted and agrees(row, KNOWN.answer, 0.05)
    pooled = (
        earlier.replications * 10**earlier.log10_estimate + row.replications * row.estimate
    ) / (earlier.replications + row.replications)
    assert pooled < 1.0501 * row.estimate
    assert rarecli.read(tmp_path).rows[0].earlier_runs == [earlier]
    assert run(out=tmp_path, resume=True).earlier_runs == [earlier]
    assert (
        rarecli.run(tmp_path / "config.resolved.yaml", workers=1).rows[0].estimate == row.estimate
    )


def test_a_later_run_that_is_too_short_to_outweigh_a_large_value_is_untrusted(monkeypatch):
    one_large_value(monkeypatch, 80)
    row = run(budget={"replications": 60, "states": 0})
    assert "too short to show" in row.warnings[0].message and not row.trusted


def test_a_slow_machine_gives_up_the_same_run(monkeypatch):
    one_large_value(monkeypatch, 80)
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
def test_rows_whose_first_run_met_a_heavy_tail_are_not_low_on_average(monkeypatch):
    """A quarter of the mean lies in one replication in 400, under every plan. A row that forgot its
    first run would most often stop before the next such value, at 0.75 times the answer."""

    def is_large(seed, index):
        return np.random.default_rng([seed, index]).random() < 1 / 400

    multiply_replications(monkeypatch, lambda job, i: 100.75 if is_large(job.seed, i) else 0.75)
    seeds = [seed for seed in range(300) if any(is_large(seed, i) for i in range(30))]
    ratios = [row.estimate / KNOWN.answer for row in map(run, seeds) if row.trusted]
    mean, error = np.mean(ratios), np.std(ratios, ddof=1) / math.sqrt(len(ratios))
    print(
        f"{len(ratios)} of {len(seeds)} are trusted, at {mean:.3f} ± {error:.3f} times the answer"
    )
    assert len(ratios) > len(seeds) / 2 and abs(mean - 1) < 4 * error < 0.2
