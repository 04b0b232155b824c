"""Find the compiled driver. Once it is in the cache, numba itself is never imported."""

import ctypes
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding as llvm

from rarecli.compiler import cache as disk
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


def _standalone_text() -> str:
    with disk.compiling():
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
