"""A class that was handed over from Python as `model.source`."""

import re
from typing import Any

from pydantic import ValidatorFunctionWrapHandler, WrapValidator


class GivenClass(str):
    """It reads `<class Walk>`, and that is all that labels and stored files hold of it."""

    definition: type

    @classmethod
    def of(cls, definition: type) -> "GivenClass":
        given = cls(f"<class {definition.__name__}>")
        given.definition = definition
        return given


def class_named(source: str) -> str | None:
    """The name in a `model.source` that stands for a class, and so for no file."""
    found = re.fullmatch(r"<class (.+)>", source)
    return found[1] if found else None


def _keep(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    return value if isinstance(value, GivenClass) else handler(value)


OrClass = WrapValidator(_keep)
"""For a field of text, which would otherwise keep only the name."""
