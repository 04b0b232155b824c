"""Files that a release stored must open in every later one.

Each numbered folder holds what one format's `rarecli run config.yaml` wrote. Its subfolders hold
the same for each kind of model and of question, from runs that were interrupted or that ended on
a small budget. They are never regenerated: a new format gets a new folder.
"""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, stats

import rarecli
from rarecli.report.document import render
from rarecli.runner.progress import Progress
from rarecli.storage.reading import read_plans, read_problems
from tests.questions.asking import generator

FORMATS = sorted(folder for folder in Path(__file__).parent.iterdir() if folder.name.isdecimal())
KINDS = sorted(file.parent for folder in FORMATS for file in folder.glob("*/config.yaml"))


@pytest.fixture(params=FORMATS, ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def stored_rows(folder):
    return json.loads((folder / "results.json").read_text(encoding="utf-8"))["rows"]


def test_stored_results_still_make_a_report(stored):
    table = render(stored, "markdown")
    assert all(f"{row['estimate']:.3e}"[:5] in table for row in stored_rows(stored))


def test_stored_results_still_open_as_objects(stored):
    for row, written in zip(rarecli.read(stored).rows, stored_rows(stored), strict=True):
        assert row.estimate == written["estimate"]
        assert row.levels[0].arrivals == written["levels"][0]["arrivals"]


def test_results_still_know_the_problems_and_plans_that_their_plots_need(stored):
    results = rarecli.read(stored)
    rows = list(range(len(results.rows)))
    assert list(read_problems(results, rows)) == list(read_plans(results, rows)) == rows


def test_a_resolved_config_still_runs_without_a_pilot(stored):
    for row in rarecli.run(stored / "config.resolved.yaml", workers=1).rows:
        assert row.pilot_steps == 0
        assert abs(row.z) < 4


def test_a_checkpoint_still_gives_back_its_replications(stored):
    before = stored_rows(stored)
    rows = rarecli.run(stored / "config.yaml", out=stored, resume=True, workers=1).rows
    assert [(row.estimate, row.cpu_seconds) for row in rows] == [
        (row["estimate"], row["cpu_seconds"]) for row in before
    ]


def ruin(odds, top):
    """The probability that a walk from 1 reaches `top` before 0. `odds` are those of going down."""
    return (odds - 1) / (odds**top - 1)


def queue_reaches(level, after, horizon):
    """The probability that an M/M/1 queue of rates 1 and 2 is at `level` between the two times."""
    rates = generator(lambda n: 1, lambda n: 2, 60)
    law = linalg.expm(rates * after)[0]
    rates[level:] = 0
    return (law @ linalg.expm(rates * (horizon - after)))[level:].sum()


EXACT = {
    "ctmc_after": queue_reaches(10, 4, 5),
    "ctmc_mean_time": sum(2 ** (n + 1) - 1 for n in range(18)),
    "ctmc_steady_mean": 1.0,
    "ctmc_steady_value": sum((n - 10) / 2 ** (n + 1) for n in range(12, 99)),
    "dtmc_plain_mean_time": 4 + 12 + 28,  # T(n → n + 1) = 4 + 2 T(n − 1 → n).
    "dtmc_stop_observe": ruin(7 / 3, 12),
    "gsmp_horizon": stats.gamma.cdf(4, 20, scale=0.5),
    "jackson_steady": (1.25 / 3) ** 10,
    "jani_until": ruin(7 / 3, 12),
    "ou_steady": stats.norm.sf(2.5, scale=math.sqrt(0.1 / (1 - 0.9**2))),
    "prism_complement": queue_reaches(10, 0, 5),
    "prism_steady_threshold": np.sum(0.5 ** np.arange(12, 31)) / np.sum(0.5 ** np.arange(31)),
    "python_stop": ruin(7 / 3, 12),
    "recursion_mean_time": 1 / stats.norm.sf(3),
    "recursion_several_times": lambda given: stats.norm.sf(11 / math.sqrt(given["event.at"])),
    "sbml_at": stats.poisson.sf(10, 2 * (1 - math.exp(-3))),
    "sde_value": stats.norm.pdf(3.5) - 3.5 * stats.norm.sf(3.5),
    "static": stats.gamma.sf(16, 3),
    "tandem_find": lambda given: ruin(given["speed"], given["top"]),
    "tandem_find_whole": lambda given: ruin(given["speed"], given["top"]),
}
"""Each subfolder's answer, or its function of a row's parameters."""


class FirstCounts(Progress):
    """Records how many replications each run had when it first reported."""

    def __init__(self):
        self.counts = []

    def replicating(self, problem):
        self.counts.append(None)

    def estimate(self, summary, done):
        if self.counts[-1] is None:
            self.counts[-1] = summary.count


@pytest.fixture(params=KINDS, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
def kind(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / request.param.name)


def resume(folder, replications, progress=None, **settings):
    settings["budget.replications"] = replications
    experiment = rarecli.load(folder / "config.yaml", settings)
    return rarecli.run(experiment, out=folder, resume=True, workers=1, progress=progress)


def assert_right(folder, row):
    exact = EXACT[folder.name]
    answer = exact(row.parameters) if callable(exact) else exact
    assert abs(row.estimate - answer) < 4 * row.relative_error * row.estimate


def test_each_kind_of_stored_run_still_opens_and_knows_its_problem(kind):
    results, written = rarecli.read(kind), stored_rows(kind)
    assert [row.estimate for row in results.rows] == [row["estimate"] for row in written]
    assert "trusted" in render(kind, "markdown")
    rows = [] if kind.name.startswith("python") else list(range(len(written)))  # It runs no code.
    assert list(read_problems(results, range(len(written)))) == rows


def test_each_kind_of_stored_run_still_answers_from_its_replications_alone(kind):
    before = stored_rows(kind)
    rows = resume(kind, before[0]["replications"], audit=False).rows
    for row, written in zip(rows, before, strict=True):
        for name in ("replications", "steps", "cpu_seconds"):
            assert getattr(row, name) == written[name]
        assert_right(kind, row)


@pytest.mark.parametrize("name", ["tandem_find", "tandem_find_whole"])
def test_a_stored_find_still_resumes_to_the_same_answer(tmp_path, name):
    folder = shutil.copytree(FORMATS[0] / name, tmp_path / name)
    before = rarecli.read(folder).rows[0].found
    after = resume(folder, 20).rows[0].found
    assert (after.value, after.runs) == (before.value, before.runs)
    assert (after.ci_low, after.ci_high) == pytest.approx((before.ci_low, before.ci_high), rel=1e-9)


def test_each_kind_of_stored_run_still_adds_to_its_replications(kind):
    before, progress = stored_rows(kind), FirstCounts()
    count = before[0]["replications"]
    results = resume(kind, 2 * count, progress)
    assert results.trusted, [row.warnings for row in results.rows]
    for row, written, first in zip(results.rows, before, progress.counts, strict=False):
        assert first >= count
        assert row.replications == 2 * count and row.method == written["method"] != "exact"
        assert_right(kind, row)
