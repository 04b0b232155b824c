"""Hold BLAS to one thread. It is faster on small matrices, and rounds alike on any machine."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController


@lru_cache(maxsize=1)
def _libraries(module_count: int) -> Any:
    """Return a controller of the thread pools of the loaded libraries.

    Finding them takes a millisecond, and only an import can change them, so the number of imported
    modules serves as the key of the cache.
    """
    return ThreadpoolController()


class _SharedThreadLimit:
    """A limit of one BLAS thread. It applies to the whole process, so it is lifted only when the
    last Python thread that holds it leaves."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.restore = ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Limit BLAS to one thread for the duration of the context."""
        with self.lock:
            if not self.holders:
                self.restore.enter_context(_libraries(len(sys.modules)).limit(limits=1))
            self.holders += 1
        try:
            yield
        finally:
            with self.lock:
                self.holders -= 1
                if not self.holders:
                    self.restore.close()


one_blas_thread = _SharedThreadLimit().held
