import math

import numpy as np
import pytest

import rarecli
from rarecli.config.reader import read_text
from rarecli.questions.building import build_problem

CLEAN = """\
# Débit
parameters:
  lambda: 0.000001
  μ1: 4
model:
  kind: tandem
  arrival: lambda
  service: [μ1, 2]
event:
  target: x2 >= 9 and x1 - 1 <= x2 ** 2
  stop: x1 + x2 == 0
method: fixed_effort
budget: {steps: 1000000}
"""
SAVED = {
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page in a comment": CLEAN.encode().replace("é".encode(), b"\xe9"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "end-of-file mark": CLEAN.encode() + b"\x1a",
    "document markers": f"---\n{CLEAN}...\n".encode(),
}
TYPED = [
    ("0.000001", "1e-6"),
    ("0.000001", "1E-6"),
    ("0.000001", "1e−6"),
    ("0.000001", "'.000001'"),
    ("1000000", "1e6"),
    ("1000000", "1_000_000"),
    ("1000000", "10^6"),
    ("fixed_effort", "Fixed-Effort"),
    ("fixed_effort", "fixed effort"),
    ("fixed_effort", "{kind: FIXED_EFFORT}"),
    ("tandem", "ｔａｎｄｅｍ"),
    (">=", "≥"),
    ("<=", "≤"),
    ("x1 - 1", "x1 − 1"),
    (" ** 2", "²"),
    ("**", "^"),
    (" and ", " && "),
    (" and ", " AND "),
    (" ", "\xa0"),
    ("[μ1", "[\N{MICRO SIGN}1"),
    ("[μ1, 2]", "\n  - μ1\n  - 2"),
    ("x1 + x2 == 0", "“x1 + x2 == 0”"),
    ("x1 + x2 == 0", ">\n    x1 + x2\n    == 0"),
    ("kind: tandem", "kind:\ttandem  "),
]


def meaning(tmp_path, content):
    file = tmp_path / "queue.yaml"
    file.write_bytes(content)
    (case,) = rarecli.load(file).cases
    problem, config = build_problem(case), case.config
    return config.model, config.method, config.budget, problem.target, problem.stop


@pytest.mark.parametrize("form", SAVED)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, form):
    assert meaning(tmp_path, SAVED[form]) == meaning(tmp_path, CLEAN.encode())


@pytest.mark.parametrize(("clean", "typed"), TYPED)
def test_a_file_means_the_same_however_it_was_typed(tmp_path, clean, typed):
    assert clean in CLEAN
    content = CLEAN.replace(clean, typed).encode()
    assert meaning(tmp_path, content) == meaning(tmp_path, CLEAN.encode())


def test_a_value_in_a_legacy_encoding_is_refused_rather_than_guessed(tmp_path):
    with pytest.raises(rarecli.InputError, match=r"queue.yaml:14: .*Save the file as UTF-8"):
        meaning(tmp_path, CLEAN.encode() + "name: Débit\n".encode("cp1252"))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("no", "no"),
        ("on", "on"),
        ("010", 10),
        ("1:30", "1:30"),
        ("2024-01-02", "2024-01-02"),
        ("-.inf", -math.inf),
        ("[1,2,3]", [1, 2, 3]),
        ("[0.5,2, 3]", [0.5, 2, 3]),
        ("{a: &x {b: 1, c: 2}, d: {<<: *x, c: 3}}", {"a": {"b": 1, "c": 2}, "d": {"b": 1, "c": 3}}),
    ],
)
def test_scalars_are_read_without_the_surprising_conversions_of_yaml(text, value):
    assert read_text(text, "test")[0] == value


def test_a_mapping_may_hold_tuples_ranges_and_numpy_values():
    config = {
        "parameters": {"L": np.int64(5)},
        "model": {"kind": "tandem", "arrival": np.float32(1), "service": np.array([4, 2])},
        "event": {"target": "x2 >= L"},
        "sweep": {"L": range(3, 5), "seed": (np.int64(7),)},
    }
    cases = rarecli.load(config).cases
    assert [repr(case.labels) for case in cases] == ["{'L': 3, 'seed': 7}", "{'L': 4, 'seed': 7}"]
    assert cases[0].config.model.service == (4, 2)


def test_a_mapping_with_a_function_in_it_is_refused():
    with pytest.raises(rarecli.InputError, match=r"event.target: expected a number, text"):
        rarecli.load({"event": {"target": lambda x: x > 1}})
