"""A table's `azimuth` and `elevation` columns."""

import math

from tracker.files.cells import attempt
from tracker.files.table import Table
from tracker.logs import log
from tracker.protocol import RangeMessage

ANGLE_ROLES = ("azimuth", "elevation")
_UNITS = {"rad": 1.0, "deg": math.radians(1.0), "°": math.radians(1.0), "degrees": math.radians(1.0)}
_WHOLE_TURN = 6.3


class AngleColumns:
    def __init__(self, table: Table) -> None:
        self._table = table
        self.columns = {role: column for role in ANGLE_ROLES if (column := table.filled(role)) is not None}
        self._parsers = {role: table.numbers(column) for role, column in self.columns.items()}
        stated = {role: table.headings[column].unit for role, column in self.columns.items()}
        unstated = (
            "deg" if self._exceeds_a_turn(table, [role for role in stated if not stated[role]]) else "rad"
        )
        self._factors = {}
        for role, unit in stated.items():
            if (factor := _UNITS.get((unit or unstated).casefold())) is not None:
                self._factors[role] = factor
            else:  # such as an elevation in metres
                del self.columns[role]

    def _exceeds_a_turn(self, table: Table, roles: list[str]) -> bool:
        cells = (
            attempt(self._parsers[role], cell) for role in roles for cell in table.sample(self.columns[role])
        )
        if found := any(_WHOLE_TURN < abs(value or 0.0) < math.inf for value in cells):
            text = "angles without a unit are taken to be in degrees, since they exceed a turn in radians"
            log.info(text, file=str(table.file.path), always=True)
        return found

    def of(self, row: list[str], line: int) -> dict[str, float]:
        """In radians, by their role."""
        angles = {}
        for role, column in self.columns.items():
            if (value := self._table.optional(role, self._parsers[role], row[column], line)) is not None:
                angles[role] = value * self._factors[role]
        return angles


def add_angles(message: RangeMessage, sensor: str, angles: dict[str, float]) -> None:
    for role, value in angles.items():
        setattr(message, f"{role}s", (getattr(message, f"{role}s") or {}) | {sensor: value})
