"""The contract's flags, statuses and starts, and the codes that compiled code uses for them."""

import functools
from typing import get_args

from tracker.messages import Flag, Start, Status

FLAGS: tuple[Flag, ...] = get_args(Flag)
(
    TOO_FEW_RANGES,
    LOST,
    HIGH_RESIDUAL,
    AMBIGUOUS,
    WEAK_GEOMETRY,
    NO_REDUNDANCY,
    OUT_OF_BOUNDS,
    NOT_CONVERGED,
    OUTLIER_EXCLUDED,
    OUTSIDE_REGION,
    OFF_TRACK,
    UNSURE_CLOCKS,
) = (1 << bit for bit in range(len(FLAGS)))
NO_POSITION = TOO_FEW_RANGES | LOST
_HARMLESS = OUTLIER_EXCLUDED | OUTSIDE_REGION
DOUBTFUL = ((1 << len(FLAGS)) - 1) & ~(NO_POSITION | _HARMLESS)
HEIGHT_ALONE = 1 << len(FLAGS)  # not a flag: says that no flag's doubt touches x or y

STARTS: tuple[Start, ...] = ("warm", "ls", "init")
WARM, LS, INIT = range(len(STARTS))

STATUSES: tuple[Status, ...] = ("good", "degraded", "none")
GOOD, DEGRADED, NONE = range(len(STATUSES))


def statuses_of(code: int) -> tuple[int, int]:
    """The status and the horizontal status."""
    status = NONE if code & NO_POSITION else DEGRADED if code & DOUBTFUL else GOOD
    return status, GOOD if status == DEGRADED and code & HEIGHT_ALONE else status


@functools.cache
def describe(code: int) -> tuple[Status, tuple[Flag, ...], Status]:
    """The status, the names of the flags, and the horizontal status."""
    status, horizontal_status = statuses_of(code)
    flags = tuple(name for bit, name in enumerate(FLAGS) if code >> bit & 1)
    return STATUSES[status], flags, STATUSES[horizontal_status]
