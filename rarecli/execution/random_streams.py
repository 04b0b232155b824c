"""Independent random streams, each keyed by (seed, row, phase, replication).

No two uses share a stream, and a replication's numbers do not depend on which process runs it.
"""

from enum import IntEnum

import numpy as np


class Phase(IntEnum):
    """The part of a row's work that a stream serves. Seeded results depend on these values."""

    PILOT = 0
    ESTIMATE = 1
    PLAIN_PATHS = 2
    """Side simulations of plain Monte Carlo paths, which are no part of the estimate."""
    SAMPLES = 3
    """The sample paths that are drawn for the user to see."""
    AUDIT = 4
    HALF_STEP = 5
    """The replications at half the time step, which measure the discretisation error."""


def stream(seed: int, row: int, phase: Phase, replication: int = 0) -> np.random.Generator:
    """Return the random generator of one replication in one phase of a row."""
    sequence = np.random.SeedSequence(seed, spawn_key=(row, int(phase), replication))
    return np.random.Generator(np.random.PCG64(sequence))
