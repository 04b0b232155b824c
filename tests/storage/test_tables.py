import csv
import io
import json
import math

import pytest

from rarecli.runner.results import Results, Row
from rarecli.storage.tables import csv_text, json_text, levels_csv, results_csv


def read(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize("text", ["=1+1", "+x1", "-x1", "@SUM(A1)", " =1", "\t1"])
def test_text_that_a_spreadsheet_would_run_stays_text(text):
    assert read(csv_text([{text: text}])) == [{f"'{text}": f"'{text}"}]


def test_numbers_keep_their_sign_and_every_digit():
    assert read(csv_text([{"z": -0.1 - 0.2}])) == [{"z": "-0.30000000000000004"}]


def test_commas_quotes_and_line_breaks_stay_in_their_cell():
    record = {"a": 'min(x, "y")\nz', "b": "1"}
    assert read(csv_text([record])) == [record]


def test_a_parameter_does_not_overwrite_the_column_of_its_name():
    (record,) = read(results_csv(Results("a", {}, [Row({"steps": 3}, 0.5, steps=100)])))
    assert (record["parameters.steps"], record["steps"]) == ("3", "100")


def test_results_without_rows_still_have_headers():
    empty = Results("a", {}, [])
    assert results_csv(empty).startswith("estimate,")
    assert levels_csv(empty).startswith("row,stage,level,")


def test_json_is_strict():
    text = json_text({"a": [math.nan, (math.inf, -math.inf)]})
    assert json.loads(text) == {"a": [None, ["inf", "-inf"]]}
