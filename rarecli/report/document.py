"""`rarecli report`: a page about a run, or its table alone."""

from pathlib import Path
from typing import Literal

from rarecli.report.columns import result_columns
from rarecli.report.markup import latex_table, markdown_table
from rarecli.runner.results import Results
from rarecli.storage.reading import read_results

Format = Literal["html", "markdown", "latex"]
FORMAT_OF_SUFFIX: dict[str, Format] = {".md": "markdown", ".tex": "latex"}
_PARTIAL = "The run was ended early: these results are partial."


def render(folder: Path, format: Format) -> str:
    """`folder` is a results folder, or a results file. Raises InputError."""
    return text_of(read_results(folder), format)


def text_of(results: Results, format: Format) -> str:
    if format == "html":
        from rarecli.report.page import page  # It imports matplotlib, which a table does without.

        return page(results)
    columns = result_columns(results.rows)
    if format == "latex":
        return latex_table(columns) + f"% {_PARTIAL}\n" * results.partial
    return markdown_table(columns) + f"\n{_PARTIAL}\n" * results.partial
