"""`rarecli report`: a page about a run, or its table alone."""

from pathlib import Path
from typing import Literal

from rarecli.report.columns import result_columns
from rarecli.report.markup import latex_table, markdown_table
from rarecli.storage.reading import read_results

_PARTIAL = "The run was ended early: these results are partial."


def render(folder: Path, format: Literal["html", "markdown", "latex"]) -> str:
    """`folder` is a results folder, or a results file. Raises InputError."""
    results = read_results(folder)
    if format == "html":
        from rarecli.report.page import page  # It imports matplotlib, which a table does without.

        return page(results, folder)
    columns = result_columns(results.rows)
    if format == "latex":
        return latex_table(columns) + f"% {_PARTIAL}\n" * results.partial
    return markdown_table(columns) + f"\n{_PARTIAL}\n" * results.partial
