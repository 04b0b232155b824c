"""The audit of means that a rare outcome can dominate: a value, and the length of a cycle."""

import math

import pytest

import rarecli
from tests.questions.asking import QUEUE, WALK, agrees, ask, codes
from tests.questions.test_time_averages import SWITCHED_OFF_EVENT, switched_off

NO_SOLVE = {"states": 0, "seconds": 20}


def message(row, code):
    (notice,) = (notice for notice in row.warnings if notice.code == code)
    assert not row.trusted
    return notice.message


def test_a_state_that_is_seldom_entered_and_slow_to_leave_is_named():
    row = ask(switched_off(1e-10), SWITCHED_OFF_EVENT, 0.05, budget=NO_SOLVE)
    assert row.estimate > 1.5 * 0.5**13
    assert "off = 1" in message(row, "slow_state")


def test_a_slow_state_is_named_where_other_transitions_go_on_in_it():
    model = switched_off(1e-10)
    ticking = {"when": "off == 1", "rate": 1, "set": {"tick": "1 - tick"}}
    model |= {
        "state": model["state"] | {"tick": 0},
        "transitions": [*model["transitions"], ticking],
    }
    assert "off = 1" in message(ask(model, SWITCHED_OFF_EVENT, 0.05, budget=NO_SOLVE), "slow_state")


@pytest.mark.parametrize("sign", ["+", "-"])
def test_a_value_that_a_rare_outcome_dominates_is_untrusted_with_that_outcome_named(sign):
    row = ask(WALK, {"value": f"x * x {sign} (1e12 if x > 19 else 0)", "at": 10})
    assert row.audit.by == "search"
    assert "x = " in message(row, "unseen_values")


def test_a_rare_value_is_found_in_steady_state():
    event = {"kind": "steady_state", "value": "n + (1e14 if n > 40 else 0)"}
    assert "unseen_values" in codes(ask(QUEUE, event, budget=NO_SOLVE))


@pytest.mark.parametrize(
    ("value", "mean"),
    [("x * x", 10), ("exp(x / 2)", math.exp(1.25)), ("max(x, 0)", math.sqrt(5 / math.pi))],
)
def test_a_value_with_an_ordinary_tail_is_searched_and_trusted(value, mean):
    row = ask(WALK, {"value": value, "at": 10})
    assert agrees(row, mean)
    assert row.audit.by == "search" and [tail.of for tail in row.audit.tails] == ["value"]


def test_the_tails_are_stored_with_the_results(tmp_path):
    config = {"model": WALK, "event": {"value": "exp(x)", "at": 10}, "budget": {"replications": 30}}
    (row,) = rarecli.run(config | {"seed": 1}, out=tmp_path, workers=1).rows
    assert row.audit.tails[0].points and rarecli.read(tmp_path).rows[0].audit == row.audit
