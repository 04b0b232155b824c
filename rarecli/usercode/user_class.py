"""Call the class of a `python` model, and report its faults with the user's file and line."""

import hashlib
import pickle
import re
import threading
import traceback
import types
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from rarecli.arrays import Floats
from rarecli.errors import RunError, suggestion
from rarecli.expressions.arrays import Numbers
from rarecli.usercode.local_imports import LocalImporter, LocalModule


@dataclass(frozen=True)
class UserClass:
    """A user's Python class, with all of its code, so that it can be sent to any worker.

    Its methods raise `RunError` if the user's code fails, or returns states that are not finite
    numbers of the right shape.
    """

    name: str
    file: str
    code: str
    parameters: tuple[tuple[str, Numbers], ...]
    local_modules: tuple[LocalModule, ...] = ()
    """The modules that the code imports from its own folder."""
    pickled: bytes = field(default=b"", repr=False)
    """The pickle of a class that was given as an object, not as a file. `file` is then its module's
    name, and `code` a digest.
    """

    def instance(self) -> Any:
        """Return this thread's instance of the class. The first call runs the user's code."""
        return _THREAD_INSTANCES.instance(self)

    def start(self, count: int, dimension: int, rng: np.random.Generator) -> Floats:
        """Return `count` starting states of `dimension` variables, one a row."""
        return _call(self, "start", count, rng, (count, dimension))

    def step(self, states: Floats, rng: np.random.Generator) -> Floats:
        """Return the state that follows each row of `states`, which the user's code may change."""
        return _call(self, "step", states, rng, states.shape)


def _call(
    user_class: UserClass,
    method: str,
    given: Floats | int,
    rng: np.random.Generator,
    shape: tuple[int, ...],
) -> Floats:
    """Return what the user's `method(given, rng)` does, checked to be states of this shape."""
    function = getattr(user_class.instance(), method)
    result = _call_user_code(user_class, lambda: function(given, rng))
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
    place = "" if user_class.pickled else f"{user_class.file}:{line}: "
    raise RunError(f"{place}{user_class.name}.{method} returned {fault}.")


class _ThreadInstances(threading.local):
    """Each thread's own instances of the users' classes.

    Each thread runs the user's code anew, as a model may keep scratch space in its instance, its
    class or its modules.
    """

    def __init__(self) -> None:
        self.instance = lru_cache(maxsize=32)(_instantiate)


def _factory(user_class: UserClass) -> Any:
    """Return a fresh copy of the user's class, by unpickling it or by running its file."""
    if user_class.pickled:
        return _call_user_code(user_class, lambda: pickle.loads(user_class.pickled))
    digest = hashlib.sha256(user_class.code.encode()).hexdigest()
    module = types.ModuleType(f"rarecli_model_{digest}")
    importer = LocalImporter(Path(user_class.file).parent, user_class.local_modules)
    _call_user_code(user_class, lambda: importer.execute(module, user_class.file, user_class.code))
    if not callable(factory := getattr(module, user_class.name, None)):
        hint = suggestion(user_class.name, vars(module))
        raise RunError(f'{user_class.file}: there is no class "{user_class.name}".{hint}')
    return factory


def _instantiate(user_class: UserClass) -> Any:
    factory = _factory(user_class)
    if isinstance(factory, type) and factory.__init__ is object.__init__:  # type: ignore[misc]
        return _call_user_code(user_class, factory)
    return _call_user_code(user_class, lambda: factory(dict(user_class.parameters)))


_THREAD_INSTANCES = _ThreadInstances()


def _call_user_code(user_class: UserClass, action: Callable[[], Any]) -> Any:
    """Return `action()`, turning any exception into a `RunError` that points at the user's code."""
    try:
        return action()
    except (Exception, SystemExit) as error:
        locate = _error_place_in_class if user_class.pickled else _error_place_in_files
        place = locate(user_class, error)
        raise RunError(f"{place}: {type(error).__name__}: {error}") from error


def _error_place_in_class(user_class: UserClass, error: BaseException) -> str:
    """Return the user's function and line that raised. A notebook cell has no useful file name."""
    places = [
        f"{frame.f_code.co_qualname}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__") == user_class.file
    ]
    return places[-1] if places else user_class.name


def _error_place_in_files(user_class: UserClass, error: BaseException) -> str:
    """Return "file:line" for the innermost frame of the error that is in the user's files."""
    folder = Path(user_class.file).parent
    user_files = {user_class.file} | {str(folder / each.file) for each in user_class.local_modules}
    places = [(at.filename, at.lineno) for at in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError):
        places.append((error.filename or user_class.file, error.lineno or 1))
    innermost_first = (place for place in reversed(places) if place[0] in user_files)
    file, line = next(innermost_first, (user_class.file, _class_line(user_class)))
    return f"{file}:{line}"


def _class_line(user_class: UserClass) -> int:
    """Return the line of the class, for a fault with no frame in it, such as a wrong signature."""
    found = re.search(rf"^class\s+{user_class.name}\b", user_class.code, re.MULTILINE)
    return user_class.code.count("\n", 0, found.start()) + 1 if found else 1
