"""Validate one row's document, and word the first fault for the user."""

from contextlib import suppress
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from rarecli.config.fields import ConfigConstant, KeyedError, check_name, describe, read_constant
from rarecli.config.model_sections import names_a_file
from rarecli.config.schema import FORMAT, NOT_CHOSEN, Config
from rarecli.config.source import KeyPath, Source
from rarecli.errors import InputError
from rarecli.expressions.syntax.parser import UnknownNameError

MAX_PARAMETERS = 1000
"""The most entries under `parameters`."""
_EXPECTED = {
    "tuple_type": "a list, such as [1, 2]",
    "list_type": "a list",
    "dict_type": "a mapping of names to values",
    "model_type": "a mapping of keys to values",
    "string_type": "text",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}
"""What a message says was expected, for each of Pydantic's errors of type."""


def validate(document: dict[str, Any], source: Source) -> tuple[Config, dict[str, float]]:
    """Return one row's Config, and those of its parameters that are single numbers.

    Raises InputError for the first fault.
    """
    if isinstance(version := document.get("format"), int) and version > FORMAT:
        raise source.error(("format",), f"format {version} needs a newer rarecli.")
    if names_a_file(document) and document.get("event") is None:
        # The reader of the model file then lists the properties that it has.
        document = document | {"event": {"property": NOT_CHOSEN}}
    constants = read_parameters(document, source)
    parameters = {name: constant.recorded for name, constant in constants.items()}
    constants |= _constant_definitions(document, constants)
    try:
        config = Config.model_validate(document | {"parameters": parameters}, context=constants)
    except ValidationError as failure:
        raise _explain(failure.errors(), document, source) from None
    return config, {name: value for name, value in parameters.items() if isinstance(value, float)}


def _constant_definitions(
    document: dict[str, Any], parameters: dict[str, ConfigConstant]
) -> dict[str, ConfigConstant]:
    """Return the parameters together with the definitions that depend on nothing else.

    Such a definition can stand wherever a number can. The others are checked with the model.
    """
    written, known = document.get("define"), dict(parameters)
    if isinstance(written, dict) and len(written) <= MAX_PARAMETERS:
        for name, text in written.items():
            with suppress(ValueError):
                known.setdefault(check_name(str(name)), read_constant(text, known))
    return known


def read_parameters(document: dict[str, Any], source: Source) -> dict[str, ConfigConstant]:
    """Return the value of each parameter, which may use those above it. Raises InputError."""
    written = document.get("parameters") or {}
    if not isinstance(written, dict):
        raise source.error(("parameters",), f"expected `name: value`, found {describe(written)}.")
    if len(written) > MAX_PARAMETERS:
        message = f"there are {len(written):,} parameters; the limit is {MAX_PARAMETERS:,}."
        raise source.error(("parameters",), message)
    values: dict[str, ConfigConstant] = {}
    # The constants of a model file may be booleans, and may be named `t` or `pi`.
    for_model_file = names_a_file(document)
    for name, value in written.items():
        try:
            key = str(name) if for_model_file else check_name(str(name))
            number = int(value) if for_model_file and isinstance(value, bool) else value
            values[key] = read_constant(number, values)
        except ValueError as error:
            message = str(error)
            if isinstance(error, UnknownNameError) and error.name in written:
                message = f'"{error.name}" is not defined yet. A parameter may use those above it.'
            raise source.error(("parameters", name), message) from None
    return values


def _explain(faults: list[ErrorDetails], document: Any, source: Source) -> InputError:
    """Return an InputError that words the first of Pydantic's faults for the user."""
    located = [(_path(fault, document), fault) for fault in faults]
    first_path, _ = located[0]
    candidates = [(path, fault) for path, fault in located if path[:2] == first_path[:2]]
    # Each member of a union reports a fault of its own. The deepest is the one that was meant.
    path, fault = max(candidates, key=_specificity)
    if fault["type"] == "value_error":
        message = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        message = "this key is missing."
    elif fault["type"] in _EXPECTED:
        message = f"expected {_EXPECTED[fault['type']]}, found {describe(fault['input'])}."
    elif fault["type"] in ("too_short", "too_long"):
        limits = fault["ctx"]
        bound = limits.get("min_length") or limits["max_length"]
        side = "least" if "min_length" in limits else "most"
        count = limits["actual_length"]
        if count is None:  # Pydantic stops counting at the limit.
            count = len(fault["input"])
        message = f"expected at {side} {bound} here, found {count or 'none'}."
    else:
        rule = fault["msg"].replace("Input should", "must").replace("'", '"')
        found = fault["input"]
        shown = f"{found:g}" if isinstance(found, float) else describe(found)
        message = f"{rule}, but is {shown}."
    return source.error(path, message)


def _specificity(located: tuple[KeyPath, ErrorDetails]) -> tuple[int, bool]:
    """Return the key that ranks faults: by depth, and then rarecli's own above Pydantic's."""
    path, fault = located
    return len(path), fault["type"] == "value_error"


def _path(fault: ErrorDetails, document: Any) -> KeyPath:
    """Return the key path of a fault, without the union tags that Pydantic puts into it."""
    path: list[str | int] = []
    for part in fault["loc"][: -1 if fault["type"] == "missing" else None]:
        in_list = isinstance(document, list) and part in range(len(document))
        if in_list or (isinstance(document, dict) and part in document):
            path.append(part)
            document = document[part]
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, KeyedError) and isinstance(document, dict):
        path.append(cause.key)
    elif fault["type"] == "missing":
        path.append(fault["loc"][-1])
    return tuple(path)
