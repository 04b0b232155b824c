import math

import pytest
from scipy import linalg, stats

from tests.questions.asking import SERVERS, WALK, agrees, ask, birth_death, generator, solved

PRESENT = stats.poisson(2 * -math.expm1(-3))
"""The law of SERVERS at time 3."""


def in_window(level, after, horizon):
    rates = generator(lambda n: 2, lambda n: n, 50)
    law = linalg.expm(rates * after)[0]
    rates[level:] = 0
    return (law @ linalg.expm(rates * (horizon - after)))[level:].sum()


def test_exact_gives_the_law_at_a_time_far_into_its_tail():
    for level in (3, 14, 60):
        row = solved(SERVERS, {"target": f"n >= {level}", "at": 3})
        assert row.estimate == pytest.approx(PRESENT.sf(level - 1), rel=1e-6, abs=0)


def test_exact_counts_hits_in_a_window():
    row = solved(SERVERS, {"target": "n >= 8", "after": 3, "horizon": 4})
    assert row.estimate == pytest.approx(in_window(8, 3, 4), rel=1e-6)


@pytest.mark.parametrize(
    "method",
    [
        "monte_carlo",
        "fixed_effort",
        "ensemble",
        {"kind": "importance_sampling", "sampling": "balanced"},
    ],
    ids=str,
)
def test_a_path_that_sits_in_the_target_when_the_time_comes_has_hit(method):
    keys = {"importance": "n", "method": method}
    assert agrees(ask(SERVERS, {"target": "n >= 5", "at": 3}, 0.01, **keys), PRESENT.sf(4))
    event = {"target": "n >= 5", "after": 3, "horizon": 3.2}
    assert agrees(ask(SERVERS, event, 0.01, **keys), in_window(5, 3, 3.2))


def test_a_chain_at_rest_in_the_target_waits_for_the_time():
    dying, event = birth_death(0, 1, start=1), {"target": "n == 0", "at": 2}
    assert agrees(ask(dying, event, 0.005), -math.expm1(-2))
    assert solved(dying, {"target": "n == 0", "after": 2}).estimate == pytest.approx(1)
    assert ask(dying, {"target": "n == 0", "after": 2}).estimate == pytest.approx(1)


def test_a_start_in_the_target_does_not_count_and_a_stop_before_does():
    event = {"target": "n == 0", "at": 1, "stop": "n == 1"}
    assert solved(SERVERS, event).estimate == pytest.approx(math.exp(-2))
    assert agrees(ask(SERVERS, event, 0.01), math.exp(-2))


def test_between_two_steps_the_earlier_state_counts():
    assert agrees(ask(WALK, {"target": "x >= 3", "at": 4.9}, 0.01), stats.norm.sf(1.5))
    coin = {
        "kind": "dtmc",
        "state": {"n": 0},
        "transitions": [{"probability": 0.3, "set": {"n": "n + 1"}}],
    }
    row = solved(coin, {"target": "n == 2", "at": 20})
    assert row.estimate == pytest.approx(stats.binom.pmf(2, 20, 0.3))


@pytest.mark.verify
def test_auto_finds_a_rare_state_at_a_time():
    event = {"target": "n >= 14", "at": 3}
    assert agrees(ask(SERVERS, event, 0.01, budget={"states": 0}), PRESENT.sf(13))
    event = {"target": "n >= 12", "after": 3, "horizon": 4}
    assert agrees(ask(SERVERS, event, 0.005), in_window(12, 3, 4))


def test_a_target_may_have_no_value_before_its_time():
    model = {"kind": "recursion", "state": {"s": 0}, "draws": {"z": "normal()"}}
    model |= {"next": {"s": "s + z"}}
    row = ask(model, {"target": "s / t >= 1", "at": 16})
    assert agrees(row, stats.norm.sf(4))


STRETCHED = {"kind": "importance_sampling", "sampling": {"kind": "stretched", "share": 0.3}}


def test_a_clock_that_is_still_running_at_the_time_keeps_its_likelihood_ratio():
    move = {"when": "n == 0", "delay": "weibull(shape=2)", "set": {"n": 1}}
    moves = [move, {"rate": 1, "set": {"k": "k + 1"}}]
    model = {"kind": "gsmp", "state": {"n": 0, "k": 0}, "transitions": moves}
    row = ask(
        model, {"target": "n == 0 and k >= 1", "at": 1.5}, 0.01, audit=False, method=STRETCHED
    )
    assert agrees(row, math.exp(-2.25) * -math.expm1(-1.5))


def test_a_defensive_mixture_finds_a_rare_long_stay_in_one_state():
    model = {"kind": "ctmc", "state": {"n": 0}, "transitions": [{"rate": 1, "set": {"n": 1}}]}
    keys = {"method": STRETCHED, "audit": False, "budget": {"steps": 1e7}}
    assert agrees(ask(model, {"target": "n == 0", "at": 25}, **keys), math.exp(-25))
