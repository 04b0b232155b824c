"""Type aliases for NumPy arrays of doubles, of 64-bit integers and of booleans."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
