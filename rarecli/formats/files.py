"""Find a model's files, and read them as they were when the config was loaded."""

import hashlib
import re
from dataclasses import dataclass, field
from pathlib import Path, PurePath

from rarecli.config.model_sections import FileModel, Prism
from rarecli.config.reader import decode
from rarecli.config.source import Source
from rarecli.errors import InputError, suggestion

MAX_BYTES = 64_000_000
"""The limit on the size of a model file or a file of properties, in bytes."""
PROPERTY_SUFFIXES = (".props", ".pctl", ".csl", ".prctl")
"""The suffixes by which a file of properties is found beside a PRISM model, in the order tried."""


@dataclass(frozen=True)
class ModelFile:
    """The name and the bytes of a model file, or of a file of properties."""

    name: str
    """The file's path, as the config spells it."""
    content: bytes = field(repr=False)

    @property
    def text(self) -> str:
        """The decoded content, with Unix line ends and no byte-order mark.

        Bytes that are not UTF-8 become U+FFFD, which is harmless in a comment.
        """
        return re.sub("\r\n?", "\n", decode(self.content)).replace("\ufeff", "").rstrip("\x1a")


def files_of(section: FileModel, source: Source) -> tuple[ModelFile, ...]:
    """Return the model file that a section names, then its file of properties if it has one."""
    model = _read(section.source, "source", source)
    if not model.text.strip():
        raise InputError(f"{model.name}:1: the file is empty.")
    if not isinstance(section, Prism):
        return (model,)
    name = section.properties or _properties_beside(section.source, source)
    return (model, _read(name, "properties", source)) if name else (model,)


def digest(files: tuple[ModelFile, ...]) -> str:
    """Return 12 hexadecimal digits that identify the text of the files."""
    return hashlib.sha256(repr([file.text for file in files]).encode()).hexdigest()[:12]


def _properties_beside(model: str, source: Source) -> str | None:
    """Return the name of the file of properties beside a model, or None if there is none.

    For `polling.3.prism` it is `polling.3.props`, or else `polling.props`.
    """
    path = PurePath(model)
    stems = (path.stem, path.name.partition(".")[0])
    names = (str(path.with_name(stem + end)) for stem in stems for end in PROPERTY_SUFFIXES)
    return next((name for name in names if source.has(name)), None)


def _read(name: str, key: str, source: Source) -> ModelFile:
    """Read a file, and report a failure at the config's `model.<key>`."""
    path = source.folder / name
    try:
        content = source.read(name, MAX_BYTES + 1)
    except OSError as error:
        others = (other.name for other in Path(path.parent).glob("*") if other != path)
        message = f"cannot read {name}: {error.strerror}.{suggestion(path.name, others)}"
        raise source.error(("model", key), message) from None
    if len(content) > MAX_BYTES:
        raise source.error(("model", key), f"{name} is over the limit of {MAX_BYTES // 10**6} MB.")
    return ModelFile(name, content)
