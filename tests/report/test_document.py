import base64
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

import rarecli
from rarecli.errors import InputError
from rarecli.report.document import render, text_of
from rarecli.report.page import MAX_DETAILED_ROWS
from rarecli.storage.folder import Folder

CONFIG = {
    "parameters": {"L": 8},
    "model": {"kind": "tandem", "arrival": 1, "service": [4, 2]},
    "event": {"target": "x2 >= L", "stop": "x1 + x2 == 0"},
    "importance": "x2",
    "method": {"kind": "fixed_effort", "effort": 500},
    "budget": {"replications": 20},
    "reference": "exact",
    "seed": 1,
}
CONTOURS = "contours"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished")
    rarecli.run(CONFIG, out=path, workers=1)
    return path


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def edit(folder, change):
    document = json.loads((folder / "results.json").read_text(encoding="utf-8"))
    change(document)
    (folder / "results.json").write_text(json.dumps(document))


def plots(page):
    """The words in each plot, by its caption."""
    return [
        (
            caption,
            [text.strip() for text in ElementTree.fromstring(base64.b64decode(svg)).itertext()],
        )
        for svg, caption in re.findall(
            r'<img src="data:image/svg\+xml;base64,(.*?)" alt="(.*?)"', page
        )
    ]


def landscapes(folder):
    return [words for caption, words in plots(render(folder, "html")) if CONTOURS in caption]


def test_a_page_has_the_question_five_plots_and_the_provenance_and_fetches_nothing(finished):
    page = render(finished, "html")
    assert "reaches x2 &gt;= 8 before" in page and "numba" in page
    assert len(plots(page)) == 5
    assert {"x1", "x2", "target", "levels"} <= set(plots(page)[-1][1])
    assert not re.search(r"https?:|<script|<link|url\(", page)


def test_a_results_file_gives_the_same_table_as_its_folder(finished):
    table = render(finished / "results.json", "markdown")
    assert table == render(finished, "markdown") and "estimate" in table


@pytest.mark.parametrize("config", [None, "model: [", "another question"])
def test_the_page_does_without_contours_if_the_config_is_not_the_runs(folder, config):
    file = folder / "config.resolved.yaml"
    if config is None:
        file.unlink()
    else:
        other = file.read_text().replace("arrival: 1", "arrival: 1.5")
        file.write_text(other if config == "another question" else config)
    captions = [caption for caption, _ in plots(render(folder, "html"))]
    assert len(captions) == 3 and CONTOURS not in " ".join(captions)


def test_a_report_does_not_run_a_python_models_code(folder):
    (folder / "model.py").write_text(f"open({str(folder / 'ran')!r}, 'w').close()")
    file = folder / "config.resolved.yaml"
    model = "model: {kind: python, source: 'model.py:Model'}\nevent"
    file.write_text(re.sub(r"(?s)model:.*?event", model, file.read_text(), count=1))
    render(folder, "html")
    assert not (folder / "ran").exists()
    with pytest.raises(InputError):
        rarecli.load(file)
    assert (folder / "ran").exists()


def test_one_variable_and_a_horizon_are_drawn_against_time(tmp_path):
    config = CONFIG | {
        "model": {"kind": "tandem", "arrival": 1, "service": [2]},
        "event": {"target": "x1 >= L", "horizon": 5},
        "importance": "x1",
        "reference": None,
    }
    rarecli.run(config, out=tmp_path, workers=1)
    (words,) = landscapes(tmp_path)
    assert {"t", "x1"} <= set(words)


def test_a_row_without_hits_has_its_warning_before_the_table(tmp_path):
    config = CONFIG | {"parameters": {"L": 60}, "levels": [2, 4], "reference": None}
    rarecli.run(config, out=tmp_path, workers=1)
    page = render(tmp_path, "html")
    assert page.index("no_hits") < page.index("<table") < page.index("no hits")
    assert [caption for caption, _ in plots(page) if "each level" in caption]


def test_a_warning_that_blames_the_importance_has_its_formula_beside_it(folder):
    def warn(document):
        document["rows"][0]["warnings"] = [
            {"code": "first", "message": "The importance function ignores a branch."},
            {"code": "second", "message": "Use `importance_sampling`."},
        ]

    edit(folder, warn)
    page = render(folder, "html")
    assert page.count("The importance was") == 1
    assert page.index("ignores a") < page.index("was <code>x2</code>") < page.index("second<")


@pytest.mark.parametrize("lacking", [(), ("z", "gain"), ("wnv", "rtv")])
def test_the_footnote_explains_only_the_columns_that_are_there(folder, lacking):
    edit(folder, lambda document: document["rows"][0].update(dict.fromkeys(lacking), history=[]))
    footnote = re.findall("<small>(.*)</small>", render(folder, "html"))[0]
    explained = set(re.findall(r"(\w+) is ", footnote))
    assert explained == {"error", "z", "wnv", "rtv", "gain"} - set(lacking)


def test_the_page_of_a_papers_table_defines_the_gain_once_and_as_its_column_has_it():
    file = Path(__file__).parents[2] / "results/papers/garvels/table1.json"
    results = rarecli.read(file)
    page = text_of(replace(results, rows=[replace(results.rows[0], levels=[], history=[])]), "html")
    (definition,) = re.findall(r"gain is [^.]*", page)
    assert "plain Monte Carlo" in definition


def test_a_narrow_screen_gets_cards_with_headings_and_a_plot_of_its_own(folder):
    def card_width(page):
        return int(re.search(r"max-width: (\d+)rem\) {\s+table, tbody", page)[1])

    def sweep(document):
        row = document["rows"][0] | {"levels": [], "history": []}
        document["rows"] = [row | {"parameters": dict.fromkeys("abcdefgh", n)} for n in (1, 2)]

    alone = card_width(render(folder, "html"))
    edit(folder, sweep)
    page = render(folder, "html")
    assert 390 / 16 < alone < card_width(page)
    headings = re.findall("<th(?: .*?)?>(.*?)</th>", page)
    assert re.findall('<td[^>]* data-heading="(.*?)"', page) == headings * 2
    (narrow,) = re.findall(r'<source media="[^"]*" srcset="[^,]*,(.*?)"', page)
    _, _, width, height = ElementTree.fromstring(base64.b64decode(narrow)).get("viewBox").split()
    assert float(width) < min(390 * 0.8, float(height))


def test_an_exact_sweep_below_the_smallest_float_is_plotted(tmp_path):
    config = {
        "parameters": {"L": 400},
        "model": {"kind": "tandem", "arrival": 1, "service": [10], "start": [1]},
        "event": {"target": "x1 >= L", "stop": "x1 == 0"},
        "sweep": {"L": [400, 500]},
    }
    Folder(tmp_path).write(rarecli.exact(config))
    page = render(tmp_path, "html")
    ((_, words),) = plots(page)
    assert "9.000000e-400" in page and "1e-400" in words


@pytest.mark.parametrize("format", ["html", "markdown", "latex"])
def test_partial_results_say_so_even_with_no_row(folder, format):
    edit(folder, lambda document: document.update(partial=True, rows=[]))
    assert "results are partial" in render(folder, format)


def test_a_sweep_of_a_hundred_rows_has_all_in_its_table_and_few_in_detail(folder):
    def widen(document):
        row = document["rows"][0] | {"levels": []}
        document["rows"] = [
            row | {"parameters": {"L": i // 2, "_mu": i % 2}, "trusted": i != 37}
            for i in range(100)
        ]

    edit(folder, widen)
    page = render(folder, "html")
    assert (
        page.count("<tr") == 101
        and page.partition("Evidence")[2].count("<h3>") == MAX_DETAILED_ROWS
    )
    assert "<h3>L = 18, _mu = 1 (untrusted)" in page
    assert {"L", "_mu = 0", "_mu = 1"} <= set(plots(page)[0][1])


def test_users_text_stays_text_in_the_page_and_in_its_plots(folder):
    text = r"<i>$\oops{$ & $x$</i>"

    def rename(document):
        row = document["rows"][0] | {"levels": [], "history": [], "question": text}
        row["warnings"] = [{"code": text, "message": f"`{text}`"}]
        rows = [row | {"parameters": {"method": name}} for name in (text, "\x01\ud800")]
        document.update(name=text, description=text, rows=rows, provenance={text: text})

    edit(folder, rename)
    page = render(folder, "html")
    assert b"<i>" not in page.encode() and "&lt;i&gt;" in page
    assert text in plots(page)[0][1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot read"),
        (b'{"format": 1, "rows": [', "damaged"),
        (b"\xff\x00\x80", "damaged"),
        (b"[1]", "not rarecli's results"),
        (b'{"format": 2}', "Upgrade"),
        (b'{"format": 1, "name": "a", "provenance": {}, "rows": [{}]}', "rows.0.parameters"),
    ],
)
def test_results_that_cannot_be_read_are_bad_input(tmp_path, content, message):
    if content is not None:
        (tmp_path / "results.json").write_bytes(content)
    with pytest.raises(InputError, match=message):
        render(tmp_path, "html")


@pytest.mark.parametrize(
    "change",
    [{"log10_estimate": 400}, {"log10_estimate": "nan"}, {"relative_error": -1}, {"wnv": "inf"}],
)
def test_a_results_file_with_impossible_values_is_bad_input(folder, change):
    edit(folder, lambda document: document["rows"][0].update(change))
    with pytest.raises(InputError, match="damaged"):
        render(folder, "html")


def test_the_audit_of_a_mean_shows_the_mean_and_not_its_probability(tmp_path):
    event = CONFIG["event"] | {"value": "1000"}
    row = rarecli.run(CONFIG | {"event": event}, out=tmp_path, workers=1).rows[0]
    shown = render(tmp_path, "html").partition("an exact solve gives ")[2].partition("<")[0]
    assert float(shown) == pytest.approx(1000 * row.audit.estimate, rel=1e-6)
