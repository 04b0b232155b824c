import numpy as np
import pytest
from scipy import stats

import rarecli
from rarecli.errors import RarecliError
from tests.questions.asking import QUEUE, agrees, ask, birth_death, codes, recursion, solved


def until(target):
    return {"kind": "mean_time", "target": target}


def climb(level, start=0):
    """From n to n + 1, QUEUE takes 2^(n+1) − 1."""
    return sum(2 ** (n + 1) - 1 for n in range(start, level))


class Noise:
    variables = ("x",)

    def start(self, count, rng):
        return np.zeros((count, 1))

    def step(self, states, rng):
        return rng.standard_normal(states.shape)


@pytest.mark.parametrize(("level", "method"), [(3, "monte_carlo"), (25, None)])
def test_auto_is_right_whether_or_not_the_event_is_rare(level, method):
    row = ask(QUEUE, until(f"n >= {level}"))
    assert agrees(row, climb(level))
    assert (row.method == "monte_carlo") == bool(method)
    assert row.ci_low < row.estimate < row.ci_high
    assert (row.quantity, row.unit) == ("mean time", "units of time")
    assert solved(QUEUE, until(f"n >= {level}")).estimate == pytest.approx(climb(level))


def test_cycles_give_the_mean_time_to_a_common_event():
    row = ask(QUEUE, until("n >= 3"), 0.005, method="fixed_effort", importance="n")
    assert agrees(row, climb(3))


def test_the_mean_time_from_a_start_next_to_the_target_is_right():
    row = ask(birth_death(1, 2, start=19), until("n >= 20"), 0.02)
    assert agrees(row, climb(20, start=19))


@pytest.mark.parametrize(
    "model", [recursion("z"), {"kind": "python", "source": Noise}], ids=["recursion", "python"]
)
def test_discrete_time_counts_steps(model):
    row = ask(model, until("x >= 1"), 0.005, method="fixed_effort", importance="x", audit=False)
    assert agrees(row, 1 / stats.norm.sf(1))
    assert row.unit == "steps"


def test_a_walk_that_drifts_to_the_target_has_cycles():
    model, event = recursion("x + 0.5 + z"), until("x >= 5")
    cycled = ask(model, event, 0.01, method="fixed_effort", importance="x")
    assert agrees(cycled, ask(model, event, 0.001).estimate)


def test_a_start_in_the_target_takes_no_time():
    row = ask(QUEUE, until("n == 0"))
    assert (row.estimate, row.trusted) == (0, True)
    assert solved(QUEUE, until("n == 0")).estimate == 0


def test_a_chain_that_can_come_to_rest_has_an_infinite_time():
    for answer in (ask, solved):
        with pytest.raises(RarecliError, match="the mean time is infinite"):
            answer(birth_death("n", "2 * n", start=1), until("n >= 5"))


def test_a_rare_trap_makes_the_time_infinite():
    model = birth_death("1 - broken", 2)
    model["state"]["broken"] = 0
    model["transitions"] += [
        {"when": "n == 2 and broken == 0", "rate": 1e-12, "set": {"broken": 1}},
        {"when": "broken == 1 and n == 0", "rate": 1, "set": {"n": 1}},
    ]
    assert "may_be_infinite" in codes(ask(model, until("n >= 4")))
    with pytest.raises(RarecliError, match="the mean time is infinite"):
        solved(model, until("n >= 4"))


def test_the_resolved_config_replays_a_mean_time():
    for level in (3, 20):
        config = {"model": QUEUE, "event": until(f"n >= {level}"), "seed": 1}
        results = rarecli.run(config | {"budget": {"relative_error": 0.1}}, workers=1)
        assert rarecli.run(results.resolved, workers=1).rows[0].estimate == results.rows[0].estimate


@pytest.mark.verify
def test_the_interval_of_a_mean_time_has_its_stated_coverage():
    keys = {"importance": "n", "method": "fixed_effort", "audit": False}
    tuned = rarecli.pilot(
        {
            "model": QUEUE,
            "event": until("n >= 16"),
            "seed": 0,
            **keys,
            "budget": {"relative_error": 0.1},
        }
    )
    seeds = range(1000)  # Of 200, a true 95 % would show as under 93 % once in 13 times.
    rows = [rarecli.run(rarecli.load(tuned, {"seed": seed}), workers=1).rows[0] for seed in seeds]
    covered = sum(row.ci_low <= climb(16) <= row.ci_high for row in rows)
    print(f"covered {covered} of {len(seeds)}")
    assert covered >= 0.93 * len(seeds)
