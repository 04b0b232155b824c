import errno
import json
import math
import os
from pathlib import Path

import pytest

import rarecli
from rarecli.config.reader import read_file
from rarecli.storage.folder import default_folder, write_config
from tests.runner.runs import FIXED, CtrlC, estimates, numbers, saved, walk
from tests.runner.test_resume import WIDE


def seed_in(folder):
    return json.loads((folder / "results.json").read_text())["provenance"]["seed"]


@pytest.mark.parametrize(
    "name", ["../up", "/etc/x", "..", ".", "", "a/../../b", "C:\\x", "é" * 300]
)
def test_the_default_folder_is_inside_results_whatever_the_experiments_name(name):
    folder = default_folder(name)
    assert folder.resolve().parent == Path("results").resolve()
    assert len(folder.name.encode()) < 255


def test_a_different_result_is_archived_and_the_same_one_is_not(tmp_path):
    for seed in (1, 1, 2, 3):
        rarecli.run(FIXED | {"seed": seed}, out=tmp_path, workers=1)
    archives = sorted((tmp_path / "previous").iterdir())
    assert [(folder.name, seed_in(folder)) for folder in archives] == [("1", 1), ("2", 2)]
    assert seed_in(tmp_path) == 3
    assert {file.name for file in archives[0].iterdir()} == {
        *["results.csv", "results.json", "levels.csv", "config.resolved.yaml", "checkpoint.jsonl"]
    }


def test_an_archived_run_takes_its_table_along_and_still_replays(tmp_path):
    first = rarecli.run(FIXED | {"importance": "exact", "model": WIDE}, out=tmp_path, workers=1)
    rarecli.run(FIXED, out=tmp_path, workers=1)
    assert [file.parent.name for file in tmp_path.rglob("*.npz")] == ["1"]
    replayed = rarecli.run(tmp_path / "previous/1/config.resolved.yaml", workers=1)
    assert estimates(replayed) == estimates(first)


def test_an_archived_run_still_finds_its_python_model(tmp_path):
    first = rarecli.run(saved(tmp_path, walk(tmp_path)), out=tmp_path / "out", workers=1)
    rarecli.run(FIXED, out=tmp_path / "out", workers=1)
    replayed = rarecli.run(tmp_path / "out/previous/1/config.resolved.yaml", workers=1)
    assert estimates(replayed) == estimates(first)


def test_forgetting_resume_loses_no_work(tmp_path):
    with pytest.raises(rarecli.Interrupted):
        rarecli.run(FIXED, out=tmp_path, workers=1, progress=CtrlC())
    rarecli.run(FIXED | {"seed": 2}, out=tmp_path, workers=1)
    with pytest.raises(rarecli.InputError, match="seed was 1"):
        rarecli.run(FIXED | {"seed": 2}, out=tmp_path / "previous/1", resume=True)


def test_an_unwritable_folder_is_refused_before_any_work(tmp_path):
    file = saved(tmp_path, walk(tmp_path, "raise AssertionError"))
    with pytest.raises(rarecli.InputError, match="cannot write here"):
        rarecli.run(file, out=file / "out")


@pytest.mark.parametrize("room", [10, 2000])
def test_a_full_disk_is_a_clear_error_and_the_run_resumes_once_there_is_room(tmp_path, room):
    resource = pytest.importorskip("resource")
    unbroken = rarecli.run(FIXED, workers=1)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(rarecli.RunError, match="cannot write: File too large"):
            rarecli.run(FIXED, out=tmp_path, workers=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not [*tmp_path.glob(".*.tmp"), *tmp_path.glob("results.json")]
    assert numbers(rarecli.run(FIXED, out=tmp_path, workers=1, resume=True)) == numbers(unbroken)


def test_a_written_config_reads_back_as_it_was(tmp_path):
    texts = ["1e5", "010", "no", "tRuE", "", "-.INF", "min(a, b)", "a: b # c", "two\nlines", "μ"]
    document = {"texts": texts, "numbers": [1e-300, 1e22, math.inf, -math.inf, 2**100, 0.1 + 0.2]}
    write_config(tmp_path / "config.yaml", document)
    assert read_file(tmp_path / "config.yaml")[0] == document


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, 524])
def test_a_file_system_without_locks_gets_a_warning_and_the_results(tmp_path, monkeypatch, number):
    def refuse(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with pytest.warns(UserWarning, match="this file system has no locks"):
        rarecli.run(FIXED, out=tmp_path, workers=1)
    assert seed_in(tmp_path) == 1


@pytest.mark.parametrize("name", ["config.resolved.yaml", "results.csv"])
def test_an_edited_file_survives_a_run_with_the_same_numbers(tmp_path, name):
    config, out = saved(tmp_path, walk(tmp_path)), tmp_path / "out"
    rarecli.run(config, out=out, workers=1)
    edited = (out / name).read_text() + "# my note\n"
    (out / name).write_text(edited)
    later = (out / "results.json").stat().st_mtime + 1
    os.utime(out / name, (later, later))
    rarecli.run(config, out=out, workers=1)
    assert edited in [file.read_text() for file in out.glob("previous/1/*")]


@pytest.mark.parametrize("resume", [False, True])
def test_another_programs_checkpoint_is_archived(tmp_path, resume):
    (tmp_path / "checkpoint.jsonl").write_text('{"epoch": 3}')
    rarecli.run(FIXED, out=tmp_path, workers=1, resume=resume)
    assert (tmp_path / "previous/1/checkpoint.jsonl").read_text() == '{"epoch": 3}'
