"""Where each value of a config came from, so that a message can name file, line and key."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rarecli.errors import InputError

KeyPath = tuple[str | int, ...]
PILOT = "the pilot"
"""The origin of a key that was chosen for the user."""


@dataclass(frozen=True)
class Source:
    name: str
    folder: Path
    """What paths in the config are relative to."""
    places: Mapping[KeyPath, str] = field(default_factory=dict, repr=False)
    """"file:line" for each key."""
    moves: tuple[tuple[KeyPath, KeyPath | str], ...] = field(default=(), repr=False)
    """Keys that a sweep or an option has set, each with its origin. Rows share `places`."""
    _files: dict[str, bytes] = field(default_factory=dict, repr=False, compare=False)

    def read(self, name: str, most: int = -1) -> bytes:
        """A file that the config names, as it was when first read: an edit made during a long
        sweep must not reach its later rows."""
        if name not in self._files:
            with (self.folder / name).open("rb") as stream:
                self._files[name] = stream.read(most)
        return self._files[name]

    def has(self, name: str) -> bool:
        return name in self._files or os.path.isfile(self.folder / name)  # noqa: PTH113

    def place(self, *path: str | int) -> str:
        """For example "queue.yaml:9: event.target"."""
        origin = self._origin(path)
        return f"{origin}: {'.'.join(str(part)[:60] for part in path)}" if path else origin

    def is_tuned(self, *path: str | int) -> bool:
        """Whether the pilot set this key, and not the user."""
        return self._origin(path) == PILOT

    def _origin(self, path: KeyPath) -> str:
        for to, origin in reversed(self.moves):
            if path[: len(to)] == to:
                if isinstance(origin, str):
                    return origin
                path = (*origin, *path[len(to) :])
        known = next((path[:n] for n in range(len(path), -1, -1) if path[:n] in self.places), None)
        return self.name if known is None else self.places[known]

    def error(self, path: KeyPath, message: str) -> InputError:
        return InputError(f"{self.place(*path)}: {message}")

    def moved(self, to: KeyPath, origin: KeyPath | str) -> "Source":
        """Record that the value at `to` now comes from another key, or from a named option."""
        return replace(self, moves=(*self.moves, (to, origin)))

    def __reduce__(self) -> tuple[Any, ...]:
        """A source travels with every task, and a long sweep's lines would be most of it."""
        places = {path: at for path, at in self.places.items() if "sweep" not in path[:-1]}
        return Source, (self.name, self.folder, places, self.moves)
