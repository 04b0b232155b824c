"""The control characters of a user's text are shown as text, by every command on both streams."""

import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

ODD = "a\x1b[41m\x07\x08\x7f\x9b\u202ez"
SHOWN = r"a\u001b[41m\u0007\u0008\u007f\u009b\u202ez"
CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202e]")
MODEL = f'ctmc module m x: [0..3]; [] x<3 -> 1: (x\'=x+1); endmodule label "{ODD}" = x=3;'
ASKED = "--property", f'P=? [ F<=1 "{ODD}" ]'
QUICK = "--set", "budget.relative_error=0.2", "--workers", "1"


@pytest.fixture(autouse=True)
def _files(command):
    Path("m.prism").write_text(MODEL)
    Path(f"{ODD}.prism").write_text(MODEL)


@pytest.mark.parametrize(
    "arguments",
    [
        ("check", "m.prism", *ASKED),
        ("check", f"{ODD}.prism", "--property", "P=? [ F x=3 ]"),
        ("check", "m.prism", "--property", f'P=? [ F "{ODD}z" ]'),
        ("check", "m.prism", *ASKED, "--set", f"{ODD}=1"),
        ("check", f"{ODD}.yaml"),
        ("exact", "m.prism", *ASKED),
        ("exact", "m.prism", *ASKED, "--json"),
        ("exact", "m.prism", "--property", "P=? [ F x=3 ]", "--out", ODD),
        ("run", "m.prism", *ASKED, *QUICK),
        ("pilot", f"{ODD}.prism", *ASKED),
        ("init", "--out", f"{ODD}.yaml"),
        ("report", ODD),
    ],
    ids=lambda arguments: " ".join(arguments).replace(ODD, "ODD"),
)
def test_a_command_shows_control_characters_as_text(command, arguments):
    outcome = command(*arguments)
    printed = outcome.output + outcome.errors
    assert not CONTROL.search(printed)
    assert r"\u007f\u009b" in "".join(printed.split())


def test_control_characters_survive_a_round_trip_through_json(command):
    output = command("exact", "m.prism", *ASKED, "--json").output
    assert not CONTROL.search(output) and ODD in json.loads(output)["rows"][0]["property"]["text"]


@pytest.mark.parametrize("format", ["markdown", "latex"])
def test_a_table_has_no_control_characters(command, format):
    command("exact", f"{ODD}.prism", *ASKED, "--out", "r")
    outcome = command("report", "r", "--format", format)
    assert outcome.status == 0 and not CONTROL.search(outcome.output)


def test_a_terminal_gets_the_styles_and_the_bar_but_no_code_of_the_user():
    ours, theirs = pty.openpty()
    line = [sys.executable, "-m", "rarecli", "exact", "m.prism", *ASKED]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "200"}
    environment.pop("NO_COLOR", None)
    with subprocess.Popen(line, stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        received = b""
        with suppress(OSError):  # Linux ends the reading of a closed terminal with an error.
            while chunk := os.read(ours, 4096):
                received += chunk
    os.close(ours)
    bold, hidden_cursor = b"\x1b[1m", b"\x1b[?25l"
    assert bold in received and hidden_cursor in received
    assert SHOWN.encode() in received and b"\x1b[41m" not in received
