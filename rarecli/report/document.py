"""`rarecli report`: a page about a run, or its table alone."""

from pathlib import Path
from typing import Literal

from rarecli.report.columns import result_columns
from rarecli.report.markup import latex_table, markdown_table
from rarecli.runner.results import Results
from rarecli.storage.reading import read_results

Format = Literal["html", "markdown", "latex"]
FORMAT_OF_SUFFIX: dict[str, Format] = {".md": "markdown", ".tex": "latex"}
"""The format that a file's suffix implies. Any other suffix means HTML."""
_PARTIAL = "The run was ended early: these results are partial."


def render(folder: Path, format: Format) -> str:
    """Return the report of a results folder or file. Raise InputError if it cannot be read."""
    return text_of(read_results(folder), format)


def text_of(results: Results, format: Format) -> str:
    """Return the report as a whole HTML page, or its table alone in Markdown or LaTeX."""
    if format == "html":
        from rarecli.report.page import page  # It imports matplotlib, which a table does without.

        return page(results)
    columns = result_columns(results.rows)
    if format == "latex":
        table, note = latex_table(columns), f"% {_PARTIAL}\n"
    else:
        table, note = markdown_table(columns), f"\n{_PARTIAL}\n"
    return table + note if results.partial else table
