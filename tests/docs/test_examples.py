"""Run each page's examples in order. docs/background/architecture.md gives the conventions."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import rarecli
from rarecli.cli.app import exit_status
from tests.docs.pages import PAGES, blocks, name

MEASURED = ("performance.md", "coverage.md")
"""Their commands are the benchmarks and the long checks."""
VERDICT = re.compile(r"^trusted +(\w+)", re.MULTILINE)


def runnable(page):
    return [block for block in blocks(page) if not block.mark.startswith("not run: ")]


def commands(block):
    """Each command line, with the output that the page shows for it."""
    text = block.text.replace("\\\n", " ")
    if block.language == "sh":
        return [(line, "") for line in text.splitlines() if line.strip()]
    return [part.partition("\n")[::2] for part in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]]


def run_command(line, shown, status, capfd):
    line, _, redirect = line.partition(" > ")
    program, *arguments = shlex.split(line, comments=True)
    assert program == "rarecli", f"mark this block as not run: {line}"
    capfd.readouterr()
    found = exit_status(arguments)
    output, errors = capfd.readouterr()
    assert found == status, f"{line}\n{errors}"
    if redirect:
        Path(redirect).write_text(output, encoding="utf-8")
    if VERDICT.search(shown):
        assert VERDICT.findall(output) == VERDICT.findall(shown), f"{line}\n{errors}"
    if arguments[0] in ("check", "exact") and shown:  # These draw no random numbers.
        assert " ".join(shown.removeprefix("...").split()) in " ".join((output + errors).split())


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.name not in MEASURED and runnable(page)], ids=name
)
def test_the_examples_run(page, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    config = None
    for block in runnable(page):
        if file := re.match(r"# (\w+\.(?:yaml|py))\n", block.text):
            Path(file[1]).write_text(block.text, encoding="utf-8")
            if block.language == "yaml" and block.mark != "invalid":
                rarecli.load(config := file[1])
        elif block.language == "yaml":
            rarecli.load(config, yaml.safe_load(block.text))
        elif block.language == "python":
            exec(compile(block.text, name(page), "exec"), {"__name__": "__main__"})
        else:
            assert block.language in ("sh", "console"), block.text
            for line, shown in commands(block):
                run_command(line, shown, int(block.mark.removeprefix("exit: ") or 0), capfd)


def test_a_method_that_is_added_as_the_guide_says_finds_the_exact_answer(tmp_path):
    section, function = (block.text for block in blocks("docs/guides/adding-a-method.md"))
    package = shutil.copytree(Path(rarecli.__file__).parent, tmp_path / "rarecli")
    sections, union = package / "config" / "method_sections.py", "MethodKinds = (\n    AutoMethod"
    text = sections.read_text(encoding="utf-8").replace(union, f"{section}\n{union} | PlainEffort")
    sections.write_text(text, encoding="utf-8")
    (package / "methods" / "plain_effort.py").write_text(function)
    config = {
        "model": {"kind": "tandem", "arrival": 1, "service": [2]},
        "event": {"target": "x1 >= 15", "stop": "x1 == 0"},
        "method": "plain_effort",
        "reference": "1 / (2^15 - 1)",
        "seed": 1,
    }
    (tmp_path / "queue.yaml").write_text(json.dumps(config))
    command = [sys.executable, "-m", "rarecli", "run", "queue.yaml", "--json", "--workers=1"]
    (row,) = json.loads(subprocess.check_output(command, cwd=tmp_path))["rows"]
    assert row["method"] == "plain_effort" and row["trusted"] and abs(row["z"]) < 4
