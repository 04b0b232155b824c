from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

import rarecli
from rarecli.config.reader import read_file
from rarecli.config.schema import json_schema

CONFIGS = Path(__file__).parents[2] / "configs"
VALIDATOR = Draft202012Validator(json_schema())
BASE = {"model": {"kind": "tandem", "arrival": 1, "service": [4]}, "event": {"target": "x1 > 5"}}


def faults(document):
    return [f"{error.json_path}: {error.message}" for error in VALIDATOR.iter_errors(document)]


def test_the_config_schema_is_valid_json_schema():
    Draft202012Validator.check_schema(json_schema())


@pytest.mark.parametrize("file", sorted(CONFIGS.rglob("*.yaml")), ids=lambda file: file.stem)
def test_the_schema_and_the_reader_accept_every_example(file):
    assert faults(read_file(file)[0]) == []
    assert rarecli.load(file).cases


@pytest.mark.parametrize(
    "keys",
    [
        {"levels": [1, 2, "2 + 1"]},
        {"levels": {"count": 3}},
        {"levels": {"probability": 0.2}},
        {"importance": {"value": "x1"}},
        {"method": {"kind": "restart", "factor": 2}},
        {"method": {"kind": "fixed_effort", "truncation": "periodic"}},
        {"method": {"kind": "importance_sampling", "sampling": {"rates": {"arrival": 4}}}},
    ],
    ids=str,
)
def test_the_schema_accepts_the_short_forms(keys):
    assert rarecli.load(BASE | keys).cases
    assert faults(BASE | keys) == []


@pytest.mark.parametrize(
    "keys", [{"buget": {}}, {"event": {}}, {"method": {"kind": "restart", "effort": 1}}], ids=str
)
def test_the_schema_rejects_a_wrong_key(keys):
    assert faults(BASE | keys)
