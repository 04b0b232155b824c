"""Where each value of a config came from, so that a message can name file, line and key."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from rarecli.errors import InputError

KeyPath = tuple[str | int, ...]


@dataclass(frozen=True)
class Source:
    name: str
    folder: Path
    """What paths in the config are relative to."""
    places: Mapping[KeyPath, str] = field(default_factory=dict, repr=False)
    """"file:line", or "--set", for each key."""

    def place(self, *path: str | int) -> str:
        """For example "queue.yaml:9: event.target"."""
        known = next((path[:n] for n in range(len(path), -1, -1) if path[:n] in self.places), None)
        origin = self.name if known is None else self.places[known]
        return f"{origin}: {'.'.join(map(str, path))}" if path else origin

    def error(self, path: KeyPath, message: str) -> InputError:
        return InputError(f"{self.place(*path)}: {message}")

    def moved(self, to: KeyPath, origin: KeyPath | str) -> "Source":
        """Record that the value at `to` now comes from another key, or from a named option."""
        places = {path: at for path, at in self.places.items() if path[: len(to)] != to}
        if isinstance(origin, str):
            places[to] = origin
        else:
            for path, at in self.places.items():
                if path[: len(origin)] == origin:
                    places[(*to, *path[len(origin) :])] = at
        return replace(self, places=places)
