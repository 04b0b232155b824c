"""Write the file that a command was asked for, and lose nothing that stood in its place.

Such a file ends in a comment with its checksum. While that holds, the file is rarecli's to replace.
"""

import zlib
from pathlib import Path

from rarecli.errors import InputError
from rarecli.files import check_writable, set_aside, write_atomically
from rarecli.storage.folder import is_part_of_a_run

_COMMENTS = {"yaml": "# {}", "latex": "% {}", "html": "<!-- {} -->", "markdown": "\n<!-- {} -->"}


def check_output(
    file: Path, source: Path | None, remedy: str = "Name another file with --out."
) -> None:
    """Fail before any work is done. `source` is the file that the command reads."""
    if source and file.resolve() == source.resolve():
        raise InputError(f"{file}: this is the file that is being read. {remedy}")
    if is_part_of_a_run(file.resolve()):
        raise InputError(f"{file}: this belongs to the results of a run. {remedy}")
    check_writable(file)
    if file.exists() and not file.is_file():
        raise InputError(f"{file}: this is not an ordinary file. {remedy}")


def write_output(file: Path, text: str, language: str) -> Path | None:
    """Returns the new name of what stood there, if that had to be kept."""
    content, kept = text.encode(errors="replace"), None
    if file.exists() and (old := file.read_bytes()) not in (b"", content) and not _sealed(old):
        kept = set_aside(file)
    write_atomically(file, content + _seal(content, language))
    return kept


def _seal(content: bytes, language: str) -> bytes:
    note = f"Written by rarecli, with the checksum {zlib.crc32(content):08x}."
    return f"{_COMMENTS[language].format(note)}\n".encode()


def _sealed(content: bytes) -> bool:
    return any(
        content.endswith(_seal(content[: -len(_seal(b"", language))], language))
        for language in _COMMENTS
    )
