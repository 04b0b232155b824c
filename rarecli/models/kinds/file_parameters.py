"""Refuse a parameter that would have no effect on a model file or on the question about it."""

import re
from collections.abc import Collection, Iterator, Mapping

from rarecli.config.experiment import Case
from rarecli.config.schema import PropertyEvent
from rarecli.errors import InputError, listing, suggestion
from rarecli.expressions.arrays import Numbers
from rarecli.formats.chain import Document, FlatChain
from rarecli.formats.properties import names_read

_KEYS_WITHOUT_FORMULAS = ("model", "name", "description", "kind", "property", "parameter", "fitted")
"""The keys of a config whose text cannot read a parameter as a formula of the config does."""
_NAME = re.compile(r"\b[^\W\d]\w*\b(?!\s*\()")
"""The pattern of a name in a formula, other than that of a function which is called."""


def check_used(case: Case, document: Document, parameters: Mapping[str, Numbers]) -> None:
    """Raise for a parameter that is no constant of the file, and that no formula reads."""
    for name, value in parameters.items():
        if name in document.constants and isinstance(value, tuple):
            raise case.source.error(("parameters", name), "expected a number, found a list.")
    unused = parameters.keys() - {*document.constants} - _names_read_by_config(case.document)
    if unused and isinstance(event := case.config.event, PropertyEvent):
        asked = document.properties.get(event.property.strip().strip('"'), event.property)
        read = names_read(asked)
        if read is None:  # Its own error comes later, and says more.
            return
        unused -= read
    for text in document.properties.values():  # Another row of a sweep may ask for it.
        if unused.intersection(re.findall(r"\w+", text)):
            unused -= names_read(text) or set()
    for name in parameters:
        if name in unused:
            message = f'the model has no constant "{name}".{suggestion(name, document.constants)}'
            raise _refusal(case, document, name, message)


def check_not_hidden(
    case: Case, document: Document, chain: FlatChain, parameters: Collection[str]
) -> None:
    """Raise for a parameter whose name means something else in the file, as that would be read."""
    variables = {variable.name for variable in chain.variables}
    for name in parameters:
        if name not in document.constants and (name in chain.names or name in variables):
            kind = "a variable" if name in variables else "a formula or a label"
            message = f'"{name}" is {kind} of the model, which lets only constants be set.'
            raise _refusal(case, document, name, message)


def _refusal(case: Case, document: Document, name: str, cause: str) -> InputError:
    known = listing(document.constants) or "none"
    return case.source.error(("parameters", name), f"{cause} It has {known}.")


def _names_read_by_config(config: Mapping[str, object]) -> set[str]:
    return {name for text in _formulas(config, named_by_user=False) for name in _NAME.findall(text)}


def _formulas(value: object, named_by_user: bool) -> Iterator[str]:
    """Yield each text in a part of a config that may be a formula.

    `named_by_user` says whether the keys of a mapping are the user's own names.
    """
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _formulas(item, named_by_user)
    elif isinstance(value, Mapping):
        for key, item in value.items():
            if named_by_user or key not in _KEYS_WITHOUT_FORMULAS:
                yield from _formulas(item, key in ("parameters", "define", "observe"))
