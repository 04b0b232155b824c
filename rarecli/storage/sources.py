"""Keep copies of a run's model files in its folder, so that it replays without the originals."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from rarecli.config.experiment import Experiment
from rarecli.config.model_sections import FileModel
from rarecli.files import write_atomically
from rarecli.formats.files import ModelFile, digest, files_of
from rarecli.runner.results import Results


def with_copies(results: Results, experiment: Experiment, folder: Path) -> Results:
    """Copy the model files into `folder`, and return results whose config points to the copies.

    Files that lay side by side still do, in a subfolder that is named by their content. So an
    edited model leaves the copies that an archived result needs as they are.
    """
    groups: dict[Path, dict[Path, ModelFile]] = {}
    for case in experiment.cases:
        if isinstance(case.config.model, FileModel):
            for file in files_of(case.config.model, case.source):
                original = case.source.folder / file.name
                groups.setdefault(original.parent, {})[original] = file
    copies = {}
    for files in groups.values():
        subfolder = folder.resolve() / f"model-{digest(tuple(files.values()))}"
        for original, file in files.items():
            copy = copies[original] = subfolder / original.name
            if not copy.is_file() or copy.read_bytes() != file.content:
                write_atomically(copy, file.content)
    return (
        replace(results, resolved=_with_paths_replaced(results.resolved, copies))
        if copies
        else results
    )


def _with_paths_replaced(value: Any, copies: Mapping[Path, Path]) -> Any:
    """Return a config's value with each path in it replaced by that of its copy, if it has one."""
    if isinstance(value, dict):
        return {key: _with_paths_replaced(item, copies) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_paths_replaced(item, copies) for item in value]
    return copies.get(value, value) if isinstance(value, Path) else value
