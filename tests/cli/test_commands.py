import csv
import json
import math
from collections import Counter
from pathlib import Path

import pytest

from tests.runner.runs import FIXED, QUEUE, saved, walk

FIELDS = {
    *["parameters", "estimate", "log10_estimate", "relative_error", "ci_low", "ci_high"],
    *["replications", "steps", "cpu_seconds", "pilot_steps", "pilot_seconds", "wnv", "rtv"],
    *["gain", "reference", "z", "importance", "method", "trusted", "warnings"],
}
GOOD = FIXED | {"reference": "exact", "budget": {"replications": 40}}
HOPELESS = FIXED | {"event": {"target": "x2 < 0", "stop": "x1 + x2 == 0"}}


def strictly(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_run_writes_every_field_and_prints_the_same_document(command, tmp_path):
    status, output, _ = command("run", saved(tmp_path, GOOD), "--json", "--strict", "--seed", 7)
    folder, document = Path("results/config"), strictly(output)
    assert status == 0
    assert document == strictly((folder / "results.json").read_text())
    assert (document["format"], document["provenance"]["seed"]) == (1, 7)
    assert {"versions", "platform"} <= set(document["provenance"])
    (row,) = document["rows"]
    assert {key for key, value in row.items() if value is not None} >= FIELDS
    with (folder / "results.csv").open() as stream:
        assert float(next(csv.DictReader(stream))["estimate"]) == row["estimate"]
    assert len((folder / "levels.csv").read_text().splitlines()) == 5


@pytest.mark.parametrize("name", ["run", "pilot", "exact", "check"])
def test_json_and_set_work_on_every_command_even_with_infinities(command, tmp_path, name):
    config = FIXED | {"parameters": {"L": 8, "room": math.inf}}
    config["sweep"] = {"model.capacity": [[math.inf, 20]]}
    status, output, _ = command(name, saved(tmp_path, config), "--json", "--set", "L=7")
    assert status == 0
    expected = {"L": 7, "room": "inf", "model.capacity": ["inf", 20]}
    assert [row["parameters"] for row in strictly(output)["rows"]] == [expected]


@pytest.mark.parametrize("name", ["run", "pilot", "check"])
def test_what_a_model_prints_stays_out_of_the_json(command, tmp_path, name):
    file = saved(tmp_path, walk(tmp_path, "os.write(1, b'raw')"))
    with (tmp_path / "walk.py").open("a") as stream:
        stream.write("print('loading')\n")
    _, output, errors = command(name, file, "--json")
    assert strictly(output)["rows"]
    assert "loading" in errors


@pytest.mark.parametrize("name", ["run", "pilot", "exact", "check"])
@pytest.mark.parametrize("sweep", [None, {"L": [7, 8], "method": [FIXED["method"], "restart"]}])
def test_piped_output_is_plain_and_fits_80_columns(command, tmp_path, name, sweep):
    saved(tmp_path, GOOD | {"sweep": sweep, "budget": {"replications": 3}})
    status, output, errors = command(name, "config.yaml")
    lines = (output + errors).splitlines()
    assert status == 0
    assert "\x1b" not in output + errors
    assert max(map(len, lines)) <= 80
    assert [line for line in lines if line != line.rstrip()] == []


def test_no_hits_is_said_in_words_and_fails_only_under_strict(command, tmp_path):
    status, output, errors = command("run", saved(tmp_path, HOPELESS))
    assert status == 0
    assert "no hits" in output and "±" not in output and "untrusted" in errors
    status, output, _ = command("run", "config.yaml", "--strict", "--json")
    assert status == 3
    assert strictly(output)["rows"][0]["relative_error"] is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["confg.yaml"], 'Did you mean "config.yaml"'),
        (["config.yaml", "--set", "M=1"], "neither a parameter nor a key"),
        (["config.yaml", "--workers", 0], "--workers"),
        (["config.yaml", "--out", "config.yaml"], "this is a file, not a folder"),
        (["config.yaml", "--out", "config.yaml/out"], "cannot write here"),
    ],
)
def test_bad_input_exits_with_2_and_its_cause(command, tmp_path, arguments, cause):
    saved(tmp_path, FIXED)
    status, output, errors = command("run", *arguments, "--json")
    assert (status, output) == (2, "")
    assert cause in errors


def test_a_fault_in_a_later_row_exits_with_1_names_it_and_keeps_the_others(command, tmp_path):
    config = FIXED | {"importance": "sqrt(L - 5 + x1) + x2", "sweep": {"L": [8, 4]}}
    status, _, errors = command("run", saved(tmp_path, config), "--out", "out")
    assert status == 1
    assert "row 2 of the sweep (L = 4)" in errors
    document = strictly(Path("out/results.json").read_text())
    assert document["partial"] and len(document["rows"]) == 1


def test_pilot_writes_a_config_that_runs_without_tuning_from_another_folder(command, tmp_path):
    file = saved(tmp_path, walk(tmp_path) | {"levels": "pilot"})
    assert command("pilot", file, "--out", "deep/tuned.yaml").status == 0
    (row,) = strictly(command("run", "deep/tuned.yaml", "--json").output)["rows"]
    assert row["pilot_steps"] == 0 < row["estimate"]


def test_pilot_does_not_overwrite_its_own_input(command, tmp_path):
    before = saved(tmp_path, QUEUE).read_text()
    assert command("pilot", "config.yaml", "--out", "./config.yaml").status == 2
    assert Path("config.yaml").read_text() == before


def test_exact_refuses_a_model_that_it_cannot_solve(command, tmp_path):
    status, _, errors = command("exact", saved(tmp_path, walk(tmp_path)))
    assert status == 2
    assert "No exact answer" in errors


def test_entrance_states_lie_on_their_levels_with_weights_that_sum_to_1(command, tmp_path):
    assert command("run", saved(tmp_path, FIXED), "--out", "out", "--entrance-states").status == 0
    totals = Counter()
    with Path("out/entrance_states.csv").open() as stream:
        for record in csv.DictReader(stream):
            totals[float(record["x2"])] += float(record["weight"])
    assert totals == pytest.approx({2: 1, 4: 1, 6: 1, 8: 1})


def test_every_example_that_init_lists_is_written_and_valid(command):
    lines = command("init", "--list").output.splitlines()
    names = [line.split()[0] for line in lines if not line.startswith(" ")]
    assert {"tandem", "ar1_python"} <= set(names)
    for name in names:
        assert command("init", name).status == command("check", f"{name}.yaml").status == 0


def test_init_keeps_an_edited_file_and_suggests_a_name(command):
    Path("tandem.yaml").write_text("mine")
    assert command("init").status == 2
    assert Path("tandem.yaml").read_text() == "mine"
    assert 'Did you mean "tandem"' in command("init", "tandom").errors


def test_schema_prints_json(command):
    assert strictly(command("schema").output)["required"] == ["model", "event"]


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        (["pilot", "config.yaml"], "config.tuned.yaml"),
        (["report", "out", "--format", "latex", "--out", "table.tex"], "table.tex"),
        (["report", "out", "--format", "markdown", "--out", "table.md"], "table.md"),
    ],
)
def test_a_command_replaces_its_own_file_and_keeps_an_edited_one(
    command, tmp_path, arguments, name
):
    command("run", saved(tmp_path, FIXED | {"seed": None}), "--out", "out")
    file, edits = Path(name), []
    assert command(*arguments).status == command(*arguments).status == 0
    assert list(Path().glob(f"{file.stem}.*{file.suffix}")) == []
    for number, pattern in enumerate(["mine\n{}", "{}mine\n"], 1):
        edits.append(pattern.format(file.read_text()))
        file.write_text(edits[-1])
        assert f"kept as {file.stem}.{number}{file.suffix}" in command(*arguments).errors
    assert [kept.read_text() for kept in sorted(Path().glob(f"{file.stem}.?.*"))] == edits


@pytest.mark.parametrize("arguments", [["pilot", "config.yaml"], ["report", "out"]])
def test_no_command_writes_over_the_files_of_a_run(command, tmp_path, arguments):
    command("run", saved(tmp_path, FIXED), "--out", "out")
    Path("link").symlink_to("out")
    before = {file: file.read_bytes() for file in Path("link").glob("[!.]*")}
    for file in before:
        assert (
            command(*arguments, "--out", file, *["--format", "latex"] * ("out" in arguments))[0]
            == 2
        )
    assert len(before) == 5
    assert before == {file: file.read_bytes() for file in Path("link").glob("[!.]*")}


@pytest.mark.parametrize("name", ["run", "pilot", "exact"])
def test_out_of_memory_advises_only_what_the_command_offers(command, tmp_path, monkeypatch, name):
    def exhaust(*arguments):
        raise MemoryError

    monkeypatch.setattr("rarecli.api.load", exhaust)
    status, _, errors = command(name, saved(tmp_path, FIXED))
    assert status == 1 and "out of memory. Make" in errors
    assert ("--workers" in errors) == (name == "run")
