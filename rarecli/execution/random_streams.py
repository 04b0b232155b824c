"""Random streams. Each is keyed by (seed, row, phase, replication), so no two are shared, and a
replication's numbers do not depend on who runs it."""

from enum import IntEnum

import numpy as np


class Phase(IntEnum):
    PILOT = 0
    ESTIMATE = 1
    PLAIN_PATHS = 2
    SAMPLES = 3
    AUDIT = 4
    HALF_STEP = 5


def stream(seed: int, row: int, phase: Phase, replication: int = 0) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(row, int(phase), replication))
    return np.random.Generator(np.random.PCG64(sequence))
