import json
import math

import numpy as np
import pytest
from scipy import stats

from rarecli.config.experiment import read_experiment
from rarecli.config.schema import Budget
from rarecli.logs import log
from rarecli.questions.building import build_problem
from rarecli.runner.stopping import StoppingRule
from rarecli.stats.answer import interval_of
from rarecli.stats.evidence import diagnostics_of
from rarecli.stats.replication import Replication
from rarecli.stats.summary import Summary

QUEUE = {"model": {"kind": "tandem", "arrival": 1, "service": [2]}, "event": {"target": "x1 > 9"}}
PROBLEM = build_problem(read_experiment(QUEUE).cases[0])


def interval(values):
    return np.multiply(interval_of(summarise(values / 100), PROBLEM), 100)


def summarise(values, log_unit=0.0, concentration=1.0):
    summary, one = Summary(), np.ones(1)
    for value in values:
        logged = log(value) + log_unit
        summary = summary.plus(
            Replication(
                logged, one * logged, one, one, concentration, np.zeros((2, 1)), np.empty(0)
            )
        )
    return summary


@pytest.mark.parametrize("log_unit", [0, -460, -2000])
def test_moments_hold_at_any_scale(log_unit):
    values = np.append([0, 0], np.random.default_rng(1).lognormal(size=200))
    summary = summarise(values, log_unit)
    assert summary.log_estimate == pytest.approx(math.log(values.mean()) + log_unit, abs=1e-9)
    assert summary.relative_error == pytest.approx(stats.sem(values) / values.mean())
    assert summary.skewness == pytest.approx(stats.skew(values))


def test_a_summary_is_unchanged_by_a_round_trip_through_json():
    summary = summarise([0, 1, 3, 0.2], -500)
    assert Summary.read(json.loads(json.dumps(summary.written()))).written() == summary.written()


def test_the_interval_is_students_for_a_symmetric_sample():
    values = np.array([1, 2, 3, 4, 5.0]) + 10
    expected = stats.t.interval(0.95, 4, values.mean(), stats.sem(values))
    assert interval(values) == pytest.approx(expected)


def test_the_interval_covers_a_skewed_mean_better_than_students():
    samples = np.random.default_rng(1).exponential(size=(600, 20))
    ours = sum(low <= 1 <= high for x in samples for low, high in [interval(x)])
    students = (
        np.abs(samples.mean(1) - 1) <= stats.t.ppf(0.975, 19) * stats.sem(samples, axis=1)
    ).sum()
    assert ours >= 0.93 * 600 > students


def test_the_tail_index_finds_a_pareto_shape():
    values = stats.pareto(1 / 0.8).rvs(2000, np.random.default_rng(1))
    assert diagnostics_of(summarise(values), False).tail_index == pytest.approx(0.8, abs=4 * 0.08)


def test_a_few_lucky_replications_do_not_stop_a_row():
    rule = StoppingRule(Budget(relative_error=0.1), PROBLEM)
    assert rule.reason(summarise([1, 1.001, 0.999, 1])) is None
    assert rule.reason(summarise([1, 1.001] * 15)) == "relative_error"
    one_large = summarise([1] * 39 + [3])
    assert one_large.relative_error < 0.1
    assert rule.reason(one_large) is None
    assert rule.reason(summarise([1] * 399 + [9])) == "relative_error"


def test_replications_that_agree_by_luck_wait_for_the_error_that_their_roots_imply():
    # Ten hits among 1000 roots have a relative variance of 0.099, so 5 % takes 40 of them.
    rule = StoppingRule(Budget(relative_error=0.05), PROBLEM, roots=1000)
    early, late = (summarise([0.9, 1.1] * pairs, concentration=0.1) for pairs in (15, 25))
    assert early.relative_error < 0.02
    assert early.error_by_roots(1000) == pytest.approx(math.sqrt(0.1 / 30), rel=0.01)
    assert (rule.reason(early), rule.reason(late)) == (None, "relative_error")
