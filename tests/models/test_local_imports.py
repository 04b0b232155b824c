"""A `python` model that imports modules from its own folder."""

import json
import pickle
import zlib

import pytest

import rarecli
from rarecli.questions.building import build_problem
from tests.runner.runs import numbers, saved, walk
from tests.runner.test_resume import interrupted

LAYOUTS = {
    "module": ("from chances import UP", "chances.py", {}),
    "through another": ("from near import UP", "far.py", {"near.py": "from far import *"}),
    "package": (
        "from laws import UP",
        "laws/deep.py",
        {"laws/__init__.py": "from . import deep\nfrom .deep import UP"},
    ),
    "bare folder": ("import bare.law; UP = bare.law.UP", "bare/law.py", {}),
    "star": (
        "from every import *; UP = one.UP",
        "every/one.py",
        {"every/__init__.py": "__all__ = ['one']"},
    ),
}


def model(folder, layout="module", up=0.3):
    """The import is inside `step`, so it happens as late as it can."""
    statement, file, others = LAYOUTS[layout]
    for name, code in (others | {file: f"UP = {up}\n"}).items():
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_text(code)
    config, source = saved(folder, walk(folder)), folder / "walk.py"
    code = source.read_text().replace("< 0.3", "< UP")
    if "*" in statement:
        source.write_text(f"{statement}\n{code}")
    else:
        source.write_text(code.replace("return states +", f"{statement}; return states +"))
    return config


@pytest.mark.parametrize("layout", LAYOUTS)
def test_resume_refuses_an_edited_import_and_accepts_an_unchanged_one(tmp_path, layout):
    config, out = model(tmp_path, layout), tmp_path / "out"
    interrupted(config, out)
    model(tmp_path, layout, up=0.4)
    with pytest.raises(rarecli.InputError, match=f"as {LAYOUTS[layout][1]}, which the model imp"):
        rarecli.run(config, out=out, workers=1, resume=True)
    model(tmp_path, layout)
    (tmp_path / "unrelated.py").write_text("UP = 1")
    resumed = rarecli.run(config, out=out, workers=1, resume=True)
    assert numbers(resumed) == numbers(rarecli.run(saved(tmp_path, walk(tmp_path)), workers=1))


def test_a_checkpoint_that_lists_no_imports_resumes_and_then_lists_them(tmp_path):
    config, out = model(tmp_path), tmp_path / "out"
    interrupted(config, out)
    journal, lines = out / "checkpoint.jsonl", []
    for line in journal.read_text().splitlines():
        record = json.loads(line.partition(" ")[2])
        record.get("question", {}).pop("imports", None)
        lines.append(f"{zlib.crc32(json.dumps(record).encode()):08x} {json.dumps(record)}\n")
    journal.write_text("".join(lines))
    resumed = rarecli.run(config, out=out, workers=1, resume=True)
    assert numbers(resumed) == numbers(rarecli.run(config, workers=1))
    with pytest.raises(rarecli.InputError, match=r"chances\.py, which the model imports"):
        rarecli.run(model(tmp_path, up=0.4), out=out, workers=1, resume=True)


def test_modules_of_one_name_in_two_folders_are_kept_apart(tmp_path):
    low, high = (rarecli.load(model(tmp_path / str(up), up=up)) for up in (0.3, 0.5))
    rare, common = (rarecli.run(each, workers=1).rows[0] for each in (low, high))
    assert rare.estimate < 0.01
    assert abs(common.estimate * 7 - 1) < 4 * common.relative_error


def test_the_imports_travel_with_the_model(tmp_path):
    problem = build_problem(rarecli.load(model(tmp_path, up=0.3125)).cases[0])
    assert b"UP = 0.3125" in pickle.dumps(problem)


def test_an_installed_module_comes_before_a_file_of_its_name(tmp_path):
    for name in ("numpy", "time"):
        (tmp_path / f"{name}.py").write_text("1 / 0")
    assert rarecli.run(saved(tmp_path, walk(tmp_path)), workers=1).rows[0].estimate > 0


@pytest.mark.parametrize(("up", "fault"), [("1 / 0", "ZeroDivision"), ("(", "SyntaxError")])
def test_a_fault_in_an_import_names_that_file_and_line(tmp_path, up, fault):
    with pytest.raises(rarecli.RunError, match=rf"chances\.py:1: {fault}"):
        rarecli.run(model(tmp_path, up=up), workers=1)
