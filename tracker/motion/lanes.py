"""Several numbers as one value, which the processor keeps in its vector registers.

They are a row of the state, a block of eight, or a number for each model. Arithmetic works on each lane as it
would on a float, to the last bit. A loop over arrays must allow for their overlapping, and stores each sum.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from tracker.compiled import Floats, inlined
from tracker.motion.state import BLOCK, MODELS, STATES

Lanes = Any
_INDEX = ir.IntType(32)
_FLOAT_BYTES = 8


class _LanesType(numba.types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"Lanes{width}")
        self.width = width

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.DoubleType(), self.width)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


_ROW = _LanesType(STATES)
_BLOCK = _LanesType(BLOCK)
_PER_MODEL = _LanesType(MODELS)


@inlined
def load(row: Floats) -> Lanes:
    """It must be contiguous, and have a number for each state."""
    return _load_row(row.ctypes.data)


@inlined
def load_block(row: Floats, first: int) -> Lanes:
    return _load_block(row.ctypes.data + _FLOAT_BYTES * first)


@inlined
def store(row: Floats, lanes: Lanes) -> None:
    _store(row.ctypes.data, lanes)


@inlined
def store_block(row: Floats, first: int, lanes: Lanes) -> None:
    _store(row.ctypes.data + _FLOAT_BYTES * first, lanes)


def _loader(kind: _LanesType) -> Any:
    def build(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.load(builder.inttoptr(given[0], kind.vector.as_pointer()), align=_FLOAT_BYTES)

    def typed(_: Any, address: Any) -> Any:
        return kind(address), build

    return intrinsic(typed)


_load_row = _loader(_ROW)
_load_block = _loader(_BLOCK)


@intrinsic
def _store(_: Any, address: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, given: Any) -> Any:
        builder.store(given[1], builder.inttoptr(given[0], lanes.vector.as_pointer()), align=_FLOAT_BYTES)
        return context.get_dummy_value()

    return numba.types.none(address, lanes), build


@intrinsic
def blocks_of(_: Any, row: Any) -> Any:
    blocks = numba.types.UniTuple(_BLOCK, STATES // BLOCK)

    def build(context: Any, builder: Any, _: Any, given: Any) -> Any:
        choices = (list(range(first, first + BLOCK)) for first in range(0, STATES, BLOCK))
        parts = [
            builder.shuffle_vector(*given, *given, ir.VectorType(_INDEX, BLOCK)(each)) for each in choices
        ]
        return context.make_tuple(builder, blocks, parts)

    return blocks(_ROW), build


@intrinsic
def one_for_each_model(_: Any) -> Any:
    return _PER_MODEL(), lambda *_: _PER_MODEL.vector([1.0] * MODELS)


@intrinsic
def block_of_ones(_: Any) -> Any:
    return _BLOCK(), lambda *_: _BLOCK.vector([1.0] * BLOCK)


@inlined
def block_of(numbers: tuple[float, ...]) -> Lanes:
    """The lanes after these hold ones."""
    block = block_of_ones()
    for at in range(len(numbers)):
        block = with_lane(block, at, numbers[at])
    return block


@intrinsic
def with_lane(_: Any, lanes: Any, index: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.insert_element(given[0], given[2], given[1])

    return lanes(lanes, numba.int64, numba.float64), build


@intrinsic
def lane(_: Any, lanes: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.extract_element(*given)

    return numba.float64(lanes, numba.int64), build


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    """Between lanes of one width, or between lanes and a float, which then stands in each."""

    def result(one: Any, other: Any) -> Any:
        if isinstance(one, _LanesType) and other in (one, numba.float64):
            return one
        return other if isinstance(other, _LanesType) and one == numba.float64 else None

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return getattr(builder, instruction)(
            *(_in_each(builder, signature.return_type, each) for each in given)
        )

    type_callable(function)(lambda _: result)
    for kinds in ((_LanesType, _LanesType), (_LanesType, numba.float64), (numba.float64, _LanesType)):
        lower_builtin(function, *kinds)(build)


def _define_function(function: Callable[[float], float]) -> None:
    def result(lanes: Any) -> Any:
        return lanes if isinstance(lanes, _LanesType) else None

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        kind = signature.return_type
        name = f"llvm.{function.__name__}.v{kind.width}f64"
        declared = builder.module.declare_intrinsic(name, fnty=ir.FunctionType(kind.vector, [kind.vector]))
        return builder.call(declared, given)

    type_callable(function)(lambda _: result)
    lower_builtin(function, _LanesType)(build)


def _in_each(builder: Any, kind: _LanesType, value: Any) -> Any:
    if value.type == kind.vector:
        return value
    first = builder.insert_element(kind.vector(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, kind.width)(None))


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
_define_function(math.sqrt)
_define_function(math.exp)
