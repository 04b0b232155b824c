import math

import numpy as np
import pytest
from scipy import special, stats

from rarecli.solvers.refusal import Unsolvable
from rarecli.solvers.solve import solve
from tests.solvers.questions import ctmc, dtmc, probability, steady, tandem, walk


def close(value):
    return pytest.approx(value, rel=1e-6, abs=0)


def test_finite_buffers_have_their_known_overflow_fractions():
    models = {c: tandem(3, [2, 6], capacity=[c, c], when_full="drop") for c in (8, 10, 12, 14)}
    found = [probability(steady(model, f"x2 == {c}")) for c, model in models.items()]
    assert found == close([6.227010e-5, 7.251137e-6, 8.421227e-7, 9.734898e-8])


@pytest.mark.parametrize("count", [80, 900])
def test_the_stationary_law_weights_by_time_and_is_accurate_in_the_far_tail(count):
    problem = steady(walk(1, "0.025 * x"), f"x >= {count}", recurrence="x <= 40")
    expected = special.logsumexp(stats.poisson.logpmf(np.arange(count, count + 300), 40))
    assert solve(problem).log_probability == pytest.approx(expected, abs=1e-6)


def test_a_lazy_chain_near_saturation_has_its_geometric_tail():
    model = walk(0.2997, "0.3 * (x > 0)", kind=dtmc)
    assert probability(steady(model, "x >= 5000")) == close(0.999**5000)


def test_closed_classes_are_weighed_by_the_chance_of_ending_in_them():
    model = ctmc(
        {"x": 0},
        ("x == 0", 3, {"x": -1}),
        ("x == 0 or x == 1", 1, {"x": "x + 1"}),
        ("x == 2", 4, {"x": 1}),
    )
    assert probability(steady(model, "x == 2")) == close(1 / 4 * 1 / 5)


def test_a_metastable_set_beyond_a_rarely_crossed_edge_is_found():
    up = "2 if 200^2 <= x^2 < 700^2 else 0.5"
    weights = np.cumprod([1.0] + [0.5 if x < 200 or x >= 700 else 2 for x in range(900)])
    found = probability(steady(walk(up, "x > 0"), "x <= 3"))
    assert found == close(weights[:4].sum() / weights.sum())


def test_a_state_that_only_the_truncation_closes_does_not_swallow_the_mass():
    model = ctmc(
        {"x": 0, "loaded": 0},
        ("loaded == 0", 1, {"loaded": 1}),
        ("loaded == 1", 1, {"loaded": 0, "x": "x + 1"}),
        ("loaded == 0 and x > 0", 1.25, {"x": "x - 1"}),
    )
    assert probability(steady(model, "x >= 60"), max_states=30_000) == close(0.8**60)


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ("x8 >= 15", 0.25**15),
        ("x8 >= 1000 or x1 < 0", None),
        ("x1 >= 40 or x8 >= 20", 2 * 0.5**40 - 0.5**80),
        ("max(x1, x2, x3) >= 50", 3 * 0.5**50),
        ("x1 + x2 + x3 + x4 + x5 + x6 + x7 >= 90", stats.nbinom.sf(89, 7, 0.5)),
        ("x1 >= 30 and x1 + x2 >= 31", 0.5**30 * 0.75),
    ],
)
def test_the_product_form_handles_any_target_on_eight_queues(target, expected):
    solution = solve(steady(tandem(1, [2] * 7 + [4]), target), max_states=100_000)
    log_expected = 1000 * math.log(0.25) if expected is None else math.log(expected)
    assert solution.log_probability == pytest.approx(log_expected, abs=1e-8)
    assert "product form" in solution.how


def test_the_product_form_agrees_with_the_balance_equations_for_several_servers():
    network = {
        "kind": "jackson",
        "arrival": [1, 0.5],
        "service": [1, 0.7],
        "servers": [3, "inf"],
        "routing": [[0.1, 0.5], [0.2, 0]],
    }
    summed = solve(steady(network, "x1 + 2 * x2 >= 30"))
    solved = solve(steady({**network, "capacity": [90, 60]}, "x1 + 2 * x2 >= 30"))
    assert summed.how != solved.how
    assert summed.log_probability == pytest.approx(solved.log_probability, abs=1e-7)


def test_a_model_with_no_steady_state_is_refused_with_that_reason():
    with pytest.raises(Unsolvable, match="queue 2 is overloaded"):
        solve(steady(tandem(1, [2, 1]), "x1 >= 5"))
    with pytest.raises(Unsolvable, match="does not settle"):
        solve(steady(walk(2, "x > 0"), "x <= 5"), max_states=20_000)
