"""Every estimator against exact values, and wrong variants that the same test must reject."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rarecli
from rarecli.engine import lanes, protocol
from rarecli.methods import fixed_success
from tests.answers import agrees, batch_walk, codes, estimate, horizon, miss, shortcut, tandem

DEEP = {
    "tandem": (tandem, 30),
    "batch": (batch_walk, 25),
    "horizon": (horizon, 19),
    "shortcut": (shortcut, 10),
}
SHALLOW = {
    "tandem": (tandem, 10),
    "batch": (batch_walk, 9),
    "horizon": (horizon, 12),
    "shortcut": (shortcut, 7),
}


def truncated(method, kind, resplit):
    return {"kind": method, "truncation": {"kind": kind, "depth": 1, "resplit": resplit}}


METHODS = {
    **{
        kind: {"kind": kind}
        for kind in (
            "fixed_splitting",
            "fixed_effort",
            "fixed_success",
            "adaptive",
            "restart",
            "branching",
            "weight_windows",
        )
    },
    "random_assignment": {"kind": "fixed_effort", "assignment": "random"},
    "weighted_effort": {"kind": "fixed_effort", "resampling": "weighted"},
    "weighted_success": {"kind": "fixed_success", "resampling": "weighted"},
    "tilted_windows": {"kind": "weight_windows", "sampling": "importance"},
    "stretched_windows": {"kind": "weight_windows", "sampling": "stretched"},
    "importance_sampling": {"kind": "importance_sampling"},
    **{
        f"{kind}{'_resplit' * resplit}": truncated("fixed_effort", kind, resplit)
        for kind in ("probabilistic", "periodic", "tagged")
        for resplit in (False, True)
    },
    "splitting_periodic": truncated("fixed_splitting", "periodic", False),
    "splitting_tagged_resplit": truncated("fixed_splitting", "tagged", True),
    "success_resplit": truncated("fixed_success", "periodic", True),
}
SMALL = {
    "fixed_effort": {"effort": 12},
    "fixed_success": {"successes": 4},
    "adaptive": {"particles": 8},
    "importance_sampling": {"paths": 20},
}


def deep_row(problem, method, error):
    family, top = DEEP[problem]
    known = family(top)
    if problem == "tandem" and method["kind"] == "importance_sampling":
        # Tilting by this importance has so large a variance that the error asked for takes minutes.
        method = method | {"sampling": {"rates": {"arrival": 2, "service2": 1}}}
    return estimate(known.config, method=method, budget={"relative_error": error}), known.answer


def small_row(problem, method, error):
    family, top = SHALLOW[problem]
    known, sized = family(top), method | SMALL.get(method["kind"], {"roots": 20})
    levels = {"kind": "pilot", "probability": 0.2}
    return estimate(
        known.config, method=sized, levels=levels, budget={"relative_error": error}
    ), known.answer


@pytest.mark.parametrize("error", [0.025, pytest.param(0.005, marks=pytest.mark.verify)])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("problem", DEEP)
def test_method_agrees_with_the_exact_value(problem, method, error):
    row, answer = deep_row(problem, METHODS[method], error)
    assert agrees(row, answer, error), miss(row, answer)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("problem", "error"),
    [("batch", 0.04), *(pytest.param(name, 0.02, marks=pytest.mark.verify) for name in SHALLOW)],
)
def test_method_is_unbiased_with_a_small_population(problem, method, error):
    row, answer = small_row(problem, METHODS[method], error)
    assert agrees(row, answer, error), miss(row, answer)


@pytest.mark.parametrize("error", [0.02, pytest.param(0.004, marks=pytest.mark.verify)])
@pytest.mark.parametrize("problem", SHALLOW)
def test_monte_carlo_agrees_on_shallow_problems(problem, error):
    family, top = SHALLOW[problem]
    row = estimate(family(top).config, method="monte_carlo", budget={"relative_error": error})
    assert agrees(row, family(top).answer, error)
    assert row.gain == 1


def test_deterministic_truncation_is_too_low_and_says_so():
    row, answer = deep_row("tandem", truncated("fixed_effort", "deterministic", False), 0.025)
    assert miss(row, answer) < -4
    assert not row.trusted
    assert "biased_truncation" in codes(row)


def test_roulette_without_reweighting_is_rejected(monkeypatch):
    right = lanes._table

    def wrong(ladder, ceiling):
        table = right(ladder, ceiling)
        table[protocol.LOG_FACTOR] = 0
        return table

    monkeypatch.setattr(lanes, "_table", wrong)
    row, answer = deep_row("tandem", METHODS["probabilistic"], 0.025)
    assert miss(row, answer) < -4


def test_fixed_success_that_divides_successes_by_trials_is_rejected(monkeypatch):
    monkeypatch.setattr(fixed_success, "counted_trials", lambda last: last + 1)
    row, answer = small_row("batch", METHODS["fixed_success"], 0.04)
    assert miss(row, answer) > 4


def test_restart_that_ignores_a_skipped_level_is_rejected(tmp_path):
    """The rule is compiled, so a copy of the package is changed and run."""
    copy = shutil.copytree(Path(rarecli.__file__).parent, tmp_path / "rarecli")
    rules = copy / "engine" / "rules.py"
    right = "int(table[at.FACTOR, level] + uniform(arrays)) - 1"
    assert rules.read_text().count(right) == 1
    skipped = "(lanes[VALUE, lane] >= table[at.ABOVE, int(level) + 1])"
    rules.write_text(rules.read_text().replace(right, f"({right}) * (1 - {skipped})"))
    known = batch_walk(12)
    config = known.config | {"method": {"kind": "restart", "factor": 3, "roots": 20000}, "seed": 1}
    config |= {"reference": known.answer, "budget": {"relative_error": 0.025}}
    assert agrees(estimate(config), known.answer, 0.025)
    (tmp_path / "walk.yaml").write_text(json.dumps(config))
    command = [sys.executable, "-m", "rarecli", "run", "walk.yaml", "--json", "--workers", "1"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    assert json.loads(output)["rows"][0]["z"] < -4
