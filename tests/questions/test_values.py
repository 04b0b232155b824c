import math

import pytest
from scipy import stats

import rarecli
from rarecli.errors import RarecliError
from tests.questions.asking import QUEUE, SERVERS, WALK, agrees, ask, codes, recursion, solved


def test_a_plain_mean_takes_plain_paths_and_may_be_negative():
    event, truth = {"value": "-n", "at": 3}, 2 * math.expm1(-3)
    row = ask(SERVERS, event, 0.005, reference=truth)
    assert agrees(row, truth)
    assert (row.method, row.quantity) == ("monte_carlo", "mean value")
    assert row.ci_low < row.estimate < row.ci_high < 0
    assert row.z == pytest.approx((row.estimate - truth) / -row.estimate / row.relative_error)
    assert solved(SERVERS, event).estimate == pytest.approx(truth)


def test_a_mean_of_zero_ends_with_an_interval_around_it():
    row = ask(WALK, {"value": "x", "at": 4})
    assert agrees(row, 0)
    assert codes(row) == ["near_zero"]
    assert row.ci_high - row.ci_low < 0.03


def test_a_long_run_mean_weighs_each_state_by_its_time():
    event = {"kind": "steady_state", "value": "n"}
    assert agrees(ask(QUEUE, event), 1)
    assert agrees(ask(recursion("x / 2 + z"), event | {"value": "x^2"}), 4 / 3)
    assert solved(QUEUE, event).estimate == pytest.approx(1)


def test_a_rare_long_run_value_counts_the_whole_stay():
    event, truth = {"kind": "steady_state", "target": "n >= 20", "value": "n - 23"}, -2 * 0.5**20
    assert agrees(ask(QUEUE, event), truth)
    assert solved(QUEUE, event).estimate == pytest.approx(truth, rel=1e-5)


def test_a_value_that_hides_a_rare_event_is_untrusted_and_still_solved():
    event = {"value": "n >= 30", "at": 3}
    assert {"uneven_values", "wrong_mean"} <= {*codes(ask(SERVERS, event))}
    truth = stats.poisson.sf(29, 2 * -math.expm1(-3))
    assert solved(SERVERS, event).estimate == pytest.approx(truth, rel=1e-5, abs=0)


def test_a_value_that_is_not_finite_is_a_fault():
    with pytest.raises(RarecliError, match=r"event\.value: at n = 0, the value is inf"):
        ask(SERVERS, {"value": "1 / n", "at": 1})


def test_a_negative_mean_is_stored_resumed_and_reported(tmp_path):
    config = {"model": SERVERS, "event": {"value": "-1e5 * n", "at": 3}, "seed": 1}
    config["sweep"] = {"event.at": [1, 3]}
    rows = rarecli.run(config, out=tmp_path, workers=1).rows
    again = rarecli.run(config, out=tmp_path, workers=1, resume=True).rows
    assert [row.estimate for row in again] == [row.estimate for row in rows]
    page = rarecli.read(tmp_path).report(tmp_path).read_text()
    assert "mean value" in page
    assert "-1.9" in page or "-1.8" in page
    assert "mean value" in (tmp_path / "results.csv").read_text()


@pytest.mark.verify
def test_the_expected_excess_of_a_walk():
    row = ask(WALK, {"target": "x >= 20", "at": 16, "value": "x - 20"}, 0.01)
    assert agrees(row, 4 * (stats.norm.pdf(5) - 5 * stats.norm.sf(5)))
    assert row.probability == pytest.approx(stats.norm.sf(5), rel=0.05)
