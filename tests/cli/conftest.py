from typing import NamedTuple

import pytest

from rarecli.cli.app import exit_status


class Outcome(NamedTuple):
    status: int
    output: str
    errors: str


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Run a command line in this process, in an empty working directory 80 columns wide."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("FORCE_COLOR", raising=False)

    def run(*arguments):
        return Outcome(exit_status(list(map(str, arguments))), *capfd.readouterr())

    return run
