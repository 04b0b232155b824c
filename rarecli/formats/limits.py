"""Refuse a model file that is too large, by counts that are quick to take."""

from rarecli.config.fields import MAX_VARIABLES
from rarecli.config.model_sections import MAX_TRANSITIONS
from rarecli.errors import InputError

MAX_UPDATES = 4 * MAX_TRANSITIONS
"""The updates of all commands, or the destinations of all edges. They may outnumber the
transitions, as some are never enabled and others synchronise. So many take seconds to read."""


def too_many_transitions(place: str, cause: str) -> InputError:
    return InputError(
        f"{place}: with {cause}, the model has over {MAX_TRANSITIONS:,} transitions, which is the "
        "limit."
    )


def check_variables(count: int, file: str) -> None:
    if not 0 < count <= MAX_VARIABLES:
        message = f"there are {count:,} variables, but there must be 1 to {MAX_VARIABLES}."
        raise InputError(f"{file}: {message}")


def check_updates(count: int, place: str) -> None:
    """`count` is the number of updates that the model has up to this place."""
    if count > MAX_UPDATES:
        raise InputError(
            f"{place}: by here the model has over {MAX_UPDATES:,} updates. The limit is "
            f"{MAX_TRANSITIONS:,} transitions, and {MAX_UPDATES:,} updates to make them from."
        )
