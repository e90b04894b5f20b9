"""A number for each state, as one value that lives in the processor's vector registers.

In compiled code such values are added, subtracted, multiplied and indexed like NumPy's arrays, but they take
no allocation and no loop. So the filter's equations are written a row at a time, and run as wide as the
processor allows, without the seconds that a vectorising compiler would add to the first start.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from tracker.compiled import Floats
from tracker.motion.state import STATES

States = Floats  # to a type checker

# LLVM takes a vector apart unless its width is a power of two, so the states are held in several pieces.
_WIDTHS = [1 << bit for bit in reversed(range(STATES.bit_length())) if STATES >> bit & 1]
_PIECES = ir.LiteralStructType([ir.VectorType(ir.DoubleType(), width) for width in _WIDTHS])
_FIRSTS = [sum(_WIDTHS[:piece]) for piece in range(len(_WIDTHS))]  # the number of each one's first state


class _StatesType(types.Type):
    pass


_STATES = _StatesType("States")


@register_model(_StatesType)
class _StatesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _PIECES)


def _pieces(builder: Any, value: Any) -> list[Any]:
    """Of a vector, or of a number that stands for every state."""
    if value.type == _PIECES:
        return [builder.extract_value(value, piece) for piece in range(len(_WIDTHS))]
    lane = ir.IntType(32)
    alone = builder.insert_element(ir.VectorType(value.type, 1)(None), value, lane(0))
    return [builder.shuffle_vector(alone, alone, ir.VectorType(lane, width)(None)) for width in _WIDTHS]


def _addresses(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> list[Any]:
    """Of each piece of a row."""
    start = builder.gep(
        context.make_array(kind)(context, builder, array).data, [builder.mul(row, row.type(STATES))]
    )
    return [
        builder.bitcast(builder.gep(start, [row.type(first)]), piece.as_pointer())
        for first, piece in zip(_FIRSTS, _PIECES.elements, strict=True)
    ]


def _on_the_stack(builder: Any, states: Any) -> Any:
    return builder.bitcast(cgutils.alloca_once_value(builder, states), ir.DoubleType().as_pointer())


def _has_rows_of_states(array: Any) -> bool:
    """No bounds are checked at run time, so only a record's field will do, whose shape is known."""
    return isinstance(array, types.NestedArray) and array.dtype == types.float64 and array.shape[-1] == STATES


@intrinsic
def row_of(_: Any, array: Any, row: Any) -> Any:
    """A row of a covariance. A mean has only row 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, signature.args[0], *values)
        return cgutils.pack_struct(builder, [builder.load(address, align=8) for address in addresses])

    return (_STATES(array, types.intp), generate) if _has_rows_of_states(array) else None


@intrinsic
def set_row(_: Any, array: Any, row: Any, size: Any, states: Any) -> Any:
    """For the first `size` states. Those beyond may be left as they are."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses, in_use = _addresses(context, builder, signature.args[0], *values[:2]), values[2]
        for first, piece, address in zip(_FIRSTS, _pieces(builder, values[3]), addresses, strict=True):
            with builder.if_then(
                builder.icmp_signed(">", in_use, in_use.type(first)) if first else cgutils.true_bit
            ):
                builder.store(piece, address, align=8)
        return context.get_dummy_value()

    return (
        (types.none(array, types.intp, types.intp, _STATES), generate) if _has_rows_of_states(array) else None
    )


@intrinsic
def listed(_: Any, states: Any) -> Any:
    """A copy on the calling function's stack, for a loop to index. A vector would be copied at each turn."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _on_the_stack(builder, values[0])

    return types.CPointer(types.float64)(_STATES), generate


@intrinsic
def split_at(_: Any, first: Any, before: Any, after: Any) -> Any:
    """`after` for the states from number `first` on, and `before` for the others. Either may be a number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = []
        for start, limit, *choices in zip(_FIRSTS, *(_pieces(builder, each) for each in values), strict=True):
            numbers = limit.type(list(range(start, start + limit.type.count)))
            chosen.append(builder.select(builder.icmp_signed("<", numbers, limit), *choices))
        return cgutils.pack_struct(builder, chosen)

    return _STATES(types.intp, _as_operand(before), _as_operand(after)), generate


def _as_operand(kind: Any) -> Any:
    return kind if kind == _STATES else types.float64


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Between two vectors, or a number and a vector."""

    @type_callable(operation)
    def result_type(_: Any) -> Callable[..., Any]:
        return lambda left, right: _STATES if right == _STATES and left in (_STATES, types.float64) else None

    @lower_builtin(operation, _StatesType, _StatesType)
    @lower_builtin(operation, types.Float, _StatesType)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = (_pieces(builder, value) for value in values)
        apply = functools.partial(getattr(builder, instruction), flags=["contract"])  # may fuse a × b + c
        return cgutils.pack_struct(builder, list(map(apply, left, right)))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@type_callable(operator.getitem)
def _item_type(_: Any) -> Callable[..., Any]:
    return lambda states, at: types.float64 if states == _STATES and isinstance(at, types.Integer) else None


@lower_builtin(operator.getitem, _StatesType, types.Integer)
def _item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(builder.gep(_on_the_stack(builder, values[0]), [values[1]]))
