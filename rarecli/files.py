"""Write files atomically, and check beforehand that they can be written."""

import itertools
import os
import tempfile
import uuid
from pathlib import Path

from rarecli.errors import InputError, RunError


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write a file so that it appears whole or not at all, creating its folder. Raises RunError."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("wb") as stream:
                if isinstance(content, str):
                    content = content.encode(errors="replace")
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(f"{path}: cannot write: {error.strerror}.") from None


def rename_to_backup(path: Path) -> Path:
    """Rename `a.yaml` to the first free name of `a.1.yaml`, `a.2.yaml`, …, and return that."""
    names = (path.with_name(f"{path.stem}.{n}{path.suffix}") for n in itertools.count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def can_lock(folder: Path) -> bool:
    """Return whether files in this folder can be locked.

    NFS, Lustre and Cray's file systems may be mounted without `flock`.
    """
    try:
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as stream:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except ImportError:  # Windows has locks of its own.
        return True
    except OSError:
        return False
    return True


def remove_temporary_files(folder: Path) -> None:
    """Remove the temporary files that a killed `write_atomically` left in a folder.

    No other process may be writing there.
    """
    for temporary in folder.glob(f".*.{'[0-9a-f]' * 32}.tmp"):
        temporary.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    """Create a file's folder, and raise InputError if the file could not be written there.

    This lets a command fail before it has done any work.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
        is_folder = path.is_dir()
    except FileExistsError as error:
        raise InputError(f"{error.filename}: this is a file, not a folder.") from None
    except OSError as error:
        raise InputError(f"{path.parent}: cannot write here: {error.strerror}.") from None
    if is_folder:
        raise InputError(f"{path}: this is a folder. Name a file.")
