"""Load a `python` model and call it, reporting its faults with the user's file and line."""

from __future__ import annotations

import hashlib
import importlib.util
import re
import sys
import traceback
import types
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from rarecli.arrays import Floats
from rarecli.config.fields import check_name
from rarecli.config.model_sections import Python
from rarecli.errors import InputError, RunError, suggestion
from rarecli.models.families import BlackBoxModel
from rarecli.models.scope import Scope


def lower_black_box(section: Python, scope: Scope) -> BlackBoxModel:
    path = ("model", "source")
    name, _, class_name = section.source.rpartition(":")
    if not name or not class_name.isidentifier():
        raise scope.source.error(path, f'expected "file.py:Class", found "{section.source}".')
    file = scope.source.folder / name
    try:
        content = scope.source.read(name)
        wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        code = content.decode("utf-16") if wide else importlib.util.decode_source(content)
    except OSError as error:
        hint = suggestion(file.name, (other.name for other in scope.source.folder.glob("*.py")))
        raise scope.source.error(path, f"cannot read {file}: {error.strerror}.{hint}") from None
    except (SyntaxError, ValueError):
        raise scope.source.error(path, f"cannot read {file}. Save it as UTF-8.") from None
    model = BlackBoxModel((), str(file), code, class_name, tuple(scope.parameters.items()))
    try:
        instance = _instance(model)
    except RunError as error:
        raise InputError(str(error)) from None
    names = getattr(instance, "variables", None)
    methods = all(callable(getattr(instance, method, None)) for method in ("start", "step"))
    if (
        not methods
        or not isinstance(names, list | tuple)
        or not 0 < len({*map(str, names)}) == len(names)
    ):
        raise InputError(
            f"{file}: {class_name} needs `variables` (a tuple of distinct names), "
            "`start(count, rng)` and `step(states, rng)`."
        )
    try:
        variables = [check_name(str(name)) for name in names]
    except ValueError as error:
        raise InputError(f"{file}: {class_name}.variables: {error}") from None
    return replace(model, variables=scope.with_variables(variables, path).variables)


def call(
    model: BlackBoxModel, method: str, given: Floats | int, rng: np.random.Generator
) -> Floats:
    """The states that the user's `start` or `step` returns, checked."""
    function = getattr(_instance(model), method)
    result = _guarded(model, lambda: function(given, rng))
    shape = (given if isinstance(given, int) else len(given), len(model.variables))
    try:
        if np.iscomplexobj(result):
            raise TypeError
        states: Floats = np.asarray(result, dtype=np.float64)
    except (TypeError, ValueError):
        fault = f"a {type(result).__name__}, not an array of real numbers"
    else:
        if states.shape != shape:
            found = "None" if result is None else f"shape {states.shape}"
            fault = f"{found}; expected shape {shape}, one state a row"
        elif not np.isfinite(states).all():
            row = states[~np.isfinite(states).all(axis=1)][0]
            fault = f"the state {row.tolist()}, which is not finite"
        else:
            return states
    line = getattr(getattr(function, "__code__", None), "co_firstlineno", 1)
    raise RunError(f"{model.file}:{line}: {model.class_name}.{method} returned {fault}.")


@lru_cache(maxsize=32)
def _instance(model: BlackBoxModel) -> Any:
    module = types.ModuleType(f"rarecli_model_{hashlib.sha256(model.code.encode()).hexdigest()}")
    module.__file__ = model.file
    sys.modules[module.__name__] = module  # Dataclasses look their module up there.
    if (folder := str(Path(model.file).parent)) not in sys.path:
        sys.path.append(folder)
    _guarded(model, lambda: exec(compile(model.code, model.file, "exec"), vars(module)))
    if not callable(factory := getattr(module, model.class_name, None)):
        hint = suggestion(model.class_name, vars(module))
        raise RunError(f'{model.file}: there is no class "{model.class_name}".{hint}')
    if isinstance(factory, type) and factory.__init__ is object.__init__:  # type: ignore[misc]
        return _guarded(model, factory)
    return _guarded(model, lambda: factory(dict(model.parameters)))


def _guarded(model: BlackBoxModel, action: Callable[[], Any]) -> Any:
    try:
        return action()
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == model.file]
        line = lines[-1] if lines else getattr(error, "lineno", None) or _class_line(model)
        raise RunError(f"{model.file}:{line}: {type(error).__name__}: {error}") from None


def _class_line(model: BlackBoxModel) -> int:
    """Where to point at a fault that has no frame in the user's file, such as a wrong signature."""
    found = re.search(rf"^class\s+{model.class_name}\b", model.code, re.MULTILINE)
    return model.code.count("\n", 0, found.start()) + 1 if found else 1
