"""Carry a class that was given from Python as `model.source` through a config's text field."""

import re
from typing import Any

from pydantic import ValidatorFunctionWrapHandler, WrapValidator


class GivenClass(str):
    """A string such as `<class Walk>` that also carries the class which it names.

    Labels and stored files hold only the string.
    """

    definition: type
    """The user's class."""

    @classmethod
    def of(cls, definition: type) -> "GivenClass":
        """Return the string that names and carries this class."""
        given = cls(f"<class {definition.__name__}>")
        given.definition = definition
        return given


def class_named(source: str) -> str | None:
    """Return the class name in a `model.source` such as `<class Walk>`, or None for a file."""
    found = re.fullmatch(r"<class (.+)>", source)
    return found[1] if found else None


def _keep_given_class(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    return value if isinstance(value, GivenClass) else handler(value)


OrClass = WrapValidator(_keep_given_class)
"""A validator that lets a GivenClass through a text field, which would keep only the string."""
