"""Refuse a model file that is too large, by counts that are quick to take."""

from rarecli.config.fields import MAX_VARIABLES
from rarecli.config.model_sections import MAX_TRANSITIONS
from rarecli.errors import InputError

MAX_UPDATES = 4 * MAX_TRANSITIONS
"""The limit on the updates of all PRISM commands, or on the destinations of all JANI edges. They
may outnumber the transitions, as some are never enabled and others synchronise. A file with this
many takes seconds to read."""


def too_many_transitions(place: str, cause: str) -> InputError:
    """Return the error for a model that `cause` takes over the limit on transitions."""
    return InputError(
        f"{place}: with {cause}, the model has over {MAX_TRANSITIONS:,} transitions, which is the "
        "limit."
    )


def check_variables(count: int, file: str) -> None:
    """Raise unless the number of state variables is between 1 and `MAX_VARIABLES`."""
    if not 0 < count <= MAX_VARIABLES:
        message = f"there are {count:,} variables, but there must be 1 to {MAX_VARIABLES}."
        raise InputError(f"{file}: {message}")


def check_updates(count: int, place: str) -> None:
    """Raise if `count`, the number of updates that the model has up to `place`, is too large."""
    if count > MAX_UPDATES:
        raise InputError(
            f"{place}: by here the model has over {MAX_UPDATES:,} updates. The limit is "
            f"{MAX_TRANSITIONS:,} transitions, and {MAX_UPDATES:,} updates to make them from."
        )
