"""A model file from the command to the result folder, however it was saved."""

import json
import shutil
from dataclasses import replace
from math import exp

import pytest
from pytest import approx

import rarecli
from rarecli.cli.app import exit_status
from rarecli.report import wording
from rarecli.runner import row_run
from tests.formats.test_jani import UP, op, switch

MODEL = """// Größe: µ is the rate of service.
ctmc
const int K;
module queue
  x: [0..K];
  [] x<K -> 1: (x'=x+1);
  [] x>0 -> 4: (x'=x-1);
endmodule
"""
PROPERTIES = '// Überlauf\n"full": S=? [ x=K ];\n"soon": P=? [ F<=1 x=K ];\n'
FEW = {"K": 3, "budget": {"replications": 4}, "method": "monte_carlo", "audit": False, "seed": 1}


def full(size):
    return 0.75 * 0.25**size / (1 - 0.25 ** (size + 1))


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
def test_a_model_file_reads_the_same_in_every_encoding(tmp_path, encoding, newline):
    document = switch(op("Smin", UP)) | {"name": "Größe"}
    text = json.dumps(document, indent=1).replace(r"Gr\u00f6\u00dfe", "Größe")
    contents = {"q.prism": MODEL, "q.props": PROPERTIES, "q.jani": text, "bad.pm": MODEL + "?"}
    for name, content in contents.items():
        (tmp_path / name).write_text(content, encoding=encoding, newline=newline)
    for name, asked, value in (("q.prism", "full", full(5)), ("q.jani", "q", 1 / 3)):
        settings = {"event.property": asked} | ({"K": 5} if asked == "full" else {})
        assert rarecli.exact(rarecli.load(tmp_path / name, settings)).rows[0].estimate == approx(
            value
        )
    with pytest.raises(rarecli.InputError, match=r"bad\.pm:9: "):
        rarecli.load(tmp_path / "bad.pm")


def test_check_and_exact_accept_a_model_file_in_place_of_a_config(files, capsys, monkeypatch):
    monkeypatch.chdir(files.write(MODEL, PROPERTIES).parent)
    assert exit_status(["check", "model.prism"]) == 2
    assert "soon  P=? [ F<=1 x=K ]" in capsys.readouterr().err
    asked = ["model.prism", "--property", "S>0.9 [ x<K ]", "--set", "K=4"]
    assert exit_status(["check", *asked]) == 0
    assert "complement of S>0.9" in " ".join(capsys.readouterr().out.split())
    assert exit_status(["exact", *asked, "--out", "out"]) == 0
    assert "S>0.9 [ x<K ] is true" in capsys.readouterr().out
    (row,) = rarecli.read("out").rows
    assert (row.estimate, row.property.value) == approx((full(4), 1 - full(4)))
    assert "property.holds" in (files.path / "out" / "results.csv").read_text()


def test_a_missing_file_is_named(files):
    config = {"model": {"kind": "prism", "source": str(files.write(MODEL)) + "x"}}
    with pytest.raises(
        rarecli.InputError, match=r'model\.source: cannot read .* mean "model.prism"'
    ):
        rarecli.load(config)


@pytest.mark.parametrize("name", ["model.prism", "model.props"])
def test_resuming_notices_that_the_model_file_was_edited(files, name):
    def run(**options):
        experiment = rarecli.load(files.path / "model.prism", FEW | {"event.property": "soon"})
        return rarecli.run(experiment, out=files.path / "out", workers=1, **options).rows[0]

    files.write(MODEL, PROPERTIES)
    assert run().estimate == run(resume=True).estimate
    file = files.path / name
    file.write_bytes(file.read_bytes().replace(b"1", b"2", 1))
    with pytest.raises(rarecli.InputError, match=r"cannot resume, as model\.source"):
        run(resume=True)


def test_a_result_and_the_one_it_replaced_replay_without_the_originals(files, tmp_path_factory):
    out, estimates = tmp_path_factory.mktemp("results") / "out", []
    for model in (MODEL, MODEL.replace("4:", "2:")):
        named = {"model.properties": str(files.path / "model.props")}
        experiment = files.load(model, "soon", FEW | named, PROPERTIES)
        estimates.append(rarecli.run(experiment, out=out, workers=1).rows[0].estimate)
    shutil.rmtree(files.path)
    moved = out.rename(out.with_name("moved"))
    replays = [
        rarecli.run(each / "config.resolved.yaml", workers=1)
        for each in (moved / "previous" / "1", moved)
    ]
    assert [each.rows[0].estimate for each in replays] == estimates
    assert estimates[0] != estimates[1]


def test_an_exact_solve_replays_without_the_originals(files, tmp_path_factory):
    out = tmp_path_factory.mktemp("results") / "out"
    asked = [str(files.write(MODEL, PROPERTIES)), "--property", "soon", "--set", "K=4"]
    assert exit_status(["exact", *asked, "--out", str(out)]) == 0
    shutil.rmtree(files.path)
    moved = out.rename(out.with_name("moved"))
    (row,), (again,) = rarecli.read(moved).rows, rarecli.exact(moved / "config.resolved.yaml").rows
    assert (again.estimate, again.property) == (row.estimate, row.property)


def test_a_run_knows_that_an_until_fails_at_once(files):
    settings = FEW | {"sweep": {"event.property": ["P=? [ x>0 U x=K ]", "P=? [ x<1 U x=1 ]"]}}
    for resume in (False, True):
        experiment = rarecli.load(files.write(MODEL), settings)
        never, always = rarecli.run(
            experiment, out=files.path / "out", workers=1, resume=resume
        ).rows
        assert (never.estimate, never.trusted, never.steps) == (0, True, 0)
        assert always.estimate == approx(1)


COUNT = """dtmc module m x: [0..3]; y: [0..1];
[] x<3 -> 0.5: (x'=x+1) & (y'=0) + 0.5: (x'=x+1) & (y'=1); endmodule"""


@pytest.mark.parametrize(
    ("asked", "answer"),
    [("P=? [ F<=5 x=3 ]", "1"), ("P>=1 [ F<=5 x=3 ]", "true"), ("P=? [ F<=2 x=3 ]", "0")],
)
@pytest.mark.parametrize("solver", ["pilot", "audit"])
def test_a_property_that_is_certain_or_impossible_is_answered(
    files, monkeypatch, asked, answer, solver
):
    if solver == "audit":
        piloted = row_run.pilot_row

        def without_a_solve(*args):
            tuning, meter = piloted(*args)
            return replace(tuning, log_exact=None), meter

        monkeypatch.setattr(row_run, "pilot_row", without_a_solve)
    experiment = files.load(COUNT, asked, {"seed": 1, "budget": {"give_up_steps": 1000}})
    (row,) = rarecli.run(experiment, workers=1).rows
    assert (row.method, row.trusted, wording.property_answer(row)) == ("exact", True, answer)


WAIT = "ctmc module m x: [0..1]; [] x=0 -> 1: (x'=1); endmodule"


@pytest.mark.parametrize(
    ("model", "asked", "complement", "estimate"),
    [
        (MODEL, "S=? [ x<K ]", True, full(5)),
        (MODEL, "S=? [ x=0 ]", False, full(5) * 4**5),
        (WAIT, "P=? [ F<=8 x=1 ]", True, exp(-8)),
        (WAIT, "P=? [ F<=1 x=1 ]", False, 1 - exp(-1)),
        (WAIT, "P=? [ G<=8 x=0 ]", False, exp(-8)),
    ],
    ids=lambda value: value if isinstance(value, str) and "?" in value else "",
)
def test_a_run_estimates_the_side_that_is_not_near_1(files, model, asked, complement, estimate):
    settings = FEW | {"budget": {"relative_error": 0.05}, "K": 5}
    settings = {key: value for key, value in settings.items() if key != "K" or model is MODEL}
    results = rarecli.run(files.load(model, asked, settings), workers=1)
    (row,), (again,) = results.rows, rarecli.run(results.resolved, workers=1).rows
    assert row.property.complement is complement
    assert abs(row.estimate - estimate) < 4 * row.relative_error * row.estimate
    assert (again.estimate, again.property) == (row.estimate, row.property)
