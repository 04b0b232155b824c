"""Files that appear whole or not at all."""

import itertools
import os
import tempfile
import uuid
from pathlib import Path

from rarecli.errors import InputError, RunError


def write_atomically(path: Path, content: bytes | str) -> None:
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as stream:
                stream.write(
                    content.encode(errors="replace") if isinstance(content, str) else content
                )
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(f"{path}: cannot write: {error.strerror}.") from None


def set_aside(path: Path) -> Path:
    """Rename `a.yaml` to the first free one of `a.1.yaml`, `a.2.yaml`, …"""
    names = (path.with_name(f"{path.stem}.{n}{path.suffix}") for n in itertools.count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def can_lock(folder: Path) -> bool:
    """NFS, Lustre and Cray's file systems may be mounted without `flock`."""
    try:
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as stream:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except ImportError:  # Windows has locks of its own.
        return True
    except OSError:
        return False
    return True


def drop_drafts(folder: Path) -> None:
    """Remove what a killed writer left. Nobody else may be writing there."""
    for draft in folder.glob(f".*.{'[0-9a-f]' * 32}.tmp"):
        draft.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    """Fail before any work is done for a file that could not be written."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
        taken = path.is_dir()
    except FileExistsError as error:
        raise InputError(f"{error.filename}: this is a file, not a folder.") from None
    except OSError as error:
        raise InputError(f"{path.parent}: cannot write here: {error.strerror}.") from None
    if taken:
        raise InputError(f"{path}: this is a folder. Name a file.")
