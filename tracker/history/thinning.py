"""Which of a target's fixes become rows. Its newest always is one, until a later one stands for it too."""

import math
from typing import NamedTuple

from tracker.protocol import Fields

LONGEST = 60.0  # seconds between two rows of a standing target
_MOVING = 2.0  # standard deviations of its speed


class Row(NamedTuple):
    """Of the table `fixes`."""

    time: float
    target: str
    x: float | None
    y: float | None
    z: float | None
    floor: str | None
    radius: float | None
    status: str
    seconds: float | None  # since the row before, if the target was followed all that time
    doubtful: int  # fixes in that time that were not good in x and y,
    excluded: int  # and values that they left out as wrong
    stamp: float | None  # the time on the target's own clock, if that is another


class Path:
    """With a `spacing`, rows are that many seconds apart whether or not the target stands."""

    __slots__ = ("_doubtful", "_excluded", "_kept", "_spacing", "newest")

    def __init__(self, spacing: float | None) -> None:
        self._spacing = spacing
        self._kept: Row | None = None  # the last row that is there for good
        self.newest: Row | None = None  # and one after it that is not
        self._doubtful = self._excluded = 0

    def end(self) -> list[Row]:
        """Returns the rows that are now there for good, as `add` does."""
        rows = [] if self.newest is None else [self.newest]
        self._kept = self.newest = None
        self._doubtful = self._excluded = 0
        return rows

    def add(self, fix: Fields, date: float) -> list[Row]:
        track = fix.get("track", {})
        row = self._row(fix, track, date)
        kept = self._kept
        rows = []
        if kept is not None and self._spacing is not None:
            is_needed = row.time - kept.time >= self._spacing
        elif kept is not None and _stands(kept, row, track):
            is_needed = row.time - kept.time >= LONGEST
        else:
            is_needed = True
            if self.newest is not None:  # it shows how long the target stood
                rows.append(self._keep(self.newest))
                row = self._row(fix, track, date)
        if is_needed:
            return [*rows, self._keep(row)]
        self.newest = row
        self._doubtful = row.doubtful
        self._excluded = row.excluded
        return rows

    def _keep(self, row: Row) -> Row:
        self._kept = row
        self.newest = None
        self._doubtful = self._excluded = 0
        return row

    def _row(self, fix: Fields, track: Fields, date: float) -> Row:
        x, y, z = [*track.get("position", ()), None, None, None][:3]
        status = track.get("horizontal_status", fix["status"]) if track else "none"
        stamp = track.get("time", fix["time"])
        time = date + (stamp - fix["time"]) if date != fix["time"] else stamp
        before = self.newest or self._kept
        if before is not None and time <= before.time:  # a body has a fix for each of its tags
            time = math.nextafter(before.time, math.inf)
        return Row(
            time,
            fix["target"],
            x,
            y,
            z,
            fix.get("floor"),
            track.get("horizontal_radius", track.get("radius")),
            status,
            None if self._kept is None else time - self._kept.time,
            self._doubtful + (status != "good" or fix.get("horizontal_status") == "degraded"),
            self._excluded + (_outliers(fix) if "outlier_excluded" in fix["flags"] or "ranges" in fix else 0),
            None if date == fix["time"] else stamp,
        )


def _outliers(fix: Fields) -> int:
    """Leaks from other floors and missing readings are excluded too, but are no fault."""
    # Without a position, a leak cannot be told from a fault.
    judged = fix.get("residuals") or (() if "floor" in fix else fix.get("ranges", ()))
    ranges = sum(sensor in judged for sensor in fix.get("excluded", ()))
    return ranges + len(fix.get("excluded_angles", ()))


def _stands(kept: Row, row: Row, track: Fields) -> bool:
    if (kept.status, kept.floor) != (row.status, row.floor) or kept.x is None or kept.y is None:
        return False
    is_near = math.dist((kept.x, kept.y), track["position"][:2]) < track["horizontal_radius"]
    return is_near and math.hypot(*track["velocity"]) <= _MOVING * math.hypot(*track["velocity_sigma"])
