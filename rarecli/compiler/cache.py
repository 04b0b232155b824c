"""The compile cache on disk. If it is damaged or read-only, that costs time and nothing else."""

import hashlib
import os
import platform
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import llvmlite
import platformdirs

from rarecli.errors import RunError
from rarecli.files import write_atomically


@dataclass
class Compilation:
    """This process's total, which budgets leave out."""

    seconds: float = 0.0
    count: int = 0
    """What was compiled rather than read from the cache."""


COMPILATION = Compilation()
_LOCK = threading.RLock()


@contextmanager
def compiling() -> Iterator[None]:
    with _LOCK:
        begin, before = time.perf_counter(), COMPILATION.seconds
        try:
            yield
        finally:
            COMPILATION.seconds = before + time.perf_counter() - begin


@cache
def folder() -> Path:
    """A folder for this version of the kernel's source, so that no stale code is ever found."""
    digest = hashlib.sha256(f"{llvmlite.__version__} {platform.machine()}".encode())
    package = Path(__file__).parent.parent
    for file in sorted([*package.glob("compiler/*.py"), *package.glob("engine/*.py")]):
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
