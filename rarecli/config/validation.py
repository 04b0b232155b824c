"""Validate one row's document, and word the first fault for the user."""

from contextlib import suppress
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from rarecli.config.fields import Constant, KeyedError, check_name, describe, read_constant
from rarecli.config.model_sections import names_a_file
from rarecli.config.schema import FORMAT, NOT_CHOSEN, Config
from rarecli.config.source import KeyPath, Source
from rarecli.errors import InputError
from rarecli.expressions.syntax.parser import UnknownNameError

MAX_PARAMETERS = 1000
_EXPECTED = {
    "tuple_type": "a list, such as [1, 2]",
    "list_type": "a list",
    "dict_type": "a mapping of names to values",
    "model_type": "a mapping of keys to values",
    "string_type": "text",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}


def validate(document: dict[str, Any], source: Source) -> tuple[Config, dict[str, float]]:
    if isinstance(version := document.get("format"), int) and version > FORMAT:
        raise source.error(("format",), f"format {version} needs a newer rarecli.")
    if names_a_file(document) and document.get("event") is None:
        document = document | {"event": {"property": NOT_CHOSEN}}  # Its reader lists those it has.
    constants = read_parameters(document, source)
    parameters = {name: constant.recorded for name, constant in constants.items()}
    constants |= _constant_definitions(document, constants)
    try:
        config = Config.model_validate(document | {"parameters": parameters}, context=constants)
    except ValidationError as failure:
        raise _explain(failure.errors(), document, source) from None
    return config, {name: value for name, value in parameters.items() if isinstance(value, float)}


def _constant_definitions(
    document: dict[str, Any], parameters: dict[str, Constant]
) -> dict[str, Constant]:
    """Those that read nothing but parameters can stand for a number. The model checks the rest."""
    written, known = document.get("define"), dict(parameters)
    if isinstance(written, dict) and len(written) <= MAX_PARAMETERS:
        for name, text in written.items():
            with suppress(ValueError):
                known.setdefault(check_name(str(name)), read_constant(text, known))
    return known


def read_parameters(document: dict[str, Any], source: Source) -> dict[str, Constant]:
    written = document.get("parameters") or {}
    if not isinstance(written, dict):
        raise source.error(("parameters",), f"expected `name: value`, found {describe(written)}.")
    if len(written) > MAX_PARAMETERS:
        message = f"there are {len(written):,} parameters; the limit is {MAX_PARAMETERS:,}."
        raise source.error(("parameters",), message)
    values: dict[str, Constant] = {}
    foreign = names_a_file(document)  # Its constants may be truths, and be named `t` or `pi`.
    for name, value in written.items():
        try:
            key = str(name) if foreign else check_name(str(name))
            number = int(value) if foreign and isinstance(value, bool) else value
            values[key] = read_constant(number, values)
        except ValueError as error:
            message = str(error)
            if isinstance(error, UnknownNameError) and error.name in written:
                message = f'"{error.name}" is not defined yet. A parameter may use those above it.'
            raise source.error(("parameters", name), message) from None
    return values


def _explain(faults: list[ErrorDetails], document: Any, source: Source) -> InputError:
    located = [(_path(fault, document), fault) for fault in faults]
    top = located[0][0][:2]
    # Each member of a union reports a fault of its own. The deepest is the one that was meant.
    path, fault = max(
        (item for item in located if item[0][:2] == top),
        key=lambda item: (len(item[0]), item[1]["type"] == "value_error"),
    )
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


def _path(fault: ErrorDetails, document: Any) -> KeyPath:
    """The fault's location without the union tags that Pydantic puts into it."""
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
