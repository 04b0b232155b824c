"""Read the class that `model.source` gives, as a file or an object, and check its interface."""

import importlib.util
from pathlib import Path

from rarecli.config.fields import check_name
from rarecli.config.given_class import GivenClass, class_named
from rarecli.config.source import Source
from rarecli.errors import InputError, RunError, suggestion
from rarecli.expressions.arrays import Numbers
from rarecli.usercode.local_imports import find_local_modules
from rarecli.usercode.user_class import UserClass

SOURCE_KEY = ("model", "source")
"""The key of the config that names the user's class."""

_Parameters = tuple[tuple[str, Numbers], ...]


def load_class(
    given: GivenClass | str, parameters: _Parameters, source: Source
) -> tuple[UserClass, list[str]]:
    """Return the user's class and the names of its variables. This runs its code.

    `source` is the config that gives the class. Raise `InputError` if the class cannot be read or
    instantiated, or is not a model.
    """
    if isinstance(given, GivenClass):
        user_class = _from_object(given.definition, parameters, source)
        return user_class, _variables(user_class, source.place(*SOURCE_KEY))
    user_class = _from_file(given, parameters, source)
    return user_class, _variables(user_class, user_class.file)


def _from_object(definition: type, parameters: _Parameters, source: Source) -> UserClass:
    """Return a copy of a class that was given as an object."""
    from rarecli.usercode.packed_class import pickle_class

    name = definition.__name__
    try:
        packed, digest = pickle_class(definition)
    except Exception as error:
        raise source.error(
            SOURCE_KEY,
            f"{name} cannot be copied for the workers: {error}. Make that object in `__init__`, "
            'or give the class as "file.py:Class".',
        ) from None
    return UserClass(name, definition.__module__, digest, parameters, pickled=packed)


def _from_file(given: str, parameters: _Parameters, source: Source) -> UserClass:
    """Return the class that "file.py:Class" names, with the modules that its file imports."""
    if missing := class_named(given):
        raise source.error(
            SOURCE_KEY,
            f"the class {missing} was handed over in Python, and no file holds it. Give it again, "
            f'with rarecli.load(file, {{"model.source": {missing}}}), or write '
            f'"file.py:{missing}".',
        )
    name, _, class_name = given.rpartition(":")
    if not name or not class_name.isidentifier():
        raise source.error(SOURCE_KEY, f'expected "file.py:Class", found "{given}".')
    file = source.folder / name

    def read(name: str) -> str:
        content = source.read(name)
        is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        try:
            return content.decode("utf-16") if is_utf16 else importlib.util.decode_source(content)
        except (SyntaxError, ValueError):
            complaint = f"cannot read {source.folder / name}. Save it as UTF-8."
            raise source.error(SOURCE_KEY, complaint) from None

    try:
        code = read(name)
    except OSError as error:
        hint = suggestion(file.name, (other.name for other in source.folder.glob("*.py")))
        raise source.error(SOURCE_KEY, f"cannot read {file}: {error.strerror}.{hint}") from None
    local_modules = find_local_modules(
        code, file.parent, lambda other: read(str(Path(name).parent / other))
    )
    return UserClass(class_name, str(file), code, parameters, local_modules)


def _variables(user_class: UserClass, place: str) -> list[str]:
    """Return the names of an instance's variables. A message about them begins with `place`."""
    try:
        instance = user_class.instance()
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
            f"{place}: {user_class.name} needs `variables` (a tuple of distinct names), "
            "`start(count, rng)` and `step(states, rng)`."
        )
    try:
        return [check_name(str(name)) for name in names]
    except ValueError as error:
        raise InputError(f"{place}: {user_class.name}.variables: {error}") from None
