import json
from concurrent.futures import ThreadPoolExecutor

import pytest

import rarecli
from rarecli.storage.saving import RunOptions, open_run
from tests.runner.runs import FIXED, QUEUE, STEADY, CtrlC, estimates, numbers, saved, walk

WIDE = {"kind": "tandem", "arrival": 1, "service": [4, 2], "capacity": [300, 300]}
CONFIGS = {
    "hit": lambda folder: QUEUE,
    "sweep": lambda folder: QUEUE | {"sweep": {"L": [6, 7, 8]}},
    "steady state": lambda folder: STEADY,
    "exact": lambda folder: QUEUE | {"importance": "exact", "model": WIDE},
    "learned": lambda folder: QUEUE | {"importance": "learned"},
    "python": walk,
}


def interrupted(config, out, row=0):
    with pytest.raises(rarecli.Interrupted) as caught:
        rarecli.run(config, out=out, workers=1, progress=CtrlC(row, 10))
    return caught.value.results


@pytest.mark.parametrize("name", CONFIGS)
def test_resuming_after_a_torn_record_gives_the_numbers_of_an_unbroken_run(tmp_path, name):
    config, out = saved(tmp_path, CONFIGS[name](tmp_path)), tmp_path / "out"
    partial = interrupted(config, out, row=int(name == "sweep"))
    assert partial.partial and 0 < partial.rows[-1].replications < 24
    assert "partial" in [notice.code for notice in partial.rows[-1].warnings]
    assert json.loads((out / "results.json").read_text())["partial"]
    assert name != "exact" or list(out.glob("fitted-*.npz"))
    journal = (out / "checkpoint.jsonl").read_bytes()
    (out / "checkpoint.jsonl").write_bytes(journal + journal.splitlines()[-1][:-40])
    resumed = rarecli.run(config, out=out, workers=1, resume=True)
    assert numbers(resumed) == numbers(rarecli.run(config, workers=1))
    assert not (out / "previous").exists()


@pytest.mark.parametrize("line", [0, 1, -1])
def test_resuming_with_any_checkpoint_record_damaged_gives_the_same_numbers(tmp_path, line):
    config = QUEUE | {"seed": None}
    seed = interrupted(config, tmp_path).provenance["seed"]
    lines = (tmp_path / "checkpoint.jsonl").read_bytes().splitlines(keepends=True)
    lines[line] = lines[line].replace(b"1", b"\xff")
    (tmp_path / "checkpoint.jsonl").write_bytes(b"".join(lines))
    resumed = rarecli.run(config, out=tmp_path, workers=1, resume=True)
    assert numbers(resumed) == numbers(rarecli.run(QUEUE | {"seed": seed}, workers=1))


def test_a_tighter_budget_extends_a_finished_run_without_repeating_it(tmp_path):
    config = walk(tmp_path, "open(Path(__file__).with_name('starts'), 'ab', 0).write(b'.')")
    file, starts = saved(tmp_path, config), tmp_path / "starts"
    rarecli.run(file, out=tmp_path / "out", workers=1)
    first, longer = starts.stat().st_size, rarecli.load(file, {"budget.replications": 28})
    extended = rarecli.run(longer, out=tmp_path / "out", workers=1, resume=True)
    assert starts.stat().st_size - first < 20
    assert numbers(extended) == numbers(rarecli.run(longer, workers=1))


def test_a_looser_budget_keeps_all_of_the_work_and_still_replays(tmp_path):
    first = rarecli.run(FIXED, out=tmp_path, workers=1)
    looser = FIXED | {"budget": {"replications": 5}}
    resumed = rarecli.run(looser, out=tmp_path, workers=1, resume=True)
    replayed = rarecli.run(tmp_path / "config.resolved.yaml", workers=1)
    assert estimates(first) == estimates(resumed) == estimates(replayed)


def test_resume_with_no_checkpoint_begins_the_run(tmp_path):
    assert rarecli.run(FIXED, out=tmp_path, workers=1, resume=True).rows[0].replications == 24


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"L": 9}, "parameters.L was 8 and is now 9"),
        ({"model.service": [4, 3]}, "model.service.1 was 2 and is now 3"),
        ({"event.horizon": 5}, "event.horizon was not given and is now 5"),
        ({"method": "restart"}, 'method.kind was "fixed_effort" and is now "restart"'),
        ({"seed": 2}, "seed was 1 and is now 2"),
    ],
)
def test_a_changed_question_is_refused_by_name_and_nothing_is_touched(tmp_path, change, message):
    interrupted(FIXED, tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.glob("[!.]*")}
    with pytest.raises(rarecli.InputError, match=f"cannot resume, as {message}"):
        rarecli.run(rarecli.load(FIXED, change), out=tmp_path, resume=True)
    assert before == {file: file.read_bytes() for file in tmp_path.glob("[!.]*")}


def test_resume_refuses_an_edited_python_model(tmp_path):
    file = saved(tmp_path, walk(tmp_path))
    interrupted(file, tmp_path / "out")
    walk(tmp_path, "count += 0")
    with pytest.raises(rarecli.InputError, match=r"cannot resume, as model\.source was"):
        rarecli.run(file, out=tmp_path / "out", resume=True)


def test_results_hold_the_row_under_way_before_the_run_has_unwound(tmp_path):
    """On a busy machine, the thread that watches for Ctrl-C writes them first."""

    class Overtaken(CtrlC):
        def estimate(self, summary, done):
            if summary.count >= 10:
                with ThreadPoolExecutor() as watcher:
                    watcher.submit(work.save).result()
                raise KeyboardInterrupt

    options = RunOptions(tmp_path, workers=1)
    with (
        open_run(rarecli.load(FIXED), options, Overtaken()) as work,
        pytest.raises(KeyboardInterrupt),
    ):
        work.complete()
    (row,) = json.loads((tmp_path / "results.json").read_text())["rows"]
    assert row["stopped_by"] == "interrupted" and row["replications"] >= 10
    (replayed,) = rarecli.run(tmp_path / "config.resolved.yaml", workers=1).rows
    assert replayed.estimate == row["estimate"]
