import shutil

import pytest

import rarecli
from rarecli.config.fields import kinds_of
from rarecli.config.method_sections import MethodKinds
from tests.runner.runs import FIXED, QUEUE, STEADY, CtrlC, estimates, saved, walk
from tests.runner.test_resume import WIDE

FEW = {"budget": {"replications": 3}}
CONFIGS = {
    **{kind: QUEUE | {"method": kind} for kind in kinds_of(MethodKinds)},
    "nothing given": QUEUE | {"importance": None, "method": None, "seed": None},
    "steady state": STEADY,
    "stored table": QUEUE | {"importance": "exact", "model": WIDE},
    "sweep": QUEUE | {"sweep": {"L": [6, 7], "method": ["restart", "fixed_effort"]}},
    "cases": QUEUE | {"sweep": [{"seed": 5, "reference": 0.01}, {"method.effort": 50}]},
}


def assert_replays(results, out):
    replayed = rarecli.run(out / "config.resolved.yaml", workers=1)
    assert estimates(replayed) == estimates(results)
    assert [row.parameters for row in replayed.rows] == [row.parameters for row in results.rows]
    assert {row.pilot_steps for row in replayed.rows} == {0}


@pytest.mark.parametrize("name", CONFIGS)
def test_the_resolved_config_replays_a_run_from_wherever_its_folder_is(tmp_path, name):
    results = rarecli.run(CONFIGS[name] | FEW, out=tmp_path / "out", workers=1)
    assert results.rows[0].estimate > 0
    shutil.move(tmp_path / "out", tmp_path / "moved")
    assert_replays(results, tmp_path / "moved")


@pytest.mark.parametrize("sweep", [None, {"L": [7, 8]}])
def test_a_row_that_the_clock_ended_replays(tmp_path, sweep):
    config = FIXED | {"budget": {"seconds": 0.3}, "sweep": sweep}
    results = rarecli.run(config, out=tmp_path, workers=1)
    assert {row.stopped_by for row in results.rows} == {"seconds"}
    assert "clock_limited" in [notice.code for notice in results.rows[0].warnings]
    assert_replays(results, tmp_path)


@pytest.mark.parametrize("sweep", [None, {"seed": [1, 2]}, {"model.source": ["./walk.py:Walk"]}])
def test_a_python_model_is_found_again_from_the_results(tmp_path, sweep):
    file = saved(tmp_path, walk(tmp_path) | {"levels": "pilot", "sweep": sweep} | FEW)
    assert_replays(rarecli.run(file, out=tmp_path / "a" / "b", workers=1), tmp_path / "a" / "b")


def test_the_resolved_config_of_an_interrupted_sweep_finds_its_model_for_every_row(tmp_path):
    file = saved(tmp_path, walk(tmp_path) | {"sweep": {"seed": [1, 2, 3]}})
    with pytest.raises(rarecli.Interrupted):
        rarecli.run(file, out=tmp_path / "out", workers=1, progress=CtrlC())
    assert len(rarecli.load(tmp_path / "out" / "config.resolved.yaml").cases) == 3


@pytest.mark.parametrize("name", ["nothing given", "stored table", "cases"])
def test_the_pilots_config_needs_no_more_tuning(name):
    tuned = rarecli.load(rarecli.pilot(CONFIGS[name] | FEW).config)
    rows = rarecli.run(tuned, workers=1).rows
    assert all(row.pilot_steps == 0 and row.estimate > 0 for row in rows)
