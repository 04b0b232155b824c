"""Models whose answer no budget would put right."""

import re

import pytest
from scipy import stats

import rarecli
from rarecli.cli.checking import show_check
from rarecli.models.analysis.euler import instability_warning
from rarecli.questions.building import build_problem
from tests.answers import agrees, codes, estimate

SMALL = {"method": {"kind": "fixed_effort", "effort": 200}, "budget": {"replications": 30}}


def chain(state, *moves, target="n >= 10"):
    transitions = [{"when": when, "rate": rate, "set": to} for when, rate, to in moves]
    model = {"kind": "ctmc", "state": state, "transitions": transitions}
    return {"model": model, "event": {"kind": "steady_state", "target": target}, "importance": "n"}


def two_fates(chance, room=20, more=()):
    return chain(
        {"mode": 0, "n": 0} | dict.fromkeys(more, 0),
        ("mode == 0", 1 - chance, {"mode": 1}),
        ("mode == 0", chance, {"mode": 2}),
        (f"mode > 0 and n < {room}", "0.3 if mode == 1 else 3", {"n": "n + 1"}),
        ("n > 0", " + ".join(["(1 if mode == 1 else 5)", *more]), {"n": "n - 1"}),
        *((1, 0.05, {name: f"{name} + 1"}) for name in more),
        *((1, name, {name: f"{name} - 1"}) for name in more),
    )


def warning(row, code):
    (message,) = [notice.message for notice in row.warnings if notice.code == code]
    assert not row.trusted
    return message


@pytest.mark.parametrize(
    "config",
    [two_fates(0.01), two_fates(0.5), two_fates(1e-9, "inf"), two_fates(1e-9, "inf", "abcdefgh")],
    ids=["uncommon", "even", "unseen and infinite", "too large to list"],
)
def test_two_closed_classes_are_named(config):
    message = warning(estimate(config, **SMALL), "several_fates")
    assert "two closed classes or more: one with mode = 1, one with mode = 2" in message


def test_closed_classes_need_no_variable_that_names_them():
    config = chain(
        {"n": 0},
        ("n == 0", 1e-9, {"n": -1}),
        ("n >= 0 and n < 12", 1, {"n": "n + 1"}),
        ("n > 1 or n == -1", 3, {"n": "n - 1"}),
        ("n == -2", 1, {"n": -1}),
    )
    assert "two closed classes" in warning(estimate(config, **SMALL), "several_fates")


def test_a_trap_that_no_chain_falls_into_is_named():
    moves = ("n > 0", 1, {"n": "n + 1"}), ("n > 1", 3, {"n": "n - 1"}), ("n == 1", 1e-12, {"n": 0})
    row = estimate(chain({"n": 1}, *moves, ("n == 0", 1, {})), **SMALL)
    assert "fall into a closed class, with n = 0" in warning(row, "several_fates")


def test_one_closed_class_is_trusted_whatever_else_varies_or_repeats():
    """The start is left for good, the two fates of `side` do not matter, and `odd` is periodic."""
    config = chain(
        {"on": 0, "side": 0, "odd": 0, "n": 0},
        ("on == 0", 1, {"on": 1, "side": 1}),
        ("on == 0", 1, {"on": 1, "side": 2}),
        ("on == 1", 1, {"n": "n + 1", "odd": "1 - odd"}),
        ("n > 0", 3, {"n": "n - 1", "odd": "1 - odd"}),
        target="n >= 10 and odd >= 0",
    )
    row = estimate(config, method="fixed_effort", budget={"relative_error": 0.05})
    assert agrees(row, 3.0**-10, 0.05) and row.trusted


@pytest.mark.parametrize(("start", "method"), [(0, "fixed_effort"), (0.17, "monte_carlo")])
def test_chains_that_settle_in_two_wells_are_noticed(start, method):
    model = {"state": {"x": start}, "drift": {"x": "x - x^3"}, "diffusion": {"x": 0.12}, "dt": 0.1}
    event = {"kind": "steady_state", "target": "x >= 1.25"}
    config = {"model": {"kind": "sde", **model}, "event": event, "importance": "x"}
    row = estimate(config, method=method, budget={"replications": 30})
    assert re.search(r"stayed at x <= -0\.\d+, and .* at x >= 0\.", warning(row, "several_fates"))


def diffusion(drift, dt, start=0, horizon=1, **more):
    model = {"state": dict.fromkeys(drift, start), "drift": drift, "diffusion": {"x": 1}, "dt": dt}
    event = {"target": "x >= 0.3", "horizon": horizon}
    return {"model": {"kind": "sde", **model, **more}, "event": event}


def fault_of(config):
    problem = build_problem(rarecli.load(config).cases[0])
    return instability_warning(problem.model, problem.horizon)


def test_an_unstable_step_is_untrusted_and_the_advised_step_is_stable(capsys):
    config = diffusion({"x": "-250 * x"}, 0.01)
    plain = {"method": {"kind": "monte_carlo", "paths": 4000}, "budget": {"replications": 10}}
    assert "Take `dt` at 0.0004 or less" in warning(estimate(config, **plain), "unstable_step")
    show_check(rarecli.load(config), as_json=False)
    assert "Warning: The step is too long" in capsys.readouterr().out
    config = diffusion({"x": "-250 * x"}, 0.0004, horizon=0.04)
    row = estimate(config, **plain, event__target="x >= 500^-0.5 and t == 0.04")
    assert "unstable_step" not in codes(row)
    assert agrees(row, stats.norm.sf(0.95**0.5), 0.02)  # The variance is a twentieth too large.


@pytest.mark.parametrize(
    "config",
    [
        diffusion({"x": "-200 * x"}, 0.01),
        diffusion({"x": "-250 * tanh(x)"}, 0.01),
        diffusion({"x": "150 * (x - x^3)"}, 0.01),
        diffusion({"x": "-250 * x"}, 0.1, substeps=10),
        diffusion({"x": "y", "y": "-100 * x - 0.1 * y"}, 0.01, horizon=10),
        diffusion({"x": "-(1 + 500 * (t > 0.2)) * x"}, 0.01),
    ],
)
def test_a_step_is_found_too_long_and_the_advised_one_is_not(config):
    config["model"]["dt"] = float(re.search(r"`dt` at (\S+)", fault_of(config))[1])
    assert fault_of(config) is None


@pytest.mark.parametrize(
    "config",
    [
        diffusion({"x": "-250 * x"}, 0.01, substeps=10),
        diffusion({"x": "250 * x"}, 0.01),
        diffusion({"x": "x - x^3"}, 0.05, horizon=1000),
        diffusion({"x": "-x^3"}, 0.01, horizon=1e4),
        diffusion({"x": "-1 if x > 0 else 1"}, 0.01),
        diffusion({"x": "y", "y": "-sin(x)"}, 0.01, horizon=100),
        diffusion({"x": "y", "y": "-x"}, 0.01, horizon=10),
        diffusion({"x": "1 / x - sqrt(x)"}, 0.01, start=1),
    ],
)
def test_a_step_that_follows_the_drift_gets_no_warning(config):
    assert fault_of(config) is None
