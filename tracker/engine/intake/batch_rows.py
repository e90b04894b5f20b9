"""The ranges that are present in a batch, round by round. NumPy would need twenty calls for it."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker.batches import Batch
from tracker.compiled import Floats, Records, array_of, entry
from tracker.engine.records import ROW
from tracker.motion.models.kinds import RANGE
from tracker.protocol import SIGMA_LIMITS

Integers = NDArray[np.int64]
_NO_SIGMAS = np.zeros((0, 0))


class BatchRows(NamedTuple):
    rows: Records
    values: Floats  # of each row,
    owners: Integers  # and its round
    edges: Integers  # the first row of each round, and then their number
    timed: Floats  # each round's time, and then its values
    is_unusual: NDArray[np.bool_]  # a round lacks a time or ranges, or has a sigma beyond the limits


def lay_out(batch: Batch, numbers: list[int]) -> BatchRows:
    """`numbers` are those of its sensors."""
    rounds = len(batch.targets)
    count = np.count_nonzero(batch.ranges == batch.ranges)
    made = BatchRows(
        np.zeros(count, ROW),
        np.empty(count),
        np.empty(count, np.int64),
        np.zeros(rounds + 1, np.int64),
        np.empty(count + rounds),
        np.empty(rounds, bool),
    )
    given = batch.times, batch.ranges, _NO_SIGMAS if batch.sigmas is None else batch.sigmas
    load()(*(np.ascontiguousarray(each, float) for each in given), np.array(numbers, np.int64), *made)
    return made


@functools.cache
def load() -> Callable[..., None]:
    floats = array_of(float)
    integers = array_of(np.int64)
    given = floats, array_of(float, 2), array_of(float, 2), integers
    return entry(_fill, *given, array_of(ROW), floats, integers, integers, floats, array_of(bool))


def _fill(
    times: Floats,
    ranges: Floats,
    sigmas: Floats,
    numbers: Integers,
    rows: Records,
    values: Floats,
    owners: Integers,
    edges: Integers,
    timed: Floats,
    is_unusual: NDArray[np.bool_],
) -> None:
    count = 0
    for owner in range(len(times)):
        timed[count + owner] = times[owner]
        has_bad_sigma = False
        for column in range(len(numbers)):
            value = ranges[owner, column]
            if math.isnan(value):
                continue
            row = rows[count]
            row.sensor = numbers[column]
            row.kind = RANGE
            row.time = times[owner]
            row.value = values[count] = timed[count + owner + 1] = value
            owners[count] = owner
            count += 1
            if len(sigmas) and not math.isnan(sigmas[owner, column]):
                row.sigma = sigmas[owner, column]
                has_bad_sigma |= not SIGMA_LIMITS[0] <= row.sigma <= SIGMA_LIMITS[1]
        edges[owner + 1] = count
        is_unusual[owner] = has_bad_sigma or count == edges[owner] or math.isnan(times[owner])
