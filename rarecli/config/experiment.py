"""Read a config into an Experiment, which holds a validated Case for each row of its sweep."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rarecli.config import overrides
from rarecli.config.given_class import class_named
from rarecli.config.model_sections import KIND_OF_SUFFIX, Sde
from rarecli.config.overrides import KeyOverride
from rarecli.config.plain import plain
from rarecli.config.reader import read_file
from rarecli.config.schema import Config
from rarecli.config.source import Source
from rarecli.config.validation import validate
from rarecli.errors import InputError, RarecliError

_FILE_KEYS = (
    "model.source",
    "model.properties",
    "importance.fitted",
    "event.recurrence.importance.fitted",
)
"""The keys whose value may be the path of a file, relative to the config."""


@dataclass(frozen=True)
class Case:
    """One row of an experiment: its config, with the sweep and the overrides applied."""

    config: Config
    parameters: Mapping[str, float]
    """The values of the parameters that are single numbers, and not lists."""
    swept: Mapping[str, Any]
    """The keys that the sweep set, spelt as in the sweep, with their values in this row."""
    document: dict[str, Any] = field(repr=False)
    """The plain values from which `config` was validated."""
    source: Source = field(repr=False)

    def refined(self, settings: Mapping[str, Any], origin: str, folder: Path) -> "Case":
        """Return this row with further keys set, such as those that a pilot chose.

        `origin` is what messages call their source. Files that they name are relative to `folder`.
        """
        changes = [KeyOverride(key, value, origin) for key, value in settings.items()]
        settings_only, _ = overrides.apply_settings({}, self.source, changes)
        files = files_named(settings_only, folder.resolve())
        changes += [KeyOverride(key, str(file), origin) for key, file in files.items()]
        document, source = overrides.apply_settings(self.document, self.source, changes)
        config, parameters = validate(document, source)
        return Case(config, parameters, self.swept, document, source)

    @property
    def equation(self) -> Sde | None:
        """The model if it is an `sde` that its scheme only approximates, and otherwise None."""
        model = self.config.model
        return model if isinstance(model, Sde) and model.scheme is None else None

    def settings_at(self, value: float) -> dict[str, Any]:
        """Return the settings that turn a `find` into the run at one value of its parameter."""
        assert self.config.find
        number = int(value) if value.is_integer() else value
        return {"find": None, f"parameters.{self.config.find.parameter}": number}

    def at(self, value: float, settings: Mapping[str, Any] | None = None) -> "Case":
        """Return the row that runs a `find` at one value of its parameter, with any `settings`."""
        given = {**self.settings_at(value), **(settings or {})}
        changes = [KeyOverride(key, item, ("find",)) for key, item in given.items()]
        document, _ = overrides.apply_settings(self.document, self.source, changes)
        config, parameters = validate(document, self.source)
        return Case(config, parameters, self.swept, document, self.source)

    @property
    def labels(self) -> dict[str, Any]:
        """The values that identify the row in a table: its parameters and other swept keys."""
        labels: dict[str, Any] = {
            name: int(value) if value.is_integer() and abs(value) < 1e15 else value
            for name, value in self.parameters.items()
        }
        for key, value in self.swept.items():
            if key != "reference" and not self.parameter_of(key):
                labels[key] = value
        return labels

    def parameter_of(self, key: str) -> str | None:
        """Return the name of the single-number parameter that a swept key sets, or else None."""
        name = key.removeprefix("parameters.")
        return name if name in self.parameters and key not in Config.model_fields else None


@dataclass(frozen=True)
class Experiment:
    """A validated config, with a Case for each row of its sweep, or one if it has no sweep."""

    name: str
    cases: tuple[Case, ...] = field(repr=False)
    document: Mapping[str, Any] = field(repr=False)
    """The config as written, with the overrides and without the sweep."""
    source: Source = field(repr=False)

    @property
    def description(self) -> str | None:
        """The config's free text for the report, as its first row has it."""
        return self.cases[0].config.description

    def seed_or(self, drawn: int) -> int:
        """Return the seed for rows whose seed is not swept: the config's own, or else `drawn`."""
        unswept = [case.config.seed for case in self.cases if "seed" not in case.swept]
        seed = unswept[0] if unswept else self.cases[0].config.seed
        return drawn if seed is None else seed


def files_named(document: Mapping[str, Any], folder: Path) -> dict[str, Path]:
    """Return the full path for each key of the document that names a file relative to `folder`."""
    files = {}
    for key in _FILE_KEYS:
        value: Any = document
        for part in key.split("."):
            value = value.get(part) if isinstance(value, Mapping) else None
        if isinstance(value, str) and not class_named(value):
            files[key] = folder / value
    return files


@contextmanager
def naming_row(index: int, swept: Mapping[str, Any]) -> Iterator[None]:
    """Add the sweep's row to the message of a RarecliError raised within. `index` counts from 0.

    The first row is not named, since a fault there is most likely a fault of every row.
    """
    try:
        yield
    except RarecliError as error:
        if index:
            shown = [f"{k} = {v!s:.40}" for k, v in swept.items() if k != overrides.TUNED]
            error.args = (f"{error} This is in row {index + 1} of the sweep ({', '.join(shown)}).",)
        raise


def read_experiment(
    config: str | os.PathLike[str] | Mapping[str, Any], settings: Mapping[str, Any] | None = None
) -> Experiment:
    """Read and validate every row of a config file, a model file or a mapping.

    `settings` overrides keys, as `--set` does. Raises InputError.
    """
    if isinstance(config, Mapping):
        source, stem = Source("config", Path.cwd()), "experiment"
        document = plain(config, source)
    elif kind := KIND_OF_SUFFIX.get(Path(config).suffix.lower()):
        source, stem = Source(str(config), Path.cwd()), Path(config).stem
        document = {"model": {"kind": kind, "source": str(config)}}
    else:
        document, source = read_file(Path(config))
        stem = Path(source.name).stem
    if not isinstance(document, dict):
        raise InputError(
            f"{source.place()}: expected a config with the keys `model` and `event`. "
            "`rarecli init` writes one to start from."
        )
    given = plain(settings or {}, Source("--set", source.folder))
    sweep = document.pop("sweep", None)
    if "sweep" in given:
        sweep = given.pop("sweep")
        source = source.moved(("sweep",), "--set")
    rows = overrides.sweep_rows(sweep, source)
    options = [KeyOverride(key, value, "--set") for key, value in given.items()]
    for option in options:
        rows = overrides.restrict_rows(rows, option)
    overrides.check_total_size(document, rows, source)
    cases = []
    for index, row in enumerate(rows):
        with naming_row(index, {setting.key: setting.value for setting in row}):
            cases.append(_build_case(document, source, row, options))
    for option in options:  # One that refines a swept section exists in the rows alone.
        if not any(option.key.startswith(f"{s.key}.") for row in rows for s in row):
            document, source = overrides.apply_settings(document, source, [option])
    return Experiment(cases[0].config.name or stem, tuple(cases), document, source)


def _build_case(
    document: dict[str, Any], source: Source, row: list[KeyOverride], options: list[KeyOverride]
) -> Case:
    """Return the validated Case of one row of the sweep, with the options of `--set` applied."""
    swept, tuned = overrides.split_off_tuning(row, source)
    # A swept `method.effort` refines a `method` from --set; everything else yields to --set.
    early = [o for o in options if any(s.key.startswith(f"{o.key}.") for s in swept)]
    late = [option for option in options if option not in early]
    for layer in (early, swept, [] if early else tuned, late):
        document, source = overrides.apply_settings(document, source, layer)
    config, parameters = validate(document, source)
    shown = swept + [o for o in late if any(o.key.startswith(f"{s.key}.") for s in swept)]
    swept_values = {setting.key: setting.value for setting in shown}
    return Case(config, parameters, swept_values, document, source)
