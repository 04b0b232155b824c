"""Keep standard output for the results."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout


@contextmanager
def users_output_aside() -> Iterator[None]:
    """What a `python` model prints goes to standard error.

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


def hush_dask() -> None:
    """It logs a lost connection as pages of tracebacks. rarecli reports that in a line."""
    for name in ("distributed", "distributed.client", "tornado", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
