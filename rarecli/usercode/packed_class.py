"""A class from a notebook or a script, packed with the functions and values that it refers to.

As with a model's file, it is read once, travels with the model, and each thread gets a copy of its
own. So every worker runs the same code, and a run leaves the caller's objects as they were.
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

_REGISTRY = threading.Lock()


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """cloudpickle gives each class a random key, and unpacks a key that it has seen *into* the
        class that it has. That would cut the caller's class off from its globals."""
        reduced = super().reducer_override(value)
        if not isinstance(value, type) or reduced is NotImplemented:
            return reduced
        make, arguments, *rest = reduced
        return make, tuple(None if _is_key(each) else each for each in arguments), *rest


def _is_key(argument: Any) -> bool:
    return isinstance(argument, str) and re.fullmatch("[0-9a-f]{32}", argument) is not None


class _Describer(_Packer):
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


def pack(definition: type) -> tuple[bytes, str]:
    """The class as a pickle, and a digest that changes when its code or its values do."""
    with _REGISTRY, ExitStack() as stack:
        module = sys.modules.get(definition.__module__)
        if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        packed, described = io.BytesIO(), io.BytesIO()
        _Packer(packed).dump(definition)
        _Describer(described).dump(definition)
    return packed.getvalue(), hashlib.sha256(described.getvalue()).hexdigest()
