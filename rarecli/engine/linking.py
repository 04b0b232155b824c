"""The driver for a rule as a function to call: in machine code, or as plain Python."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from rarecli.compiler.llvm import machine
from rarecli.engine.driver import drive
from rarecli.engine.ladder import PauseRule
from rarecli.engine.translator.translation import translate

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)


@cache
def driver(rule: PauseRule, row_length: int) -> Callable[[int], int]:
    """Return `drive` in machine code, for this rule and this length of a row of lanes. It takes the
    address of the arrays' descriptors."""
    key = f"driver {rule} {row_length}"
    code = machine.load(
        key, "drive", lambda: translate(drive, "drive", rule, row_length), scalar=True
    )
    function: Any = _SIGNATURE(code.address)
    function.code = code
    return function  # type: ignore[no-any-return]


def python_driver(rule: PauseRule, row_length: int) -> Callable[[int], int]:
    """Return `drive` as plain Python, to stand in for `driver` in a test or under a debugger. As in
    machine code, integers wrap around and floats become NaN without a warning."""
    return np.errstate(all="ignore")(lambda address: drive(address, rule, row_length))
