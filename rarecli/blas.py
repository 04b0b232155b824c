"""Hold BLAS to one thread. It is faster on small matrices, and rounds alike on any machine."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController


@lru_cache(maxsize=1)
def _libraries(imported: int) -> Any:
    """The search takes a millisecond, and only an import can change what it finds."""
    return ThreadpoolController()


class _Limit:
    """The limit is the whole process's, so the last thread to leave is the one to lift it."""

    def __init__(self) -> None:
        self.lock, self.holders, self.lifting = threading.Lock(), 0, ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self.lock:
            if not self.holders:
                self.lifting.enter_context(_libraries(len(sys.modules)).limit(limits=1))
            self.holders += 1
        try:
            yield
        finally:
            with self.lock:
                self.holders -= 1
                if not self.holders:
                    self.lifting.close()


one_blas_thread = _Limit().held
