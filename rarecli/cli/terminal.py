"""Tables that fit the terminal. A user's text is never read as markup or as a control code."""

import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from rarecli.cli.streams import unescaped
from rarecli.escaping import escape_controls

MOST_LEVELS_SHOWN = 24
"""The number of lines that remain of a long table of levels once its middle is left out."""


class _Console(Console):
    """A Rich console that shows control characters as text, and prints no trailing spaces."""

    def render_str(self, text: str, **options: Any) -> Text:
        """Escape control characters. Rich passes every string here, to measure or to print it."""
        return super().render_str(escape_controls(text), **options)

    def print(self, *objects: Any, **options: Any) -> None:
        """Print as Rich does, but without the spaces that it leaves at the ends of lines."""
        with self.capture() as captured:
            super().print(*objects, **options)
        self.file.write(re.sub(r" +((?:\x1b\[0m)?)$", r"\1", captured.get(), flags=re.MULTILINE))
        self.file.flush()


def console(error: bool = False) -> Console:
    """Return a console on standard output, or on standard error if `error` is true."""
    file = unescaped(sys.stderr if error else sys.stdout)
    return _Console(file=file, markup=False, highlight=False, emoji=False)


def show_facts(facts: Mapping[str, str], stressed: str = "") -> None:
    """Print a name and a value on each line, in bold for the name `stressed`.

    A long value wraps under itself.
    """
    table = Table.grid(padding=(0, 2))
    table.add_column(overflow="fold")
    table.add_column(overflow="fold")
    for name, value in facts.items():
        table.add_row(name, value, style="bold" if name == stressed else None)
    console().print(table)


def show_table(
    columns: Mapping[str, Sequence[str]], text_columns: int = 0, optional: Sequence[str] = ()
) -> None:
    """Print a table, given the cells of each column by its heading.

    The first `text_columns` columns may wrap. Empty columns are left out, and so are those in
    `optional`, in that order, until the table fits the terminal.
    """
    out, text = console(), list(columns)[:text_columns]
    shown = {name: cells for name, cells in columns.items() if set(cells) - {"–", ""}}

    def width() -> int:
        widths = {name: max(map(len, [name, *cells])) for name, cells in shown.items()}
        return sum(min(w, 20) + 2 if name in text else w + 2 for name, w in widths.items()) - 2

    for name in optional:
        if width() > out.width:
            shown.pop(name, None)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for name in shown:
        wraps = name in text
        table.add_column(
            name, justify="left" if wraps else "right", no_wrap=not wraps, overflow="fold"
        )
    for cells in zip(*shown.values(), strict=True):
        table.add_row(*cells)
    out.print(table)


def show_levels(columns: Mapping[str, Sequence[str]], optional: Sequence[str] = ()) -> None:
    """Print a table of levels as `show_table` does, and leave out the middle of a long one."""
    half = MOST_LEVELS_SHOWN // 2
    if len(next(iter(columns.values()))) > MOST_LEVELS_SHOWN + 1:
        columns = {name: [*cells[:half], "…", *cells[-half:]] for name, cells in columns.items()}
    show_table(columns, optional=optional)
