"""Build and store the resolved config, which replays a run and leaves nothing to the pilot."""

import hashlib
import io
import os
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from rarecli.config.experiment import Experiment, files_named
from rarecli.config.given_class import GivenClass
from rarecli.config.overrides import TUNED, KeyOverride, apply_settings
from rarecli.config.schema import FORMAT
from rarecli.config.source import Source
from rarecli.files import write_atomically
from rarecli.importance.kinds import FITTED_FORMAT

_MAX_INLINE_NUMBERS = 2000
"""The most numbers of a fitted function that are written in the config. More go to a file beside
it."""


def resolved_document(
    experiment: Experiment, seed: int, tuned: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """Return the experiment's config with the seed and the pilot's choices filled in.

    `tuned` has the settings of the rows that the pilot has seen, in order.
    """
    head = {"format": FORMAT, "name": experiment.name}
    document = {**head, **experiment.document, **head, "seed": seed}
    cases, source = experiment.cases, experiment.source
    document = _with_settings(document, source, files_named(document, source.folder))
    if len(cases) == 1 and not cases[0].swept:
        return _with_settings(document, source, tuned[0] if tuned else {})
    rows = []
    for case, chosen in zip_longest(cases, tuned, fillvalue=None):
        assert case
        chosen = dict(chosen or {})
        for key, file in files_named(case.document, source.folder).items():
            if _covers_key(case.swept, key) and not _covers_key(chosen, key):
                chosen[key] = file  # The swept value is the row's label, so it stays as written.
        rows.append({**case.swept, TUNED: chosen})
    return document | {"sweep": rows}


def _covers_key(settings: Mapping[str, Any], key: str) -> bool:
    """Return whether the settings give this dotted key, or a section that contains it."""
    return any(f"{key}.".startswith(f"{other}.") for other in settings)


def _with_settings(
    document: dict[str, Any], source: Source, values: Mapping[str, Any]
) -> dict[str, Any]:
    settings = [KeyOverride(key, value, TUNED) for key, value in values.items()]
    return apply_settings(document, source, settings)[0]


def to_storable(value: Any, folder: Path) -> Any:
    """Return `value` as plain JSON or YAML values, for a file in `folder`.

    Paths become relative to the folder. Large arrays are written there, and replaced by the name of
    their file.
    """
    if isinstance(value, Mapping):
        arrays = [item for item in value.values() if isinstance(item, np.ndarray)]
        if sum(array.size for array in arrays) > _MAX_INLINE_NUMBERS:
            return _write_arrays(value, folder)
        return {key: to_storable(item, folder) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_storable(item, folder) for item in value]
    if isinstance(value, GivenClass):
        return str(value)
    if isinstance(value, Path):
        try:
            return Path(os.path.relpath(value, folder.resolve())).as_posix()
        except ValueError:  # It is on another drive.
            return str(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _write_arrays(arrays: Mapping[str, Any], folder: Path) -> str:
    """Write the arrays to an `.npz` file that is named by their digest, and return its name."""
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.shape}".encode() + array.tobytes())
    path = folder / f"fitted-{digest.hexdigest()[:12]}.npz"
    content = io.BytesIO()
    np.savez(content, format=FITTED_FORMAT, **arrays)
    write_atomically(path, content.getvalue())
    return path.name
