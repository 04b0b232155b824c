"""The folder that a run writes to. One run holds it at a time, and no earlier result is lost."""

import json
import re
import shutil
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from rarecli.config.given_class import class_named
from rarecli.config.overrides import TUNED
from rarecli.config.reader import read_file
from rarecli.errors import InputError, RunError
from rarecli.files import (
    can_lock,
    check_writable,
    remove_temporary_files,
    rename_to_backup,
    write_atomically,
)
from rarecli.runner import checkpoint
from rarecli.runner.resolved_config import to_storable
from rarecli.runner.results import Results
from rarecli.storage.tables import json_text, levels_csv, results_csv

RESULTS = "results.json"
"""The name of the file with the full results."""
RESOLVED = "config.resolved.yaml"
"""The name of the config that replays the run."""
ENTRANCES = "entrance_states.csv"
"""The name of the table of entrance states."""
REPORT = "report.html"
"""The default name of the HTML report."""
_FILES = ("results.csv", "levels.csv", RESOLVED, ENTRANCES, REPORT, RESULTS)
"""The names of the files that are archived together when a new result replaces them."""
_EARLIER_CHECKPOINT = ".earlier-checkpoint"
"""The name under which the previous run's checkpoint waits while a fresh run is under way."""
_LOCK = ".lock"
"""The name of the file that a run locks while it uses the folder."""
_ARRAY_FILE_PATTERN = r"fitted-[0-9a-f]{12}\.npz"
"""The pattern of the names of the files that hold a config's large arrays."""
_UNCOMPARED_FIELDS = ("cpu_seconds", "pilot_seconds", "rtv", "audit")
"""The fields of a row that are ignored in deciding whether two results are the same."""


def default_folder(name: str) -> Path:
    """Return `results/<name>`, with the name shortened and made safe for use in a path."""
    safe = re.sub(r"[^\w.+=-]+", "_", name).strip("._")[:60]
    return Path("results") / (safe or "experiment")


class _Dumper(yaml.SafeDumper):
    """A YAML writer that uses no aliases, and quotes text that would read back as another type."""

    def ignore_aliases(self, data: Any) -> bool:
        """Return True, so that a repeated value is written out in full."""
        return True


_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"(?i)([-+]?([0-9.]+(e[-+]?[0-9]+)?|\.inf|\.nan)|null|true|false)$"),
    None,
)


def is_part_of_a_run(file: Path) -> bool:
    """Return whether the file is in a run's folder and is named like one of the run's files."""
    names = {*_FILES, checkpoint.NAME, _EARLIER_CHECKPOINT, _LOCK} - {REPORT}
    named = file.name in names or re.fullmatch(_ARRAY_FILE_PATTERN, file.name) is not None
    return named and any(file.with_name(name).exists() for name in (RESULTS, checkpoint.NAME))


def write_config(path: Path, document: dict[str, Any]) -> None:
    """Write a config as YAML, with its large arrays in files beside it."""
    write_atomically(path, config_text(document, path.parent))


def config_text(document: dict[str, Any], folder: Path) -> str:
    """Return a config as YAML for a file in `folder`, and write its large arrays to that folder."""
    return yaml.dump(
        to_storable(document, folder),
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=100,
    )


class Folder:
    """The folder that holds a run's results and checkpoint, and earlier ones under `previous/`."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Lock the folder for the `with` block, and delete any half-written files in it.

        Raises InputError if it cannot be written or another run has the lock. On a file system
        without locks, it only warns.
        """
        check_writable(self.path / RESULTS)
        if not can_lock(self.path):
            message = "this file system has no locks. Make sure that no other run writes here."
            warnings.warn(f"{self.path}: {message}", stacklevel=1)
            yield
            return
        lock = FileLock(self.path / _LOCK, timeout=0)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"{self.path}: another run is writing here. Wait, or use --out."
            ) from None
        except OSError as error:
            raise InputError(f"{self.path}: cannot write here: {error.strerror}.") from None
        try:
            with self._writing():
                remove_temporary_files(self.path)
            yield
        finally:
            lock.release()

    def set_checkpoint_aside(self) -> None:
        """Move any existing checkpoint out of the way of a fresh run.

        The checkpoint of the results in the folder is renamed, to be archived or deleted with them.
        That of a killed run, or another program's file, is archived at once. One that holds no
        replications is deleted.
        """
        journal, earlier = self.path / checkpoint.NAME, self.path / _EARLIER_CHECKPOINT
        if not journal.exists():
            return
        with self._writing():
            results = self.path / RESULTS
            content = journal.read_bytes()
            foreign = content and b'"record": "' not in content
            if not foreign and results.exists() and not _newer(journal, results):
                journal.replace(earlier)
            elif foreign or b'"record": "summary"' in content:
                self._archive({journal: checkpoint.NAME})
            else:
                journal.unlink()

    def write(
        self, results: Results, extra: dict[str, str] | None = None, resumed: bool = False
    ) -> None:
        """Write the result files, and the `extra` ones, which are given as text by file name.

        An earlier result is archived first. It is overwritten only if nobody has edited its files,
        and it is the same result or the partial one that was resumed.
        """
        document = json_text(results.document())
        files = {
            "results.csv": results_csv(results),
            "levels.csv": levels_csv(results),
            **(extra or {}),
        }
        earlier = self.path / _EARLIER_CHECKPOINT
        with self._writing():
            old = {self.path / name: name for name in _FILES if (self.path / name).exists()}
            if old and (
                not self._is_superseded_by(json.loads(document), resumed) or self._edited(old)
            ):
                self._archive(old | ({earlier: checkpoint.NAME} if earlier.exists() else {}))
            earlier.unlink(missing_ok=True)
        for name, text in files.items():
            write_atomically(self.path / name, text)
        if results.resolved:
            write_config(self.path / RESOLVED, results.resolved)
        write_atomically(self.path / RESULTS, document)
        self._drop_unused_arrays()

    def _edited(self, files: Iterable[Path]) -> bool:
        """Return whether a file is newer than `results.json`, which a run writes last."""
        return any(_newer(file, self.path / RESULTS) for file in files if file.name != REPORT)

    def _is_superseded_by(self, document: dict[str, Any], resumed: bool) -> bool:
        """Return whether the stored results equal `document`, or are the part that it resumed."""

        def numbers(document: Any) -> Any:
            rows = [
                {k: v for k, v in row.items() if k not in _UNCOMPARED_FIELDS}
                for row in document["rows"]
            ]
            return [row | {"found": (row.get("found") or {}).get("runs")} for row in rows]

        try:
            old = json.loads((self.path / RESULTS).read_bytes())
            # With a checkpoint set aside, the results here are those of the run before this one.
            own = resumed and not (self.path / _EARLIER_CHECKPOINT).exists()
            same_seed = old["provenance"]["seed"] == document["provenance"]["seed"]
            return bool((own and same_seed and old["partial"]) or numbers(old) == numbers(document))
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return False

    def _archive(self, files: dict[Path, str]) -> None:
        """Move the files to a new `previous/<number>/` under the given names, with their arrays."""
        previous = self.path / "previous"
        numbers = [int(item.name) for item in previous.glob("*") if item.name.isdecimal()]
        target = previous / str(max(numbers, default=0) + 1)
        target.mkdir(parents=True)
        for name in {name for file in files for name in _arrays_named_in(file)}:
            with suppress(FileNotFoundError):
                shutil.copy2(self.path / name, target)
        for file, name in files.items():
            file.replace(target / name)
        with suppress(InputError):  # A config that cannot be read is archived as it is.
            _repair_model_paths(target / RESOLVED, self.path)

    def _drop_unused_arrays(self) -> None:
        """Delete the archived array files that no config or checkpoint here still names."""
        archived = {file.name for file in self.path.glob("previous/*/fitted-*.npz")}
        for file in (*self.path.glob("*.y*ml"), self.path / checkpoint.NAME):
            archived -= _arrays_named_in(file)
        for name in archived:
            (self.path / name).unlink(missing_ok=True)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """Turn an OSError in the `with` block into a RunError that names the folder."""
        try:
            yield
        except OSError as error:
            raise RunError(f"{self.path}: cannot write: {error.strerror}.") from None


def _newer(file: Path, other: Path) -> bool:
    return file.stat().st_mtime_ns > other.stat().st_mtime_ns


def _repair_model_paths(config: Path, origin: Path) -> None:
    """Rewrite the paths in a config that was moved from `origin`, so that it finds its model."""
    document, _ = read_file(config)
    if not isinstance(document, dict) or b"source:" not in config.read_bytes():
        return
    rows = document["sweep"] if isinstance(document.get("sweep"), list) else []
    keys = ("source", "properties")
    holders = [(document.get("model"), key) for key in keys]
    holders += [(r.get(TUNED), f"model.{key}") for r in rows if isinstance(r, dict) for key in keys]
    for holder, key in holders:
        if isinstance(holder, dict) and isinstance(source := holder.get(key), str):
            holder[key] = source if class_named(source) else origin.resolve() / source
    if b"#" in config.read_bytes():  # Somebody's comments would be lost.
        rename_to_backup(config)
    write_config(config, document)


def _arrays_named_in(file: Path) -> set[str]:
    content = file.read_bytes() if file.exists() else b""
    return {name.decode() for name in re.findall(_ARRAY_FILE_PATTERN.encode(), content)}
