"""A table's residuals, with a row for each fix and a column for each sensor that any was offered."""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from tracker.compiled import Floats, Records, array_of, entry
from tracker.engine.records import FIX, ROW
from tracker.engine.table import FixTable


def residual_matrix(table: FixTable) -> tuple[list[str], Floats]:
    """The sensors, and the matrix."""
    names = table.labels.sensors
    given = table.records, table.rows
    is_offered = np.zeros(len(names), bool)
    mark, fill = load()
    mark(*given, is_offered)
    numbers = is_offered.nonzero()[0].tolist()
    matrix = np.full((len(table), len(numbers)), math.nan)
    fill(*given, is_offered.cumsum(dtype=np.int64), matrix)
    return [names[number] for number in numbers], matrix


@functools.cache
def load() -> tuple[Callable[..., None], Callable[..., None]]:
    given = array_of(FIX), array_of(ROW)
    return entry(_mark, *given, array_of(bool)), entry(_fill, *given, array_of(np.int64), array_of(float, 2))


def _mark(fixes: Records, rows: Records, is_offered: NDArray[np.bool_]) -> None:
    for fix in fixes:
        for at in range(int(fix.first_row), int(fix.first_row + fix.offered)):
            is_offered[rows[at].sensor] = True


def _fill(fixes: Records, rows: Records, columns: NDArray[np.int64], matrix: Floats) -> None:
    """Each sensor's column counts from one."""
    for index in range(len(fixes)):
        fix = fixes[index]
        for at in range(int(fix.first_row), int(fix.first_row + fix.offered)):
            matrix[index, columns[rows[at].sensor] - 1] = rows[at].residual
