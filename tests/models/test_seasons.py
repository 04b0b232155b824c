"""Rates and guards that read the time, against the Poisson laws that they give."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import rarecli
from rarecli.expressions import tree as ex
from rarecli.expressions.analysis.intervals import upper_bound_over_time
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.syntax.parser import parse
from tests.answers import agrees, estimate

PLAIN = {"method": "monte_carlo", "audit": False, "budget": {"relative_error": 0.005, "steps": 1e8}}


def arrivals(rate, when="true", **event):
    moves = [{"name": "up", "when": when, "rate": rate, "set": {"n": "n + 1"}}]
    return {"model": {"kind": "ctmc", "state": {"n": 0}, "transitions": moves}, "event": event}


@pytest.mark.parametrize(
    "text",
    [
        "x * sin(3 * t) - cos(t * t) / (2 + t)",
        "abs(t - 4)^1.5 + (t - 3)^2 - (t - 5)^3 + (t + 1)^-2 + 2^(x * t)",
        "(5 if t % 2 < 1 else x) * (not t > 4) - (floor(t) == 3) + (ceil(t) != 2 and x)",
        "-max(x, tanh(t - 2)) * exp(-t) + sqrt(t) - log(t + 0.1) + (floor(t - 2) or 7)",
        "[1, 5, 2][floor(t) % 3] - normal_cdf(2 - t) + 1 / (t - 20)",
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_rate_bound_holds_over_its_window_and_is_tight_on_a_short_one(text, sign):
    rng, root = np.random.default_rng(1), sign * parse(text, {"t": ex.TIME, "x": ex.variable(0)})
    bound = upper_bound_over_time(root, ex.variable(1), ex.variable(1) + ex.variable(2))
    spans = rng.uniform([-1, 0, 0], [1, 8, 2], (20_000, 3))
    inside = evaluate(root, spans, spans[:, 1] + spans[:, 2] * rng.random(len(spans)))
    assert (inside <= evaluate(bound, spans) + 1e-12).all()
    spans[:, 2] = 1e-11
    np.testing.assert_allclose(
        evaluate(bound, spans), evaluate(root, spans, spans[:, 1]), atol=1e-6
    )


@pytest.mark.parametrize(
    ("rate", "when", "horizon", "mean"),
    [
        ("1 + sin(t)", "true", 5, 6 - math.cos(5)),
        ("0.5 if t < 8 else 0.1", "true", 10, 4.2),
        ("1e7", "t > 8 and t < 8 + 4e-7", 10, 4),
        ("1 / sqrt(t)", "true", 4, 4),
        ("4 * exp(-t)", "true", None, 4),
        ("2", "t >= 1000 and t < 1002", None, 4),
    ],
)
def test_arrivals_at_a_time_varying_rate_give_a_poisson_count(rate, when, horizon, mean):
    row = estimate(arrivals(rate, when, target="n >= 6", horizon=horizon), **PLAIN)
    assert agrees(row, stats.poisson.sf(5, mean), 0.005) and row.trusted


@pytest.mark.parametrize(
    "sampling",
    [
        {"kind": "stretched", "share": 0.3},
        "balanced",
        {"kind": "rates", "rates": {"up": "0.6 * t"}},
    ],
)
def test_a_change_of_measure_keeps_the_answer(sampling):
    method = {"kind": "importance_sampling", "sampling": sampling}
    config = arrivals("0.1 * t", target="n == 3", at=3)
    row = estimate(config, **PLAIN | {"method": method})
    assert agrees(row, stats.poisson.pmf(3, 0.45), 0.005)


def test_a_rate_that_turns_negative_ends_the_run():
    with pytest.raises(rarecli.RunError, match=r"0.rate: .*the rate is -"):
        estimate(arrivals("0.5 + sin(t)", target="n >= 50", horizon=9), **PLAIN)


def test_a_rate_with_no_bound_ends_the_run():
    with pytest.raises(rarecli.RunError, match="no finite bound at about t = 2"):
        estimate(arrivals("1e-30 / abs(t - 2)", target="n >= 1", horizon=9), **PLAIN)


def test_exact_refuses_rates_that_change_with_time():
    with pytest.raises(rarecli.InputError, match="rates that do not change with `t`"):
        rarecli.exact(rarecli.load(arrivals("1 + t", target="n >= 5", horizon=1)))


@pytest.mark.verify
@pytest.mark.parametrize(
    "method", ["auto", "ensemble", {"kind": "weight_windows", "sampling": "importance"}]
)
def test_a_seasonal_infinite_server_queue_has_a_poisson_tail(method):
    config = arrivals("2 + 2 * sin(2 * t)", target="n >= 15", at=4)
    config["model"]["transitions"].append({"rate": "n", "set": {"n": "n - 1"}})
    mean = integrate.quad(lambda s: (2 + 2 * math.sin(2 * s)) * math.exp(s - 4), 0, 4)[0]
    row = estimate(config, method=method, budget={"relative_error": 0.03})
    assert agrees(row, stats.poisson.sf(14, mean), 0.03) and row.trusted
