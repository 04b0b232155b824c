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
    """This thread's total, which budgets leave out. Other threads simulate meanwhile."""

    seconds: float = 0.0
    """With the time that it waited for its turn."""
    cpu_seconds: float = 0.0
    count: int = 0
    """What was compiled rather than read from the cache."""


COMPILATION = Compilation()
_LOCK = threading.RLock()


@contextmanager
def compiling() -> Iterator[None]:
    """One thread at a time, since they all share LLVM's one context."""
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
    """A folder for this version of the kernel's source, so that no stale code is ever found."""
    digest = hashlib.sha256(f"{llvmlite.__version__} {platform.machine()}".encode())
    package = Path(__file__).parents[2]
    for file in sorted([*package.glob("compiler/**/*.py"), *package.glob("engine/**/*.py")]):
        digest.update(file.read_bytes())
    root = os.environ.get("RARECLI_CACHE") or platformdirs.user_cache_dir("rarecli")
    return Path(root) / digest.hexdigest()[:16]


def read(name: str) -> bytes | None:
    try:
        stored = (folder() / name).read_bytes()
    except OSError:
        return None
    checksum, content = stored[:32], stored[32:]
    return content if hashlib.sha256(content).digest() == checksum else None


def write(name: str, content: bytes) -> None:
    with suppress(RunError):
        write_atomically(folder() / name, hashlib.sha256(content).digest() + content)
