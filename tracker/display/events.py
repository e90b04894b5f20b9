"""What has happened, in words, and a store of it that can be searched."""

import sqlite3
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from tracker.protocol import Json

EXCLUSION = "exclusion"
DOUBT = "doubt"
# An event's level says when it is listed.
MAIN = 0
OF_RESTART = 1  # only if its kind, its target or its zone is asked for, since a restart is one event
ROUTINE = 2  # only if its kind is
LISTED = 100  # on each side of a moment
_SCHEMA = """
CREATE TABLE events (number INTEGER, time REAL, text, kind, target, zone, level);
CREATE INDEX by_importance ON events (level, time);
CREATE INDEX by_kind ON events (kind, time);
CREATE INDEX by_target ON events (target, level, time);
CREATE INDEX by_zone ON events (zone, time);
"""


class Event(NamedTuple):
    number: int
    time: float
    text: str
    kind: str  # zone, presence, sensor, tracker, exclusion or doubt
    target: str | None = None
    zone: str | None = None
    is_of_restart: bool = False

    @property
    def level(self) -> int:
        return ROUTINE if self.kind in (EXCLUSION, DOUBT) else OF_RESTART if self.is_of_restart else MAIN


class Filter(msgspec.Struct, frozen=True):
    kind: str | None = None
    target: str | None = None
    zone: str | None = None

    @property
    def level(self) -> int:
        """The highest that it lists."""
        return ROUTINE if self.kind else MAIN if self.target is self.zone is None else OF_RESTART


class EventStore:
    """With `most`, it keeps that many events of each level."""

    def __init__(self, most: int | None = None) -> None:
        self._database = sqlite3.connect("")
        self._database.executescript(_SCHEMA)
        self._most = most
        self.count = 0

    def add(self, event: Event) -> None:
        self._database.execute("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?)", (*event[:-1], event.level))
        self.count += 1
        for level in (MAIN, OF_RESTART, ROUTINE) if self._most and self.count % 1000 == 0 else ():
            older = "SELECT rowid FROM events WHERE level = ? ORDER BY time DESC LIMIT -1 OFFSET ?"
            self._database.execute(f"DELETE FROM events WHERE rowid IN ({older})", (level, self._most))
            self._database.commit()

    def around(self, time: float, wanted: Filter) -> Json:
        tests = {key: value for key, value in msgspec.structs.asdict(wanted).items() if value is not None}
        levels = ", ".join(map(str, range(wanted.level + 1)))
        query = "SELECT number, time, text, kind, target, zone FROM events WHERE "
        query += "".join(f"{key} = ? AND " for key in tests) + f"{'+' * bool(wanted.kind)}level IN ({levels})"
        before, after = (
            self._database.execute(
                f"{query} AND time {sign} ? ORDER BY time {order}, rowid {order} LIMIT ?",
                (*tests.values(), time, LISTED + 1),
            ).fetchall()
            for sign, order in (("<=", "DESC"), (">", "ASC"))
        )
        return listing(before, after)


def listing(before: Sequence[object], after: Sequence[object]) -> Json:
    """From the events on each side of a moment, nearest first. It lists the nearest, oldest first."""
    return {
        "events": [*before[:LISTED][::-1], *after[:LISTED]],
        "has_more_events": max(len(before), len(after)) > LISTED,
    }
