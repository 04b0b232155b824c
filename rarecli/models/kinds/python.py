"""Load a `python` model and call it, reporting its faults with the user's file and line."""

from __future__ import annotations

import hashlib
import importlib.util
import pickle
import re
import threading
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
from rarecli.config.given_class import GivenClass, class_named
from rarecli.config.model_sections import Python
from rarecli.errors import InputError, RunError, suggestion
from rarecli.models.families import BlackBoxModel
from rarecli.models.scope import Scope
from rarecli.usercode.local_imports import Importer, find_neighbours

_PATH = ("model", "source")


def _from_class(given: GivenClass, scope: Scope) -> BlackBoxModel:
    from rarecli.usercode.packed_class import pack

    definition, name = given.definition, given.definition.__name__
    try:
        packed, digest = pack(definition)
    except Exception as error:
        raise scope.source.error(
            _PATH,
            f"{name} cannot be copied for the workers: {error}. Make that object in `__init__`, "
            'or give the class as "file.py:Class".',
        ) from None
    parameters = tuple(scope.parameters.items())
    return BlackBoxModel((), definition.__module__, digest, name, parameters, packed=packed)


def _from_file(section: Python, scope: Scope) -> BlackBoxModel:
    if lost := class_named(section.source):
        raise scope.source.error(
            _PATH,
            f"the class {lost} was handed over in Python, and no file holds it. Give it again, "
            f'with rarecli.load(file, {{"model.source": {lost}}}), or write "file.py:{lost}".',
        )
    name, _, class_name = section.source.rpartition(":")
    if not name or not class_name.isidentifier():
        raise scope.source.error(_PATH, f'expected "file.py:Class", found "{section.source}".')
    file = scope.source.folder / name

    def read(name: str) -> str:
        content = scope.source.read(name)
        wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        try:
            return content.decode("utf-16") if wide else importlib.util.decode_source(content)
        except (SyntaxError, ValueError):
            complaint = f"cannot read {scope.source.folder / name}. Save it as UTF-8."
            raise scope.source.error(_PATH, complaint) from None

    try:
        code = read(name)
    except OSError as error:
        hint = suggestion(file.name, (other.name for other in scope.source.folder.glob("*.py")))
        raise scope.source.error(_PATH, f"cannot read {file}: {error.strerror}.{hint}") from None
    beside = find_neighbours(code, file.parent, lambda other: read(str(Path(name).parent / other)))
    parameters = tuple(scope.parameters.items())
    return BlackBoxModel((), str(file), code, class_name, parameters, neighbours=beside)


def lower_black_box(section: Python, scope: Scope) -> BlackBoxModel:
    source = section.source
    model = (
        _from_class(source, scope) if isinstance(source, GivenClass) else _from_file(section, scope)
    )
    file = scope.source.place(*_PATH) if model.packed else model.file
    class_name = model.class_name
    try:
        instance = _THREAD.instance(model)
    except RunError as error:
        raise InputError(str(error)) from error.__cause__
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
    return replace(model, variables=scope.with_variables(variables, _PATH).variables)


def call(
    model: BlackBoxModel, method: str, given: Floats | int, rng: np.random.Generator
) -> Floats:
    """The states that the user's `start` or `step` returns, checked."""
    function = getattr(_THREAD.instance(model), method)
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
    place = "" if model.packed else f"{model.file}:{line}: "
    raise RunError(f"{place}{model.class_name}.{method} returned {fault}.")


class _Instances(threading.local):
    """Each thread runs the user's code anew, as a model may keep scratch space in its instance, its
    class or its modules."""

    def __init__(self) -> None:
        self.instance = lru_cache(maxsize=32)(_instantiate)


def _factory(model: BlackBoxModel) -> Any:
    if model.packed:
        return _guarded(model, lambda: pickle.loads(model.packed))
    module = types.ModuleType(f"rarecli_model_{hashlib.sha256(model.code.encode()).hexdigest()}")
    importer = Importer(Path(model.file).parent, model.neighbours)
    _guarded(model, lambda: importer.execute(module, model.file, model.code))
    if not callable(factory := getattr(module, model.class_name, None)):
        hint = suggestion(model.class_name, vars(module))
        raise RunError(f'{model.file}: there is no class "{model.class_name}".{hint}')
    return factory


def _instantiate(model: BlackBoxModel) -> Any:
    factory = _factory(model)
    if isinstance(factory, type) and factory.__init__ is object.__init__:  # type: ignore[misc]
        return _guarded(model, factory)
    return _guarded(model, lambda: factory(dict(model.parameters)))


_THREAD = _Instances()


def _guarded(model: BlackBoxModel, action: Callable[[], Any]) -> Any:
    try:
        return action()
    except (Exception, SystemExit) as error:
        place = (_in_class if model.packed else _in_files)(model, error)
        raise RunError(f"{place}: {type(error).__name__}: {error}") from error


def _in_class(model: BlackBoxModel, error: BaseException) -> str:
    """By function, since the name of a cell's file means nothing to anybody."""
    places = [
        f"{frame.f_code.co_qualname}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__") == model.file
    ]
    return places[-1] if places else model.class_name


def _in_files(model: BlackBoxModel, error: BaseException) -> str:
    folder = Path(model.file).parent
    own = {model.file, *(str(folder / neighbour.file) for neighbour in model.neighbours)}
    places = [(at.filename, at.lineno) for at in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError):
        places.append((error.filename or model.file, error.lineno or 1))
    inmost = (place for place in reversed(places) if place[0] in own)
    file, line = next(inmost, (model.file, _class_line(model)))
    return f"{file}:{line}"


def _class_line(model: BlackBoxModel) -> int:
    """Where to point at a fault that has no frame in the user's file, such as a wrong signature."""
    found = re.search(rf"^class\s+{model.class_name}\b", model.code, re.MULTILINE)
    return model.code.count("\n", 0, found.start()) + 1 if found else 1
