"""The array type, for code that should not wait for numba."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
