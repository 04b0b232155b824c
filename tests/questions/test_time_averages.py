"""Steady states whose replications simulate very unequal times, which biases a mean of ratios."""

import numpy as np
import pytest

from rarecli.stats.replication import Replication
from rarecli.stats.summary import Summary
from tests.questions.asking import agrees, ask

SWITCHED_OFF_EVENT = {"kind": "steady_state", "target": "x >= 12 and off == 0"}
SHORT_CHAINS = {"cycles": {"warm_up": 200, "chains": 32, "steps": 200}}


def switched_off(rate):
    """An M/M/1 queue of load 1/2 that is frozen half of the time, in spells of mean 1 / rate."""
    transitions = [
        {"when": "off == 0", "rate": 1, "set": {"x": "x + 1"}},
        {"when": "off == 0 and x > 0", "rate": 2, "set": {"x": "x - 1"}},
        {"when": "off == 0", "rate": rate, "set": {"off": 1}},
        {"when": "off == 1", "rate": rate, "set": {"off": 0}},
    ]
    return {"kind": "ctmc", "state": {"x": 0, "off": 0}, "transitions": transitions}


def ask_with_short_chains(event, **keys):
    """A replication then meets a long spell once in three times."""
    return ask(switched_off(1e-4), event | SHORT_CHAINS, 0.04, budget={"states": 0}, **keys)


def test_the_share_of_time_in_a_rare_target_is_right():
    assert agrees(ask_with_short_chains(SWITCHED_OFF_EVENT), 0.5**13)


def test_the_share_of_time_by_plain_monte_carlo_is_right():
    event = {"kind": "steady_state", "target": "x >= 1 and off == 0"}
    assert agrees(ask_with_short_chains(event, method="monte_carlo"), 0.25)


def test_the_time_average_of_a_value_is_right():
    assert agrees(ask_with_short_chains({"kind": "steady_state", "value": "x * (1 - off)"}), 0.5)


def test_a_mean_time_is_right_when_replications_differ_in_length():
    """The queue first has n + 1 jobs after 2^(n+1) − 1 more units of time in which it is on."""
    row = ask_with_short_chains({"kind": "mean_time", "target": "x >= 20"})
    assert agrees(row, 2 * sum(2 ** (n + 1) - 1 for n in range(20)))


def test_a_summary_gives_the_ratio_of_sums_and_its_error_by_the_delta_method():
    rng = np.random.default_rng(1)
    durations, times = rng.lognormal(size=50), rng.exponential(0.01, size=50)
    summary, zeros = Summary(), np.zeros(1)
    for duration, time in zip(durations, times, strict=True):
        log_share = np.log(time / duration)
        parts = zeros, zeros, zeros, 1.0, np.zeros((2, 1)), np.zeros(0)
        summary = summary.plus(Replication(log_share, *parts, duration=duration))
    ratio = times.sum() / durations.sum()
    error = np.std(times - ratio * durations, ddof=1) / np.sqrt(50) / times.mean()
    assert (np.exp(summary.log_estimate), summary.relative_error) == pytest.approx((ratio, error))
