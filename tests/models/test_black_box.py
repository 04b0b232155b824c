import pytest

import rarecli
from tests.runner.runs import saved, walk

STEP = "return states + np.where(rng.random(states.shape) < 0.3, 1, -1)"


def edited(tmp_path, old, new):
    file, model = saved(tmp_path, walk(tmp_path)), tmp_path / "walk.py"
    assert old in model.read_text()
    model.write_text(model.read_text().replace(old, new))
    return file


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("import time", "import no_such_module", ":2: ModuleNotFoundError"),
        ("class Walk:", "class Walk", ":8: SyntaxError"),
        ("class Walk:", "class Walks:", ': there is no class "Walk". Did you mean "Walks"'),
        ('("x",)', '("x")', ": Walk needs `variables`"),
        ('("x",)', '("t",)', ': Walk.variables: "t" is the elapsed time'),
        ("def step", "def move", ": Walk needs .*step"),
        ('("x",)', '("x",)\n    def __init__(self): pass', ":8: TypeError"),
    ],
)
def test_a_model_that_cannot_be_loaded_is_bad_input(tmp_path, old, new, message):
    with pytest.raises(rarecli.InputError, match=f"walk.py{message}"):
        rarecli.load(edited(tmp_path, old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (STEP, "return states[:, 3]", ":16: IndexError"),
        (STEP, "raise SystemExit(0)", ":16: SystemExit"),
        (STEP, "return states[:, 0]", r":15: Walk.step returned shape \(\d+,\); expected shape"),
        (STEP, "states += 1", ":15: Walk.step returned None"),
        (STEP, "return 'states'", ":15: Walk.step returned a str"),
        (STEP, "return states * 1j", ":15: .*not an array of real numbers"),
        (STEP, "return states * np.nan", r":15: Walk.step returned the state \[nan\]"),
        ("(count, 1)", "(count, 2)", ":11: Walk.start returned shape"),
    ],
)
def test_a_fault_while_running_names_the_users_file_and_line(tmp_path, old, new, message):
    with pytest.raises(rarecli.RunError, match=f"walk.py{message}"):
        rarecli.run(edited(tmp_path, old, new), workers=1)


def test_a_model_may_change_the_states_in_place(tmp_path):
    plain = rarecli.run(saved(tmp_path, walk(tmp_path)), workers=1)
    in_place = STEP.replace("return states +", "states +=") + "; return states"
    changed = rarecli.run(edited(tmp_path, STEP, in_place), workers=1)
    assert changed.rows[0].estimate == plain.rows[0].estimate > 0


def test_only_the_kind_python_runs_code(tmp_path):
    mark = tmp_path / "ran"
    code = f"__import__('pathlib').Path({str(mark)!r}).touch()"
    move = {"name": f'"""\n{code}\n"""', "probability": 0.5, "set": {"exec": "exec + 1"}}
    model = {"kind": "dtmc", "state": {"exec": 0}, "transitions": [move]}
    config = {"model": model, "event": {"target": "exec > 1", "horizon": 3}, "name": code}
    config |= {"method": {"kind": "monte_carlo", "paths": 100}, "budget": {"replications": 2}}
    assert rarecli.run(config, workers=1).rows[0].estimate > 0
    for key in ("event.target", "importance", "reference", "model.transitions.0.probability"):
        with pytest.raises(rarecli.InputError, match="unknown function"):
            rarecli.load(config, {key: code})
    assert not mark.exists()
