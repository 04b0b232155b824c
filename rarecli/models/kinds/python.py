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
from rarecli.usercode.local_imports import LocalImporter, find_local_modules

_PATH = ("model", "source")
"""The key of the config that names the user's class."""


def _from_class(given: GivenClass, scope: Scope) -> BlackBoxModel:
    """Return the model of a class that was given as an object, as yet without its variables."""
    from rarecli.usercode.packed_class import pickle_class

    definition, name = given.definition, given.definition.__name__
    try:
        packed, digest = pickle_class(definition)
    except Exception as error:
        raise scope.source.error(
            _PATH,
            f"{name} cannot be copied for the workers: {error}. Make that object in `__init__`, "
            'or give the class as "file.py:Class".',
        ) from None
    parameters = tuple(scope.parameters.items())
    return BlackBoxModel((), definition.__module__, digest, name, parameters, pickled_class=packed)


def _from_file(section: Python, scope: Scope) -> BlackBoxModel:
    """Return the model that "file.py:Class" names, as yet without its variables."""
    if missing := class_named(section.source):
        raise scope.source.error(
            _PATH,
            f"the class {missing} was handed over in Python, and no file holds it. Give it again, "
            f'with rarecli.load(file, {{"model.source": {missing}}}), or write '
            f'"file.py:{missing}".',
        )
    name, _, class_name = section.source.rpartition(":")
    if not name or not class_name.isidentifier():
        raise scope.source.error(_PATH, f'expected "file.py:Class", found "{section.source}".')
    file = scope.source.folder / name

    def read(name: str) -> str:
        content = scope.source.read(name)
        is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        try:
            return content.decode("utf-16") if is_utf16 else importlib.util.decode_source(content)
        except (SyntaxError, ValueError):
            complaint = f"cannot read {scope.source.folder / name}. Save it as UTF-8."
            raise scope.source.error(_PATH, complaint) from None

    try:
        code = read(name)
    except OSError as error:
        hint = suggestion(file.name, (other.name for other in scope.source.folder.glob("*.py")))
        raise scope.source.error(_PATH, f"cannot read {file}: {error.strerror}.{hint}") from None
    local_modules = find_local_modules(
        code, file.parent, lambda other: read(str(Path(name).parent / other))
    )
    parameters = tuple(scope.parameters.items())
    return BlackBoxModel((), str(file), code, class_name, parameters, local_modules=local_modules)


def lower_black_box(section: Python, scope: Scope) -> BlackBoxModel:
    """Load the user's class, check its interface, and return it as a model. This runs its code."""
    source = section.source
    model = (
        _from_class(source, scope) if isinstance(source, GivenClass) else _from_file(section, scope)
    )
    file = scope.source.place(*_PATH) if model.pickled_class else model.file
    class_name = model.class_name
    try:
        instance = _THREAD_INSTANCES.instance(model)
    except RunError as error:
        raise InputError(str(error)) from error.__cause__
    names = getattr(instance, "variables", None)
    has_methods = all(callable(getattr(instance, method, None)) for method in ("start", "step"))
    if (
        not has_methods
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
    """Call the user's `start` or `step`, and return the states, one a row.

    `given` is the number of states for `start`, and the present states for `step`. Raise `RunError`
    if the call fails, or returns anything but finite numbers of the right shape.
    """
    function = getattr(_THREAD_INSTANCES.instance(model), method)
    result = _call_user_code(model, lambda: function(given, rng))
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
    place = "" if model.pickled_class else f"{model.file}:{line}: "
    raise RunError(f"{place}{model.class_name}.{method} returned {fault}.")


class _ThreadInstances(threading.local):
    """Each thread's own instances of the users' classes.

    Each thread runs the user's code anew, as a model may keep scratch space in its instance, its
    class or its modules.
    """

    def __init__(self) -> None:
        self.instance = lru_cache(maxsize=32)(_instantiate)


def _factory(model: BlackBoxModel) -> Any:
    """Return a fresh copy of the user's class, by unpickling it or by running its file."""
    if model.pickled_class:
        return _call_user_code(model, lambda: pickle.loads(model.pickled_class))
    module = types.ModuleType(f"rarecli_model_{hashlib.sha256(model.code.encode()).hexdigest()}")
    importer = LocalImporter(Path(model.file).parent, model.local_modules)
    _call_user_code(model, lambda: importer.execute(module, model.file, model.code))
    if not callable(factory := getattr(module, model.class_name, None)):
        hint = suggestion(model.class_name, vars(module))
        raise RunError(f'{model.file}: there is no class "{model.class_name}".{hint}')
    return factory


def _instantiate(model: BlackBoxModel) -> Any:
    factory = _factory(model)
    if isinstance(factory, type) and factory.__init__ is object.__init__:  # type: ignore[misc]
        return _call_user_code(model, factory)
    return _call_user_code(model, lambda: factory(dict(model.parameters)))


_THREAD_INSTANCES = _ThreadInstances()


def _call_user_code(model: BlackBoxModel, action: Callable[[], Any]) -> Any:
    """Return `action()`, turning any exception into a `RunError` that points at the user's code."""
    try:
        return action()
    except (Exception, SystemExit) as error:
        locate = _error_place_in_class if model.pickled_class else _error_place_in_files
        place = locate(model, error)
        raise RunError(f"{place}: {type(error).__name__}: {error}") from error


def _error_place_in_class(model: BlackBoxModel, error: BaseException) -> str:
    """Return the user's function and line that raised. A notebook cell has no useful file name."""
    places = [
        f"{frame.f_code.co_qualname}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__") == model.file
    ]
    return places[-1] if places else model.class_name


def _error_place_in_files(model: BlackBoxModel, error: BaseException) -> str:
    """Return "file:line" for the innermost frame of the error that is in the user's files."""
    folder = Path(model.file).parent
    user_files = {model.file, *(str(folder / neighbour.file) for neighbour in model.local_modules)}
    places = [(at.filename, at.lineno) for at in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError):
        places.append((error.filename or model.file, error.lineno or 1))
    innermost_first = (place for place in reversed(places) if place[0] in user_files)
    file, line = next(innermost_first, (model.file, _class_line(model)))
    return f"{file}:{line}"


def _class_line(model: BlackBoxModel) -> int:
    """Return the line of the class, for a fault with no frame in it, such as a wrong signature."""
    found = re.search(rf"^class\s+{model.class_name}\b", model.code, re.MULTILINE)
    return model.code.count("\n", 0, found.start()) + 1 if found else 1
