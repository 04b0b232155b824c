"""Exponential tilting by the fitted committor, against the law of a sum of ten draws."""

from dataclasses import replace

import pytest
from scipy import stats

from rarecli.expressions.probability.primitives import PRIMITIVES
from tests.answers import agrees, estimate, miss

METHOD = {"kind": "weight_windows", "sampling": "importance", "width": 20}
SETTINGS = {"method": METHOD, "budget": {"relative_error": 0.01, "steps": 3e7}, "audit": False}
SUMS = [
    ("normal(mean=-1, sd=2)", 20, stats.norm(-10, 40**0.5).sf(20)),
    ("exponential(rate=2)", 16, stats.gamma(10, scale=0.5).sf(16)),
    ("gamma(shape=3, scale=2)", 130, stats.gamma(30, scale=2).sf(130)),
    ("poisson(mean=2)", 50, stats.poisson(20).sf(49)),
    ("binomial(n=8, p=0.1)", 26, stats.binom(80, 0.1).sf(25)),
    ("bernoulli(p=0.05)", 7, stats.binom(10, 0.05).sf(6)),
]


def ten_of(draw, top):
    model = {"kind": "recursion", "state": {"x": 0}, "draws": {"d": draw}, "next": {"x": "x + d"}}
    return {"model": model, "event": {"target": f"x >= {top}", "at": 10}}


@pytest.mark.parametrize(("draw", "top", "answer"), SUMS)
def test_each_law_is_tilted_without_bias(draw, top, answer):
    """Plain paths would hit fewer than ten times in so many steps."""
    assert agrees(estimate(ten_of(draw, top), importance="learned", **SETTINGS), answer, 0.01)


def test_a_wrong_cumulant_function_gives_a_detectable_bias(monkeypatch):
    normal = type(PRIMITIVES["normal"])
    tilted = normal.tilted

    def uncentred(*given):
        return replace(tilted(*given), cumulant=lambda theta: theta * theta * 0.52)

    monkeypatch.setattr(normal, "tilted", uncentred)
    *question, answer = SUMS[0]
    assert miss(estimate(ten_of(*question), importance="learned", **SETTINGS), answer) > 4


def test_tilting_is_unbiased_with_substeps_and_state_dependent_noise():
    """Each of the 20 Euler steps multiplies x by 1 + z / 10, so its mean cube is 1.03 ** 20."""
    model = {"kind": "sde", "state": {"x": 1}, "diffusion": {"x": "x"}, "dt": 0.04, "substeps": 4}
    config = {"model": model, "event": {"value": "x**3", "at": 0.2}}
    settings = SETTINGS | {"importance": "x", "levels": [1.2, 1.5]}
    assert agrees(estimate(config, **settings), 1.03**20, 0.01)
