"""`model.source` as a class, as in a notebook."""

import json
import subprocess
import sys
import threading

import pytest

import rarecli
from rarecli.execution.pools import LocalPool
from rarecli.execution.worker import Job, PackedJob, Task, run_task
from rarecli.questions.building import build_problem
from rarecli.runner.piloting import plan_of
from tests.runner.runs import numbers, saved, walk

CELL = """\
import numpy as np

UP = 0.3


def moves(shape, rng):
    return np.where(rng.random(shape) < UP, 1, -1)


class Walk:
    variables = ("x",)
    tags = {"a", "b", "c", "d"}

    def start(self, count, rng):
        return np.ones((count, 1))

    def step(self, states, rng):
        return states + moves(states.shape, rng)
"""


def notebook(cell=CELL):
    names = {"__name__": "__main__"}
    exec(compile(cell, "<cell>", "exec"), names)
    return names


@pytest.fixture
def config(tmp_path):
    return lambda source: walk(tmp_path) | {"model": {"kind": "python", "source": source}}


def test_a_class_gives_the_numbers_of_the_same_class_in_a_file(config, tmp_path):
    from_file = rarecli.run(saved(tmp_path, walk(tmp_path)), workers=1)
    assert numbers(rarecli.run(config(notebook()["Walk"]), workers=1)) == numbers(from_file)


def test_another_process_runs_the_class_to_the_same_numbers(config):
    job = Job(plan_of(rarecli.load(config(notebook()["Walk"])).cases[0], 0), 1, 0, None)
    pool = LocalPool(2)
    try:
        pool._start(1)
        there = pool.submit(PackedJob.of(job), Task(0, 3)).result(timeout=240)
    finally:
        pool.close()
    here = run_task(job, Task(0, 3))
    assert len(here.replications) == 3
    assert [each.steps for each in there.replications] == [e.steps for e in here.replications]


def test_a_changed_global_reaches_the_next_run_and_the_class_stays_attached_to_it(config):
    names = notebook()
    for up in (0.3, 0.45, 0.3):
        names["UP"] = up
        ratio = (1 - up) / up
        reference = {"reference": (ratio - 1) / (ratio**7 - 1)}
        assert abs(rarecli.run(config(names["Walk"]) | reference, workers=1).rows[0].z) < 4
    assert names["Walk"].step.__globals__ is names


def test_classes_can_be_swept_piloted_and_stored(config, tmp_path):
    classes = [notebook()["Walk"], notebook(CELL.replace("Walk", "Hop").replace(".3", ".5"))["Hop"]]
    tuned = rarecli.pilot(config(classes[0]) | {"sweep": {"model.source": classes}})
    rarecli.run(tuned, out=tmp_path / "out", workers=1)
    walked, hopped = rarecli.read(tmp_path / "out").rows
    assert hopped.parameters == {"model.source": "<class Hop>"}
    assert hopped.estimate > 10 * walked.estimate


def test_a_stored_config_asks_for_its_class_and_replays_with_it(config, tmp_path):
    given, out = notebook()["Walk"], tmp_path / "out"
    first = rarecli.run(config(given), out=out, workers=1)
    rarecli.run(config(given) | {"seed": 2}, out=out, workers=1)
    file = out / "previous/1/config.resolved.yaml"
    with pytest.raises(rarecli.InputError, match=r"yaml:\d+: model.source: the class Walk was"):
        rarecli.load(file)
    again = rarecli.run(rarecli.load(file, {"model.source": given}), workers=1)
    assert again.rows[0].estimate == first.rows[0].estimate


def test_a_run_resumes_with_the_same_class_defined_anew_but_not_with_another(config, tmp_path):
    options = {"out": tmp_path / "out", "resume": True, "workers": 1}
    first = rarecli.run(config(notebook()["Walk"]), **options)
    again = rarecli.run(config(notebook(f"\n\n{CELL}")["Walk"]), **options)
    assert again.rows[0].cpu_seconds == first.rows[0].cpu_seconds
    for edit in (("0.3", "0.31"), ("< UP", "> UP")):
        with pytest.raises(rarecli.InputError, match=r"cannot resume, as model\.source"):
            rarecli.run(config(notebook(CELL.replace(*edit))["Walk"]), **options)


def test_the_digest_is_the_same_in_another_process(config):
    script = f"""
from rarecli.usercode.packed_class import pickle_class
names = {{"__name__": "__main__"}}
exec(compile({json.dumps(CELL)}, "<another cell>", "exec"), names)
print(pickle_class(names["Walk"])[1])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    problem = build_problem(rarecli.load(config(notebook()["Walk"])).cases[0])
    assert done.stdout.decode().strip() == problem.model.user_class.code


def test_a_fault_names_the_function_and_its_line(config):
    given = notebook(CELL.replace("< UP", "< DOWN"))["Walk"]
    with pytest.raises(rarecli.RunError, match=r"^moves, line 7: NameError"):
        rarecli.run(config(given), workers=1)


def test_a_class_that_is_no_model_or_cannot_be_copied_is_bad_input(config):
    with pytest.raises(rarecli.InputError, match=r"model\.source: Walk needs `variables`"):
        rarecli.load(config(notebook(CELL.replace("def step", "def move"))["Walk"]))
    names = notebook()
    names["UP"] = threading.Lock()
    with pytest.raises(rarecli.InputError, match=r"Walk cannot be copied.*lock"):
        rarecli.load(config(names["Walk"]))
