"""Arrays and records, for code that does not need the compiler."""

import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Records = NDArray[Any]
Record = Any

CACHE_LINE = 64  # bytes


def packer(dtype: np.dtype, last: str | None = None) -> Callable[..., bytes]:
    """Makes the bytes of a record whose fields are all numbers, far sooner than NumPy does.

    It takes the fields up to the `last`, and the rest are zero.
    """
    names = list(dtype.names or ())
    given = "".join(dtype[name].char for name in names[: names.index(last) + 1 if last else None])
    return struct.Struct(f"{given}{dtype.itemsize - struct.calcsize(given)}x").pack


def zeros(shape: tuple[int, ...], dtype: np.dtype) -> Records:
    """They begin at a cache line, since a vector instruction that straddles two takes twice as long."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % CACHE_LINE)


def grown(array: Records, size: int) -> Records:
    """With zeros at its end. NumPy would copy nested records field by field, so this copies their bytes."""
    larger = zeros((size, *array.shape[1:]), array.dtype)
    larger[: len(array)].view(np.uint8)[:] = array.view(np.uint8)
    return larger
