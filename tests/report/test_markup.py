import re
import shutil
import subprocess

import pytest

from rarecli.report.columns import Column, result_columns
from rarecli.report.markup import latex_table, latex_text, markdown_table, markdown_text
from rarecli.runner.results import Row


def cells(*rows):
    return {column.heading: column.cells for column in result_columns(list(rows))}


def test_markdown_cells_cannot_break_the_table_or_become_markup():
    lines = markdown_table([Column("a|b", ["x|y\nz", "<b>*$1$* [l](u) _e_"], False)]).splitlines()
    assert [len(re.findall(r"(?<!\\)\|", line)) for line in lines] == [2, 2, 2, 2]
    assert r"\<b\>\*\$1\$\* \[l\](u) \_e\_" in lines[3]


def test_an_underscore_inside_a_name_is_left_readable_in_markdown():
    assert markdown_text("fixed_effort") == "fixed_effort"


def test_latex_cells_hold_no_command_of_the_users():
    table = latex_table([Column("μ_1", [r"\input{x} 50% & $a^2$ #1", "[1, 2]"], False)])
    assert r"$\mu$\_1 \\" in table
    assert r"\textbackslash{}input\{x\} 50\% \& \$a\textasciicircum{}2\$ \#1 \\" in table
    assert "\n{[}1, 2{]}" in table


def test_latex_typesets_numbers_but_not_text_that_looks_like_them():
    table = latex_table([Column("p", ["1.5e-9 to 2e-9"]), Column("name", ["1e5"], False)])
    assert r"$1.5 \times 10^{-9}$ to $2 \times 10^{-9}$ & 1e5 \\" in table


def test_figures_below_the_smallest_float_come_from_their_logarithms():
    row = Row({}, 0.0, -400.0, 0.1, 0.0, 0.0, replications=50, reference=0.0, z=-2.0)
    shown = cells(row)
    assert shown["estimate"] == ["1.000e-400"]
    assert shown["reference"] == ["1.200e-400"]
    assert shown["95% interval"] == ["8.04e-401 to 1.20e-400"]


def test_a_narrow_interval_gets_enough_digits_for_its_ends_to_differ():
    row = Row({}, 1e-9, -9.0, 1e-6, 0.999998e-9, 1.000002e-9, replications=50)
    low, high = cells(row)["95% interval"][0].split(" to ")
    assert float(low) < 1e-9 < float(high)


def test_only_what_varies_and_what_some_row_has_gets_a_column():
    rows = [Row({"L": size, "mu": 2}, 0.0, replications=20) for size in (5, 6)]
    assert cells(*rows) == {"L": ["5", "6"], "estimate": ["no hits"] * 2, "trusted": ["NO"] * 2}


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("x ≥ 3 − y ≤ 4", r"x $\geq$ 3 $-$ y $\leq$ 4"),
        ("µ₁x²", r"$\mu$$_{1}$x$^{2}$"),
        ("déjà\u200b ｘ％", r"d\'{e}j\`{a} x\%"),
        ("队", "{[}U+961F{]}"),
    ],
)
def test_latex_spells_out_what_is_not_ascii(text, latex):
    assert latex_text(text) == latex


EVERY_SIGN = ["".join(map(chr, range(first, first + 32))) for first in range(32, 0x2B00, 32)]


def test_a_latex_table_is_ascii_whatever_its_cells_hold():
    assert latex_table([Column("signs", EVERY_SIGN, False)]).isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_compiles_a_table_of_every_sign(tmp_path):
    rows = [Row({"target": text}, 1e-9, -9.0, 0.1, 8e-10, 1.2e-9, 50) for text in EVERY_SIGN]
    table = latex_table(result_columns(rows))
    (tmp_path / "table.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "table.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout[-1000:]
