"""The loops that a careful user would write in numba for one model. Each returns its steps."""

import math

import numpy as np
from numba import njit

from rarecli.arrays import Floats


@njit
def tandem(paths: int, first: int, second: int, top: int, rng: np.random.Generator) -> int:
    steps = 0
    for _ in range(paths):
        x1, x2 = first, second
        while x2 < top and x1 + x2 > 0:
            moving = 4.0 if x1 > 0 else 0.0
            u = rng.random() * (1.0 + moving + (2.0 if x2 > 0 else 0.0))
            if u < 1.0:
                x1 += 1
            elif u < 1.0 + moving:
                x1, x2 = x1 - 1, x2 + 1
            else:
                x2 -= 1
            steps += 1
    return steps


@njit
def futile_cycle(paths: int, rng: np.random.Generator) -> int:
    steps = 0
    for _ in range(paths):
        kinase, substrate, bound, phosphatase, product, held, t = 1, 50, 0, 1, 50, 0, 0.0
        while product > 25:
            r1 = float(kinase * substrate)
            r2 = r1 + bound
            r3 = r2 + 0.1 * bound
            r4 = r3 + phosphatase * product
            r5 = r4 + held
            total = r5 + 0.1 * held
            t += rng.standard_exponential() / total
            steps += 1
            if t > 100:
                break
            u = rng.random() * total
            if u < r1:
                kinase, substrate, bound = kinase - 1, substrate - 1, bound + 1
            elif u < r2:
                kinase, substrate, bound = kinase + 1, substrate + 1, bound - 1
            elif u < r3:
                kinase, product, bound = kinase + 1, product + 1, bound - 1
            elif u < r4:
                phosphatase, product, held = phosphatase - 1, product - 1, held + 1
            elif u < r5:
                phosphatase, product, held = phosphatase + 1, product + 1, held - 1
            else:
                phosphatase, substrate, held = phosphatase + 1, substrate + 1, held - 1
    return steps


@njit
def ou(paths: int, length: int, top: float, rng: np.random.Generator) -> int:
    steps = 0
    for _ in range(paths):
        x = 0.0
        for _ in range(length):
            x = 0.99 * x + 0.1 * rng.standard_normal()
            steps += 1
            if x >= top:
                break
    return steps


@njit(fastmath=True)
def triangular_ou(
    paths: int, length: int, top: float, step: Floats, rng: np.random.Generator
) -> int:
    steps, x = 0, np.zeros(10)
    for _ in range(paths):
        x[:] = 0
        for _ in range(length):
            for i in range(10):  # Row i reads only entries that are not yet updated.
                total = 0.1 * rng.standard_normal()
                for j in range(i, 10):
                    total += step[i, j] * x[j]
                x[i] = total
            steps += 1
            if x[0] >= top:
                break
    return steps


@njit(fastmath=True)
def climate(paths: int, length: int, top: float, rng: np.random.Generator) -> int:
    steps, h = 0, 1e-4
    noise = math.sqrt(h / 0.2)
    for _ in range(paths):
        x1, x2, y1, y2 = 5.0, 0.0, 0.0, 0.0
        for _ in range(length):
            for _ in range(100):
                turn = 1 + x1 - x2
                x1, x2, y1, y2 = (
                    x1 + h * (-x2 * turn - 0.2 * x1 - 0.25 + y1 * (4 * x2 + 0.5 * x1 - 0.2)),
                    x2 + h * (x1 * (turn + 4 * y1) - 0.1 * x2 + y2 * (0.2 - 0.7 * x2)),
                    y1
                    + h * (x1 * (0.2 - 8 * x2 - 0.5 * x1) - y1)
                    + 3 * noise * rng.standard_normal(),
                    y2 + h * (x2 * (0.7 * x2 - 0.2) - y2) + noise * rng.standard_normal(),
                )
            steps += 1
            if x1 >= top:
                break
    return steps
