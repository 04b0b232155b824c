"""Faults that show only in a state that a path reaches."""

import pytest

import rarecli


def chain(kind, up, down, update="n + 1"):
    key = "rate" if kind == "ctmc" else "probability"
    moves = [{key: up, "set": {"n": update}}, {key: down, "set": {"n": "n - 1"}}]
    return {"kind": kind, "state": {"n": 1}, "transitions": moves}


def recursion(following, draw="uniform()"):
    return {"kind": "recursion", "state": {"n": 1}, "draws": {"z": draw}, "next": {"n": following}}


FAULTS = {
    "negative rate": (chain("ctmc", 1, "2.5 - n"), r"1\.rate: at n = 3, the rate is -0\.5"),
    "NaN rate": (chain("ctmc", 1, "sqrt(2 - n)"), r"1\.rate: at n = 3, .*not a number"),
    "infinite rate": (chain("ctmc", "1 / (3 - n)", 1), r"0\.rate: at n = 3, the rate is inf"),
    "over 1": (chain("dtmc", "0.3 * n", 0.3), r"at n = 3, the probabilities sum to 1\.2"),
    "fraction": (chain("ctmc", 1, 1, "n * 1.5"), r"set\.n: at n = 1, the new value is 1\.5"),
    "NaN state": (recursion("n + 1 + 0 * log(2.5 - n)"), r"next\.n: at n = 3, .*not a number"),
    "negative sd": (recursion("n + 1 + 0 * z", "normal(sd=2 - n)"), r"at n = 3, `sd` is -1"),
}


def run(model, target="n >= 6", **event):
    config = {"model": model, "event": {"target": target, **event}, "importance": "n", "seed": 1}
    config |= {"method": {"kind": "monte_carlo", "paths": 1000}, "budget": {"replications": 2}}
    return rarecli.run(config, workers=1)


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_ends_the_run_with_the_key_the_state_and_the_cause(name):
    model, message = FAULTS[name]
    with pytest.raises(rarecli.RunError, match=message):
        run(model, stop="n == 0")


def test_a_rate_that_is_negative_only_where_it_is_disabled_is_no_fault():
    model = chain("ctmc", 1, "2.5 - n")
    model["transitions"][1]["when"] = "n < 3"
    assert run(model, stop="n == 0").rows[0].estimate > 0


def test_an_sde_that_overflows_gets_advice_on_dt():
    model = {"kind": "sde", "state": {"n": 3, "m": 0}, "drift": {"n": "-n^3"}, "dt": 1}
    with pytest.raises(rarecli.RunError, match=r"at n = .*smaller `dt`"):
        run(model | {"diffusion": {"n": 1}}, "m > 1", horizon=100)


def test_50_variables_and_200_transitions_compile_and_give_the_known_answer():
    """Whatever the others do, v0 is a gambler who wins one game in three."""
    moves = [
        {"when": f"v{i} > 0", "rate": rate, "set": {f"v{i}": f"v{i} {change}"}}
        for i in range(50)
        for rate, change in [(0.25, "+ 1"), (0.75, "+ 1"), (0.5, "- 1"), (1.5, "- 1")]
    ]
    config = {
        "model": {"kind": "ctmc", "state": {f"v{i}": 1 for i in range(50)}, "transitions": moves},
        "event": {"target": "v0 >= 8", "stop": "v0 == 0"},
        "importance": "v0",
        "levels": [3, 5, 7],
        "method": {"kind": "fixed_effort", "effort": 300},
        "budget": {"replications": 30},
        "reference": "1 / (2^8 - 1)",
        "seed": 1,
    }
    (row,) = rarecli.run(config, workers=1).rows
    assert abs(row.z) < 4 and row.relative_error < 0.06


@pytest.mark.parametrize(
    ("noise", "cure"), [("sqrt(n)", r"sqrt\(max\(n, 0\)\)"), ("n^0.6", r"max\(n, 0\)\^0\.6")]
)
def test_a_root_that_noise_makes_negative_gets_advice_to_clamp_it(noise, cure):
    model = {"kind": "sde", "state": {"n": 0.04}, "diffusion": {"n": noise}, "dt": 0.02}
    with pytest.raises(rarecli.RunError, match=f"at any `dt`, so write {cure}"):
        run(model, horizon=1)
