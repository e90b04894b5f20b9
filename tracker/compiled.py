"""How the per-epoch arithmetic is compiled and cached."""

import contextlib
import ctypes
import gc
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding, ir
from numba.extending import intrinsic

from tracker.arrays import CACHE_LINE
from tracker.arrays import Floats as Floats
from tracker.arrays import Record as Record
from tracker.arrays import Records as Records
from tracker.compile_cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime an allocation is a compile error, and no array is reference-counted.
_BARE = {"_nrt": False, "error_model": "numpy", "no_rewrites": True}
OPTIONS = _BARE | {"no_cfunc_wrapper": True}

# Wraps a constant argument: numba would otherwise compile the callee anew for each literal value.
variable = cast(Callable[[int], int], np.int64)


def tune_llvm() -> None:
    """It changes no result. It cannot be undone, so it is for processes that compile nobody else's code.

    The step's loops are short, and its code outgrows the processor's first cache if they are unrolled.
    """
    binding.set_option("tracker", "--unroll-runtime=false")
    binding.set_option("tracker", "--inline-threshold=1500")


def kernel(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A kernel that is called so often that the call itself counts."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)(function))


def record(**fields: Any) -> np.dtype:
    """A record's type. Each field is given as its own type, or as the shape of an array of floats."""
    shaped = (
        (name, "f8", kind) if isinstance(kind, int | tuple) else (name, kind) for name, kind in fields.items()
    )
    return np.dtype(list(shaped), align=True)


def whole_lines(**fields: Any) -> np.dtype:
    """A record that fills whole cache lines, so that each of an array begins at one."""
    size = record(**fields).itemsize
    return record(**fields, padding=np.dtype((np.uint8, CACHE_LINE - size % CACHE_LINE)))


def array_of(dtype: Any, dimensions: int = 1) -> Any:
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C")


def like(example: Any) -> Any:
    """The type of a tuple."""
    return numba.typeof(example)


def entry(function: Function, *argument_types: Any, nogil: bool = False) -> Function:
    """Compile a function for Python to call, or load it from the cache.

    The result skips numba's type dispatch, so arrays must be C-contiguous and of the stated type.
    """
    with _settings():
        cached = numba.njit(cache=cache_folder() is not None, nogil=nogil, **OPTIONS)(function)
        return cast(Function, cached.compile(tuple(map(_type, argument_types))))


class Part:
    """A large function that is compiled and cached by itself, and is called through a pointer.

    numba optimises a kernel again within each of its callers, and within theirs. A part is optimised once,
    and needs no other to be compiled first, so the first start can share them out among processes.
    """

    def __init__(self, function: Callable[..., Any], signature: Any) -> None:
        self._function = function
        self._signature = signature
        self._compiled: Any = None
        self._pointer = ctypes.c_void_p()
        self._symbol = f"{function.__module__}.{function.__name__}.pointer"
        binding.add_symbol(self._symbol, ctypes.addressof(self._pointer))

    def load(self) -> None:
        """It must be loaded before anything that calls it is run."""
        if self._compiled is None:
            with _settings():
                options = _BARE | {"cache": cache_folder() is not None}
                self._compiled = numba.cfunc(self._signature, **options)(self._function)
            self._pointer.value = self._compiled.address

    def caller(self) -> Any:
        """What compiled code calls in its place."""
        signature = self._signature

        def call(context: Any, builder: Any, _: Any, packed: Any) -> Any:
            given = [builder.extract_value(packed[0], at) for at in range(len(signature.args))]
            kind = ir.FunctionType(
                context.get_value_type(signature.return_type), [each.type for each in given]
            )
            pointer = builder.module.globals.get(self._symbol)
            if pointer is None:
                pointer = ir.GlobalVariable(builder.module, kind.as_pointer(), self._symbol)
            return builder.call(builder.load(pointer), given)

        def typed(_: Any, *given: Any) -> Any:
            return signature.return_type(numba.types.StarArgTuple.from_types(signature.args)), call

        return intrinsic(typed)


PARTS: dict[str, Part] = {}


def part(*argument_types: Any, returns: Any = numba.types.none) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        PARTS[function.__name__] = Part(function, _type(returns)(*map(_type, argument_types)))
        return cast(Function, PARTS[function.__name__].caller())

    return decorate


def _type(kind: Any) -> Any:
    return numba.from_dtype(np.dtype(kind)) if isinstance(kind, type | np.dtype) else kind


@contextlib.contextmanager
def _settings() -> Iterator[None]:
    config = numba.config
    was_collecting = gc.isenabled()
    saved = config.CACHE_DIR, config.LOOP_VECTORIZE, config.OPT
    config.CACHE_DIR = str(cache_folder())
    config.LOOP_VECTORIZE = False
    config.OPT = type(config.OPT)(2)
    gc.disable()
    try:
        yield
    finally:
        config.CACHE_DIR, config.LOOP_VECTORIZE, config.OPT = saved
        if was_collecting:
            gc.enable()
