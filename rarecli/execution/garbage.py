"""Reduce the work of the garbage collector, in a process that is rarecli's own."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def exempt_from_collection() -> Iterator[None]:
    """Pause the garbage collector, and then exempt all existing objects from later collections.

    What is made in the context, such as modules, is thus never searched for garbage, even at exit.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
