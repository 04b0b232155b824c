"""The corners in which rare-event tools go wrong."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import rarecli
from rarecli.engine import lanes
from rarecli.execution.random_streams import Phase, stream
from rarecli.methods.catalogue import KINDS
from tests.answers import agrees, codes, estimate, horizon, miss, queues, ruin, tandem

SHORT = {"relative_error": 0.03, "give_up_steps": 300_000}


def chain(moves, start=0, kind="ctmc", **event):
    key = "rate" if kind == "ctmc" else "probability"
    transitions = [{"when": when, key: rate, "set": {"x": to}} for when, rate, to in moves]
    return {
        "model": {"kind": kind, "state": {"x": start}, "transitions": transitions},
        "event": event,
    }


@pytest.mark.parametrize("method", [*KINDS, "auto"])
def test_a_start_inside_the_target_gives_one(method):
    row = estimate(chain([(1, 1, "x - 1")], 5, target="x >= 3", stop="x >= 0"), method=method)
    assert row.replications and row.estimate == pytest.approx(1, abs=1e-12)
    assert row.ci_high == 1
    assert row.trusted


def test_a_start_inside_the_stop_set_must_leave_it_and_come_back():
    # From 0 the walk roams {0, 1, 2} freely. Once at 3 it is a ruin problem between 2 and 9.
    config = chain([(1, 1, "x + 1"), ("x > 0", 2, "x - 1")], target="x >= 9", stop="x <= 2")
    assert agrees(estimate(config, budget=SHORT), 1 / (2**7 - 1), 0.03)


def test_the_target_wins_when_the_stop_set_is_entered_with_it():
    config = chain([(1, 1, "x + 1"), (1, 1, "x - 1")], target="x == 1", stop="x != 0")
    assert agrees(estimate(config, budget=SHORT), 0.5, 0.03)


@pytest.mark.parametrize("kind", ["ctmc", "dtmc"])
@pytest.mark.parametrize("event", [{}, {"horizon": 1e4}])
def test_a_deadlock_is_a_miss(kind, event):
    config = chain(
        [("x >= 0", 0.1, "x + 1"), ("x >= 0", 0.3, "-1")], kind=kind, target="x >= 8", **event
    )
    row = estimate(config, budget=SHORT)
    assert agrees(row, 0.25**8, 0.03)
    assert row.trusted


@pytest.mark.parametrize("method", ["auto", "monte_carlo", "adaptive", "fixed_success", "restart"])
def test_an_unreachable_target_ends_untrusted_with_no_error_bar(method):
    config = queues([2, 3], "x2 >= 9", "x1 + x2 == 0", capacity=[4, 4])
    row = estimate(config, method=method, budget=SHORT)
    assert (row.trusted, row.relative_error, row.log10_estimate, row.ci_high) == (
        False,
        None,
        None,
        1,
    )
    assert "no_hits" in codes(row)


def test_a_path_that_never_stops_is_cut_off_and_the_row_is_untrusted():
    config = chain([(1, 1, "x + 1"), (1, 2, "x - 1")], target="x >= 6")
    row = estimate(config, method="fixed_effort", importance="x", budget={"relative_error": 0.05})
    assert "path_cut" in codes(row)
    assert not row.trusted
    assert agrees(row, 2.0**-6, 0.05)


@pytest.mark.verify
@pytest.mark.parametrize("method", ["auto", "monte_carlo", "adaptive"])
def test_endless_paths_and_no_hit_end_under_any_budget(method):
    config = chain([(1, 1, "x + 2"), (1, 1, "x - 2")], target="x == 7")
    row = estimate(config, method=method, budget={"relative_error": 1e-6})
    assert {"no_hits", "path_cut"} <= codes(row)


def exploding(method, roots, replications):
    options = {"kind": method, "factor": 1e4, "roots": roots}
    budget = {"replications": replications}
    row = estimate(ruin(9).config, method=options, levels=[3, 5, 7], budget=budget)
    assert "population_capped" in codes(row)
    return row


def test_far_too_large_a_factor_is_held_in_check_without_bias():
    assert agrees(exploding("fixed_splitting", 3000, 12), ruin(9).answer, 0.03)


def test_an_exploding_restart_comes_to_an_end():
    assert exploding("restart", 300, 2).replications == 2


def test_the_roulette_that_holds_restart_in_check_has_no_bias(monkeypatch):
    monkeypatch.setattr(lanes, "_FREE_COPIES", 0)
    monkeypatch.setattr(lanes, "_COPIES_PER_ROOT_AND_LEVEL", 0)
    assert agrees(exploding("restart", 200_000, 30), ruin(9).answer, 0.04)


@pytest.mark.parametrize(("method", "count"), [("fixed_effort", 60), ("weight_windows", 300)])
def test_the_error_of_a_probability_of_1e_200_is_right(method, count):
    """On the coin-flip model the variance is known, and its square would underflow."""
    config = chain([(1, 0.25, "x + 1"), (1, 0.75, "-1")], target="x >= 333", stop="x < 0")
    row = estimate(config, importance="x", method=method, budget={"replications": count})
    assert abs(miss(row, 0.25**333)) < 4
    assert row.trusted
    assert 1 / 1.5 < row.wnv / (333 * 3 * 333) < 3


def test_log10_estimate_holds_below_the_smallest_double():
    config = chain([(1, 0.1, "x + 1"), (1, 0.9, "-1")], target="x >= 400", stop="x < 0")
    row = estimate(config, importance="x", method="fixed_effort", budget={"replications": 20})
    assert abs(1 - 10 ** (-400 - row.log10_estimate)) < 4 * row.relative_error < 0.5


def test_no_two_replications_share_a_stream():
    keys = [(s, r, phase, i) for s in (0, 1) for r in (0, 1) for phase in Phase for i in range(50)]
    words = np.concatenate([stream(*key).bit_generator.random_raw(33) for key in keys])
    assert len(set(words.tolist())) == len(words)


def test_observe_gives_conditional_means_at_the_hit():
    # Three stages of rate 1, each of which may fail at rate 3: a hit takes 3/4 on average.
    config = chain([(1, 1, "x + 1"), (1, 3, "-1")], target="x >= 3", stop="x < 0")
    estimate(
        config, budget={"replications": 2}
    )  # Its kernel keeps no clock, and must not be reused.
    config["event"]["observe"] = {"time": "t", "place": "-x"}
    seen = estimate(config, budget={"relative_error": 0.01}).observed
    assert abs(seen["time"].mean - 0.75) < 4 * seen["time"].standard_error < 0.03
    assert seen["place"].mean == pytest.approx(-3)


def test_a_discrete_horizon_counts_the_steps_that_stay_put():
    config = chain([(1, 0.1, "x + 1")], kind="dtmc", target="x >= 12", horizon=20)
    assert agrees(estimate(config, budget=SHORT), stats.binom.sf(11, 20, 0.1), 0.03)


@pytest.mark.parametrize("method", ["fixed_effort", "restart", "adaptive", "weight_windows"])
def test_one_run_gives_the_probability_of_every_level(method):
    row = estimate(
        ruin(16).config, method=method, levels=[4, 8, 12], budget={"relative_error": 0.02}
    )
    for level, goal in zip(row.levels, (4, 8, 12, 16), strict=True):
        assert abs(level.cumulative / ruin(goal).answer - 1) < 4 * level.cumulative_error < 0.1
    assert math.prod(level.conditional for level in row.levels) == pytest.approx(row.estimate)
    assert sum(level.steps for level in row.levels) == row.steps


def test_gain_is_the_work_that_plain_monte_carlo_needs():
    known = tandem(8)
    plain = estimate(known.config, method="monte_carlo", budget={"replications": 400, "steps": 1e8})
    row = estimate(known.config, budget=SHORT)
    assert 0.7 < row.gain * row.wnv / plain.wnv < 1.4


@pytest.mark.parametrize(
    "sampling", ["balanced", "importance", {"rates": {"transition1": 2.5, "transition2": "n / 8"}}]
)
def test_importance_sampling_is_right_with_a_horizon(sampling):
    method = {"kind": "importance_sampling", "sampling": sampling}
    assert agrees(
        estimate(horizon(13).config, method=method, budget=SHORT), horizon(13).answer, 0.03
    )


@pytest.mark.parametrize("sampling", ["balanced", "importance", {"rates": {"transition1": 0.5}}])
def test_importance_sampling_is_right_with_a_horizon_in_discrete_time(sampling):
    config = chain([(1, 0.1, "x + 1")], kind="dtmc", target="x >= 9", horizon=20)
    method = {"kind": "importance_sampling", "sampling": sampling}
    assert agrees(estimate(config, method=method, budget=SHORT), stats.binom.sf(8, 20, 0.1), 0.03)


def test_a_zero_sampling_rate_is_an_error_unless_the_jump_is_a_miss():
    known = ruin(10)

    def run(down):
        sampling = {"rates": {"up": 0.7, "down": down}}
        return estimate(known.config, method={"kind": "importance_sampling", "sampling": sampling})

    assert agrees(run("0.3 * (x > 1)"), known.answer, 0.02)
    with pytest.raises(rarecli.RunError, match='at x = 2, the sampling rate of "down" is 0'):
        run("0.3 * (x > 2)")


MOVES = st.tuples(
    st.integers(-2, 2), st.integers(-2, 2), st.sampled_from([0.2, 0.5, 1, "x / 3", "y / 2"])
)


@settings(derandomize=True, max_examples=20, deadline=None, database=None)
@given(
    st.lists(MOVES, min_size=2, max_size=4),
    st.sampled_from(sorted(set(KINDS) - {"importance_sampling"})),
    st.sampled_from([None, 6]),
)
def test_estimates_agree_with_exact_on_random_small_chains(moves, method, limit):
    transitions = [
        {"rate": rate, "set": {"x": f"min(max(x + {dx}, 0), 7)", "y": f"min(max(y + {dy}, 0), 5)"}}
        for dx, dy, rate in [(1, 0, 0.4), *moves]
    ]
    transitions.append({"rate": 1, "set": {"x": "max(x - 2, 0)", "y": "max(y - 1, 0)"}})
    event = {"target": "x + y >= 7", "stop": "x + y == 0", "horizon": limit}
    config = {
        "model": {"kind": "ctmc", "state": {"x": 0, "y": 1}, "transitions": transitions},
        "event": event,
    }
    answer = rarecli.exact(config).rows[0].estimate
    assume(answer > 1e-4)
    assert agrees(estimate(config, method=method, budget={"relative_error": 0.02}), answer, 0.02)
