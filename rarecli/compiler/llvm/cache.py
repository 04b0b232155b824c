"""The compile cache on disk. If it is damaged or read-only, that costs time and nothing else."""

import hashlib
import os
import platform
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import llvmlite
import platformdirs

from rarecli.errors import RunError
from rarecli.files import write_atomically


class Compilation(threading.local):
    """The current thread's totals of compilation, which budgets leave out.

    They are kept for each thread, since other threads go on simulating meanwhile.
    """

    seconds: float = 0.0
    """The wall-clock seconds spent compiling, including the wait for other threads to finish."""
    cpu_seconds: float = 0.0
    count: int = 0
    """The number of functions that were compiled rather than read from the cache."""


COMPILATION = Compilation()
_LOCK = threading.RLock()


@contextmanager
def compiling() -> Iterator[None]:
    """Hold the lock on LLVM, and add the time in the context to this thread's COMPILATION.

    Only one thread may compile at a time, since they all share LLVM's one context.
    """
    wall = time.perf_counter() - COMPILATION.seconds
    cpu = time.thread_time() - COMPILATION.cpu_seconds
    try:
        with _LOCK:
            yield
    finally:
        COMPILATION.seconds = time.perf_counter() - wall
        COMPILATION.cpu_seconds = time.thread_time() - cpu


@cache
def folder() -> Path:
    """Return the cache's folder. It is named by a digest of the compiler's and the engine's source,
    so that no stale code is ever found."""
    digest = hashlib.sha256(f"{llvmlite.__version__} {platform.machine()}".encode())
    package = Path(__file__).parents[2]
    for file in sorted([*package.glob("compiler/**/*.py"), *package.glob("engine/**/*.py")]):
        digest.update(file.read_bytes())
    root = os.environ.get("RARECLI_CACHE") or platformdirs.user_cache_dir("rarecli")
    return Path(root) / digest.hexdigest()[:16]


def read(name: str) -> bytes | None:
    """Return the content of a cache entry, or None if it is missing or fails its checksum."""
    try:
        stored = (folder() / name).read_bytes()
    except OSError:
        return None
    checksum, content = stored[:32], stored[32:]
    return content if hashlib.sha256(content).digest() == checksum else None


def write(name: str, content: bytes) -> None:
    """Store a cache entry with its checksum. A failure to write is ignored."""
    with suppress(RunError):
        write_atomically(folder() / name, hashlib.sha256(content).digest() + content)
