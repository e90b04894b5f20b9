"""A table's columns of a body's motion."""

import math
import re

from msgspec.structs import replace

from tracker.files.cells import MISSING, attempt
from tracker.files.table import Table
from tracker.protocol import RangeMessage

_SPEEDS = {"m/s": 1.0, "mps": 1.0, "cm/s": 0.01, "mm/s": 0.001, "km/h": 1 / 3.6}
_DEGREE = math.radians(1.0)
_UNITS = {
    "speed": _SPEEDS,
    "sideways_speed": _SPEEDS,
    "yaw_rate": {"rad/s": 1.0, "deg/s": _DEGREE, "°/s": _DEGREE, "deg": _DEGREE},
    "yaw": {"rad": 1.0, "deg": _DEGREE, "°": _DEGREE},
}

_FAMILIAR = {  # the keys of headings, as ROS and data sets have them
    "speed": r"(odom)?(twist)*linear(velocity)?x?|(forward|linear)(velocity|speed|vel)|v",
    "sideways_speed": r"(odom)?(twist)*linear(velocity)?y|lateral(velocity|speed|vel)",
    "yaw_rate": r"(odom)?(twist)*angular(velocity|speed|vel|rate)?z?|(turn|rotation)rate|omegaz?|gyroz|w",
}


def find_motion(table: Table) -> bool:
    """For a table without ranges. Beside ranges, such names are more often those of a kit's own IMU."""
    for role, pattern in _FAMILIAR.items():
        if not table.has(role) and role not in table.options.columns:
            found = [at for at in sorted(table.unused()) if re.fullmatch(pattern, table.headings[at].key)]
            if len(found) == 1:
                table.guessed[role] = found[0]
    return any(table.has(role) for role in _UNITS if role != "yaw" or not table.has("x"))  # or it is a truth


class MotionColumns:
    def __init__(self, table: Table) -> None:
        self.columns = {role: column for role in _UNITS if (column := table.find(role)) is not None}
        self._parsers = {role: table.numbers(column) for role, column in self.columns.items()}
        self._factors = {}
        for role, column in self.columns.items():
            unit = table.headings[column].unit
            if unit is not None and unit.casefold() not in _UNITS[role]:
                advice = f"use {', '.join(_UNITS[role])}, or leave it out with --column {role}="
                raise table.file.error(f"the {role} is in {unit[:20]!r}: {advice}")
            self._factors[role] = _UNITS[role][unit.casefold()] if unit else 1.0
        self._last: tuple[object, ...] = ()

    def message(self, row: list[str], target: str, time: float | None) -> RangeMessage | None:
        """None unless the row has news. A cell that is no number is NaN, for the engine to count."""
        values = {
            role: math.nan
            if (value := attempt(self._parsers[role], row[at])) is None
            else value * self._factors[role]
            for role, at in self.columns.items()
            if row[at].casefold() not in MISSING
        }
        before, self._last = self._last, (target, time, values)
        if not values or before == self._last:
            return None
        return replace(RangeMessage(target, time=time), **values)
