"""The effect of Euler's step, against the normal laws of a linear equation and of its scheme."""

import math
import re

import pytest
from scipy.stats import norm

import rarecli
from rarecli.cli.checking import show_check
from rarecli.runner import row_run
from tests.answers import agrees, codes, estimate

DT, LEVEL = 0.2, 3.5


def relaxation(event, **keys):
    """dx = −x dt + dW, whose scheme has too much variance."""
    model = {"kind": "sde", "state": {"x": 0}, "drift": {"x": "-x"}, "diffusion": {"x": 1}}
    return {"model": model | {"dt": DT} | keys, "event": event, "budget": {"relative_error": 0.04}}


AT_TEN = {"target": f"x >= {LEVEL}", "at": 10}
STEADY = {"kind": "steady_state", "target": f"x >= {LEVEL}"}
EQUATION = norm.sf(LEVEL * math.sqrt(2))


def of_scheme(step):
    return norm.sf(LEVEL * math.sqrt(2 - step))


def warning(row):
    (notice,) = (notice for notice in row.warnings if notice.code == "coarse_step")
    assert not row.trusted
    return notice.message


@pytest.mark.parametrize("event", [AT_TEN, STEADY], ids=["hit", "steady_state"])
def test_a_step_that_triples_the_answer_is_measured_and_makes_the_row_untrusted(event):
    row = estimate(relaxation(event), audit=False)
    assert agrees(row, of_scheme(DT), 0.04)
    assert "times too high" in warning(row)
    effect = row.step_effect
    assert abs(math.log(effect.factor * EQUATION / of_scheme(DT))) < 4 * effect.log_error < 1


def test_the_step_that_the_warning_names_gives_a_trusted_row_near_the_equation():
    substeps = int(re.search(r"substeps: (\d+)", warning(estimate(relaxation(AT_TEN))))[1])
    row = estimate(relaxation(AT_TEN, substeps=substeps))
    assert row.trusted and agrees(row, of_scheme(DT / substeps), 0.04)
    assert of_scheme(DT / substeps) < 1.25 * EQUATION


def test_the_step_of_a_mean_time_is_checked():
    row = estimate(relaxation({"kind": "mean_time", "target": f"x >= {LEVEL}"}))
    assert "times too low" in warning(row)


def test_the_times_of_the_observations_are_part_of_the_question_and_are_not_halved():
    event = {"target": "abs(x) < 1", "at": 10, "stop": "abs(x) >= 1"}
    row = estimate(relaxation(event, drift={}))
    assert row.trusted and abs(math.log(row.step_effect.factor)) < 4 * row.step_effect.log_error


def test_a_scheme_that_is_itself_the_model_is_not_compared_with_an_equation():
    row = estimate(relaxation(AT_TEN, scheme="euler"))
    assert row.trusted and row.step_effect is None and agrees(row, of_scheme(DT), 0.04)


def test_an_exact_solve_of_the_scheme_is_compared_with_one_at_half_of_the_step():
    (row,) = rarecli.exact(relaxation(STEADY)).rows
    assert row.step_effect.factor == pytest.approx((of_scheme(DT) / of_scheme(DT / 2)) ** 2)
    assert "`substeps: 10`" in warning(row)


def test_a_resume_keeps_the_effect_and_may_declare_the_scheme_the_model(tmp_path, monkeypatch):
    def run(**keys):
        config = relaxation(AT_TEN, **keys) | {"seed": 1}
        return rarecli.run(config, out=tmp_path, workers=1, resume=True).rows[0]

    first = run()
    monkeypatch.delattr(row_run, "simulated_step_effect")
    assert run().step_effect == first.step_effect == rarecli.read(tmp_path).rows[0].step_effect
    declared = run(scheme="euler")
    assert declared.trusted and declared.estimate == first.estimate


def test_a_row_that_had_no_time_to_halve_the_step_says_so(monkeypatch):
    monkeypatch.setattr(row_run, "simulated_step_effect", lambda *arguments: None)
    row = estimate(relaxation(AT_TEN), audit=False)
    assert "step_unchecked" in codes(row)


@pytest.mark.parametrize(
    ("keys", "warned"),
    [({"substeps": 4}, True), ({"substeps": 200}, False), ({"scheme": "euler"}, False)],
)
def test_check_warns_of_a_step_that_cancels_much_of_an_oscillators_damping(keys, warned, capsys):
    model = {
        "kind": "sde",
        "state": {"x": 0, "v": 0},
        "drift": {"x": "v", "v": "-0.25 * v - 39.5 * x"},
        "diffusion": {"v": 2.5},
        "dt": 0.02,
        "substeps": 4,
    }
    config = {"model": model | keys, "event": {"target": "abs(x) >= 3.4", "horizon": 15}}
    show_check(rarecli.load(config), as_json=True)
    assert ("times the variance" in capsys.readouterr().out) == warned
