"""Pickle a class from a notebook or a script, with the functions and values that it refers to.

As with a model's file, it is read once, travels with the model, and each thread gets a copy of its
own. So every worker runs the same code, and a run leaves the caller's objects as they were.

cloudpickle's `register_pickle_by_value` is not enough for that, so `_ClassPickler` overrides its
reducer. Without the override, unpickling returns the caller's own class, which threads would then
share, and the pickle holds a random key, so that no checkpoint's digest would match again.
"""

import hashlib
import io
import re
import sys
import threading
from contextlib import ExitStack
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

_REGISTRY_LOCK = threading.Lock()
"""The lock on cloudpickle's global registry of the modules that it pickles by value."""


class _ClassPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler whose classes are always unpickled as new copies."""

    def reducer_override(self, value: Any) -> Any:
        """Reduce a value as cloudpickle does, but without the key by which it tracks a class.

        cloudpickle gives each class a random key, and unpacks a key that it has seen *into* the
        class that it has. That would cut the caller's class off from its globals.
        """
        reduced = super().reducer_override(value)
        if not isinstance(value, type) or reduced is NotImplemented:
            return reduced
        make, arguments, *rest = reduced
        return (
            make,
            tuple(None if _is_class_tracking_key(each) else each for each in arguments),
            *rest,
        )


def _is_class_tracking_key(argument: Any) -> bool:
    return isinstance(argument, str) and re.fullmatch("[0-9a-f]{32}", argument) is not None


class _DigestPickler(_ClassPickler):
    """A pickler whose output is the same in every process, and serves only to be hashed."""

    def persistent_id(self, value: Any) -> Any:
        """Leave out what differs between two processes that define the same class."""
        if isinstance(value, CodeType):  # A cell's file is named after the kernel's process.
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if type(value) is list and all(isinstance(each, ModuleType) for each in value):
            return ()  # cloudpickle lists the submodules that happen to be loaded.
        if isinstance(value, str):  # Equal strings may be one object or two.
            return value.encode(errors="surrogatepass")
        if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
            return [value.py_func]
        return None


def pickle_class(definition: type) -> tuple[bytes, str]:
    """Return the class as a pickle, and a digest that changes when its code or its values do."""
    with _REGISTRY_LOCK, ExitStack() as stack:
        module = sys.modules.get(definition.__module__)
        if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        packed, described = io.BytesIO(), io.BytesIO()
        _ClassPickler(packed).dump(definition)
        _DigestPickler(described).dump(definition)
    return packed.getvalue(), hashlib.sha256(described.getvalue()).hexdigest()
