"""Translated functions against the same functions run by Python."""

import ctypes
import math

import numpy as np
import pytest

from rarecli.compiler.llvm import machine
from rarecli.engine.translator.scalars import array
from rarecli.engine.translator.translation import translate

ROWS, COLUMNS = 3, 40


def on_matrix(address, function):
    return function(array(address, float, ROWS, COLUMNS))


def arithmetic(m):
    for i in range(COLUMNS):
        x, y = m[0, i], m[1, i]
        m[2, i] = max(x, -y, 0.1) / 3 - min(abs(x), 1) + int(7 * y) + math.floor(x) * (x < y <= 1)
        m[0, i] = math.log(1 + math.exp(x)) if x > 0 and not y > 1 else (i >> 1 ^ 5) & 14 | 1
    return len(m[0, 3:])


def _first_above(values, bar):
    for index in range(len(values)):
        if values[index] > bar:
            return index, True
    return 0, False


def control(m):
    total, count, row = 0.0, 0, m[2]
    for x in m[0, 5:30]:
        if x < -1:
            continue
        place, found = _first_above(m[1], 2 * x)
        while found and place > 0:
            place, count = place - 3, count + 1
        total, x = x, total
        for offset in (0, 3):
            if x > offset:
                continue
            row[offset + (count & 31)] += total - x
    return count


@pytest.mark.parametrize("function", [arithmetic, control])
def test_translated_code_does_what_python_does(function):
    text = translate(on_matrix, "f", function)
    code = machine.load(text, "f", lambda: text, scalar=True)
    found = np.random.default_rng(1).normal(size=(ROWS, COLUMNS))
    wanted = found.copy()
    run = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(code.address)
    assert run(found.ctypes.data) == function(wanted) > 0
    np.testing.assert_allclose(found, wanted, rtol=1e-14)


def widens(m):
    total = 0
    total += m[0, 0]
    return 0


def breaks(m):
    while True:
        break


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [(widens, TypeError, "a double stands where"), (breaks, SyntaxError, "in breaks, .*: break")],
)
def test_what_would_differ_from_python_is_refused(function, error, message):
    with pytest.raises(error, match=message):
        translate(on_matrix, "f", function)
