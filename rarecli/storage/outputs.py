"""Write the file that a command was asked for, and lose nothing that stood in its place.

Such a file ends in a comment with its checksum. While the checksum matches, nobody has edited the
file, and rarecli may replace it.
"""

import zlib
from pathlib import Path

from rarecli.errors import InputError
from rarecli.files import check_writable, rename_to_backup, write_atomically
from rarecli.storage.folder import is_part_of_a_run

_COMMENTS = {"yaml": "# {}", "latex": "% {}", "html": "<!-- {} -->", "markdown": "\n<!-- {} -->"}
"""The template of a comment in each language of output."""


def check_output(
    file: Path, source: Path | None, remedy: str = "Name another file with --out."
) -> None:
    """Raise InputError if `file` must not or cannot be written. Call this before any work is done.

    `source` is the file that the command reads, and `remedy` is the advice that ends the message.
    """
    if source and file.resolve() == source.resolve():
        raise InputError(f"{file}: this is the file that is being read. {remedy}")
    if is_part_of_a_run(file.resolve()):
        raise InputError(f"{file}: this belongs to the results of a run. {remedy}")
    check_writable(file)
    if file.exists() and not file.is_file():
        raise InputError(f"{file}: this is not an ordinary file. {remedy}")


def write_output(file: Path, text: str, language: str) -> Path | None:
    """Write the text, with a checksum in a comment of this language.

    An existing file that was edited, or is not rarecli's, is renamed first. Return its new path, or
    None if nothing had to be kept.
    """
    content, kept = text.encode(errors="replace"), None
    if (
        file.exists()
        and (old := file.read_bytes()) not in (b"", content)
        and not _has_valid_checksum(old)
    ):
        kept = rename_to_backup(file)
    write_atomically(file, content + _checksum_comment(content, language))
    return kept


def _checksum_comment(content: bytes, language: str) -> bytes:
    note = f"Written by rarecli, with the checksum {zlib.crc32(content):08x}."
    return f"{_COMMENTS[language].format(note)}\n".encode()


def _has_valid_checksum(content: bytes) -> bool:
    """Return whether the content ends in a comment with the checksum of all that precedes it."""
    return any(
        content.endswith(
            _checksum_comment(content[: -len(_checksum_comment(b"", language))], language)
        )
        for language in _COMMENTS
    )
