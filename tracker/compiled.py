"""How the per-epoch arithmetic is compiled and cached."""

import contextlib
import gc
import struct
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats as Floats
from tracker.compile_cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
Records = NDArray[Any]
Record = Any

# Without numba's runtime an allocation is a compile error, and no array is reference-counted.
OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True}

PARTS: dict[str, Callable[[], object]] = {}  # each compiles the `part` of its name

# Wraps a constant argument: numba would otherwise compile the callee anew for each literal value.
variable = cast(Callable[[int], int], np.int64)


def kernel(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **OPTIONS)(function))


def record(**fields: Any) -> np.dtype:
    """A record's type. Each field is given as its own type, or as the shape of an array of floats."""
    shaped = (
        (name, "f8", kind) if isinstance(kind, int | tuple) else (name, kind) for name, kind in fields.items()
    )
    return np.dtype(list(shaped), align=True)


def packer(dtype: np.dtype) -> Callable[..., bytes]:
    """Makes the bytes of a record whose fields are all numbers, far sooner than NumPy does."""
    return struct.Struct("".join(dtype[name].char for name in dtype.names or ())).pack


def grown(array: Records, size: int) -> Records:
    """With zeros at its end. NumPy would copy nested records field by field, so this copies their bytes."""
    larger = np.zeros((size, *array.shape[1:]), array.dtype)
    larger[: len(array)].view(np.uint8)[:] = array.view(np.uint8)
    return larger


def array_of(dtype: Any, dimensions: int = 1) -> Any:
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C")


def entry(function: Function, *argument_types: Any, nogil: bool = False) -> Function:
    """Compile a function for Python to call, or load it from the cache.

    The result skips numba's type dispatch, so arrays must be C-contiguous and of the stated type.
    """
    with _settings():
        cached = numba.njit(cache=cache_folder() is not None, nogil=nogil, **OPTIONS)(function)
        return cast(Function, cached.compile(_types(argument_types)))


def part(*argument_types: Any) -> Callable[[Function], Function]:
    """A large kernel with a cache of its own, so that the first start can compile several side by side."""

    def decorate(function: Function) -> Function:
        with _settings():
            cached = numba.njit(cache=cache_folder() is not None, **OPTIONS)(function)
        PARTS[function.__name__] = _settings()(lambda: cached.compile(_types(argument_types)))
        return cast(Function, cached)

    return decorate


def _types(kinds: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(
        numba.from_dtype(np.dtype(kind)) if isinstance(kind, type | np.dtype) else kind for kind in kinds
    )


@contextlib.contextmanager
def _settings() -> Iterator[None]:
    config, collecting = numba.config, gc.isenabled()
    saved = config.CACHE_DIR, config.LOOP_VECTORIZE, config.OPT
    config.CACHE_DIR, config.LOOP_VECTORIZE, config.OPT = str(cache_folder()), True, type(config.OPT)(2)
    gc.disable()
    try:
        yield
    finally:
        config.CACHE_DIR, config.LOOP_VECTORIZE, config.OPT = saved
        if collecting:
            gc.enable()
