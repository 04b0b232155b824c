"""Results and pilots as a notebook meets them."""

import json
import math
import re
import sys
from dataclasses import replace
from importlib.metadata import version
from importlib.resources import files
from types import SimpleNamespace

import pytest
from matplotlib.figure import Figure

import rarecli
from rarecli.runner.results import Results, Row
from rarecli.stats.diagnostics import Notice
from tests.runner.runs import FIXED, QUEUE

SWEEP = QUEUE | {"sweep": {"L": [6, 8]}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("swept")


@pytest.fixture(scope="module")
def results(folder):
    return rarecli.run(SWEEP, out=folder, workers=1)


def warned(results, *messages):
    notices = [Notice(f"code_{n}", message) for n, message in enumerate(messages)]
    return replace(results, rows=[replace(results.rows[0], trusted=False, warnings=notices)])


def test_the_repr_is_a_short_table_however_many_rows_there_are(results):
    assert f"{results.rows[1].estimate:.4g}" in repr(results)
    assert len(repr(results)) < 300 and len(repr(results.rows)) < 200
    many = replace(results, rows=results.rows * 500 + warned(results, "Beware.").rows)
    assert len(repr(many).splitlines()) < 20
    assert "1001 rows, 1 NOT trusted" in repr(many) and "warnings: code_0" in repr(many)


def test_the_html_has_the_table_and_the_warnings_as_text(results):
    html = warned(results, "<b>Beware</b> of `x`.")._repr_html_()
    assert 'data-heading="trusted">NO<' in html and "cannot be trusted" in html
    assert "&lt;b&gt;Beware&lt;/b&gt; of <code>x</code>" in html


def test_results_with_no_rows_can_be_displayed():
    empty = Results("a", {}, [], partial=True)
    assert repr(empty) == "Results of a: 0 rows, partial" and "partial" in empty._repr_html_()
    assert "estimate" in empty.to_frame()
    with pytest.raises(rarecli.InputError, match="no row was finished"):
        empty.plot()


def test_a_pilot_shows_its_choices_and_can_be_run():
    tuned = rarecli.pilot(SWEEP)
    assert len(repr(tuned)) < 400
    assert all(shown.count("fixed_effort") == 2 for shown in (repr(tuned), tuned._repr_html_()))
    assert [row.pilot_steps for row in rarecli.run(tuned, workers=1).rows] == [0, 0]


def test_something_that_is_no_config_is_bad_input(results):
    with pytest.raises(rarecli.InputError, match="an object of type Results"):
        rarecli.run(results)


def test_the_frame_has_a_column_for_each_parameter_and_numbers_where_a_figure_is_missing(results):
    frame = results.to_frame()
    assert frame["L"].tolist() == [6, 8] and frame["trusted"].dtype == bool
    assert frame["estimate"].tolist() == [row.estimate for row in results.rows]
    assert math.isnan(frame["z"].abs().max())
    clash = Results("a", {}, [Row({"steps": 3}, 0.5, steps=100)]).to_frame()
    assert (clash["parameters.steps"][0], clash["steps"][0]) == (3, 100)


def test_without_pandas_the_frame_says_what_to_install(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        results.to_frame()


@pytest.mark.parametrize(
    ("choice", "across"),
    [({}, "L"), ({"row": -1}, "replications"), ({"kind": "paths", "row": 1}, "x1")],
)
def test_each_kind_of_plot_returns_a_figure(results, choice, across):
    figure = results.plot(**choice)
    assert isinstance(figure, Figure) and figure.axes[0].get_xlabel() == across


def test_a_figure_shows_itself_without_pyplot(results):
    assert results.plot("levels")._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("choice", "message"),
    [({"kind": "level"}, 'mean "levels"'), ({"row": 1}, "from 0 to 0"), ({"kind": "sweep"}, "two")],
)
def test_a_plot_that_cannot_be_made_is_bad_input(results, choice, message):
    with pytest.raises(rarecli.InputError, match=message):
        replace(results, rows=results.rows[:1]).plot(**choice)


def test_a_report_needs_no_folder(tmp_path):
    file = rarecli.run(QUEUE, workers=1).report(tmp_path / "new/page.html")
    assert "contours" in file.read_text(encoding="utf-8")


def test_writing_a_report_does_not_destroy_an_existing_file(results, folder, tmp_path):
    (tmp_path / "notes.md").write_text("mine")
    with pytest.warns(UserWarning, match=r"kept as .*notes\.1\.md"):
        assert "| estimate |" in re.sub(
            " +", " ", results.report(tmp_path / "notes.md").read_text()
        )
    assert (tmp_path / "notes.1.md").read_text() == "mine"
    with pytest.raises(rarecli.InputError, match="belongs to the results"):
        results.report(folder / "results.json")


def test_results_read_from_a_folder_equal_those_of_the_run(results, folder):
    assert rarecli.read(str(folder)) == replace(results, resolved={})


def test_reading_takes_no_config_from_the_file_and_passes_over_unknown_fields(results, tmp_path):
    document = results.document() | {"resolved": SWEEP}
    document["rows"][0]["from_a_later_release"] = 1
    (tmp_path / "results.json").write_text(json.dumps(document))
    found = rarecli.read(tmp_path)
    assert found.rows == results.rows and not found.resolved


def test_a_notebook_gets_a_bar_that_is_taken_down_at_the_end(monkeypatch, capsys):
    shown = []
    handle = SimpleNamespace(update=lambda content, raw: shown.append(content["text/html"]))
    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    display = SimpleNamespace(display=lambda *given, **options: handle)
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    rarecli.run(FIXED, workers=1)
    assert not shown
    rarecli.run(FIXED, workers=1, progress=True)
    assert '<progress value="0.000"></progress> starting' in shown and shown[-1] == ""
    assert capsys.readouterr() == ("", "")


def test_the_package_has_a_version_and_is_typed():
    assert rarecli.__version__ == version("rarecli")
    assert files("rarecli").joinpath("py.typed").is_file()


def test_the_page_of_a_find_says_what_was_sought():
    config = {
        "parameters": {"top": 5},
        "model": {"kind": "tandem", "arrival": 1, "service": [2]},
        "event": {"target": "x1 >= top", "stop": "x1 == 0"},
        "find": {"parameter": "top", "probability": 1e-6, "between": [2, 40]},
    }
    page = rarecli.exact(config)._repr_html_()
    assert "That is for the top that brings it to 1e-6." in page
    assert "found is the value of top" in page
