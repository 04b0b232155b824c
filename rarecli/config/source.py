"""Where each value of a config came from, so that a message can name file, line and key."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rarecli.errors import InputError

KeyPath = tuple[str | int, ...]
"""The keys and list positions that lead to a value in a config, such as ("event", "target")."""
PILOT = "the pilot"
"""The origin that is recorded for a key which the pilot chose."""


@dataclass(frozen=True)
class Source:
    """The origin of a config and of each of its keys, and the files that it names."""

    name: str
    """What messages call the config: usually the path of its file."""
    folder: Path
    """The folder that paths in the config are relative to."""
    places: Mapping[KeyPath, str] = field(default_factory=dict, repr=False)
    """The location of each key, as "file:line"."""
    moves: tuple[tuple[KeyPath, KeyPath | str], ...] = field(default=(), repr=False)
    """Keys that a sweep or an option has set, each with its origin. Rows share `places`."""
    _files: dict[str, bytes] = field(default_factory=dict, repr=False, compare=False)
    """The content of each file that `read` has read, by name."""

    def read(self, name: str, most: int = -1) -> bytes:
        """Return the content of a file that the config names, up to `most` bytes if that is given.

        It is the content when first read: an edit made during a long sweep must not reach its later
        rows.
        """
        if name not in self._files:
            with (self.folder / name).open("rb") as stream:
                self._files[name] = stream.read(most)
        return self._files[name]

    def has(self, name: str) -> bool:
        """Return whether a file that the config names exists, or has been read already."""
        return name in self._files or os.path.isfile(self.folder / name)  # noqa: PTH113

    def place(self, *path: str | int) -> str:
        """Return a key's origin and path for a message, such as "queue.yaml:9: event.target"."""
        origin = self._origin(path)
        return f"{origin}: {'.'.join(str(part)[:60] for part in path)}" if path else origin

    def is_tuned(self, *path: str | int) -> bool:
        """Return whether the pilot set this key, and not the user."""
        return self._origin(path) == PILOT

    def _origin(self, path: KeyPath) -> str:
        """Return the option that set a key, or else the "file:line" of it or its nearest parent."""
        for to, origin in reversed(self.moves):
            if path[: len(to)] == to:
                if isinstance(origin, str):
                    return origin
                path = (*origin, *path[len(to) :])
        known = next((path[:n] for n in range(len(path), -1, -1) if path[:n] in self.places), None)
        return self.name if known is None else self.places[known]

    def error(self, path: KeyPath, message: str) -> InputError:
        """Return an InputError whose message starts with the origin and the path of the key."""
        return InputError(f"{self.place(*path)}: {message}")

    def moved(self, to: KeyPath, origin: KeyPath | str) -> "Source":
        """Return a copy in which the value at `to` comes from another key, or a named option."""
        return replace(self, moves=(*self.moves, (to, origin)))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without the files' contents or the locations within the sweep.

        A source is sent with every task, and a long sweep's locations would be most of it.
        """
        places = {path: at for path, at in self.places.items() if "sweep" not in path[:-1]}
        return Source, (self.name, self.folder, places, self.moves)
