"""Find the compiled driver. Once it is in the cache, numba itself is never imported."""

import ctypes
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import llvmlite.binding as llvm

from rarecli.compiler import machine

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)


class _NeedsNumbaError(Exception):
    """The compiled code calls into numba's runtime, so it cannot stand alone."""


@cache
def driver() -> Callable[[int], int]:
    owner: Any
    try:
        owner = machine.load("driver", "drive", _standalone_text)
    except _NeedsNumbaError as error:
        owner = error.args[0]
    function: Any = _SIGNATURE(owner.address)
    function.owner = owner
    return function  # type: ignore[no-any-return]


@contextmanager
def _numba_at_work() -> Iterator[None]:
    """Hide the settings that numba cannot compile the driver under. A `python` model's own
    functions still see them."""
    names = ["NUMBA_DISABLE_JIT"]
    if os.environ.get("NUMBA_CPU_NAME", "").strip() in machine.HOST_NAMES:
        names.append("NUMBA_CPU_NAME")
    hidden = {name: os.environ.pop(name) for name in names if name in os.environ}

    def tell_numba() -> None:
        if config := sys.modules.get("numba.core.config"):
            config.reload_config()

    try:
        tell_numba()
        yield
    finally:
        os.environ.update(hidden)
        tell_numba()


def _standalone_text() -> str:
    with _numba_at_work():
        from rarecli.engine.driver import compile_driver

        compiled = compile_driver()
    module = llvm.parse_assembly(compiled.inspect_llvm())
    for item in (*module.functions, *module.global_variables):
        if item.name == compiled.native_name:
            item.name = "drive"
        elif not item.is_declaration:
            item.linkage = "internal"
    machine.prune(module)
    needed = [
        item.name for item in (*module.functions, *module.global_variables) if item.is_declaration
    ]
    if not all(re.fullmatch(r"llvm\..*|exp|log|floor", name) for name in needed):
        raise _NeedsNumbaError(compiled)
    return str(module)
