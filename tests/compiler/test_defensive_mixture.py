"""The defensive mixture, against the tails of each law, far beyond where plain draws go."""

import math

import pytest
from scipy import stats

import rarecli
from rarecli.expressions.probability.primitives import PRIMITIVES
from tests.answers import agrees, estimate, miss

METHOD = {"kind": "importance_sampling", "sampling": "stretched", "paths": 100_000}
SETTINGS = {"method": METHOD, "budget": {"relative_error": 0.03, "steps": 3e8}, "audit": False}
TAILS = [
    ("normal()", "x >= 12", stats.norm.sf(12)),
    ("normal(mean=3, sd=2)", "x <= -57", stats.norm.sf(30)),
    ("exponential(rate=2)", "x >= 100", math.exp(-200)),
    ("exponential(rate=2)", "x <= 1e-40", 2e-40),
    ("uniform(low=0, high=1)", "x <= 1e-30", 1e-30),
    ("uniform(low=0, high=1)", "x >= 1 - 1e-10", 1e-10),
    ("bernoulli(p=1e-20)", "x == 1", 1e-20),
    ("uniform(low=0, high=1)", "x >= 0.999", 1e-3),
    ("pareto(shape=3, scale=1)", "x >= 1e9", 1e-27),
    ("lognormal(mu=0, sigma=1)", "x >= 1e5", stats.lognorm(1).sf(1e5)),
    ("weibull(shape=0.5, scale=1)", "x >= 3600", math.exp(-60)),
    ("gamma(shape=3, scale=1)", "x >= 50", stats.gamma(3).sf(50)),
    ("gamma(shape=40, scale=1)", "x <= 9", stats.gamma(40).cdf(9)),
    ("gamma(shape=0.5, scale=1)", "x >= 35", stats.gamma(0.5).sf(35)),
    ("poisson(mean=2)", "x >= 24", stats.poisson(2).sf(23)),
    ("poisson(mean=300)", "x <= 180", stats.poisson(300).cdf(180)),
    ("normal()", "x >= 1", stats.norm.sf(1)),
]


def one_step(draw, target):
    model = {"kind": "recursion", "state": {"x": 0.5}, "draws": {"d": draw}, "next": {"x": "d"}}
    return {"model": model, "event": {"target": f"t >= 1 and {target}", "horizon": 1}}


@pytest.mark.parametrize(("draw", "target", "answer"), TAILS)
def test_the_mixture_estimates_far_tail_probabilities_of_each_law(draw, target, answer):
    assert agrees(estimate(one_step(draw, target), **SETTINGS), answer, 0.03)


@pytest.mark.parametrize("toss", ["u < 1e-9", "u > 1 - 1e-9", "(u < 1e-9) + (u > 2)"])
def test_a_rare_comparison_with_a_uniform_draw_is_estimated_however_it_is_written(toss):
    config = one_step("uniform(low=0, high=1)", "x == 1")
    config["model"] |= {"draws": {"u": "uniform(low=0, high=1)"}, "next": {"x": toss}}
    assert agrees(estimate(config, **SETTINGS), 1e-9, 0.03)


def test_a_wrong_density_ratio_of_the_wide_law_gives_a_detectable_bias(monkeypatch):
    exponential = type(PRIMITIVES["exponential"])
    widened = exponential.widened

    def halved(*given):
        draw, ratio = widened(*given)
        return draw, ratio * 0.5

    monkeypatch.setattr(exponential, "widened", halved)
    row = estimate(one_step("exponential(rate=3)", "x >= 20"), **SETTINGS)
    assert miss(row, math.exp(-60)) > 4


def test_the_mixture_is_unbiased_with_several_draws_and_substeps():
    model = {"kind": "sde", "state": {"x": 0, "y": 0}, "diffusion": {"x": 1, "y": 1}}
    config = {
        "model": model | {"dt": 1, "substeps": 2},
        "event": {"target": "y >= 3.5", "horizon": 1},
    }
    assert agrees(estimate(config, **SETTINGS), stats.norm.sf(3.5), 0.05)


def test_the_mixture_estimates_a_very_slow_jump_before_the_horizon():
    transitions = [{"rate": 1e-12, "set": {"x": "x + 1"}}, {"rate": 1e-3, "set": {"y": "1 - y"}}]
    config = {
        "model": {"kind": "ctmc", "state": {"x": 0, "y": 0}, "transitions": transitions},
        "event": {"target": "x >= 1", "horizon": 2},
    }
    assert agrees(estimate(config, **SETTINGS), 2e-12, 0.03)


def test_a_fault_ends_the_run_only_on_a_path_whose_weight_matters():
    """log(9 - x) has no value beyond 9 standard deviations, which weigh nothing."""
    model = {
        "kind": "recursion",
        "state": {"x": 0, "y": 0},
        "draws": {"z": "normal()"},
        "next": {"x": "z", "y": "log(9 - z)"},
    }
    config = {"model": model, "event": {"target": "x >= 5", "horizon": 1}}
    assert agrees(estimate(config, budget={"relative_error": 0.03}), stats.norm.sf(5), 0.03)
    with pytest.raises(rarecli.RunError, match="NaN"):
        estimate(config, method="ensemble", model__next__y="log(5.2 - z)")


def test_the_mixture_is_refused_for_a_python_model(tmp_path):
    from tests.runner.runs import saved, walk

    with pytest.raises(rarecli.InputError, match="cannot be stretched"):
        rarecli.load(saved(tmp_path, walk(tmp_path) | {"method": METHOD}))
