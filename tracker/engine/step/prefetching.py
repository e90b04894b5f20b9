"""Asking the processor for the next round's target, while it works on this one.

A few hundred targets do not fit in its nearer caches. The requests are spread over the stages, since it can
hold only about a hundred at once. They change no result.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from tracker.arrays import CACHE_LINE
from tracker.compiled import Record, Records, inlined, kernel
from tracker.engine.state import TARGET
from tracker.motion.state import TRACK, size_of

assert TARGET.fields is not None and TRACK.fields is not None
_AFTER_BELIEFS = TARGET.fields["track"][1] + TRACK.fields["slots"][1]
_BEFORE_OPTIONS = TARGET.fields["rig"][1]  # only bodies and peers use the rest
_READ, _SECOND_LEVEL, _DATA = 0, 2, 1


@kernel
def prefetch_all_but_beliefs(targets: Records, slot: int) -> None:
    start = targets[slot:].ctypes.data
    _prefetch(start + _AFTER_BELIEFS, _BEFORE_OPTIONS - _AFTER_BELIEFS)


@kernel
def prefetch_belief(target: Record, model: int) -> None:
    belief = target.track.beliefs[model]
    mean = belief.mean[:]
    _prefetch(mean.ctypes.data, (1 + size_of(target.track)) * mean.nbytes)  # its covariance follows


@inlined
def _prefetch(address: int, size: int) -> None:
    for offset in range(0, size, CACHE_LINE):
        _prefetch_line(address + offset)


@intrinsic
def _prefetch_line(_: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, given: Any) -> Any:
        pointer = builder.inttoptr(given[0], ir.IntType(8).as_pointer())
        arguments = [pointer, *map(ir.IntType(32), (_READ, _SECOND_LEVEL, _DATA))]
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind), arguments)
        return context.get_dummy_value()

    return numba.types.none(numba.int64), build
