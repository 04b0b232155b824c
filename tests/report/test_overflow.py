"""Answers above the range of floats are null beside their logarithms, in every output."""

import csv
import json
import math
from dataclasses import replace

import pytest
import yaml

import rarecli
from rarecli.cli.results import show_results
from rarecli.report.columns import interval
from rarecli.runner.results import Row
from rarecli.storage.tables import json_text, results_csv
from tests.questions.asking import QUEUE

STEEP_WALK = """
model:
  kind: ctmc
  state: {n: 0}
  transitions:
    - {rate: 1, set: {n: n + 1}}
    - {when: n > 0, rate: 1000, set: {n: n - 1}}
event: {kind: mean_time, target: n >= L}
parameters: {L: 105}
sweep: {L: [8, 105]}
budget: {relative_error: 0.05}
reference: exact
seed: 1
"""


def climb(level):
    """QUEUE's mean time to this level is 2^(level + 1) − level − 2."""
    event = {"kind": "mean_time", "target": f"n >= {level}"}
    return rarecli.exact({"model": QUEUE, "event": event})


def test_a_solved_mean_time_beyond_the_range_of_floats_is_null(capsys):
    results = climb(1100)
    (row,) = json.loads(json_text(results.document()))["rows"]
    (cells,) = csv.DictReader(results_csv(results).splitlines())
    for name in ("estimate", "ci_low", "ci_high", "exact"):
        assert row[name] is None and cells[name] == ""
    assert row["log10_estimate"] == pytest.approx(1101 * math.log10(2), abs=1e-6)
    show_results(results, False, None)
    assert "2.71" in capsys.readouterr().out and "e331" in repr(results.rows[0])


def test_a_mean_time_just_inside_the_range_of_floats_is_a_number():
    assert climb(1022).rows[0].estimate == pytest.approx(2.0**1023)


def test_a_simulated_mean_time_beyond_the_range_of_floats_is_shown_everywhere(tmp_path, capsys):
    rarecli.run(yaml.safe_load(STEEP_WALK), workers=1, out=tmp_path / "out")
    results = rarecli.read(tmp_path / "out")
    row = results.rows[1]
    # From n to n + 1 takes 1 + 1000 + ... + 1000^n.
    log10_exact = math.log10(sum(1000**k for n in range(105) for k in range(n + 1)))
    assert row.trusted and abs(row.z) < 4
    assert abs(10 ** (log10_exact - row.log10_estimate) - 1) < 4 * row.relative_error
    assert {row.estimate, row.ci_low, row.ci_high, row.reference, row.audit.mean} == {None}
    assert row.audit.log10_mean == pytest.approx(log10_exact)
    show_results(replace(results, rows=[row]), False, None)
    shown = capsys.readouterr().out
    assert interval(row) in shown and "gives 1.002003e312" in shown and "1.002e312" in shown
    show_results(results, False, None)
    assert "1.002e312" in capsys.readouterr().out
    for suffix in ("html", "md", "tex"):
        assert "312" in results.report(tmp_path / f"report.{suffix}").read_text()
    assert results.plot("sweep").axes[0].get_ylim()[1] > 312


def test_an_interval_with_no_upper_end_is_open():
    row = Row({}, 100.0, 2.0, 0.4, ci_low=40.0, ci_high=None, replications=3, quantity="mean time")
    assert interval(row) == "40 to inf"
