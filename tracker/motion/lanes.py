"""A whole row of the state as one value, which the processor keeps in its vector registers.

A loop over arrays must allow for their overlapping, and stores each partial sum.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic, models, register_model

from tracker.compiled import Floats, inlined
from tracker.motion.state import STATES

Lanes = Any
_VECTOR = ir.VectorType(ir.DoubleType(), STATES)
_INDEX = ir.IntType(32)
_ALIGNMENT = 8


class _LanesType(numba.types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()


@inlined
def load(row: Floats) -> Lanes:
    """It must be contiguous, and have a number for each state."""
    return _load(row.ctypes.data)


@inlined
def store(row: Floats, lanes: Lanes) -> None:
    _store(row.ctypes.data, lanes)


@intrinsic
def _load(_: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.load(builder.inttoptr(given[0], _VECTOR.as_pointer()), align=_ALIGNMENT)

    return _LANES(address), build


@intrinsic
def _store(_: Any, address: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, given: Any) -> Any:
        builder.store(given[1], builder.inttoptr(given[0], _VECTOR.as_pointer()), align=_ALIGNMENT)
        return context.get_dummy_value()

    return numba.types.none(address, _LANES), build


@intrinsic
def times(_: Any, factor: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.fmul(_in_each(builder, given[0]), given[1])

    return _LANES(numba.float64, _LANES), build


@intrinsic
def plus_times(_: Any, lanes: Any, factor: Any, other: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, given: Any) -> Any:
        product = builder.fmul(_in_each(builder, given[1]), given[2])
        return builder.fadd(given[0], product)

    return _LANES(_LANES, numba.float64, _LANES), build


def _in_each(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, STATES)(None))
