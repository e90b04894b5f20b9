"""What has happened, in words, and a store of it that can be searched."""

import sqlite3
from typing import NamedTuple

import msgspec

from tracker.protocol import Json

ROUTINE = "exclusion"  # the kind that is shown only on request
_LISTED = 100  # on each side of a moment
_SCHEMA = """
CREATE TABLE events (number INTEGER, time REAL, text, kind, target, zone, is_routine);
CREATE INDEX by_importance ON events (is_routine, time);
CREATE INDEX by_kind ON events (kind, time);
CREATE INDEX by_target ON events (target, is_routine, time);
CREATE INDEX by_zone ON events (zone, time);
"""


class Event(NamedTuple):
    number: int
    time: float
    text: str
    kind: str  # zone, presence, sensor, tracker or exclusion
    target: str | None = None
    zone: str | None = None


class Filter(msgspec.Struct, frozen=True):
    kind: str | None = None
    target: str | None = None
    zone: str | None = None


class EventStore:
    """With `most`, it keeps that many routine events and that many others."""

    def __init__(self, most: int | None = None) -> None:
        self._database, self._most, self.count = sqlite3.connect(""), most, 0
        self._database.executescript(_SCHEMA)

    def add(self, event: Event) -> None:
        self._database.execute(
            "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?)", (*event, event.kind == ROUTINE)
        )
        self.count += 1
        for is_routine in (False, True) if self._most and self.count % 1000 == 0 else ():
            older = "SELECT rowid FROM events WHERE is_routine = ? ORDER BY time DESC LIMIT -1 OFFSET ?"
            self._database.execute(f"DELETE FROM events WHERE rowid IN ({older})", (is_routine, self._most))
            self._database.commit()

    def around(self, time: float, wanted: Filter) -> Json:
        """Those that are nearest before and after a moment, oldest first, and whether there are others."""
        tests = {key: value for key, value in msgspec.structs.asdict(wanted).items() if value is not None}
        tests["is_routine"] = wanted.kind == ROUTINE
        query = f"SELECT * FROM events WHERE {' AND '.join(f'{key} = ?' for key in tests)} AND time"
        before, after = (
            self._database.execute(
                f"{query} {sign} ? ORDER BY time {order}, rowid {order} LIMIT ?",
                (*tests.values(), time, _LISTED + 1),
            ).fetchall()
            for sign, order in (("<=", "DESC"), (">", "ASC"))
        )
        return {
            "events": [row[:-1] for row in (*before[:_LISTED][::-1], *after[:_LISTED])],
            "has_more_events": max(len(before), len(after)) > _LISTED,
        }
