"""What `locate` and `locate_many` return: named views of the compiled code's output."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats
from tracker.flags import AMBIGUOUS, NO_POSITION, STARTS, describe
from tracker.quality import assessment as column
from tracker.quality.assessment import matrix_at, vector_at


class Fixes:
    """Many fixes, an array for each field, NaN where undefined. Index or iterate to get each `Fix`."""

    __slots__ = ("_size", "_table")

    def __init__(self, table: Floats, size: int) -> None:
        # A row holds the verdict, then a residual for each sensor, then a mark for each one left out.
        self._table, self._size = table, size

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, index: int) -> "Fix":
        return Fix(self._table[index], self._size)

    def __iter__(self) -> Iterator["Fix"]:
        return (Fix(row, self._size) for row in self._table)

    @property
    def position(self) -> Floats:
        return vector_at(self._table, column.POSITION, self._size)

    @property
    def alternative(self) -> Floats:
        return vector_at(self._table, column.ALTERNATIVE, self._size)

    @property
    def covariance(self) -> Floats:
        return np.where(
            np.isnan(self.radius)[:, None, None],
            np.nan,
            matrix_at(self._table, column.COVARIANCE, self._size),
        )

    @property
    def radius(self) -> Floats:
        return self._table[:, column.RADIUS]

    @property
    def horizontal_radius(self) -> Floats:
        return self._table[:, column.HORIZONTAL_RADIUS]

    @property
    def rms(self) -> Floats:
        return self._table[:, column.RMS]

    @property
    def cost(self) -> Floats:
        return self._table[:, column.COST]

    @property
    def residuals(self) -> Floats:
        return _per_sensor(self._table)[0]

    @property
    def certified(self) -> NDArray[np.bool_]:
        return self._table[:, column.CERTIFIED] > 0

    @property
    def iterations(self) -> NDArray[np.int64]:
        return self._table[:, column.ITERATIONS].astype(np.int64)

    @property
    def start(self) -> NDArray[np.object_]:
        return np.array([*STARTS, None], dtype=object)[self._table[:, column.START].astype(int)]

    @property
    def status(self) -> NDArray[np.str_]:
        return np.array([describe(code)[0] for code in self._codes()], dtype=str)

    @property
    def horizontal_status(self) -> NDArray[np.str_]:
        return np.array([describe(code)[2] for code in self._codes()], dtype=str)

    @property
    def flags(self) -> list[list[str]]:
        return [list(describe(code)[1]) for code in self._codes()]

    @property
    def excluded(self) -> list[list[int]]:
        return [np.flatnonzero(marks).tolist() for marks in _per_sensor(self._table)[1]]

    def _codes(self) -> list[int]:
        return list(self._table[:, column.FLAG_CODE].astype(int).tolist())


class Fix:
    """One fix. The fields are those of the `fix/` message; one that is not defined is None."""

    __slots__ = ("_code", "_row", "_size")

    def __init__(self, row: Floats, size: int) -> None:
        self._row, self._size, self._code = row, size, int(row.item(column.FLAG_CODE))

    def __repr__(self) -> str:
        return (
            f"Fix(status={self.status!r}, position={self.position}, radius={self.radius}, flags={self.flags})"
        )

    @property
    def status(self) -> str:
        return describe(self._code)[0]

    @property
    def horizontal_status(self) -> str:
        return describe(self._code)[2]

    @property
    def flags(self) -> list[str]:
        return list(describe(self._code)[1])

    @property
    def position(self) -> Floats | None:
        return None if self._code & NO_POSITION else vector_at(self._row, column.POSITION, self._size)

    @property
    def alternative(self) -> Floats | None:
        return vector_at(self._row, column.ALTERNATIVE, self._size) if self._code & AMBIGUOUS else None

    @property
    def covariance(self) -> Floats | None:
        return None if self._code & NO_POSITION else matrix_at(self._row, column.COVARIANCE, self._size)

    @property
    def radius(self) -> float | None:
        return self._number(column.RADIUS)

    @property
    def horizontal_radius(self) -> float | None:
        return self._number(column.HORIZONTAL_RADIUS)

    @property
    def rms(self) -> float | None:
        return self._number(column.RMS)

    @property
    def cost(self) -> float | None:
        """The sum of the squared residuals used, each in its own sigmas."""
        return self._number(column.COST)

    @property
    def start(self) -> str | None:
        return None if self._code & NO_POSITION else STARTS[int(self._row[column.START])]

    @property
    def iterations(self) -> int:
        return int(self._row[column.ITERATIONS])

    @property
    def certified(self) -> bool:
        return bool(self._row[column.CERTIFIED])

    @property
    def residuals(self) -> Floats:
        """Measured minus fitted, by row; NaN where the range is missing or no measurement."""
        return _per_sensor(self._row)[0]

    @property
    def excluded(self) -> list[int]:
        """The rows whose range was not used."""
        return list(np.flatnonzero(_per_sensor(self._row)[1]).tolist())

    def _number(self, index: int) -> float | None:
        return None if self._code & NO_POSITION else float(self._row[index])


def _per_sensor(table: Floats) -> list[Floats]:
    return np.split(table[..., column.VERDICT_SIZE :], 2, axis=-1)
