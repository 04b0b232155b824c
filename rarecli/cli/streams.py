"""Keep standard output for the results, and control characters off both streams."""

import logging
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

from rarecli.escaping import escape_controls


class _EscapingStream:
    """A wrapper of a text stream that writes control characters as visible text."""

    def __init__(self, stream: TextIO) -> None:
        self.unescaped = stream

    def write(self, text: str) -> int:
        # Click writes bytes to find out whether a stream takes them, and needs its refusal.
        self.unescaped.write(escape_controls(text) if isinstance(text, str) else text)
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        for line in lines:
            self.write(line)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unescaped, name)


def escaping(stream: TextIO) -> TextIO:
    """Return a stream that writes to this one, with control characters as text."""
    return stream and cast(TextIO, _EscapingStream(unescaped(stream)))


def unescaped(stream: TextIO) -> TextIO:
    """Return the stream underneath, for a writer that has styles and escapes its own text."""
    return stream.unescaped if isinstance(stream, _EscapingStream) else stream


@contextmanager
def controls_escaped() -> Iterator[None]:
    """Show control characters as text, in whatever is printed to either standard stream."""
    with redirect_stdout(escaping(sys.stdout)), redirect_stderr(escaping(sys.stderr)):
        yield


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Send standard output, such as a `python` model's prints, to standard error in the block.

    The descriptor is redirected too, for workers and for the compiled code that a model calls.
    """
    sys.stdout.flush()
    stream, saved = sys.stdout, os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        stream.flush()
        os.dup2(saved, 1)
        os.close(saved)


def silence_dask_logs() -> None:
    """Silence Dask's logs. They give pages of tracebacks for a lost connection, which rarecli
    reports in a line."""
    for name in ("distributed", "distributed.client", "tornado", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
