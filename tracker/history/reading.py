"""Questions to a history. Each costs about the same however long the history is."""

import math
import sqlite3
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgspec

from tracker.errors import InputError
from tracker.history.schema import IS_MARKED
from tracker.history.thinning import Row
from tracker.protocol import Json

Span = tuple[float, float]
ALWAYS: Span = -math.inf, math.inf
_NEXT_TIME = "SELECT time FROM fixes WHERE target = ?1 AND time >= instant ORDER BY time LIMIT 1"
# The first row at or after each of some evenly spaced instants, with the instant.
_AT_INSTANTS = f"""
WITH RECURSIVE steps (number) AS (SELECT 0 UNION ALL SELECT number + 1 FROM steps WHERE number + 1 < ?4),
    instants (instant) AS (SELECT ?2 + number * ?3 FROM steps)
SELECT instant, fixes.* FROM instants CROSS JOIN fixes ON target = ?1 AND time = ({_NEXT_TIME})
"""
_VISITS = """
SELECT target, zone, began, ended,
    max(min(coalesce(ended, time, began), :until) - max(began, :since), 0.0), floor
FROM visits LEFT JOIN targets USING (target)
WHERE began <= :until AND coalesce(ended, time, began) >= :since
"""


class Visit(NamedTuple):
    target: str
    zone: str
    began: float
    ended: float | None  # None while it lasts
    seconds: float  # of it that lie in the span that was asked for, up to its target's last fix
    floor: str | None  # at its beginning


class History:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def rows(self, query: str, *values: object) -> list[Any]:
        return list(self._each(query, values))

    def _each(self, query: str, values: Sequence[object] | Json) -> Iterator[Any]:
        try:
            yield from self._database.execute(query, values)
        except sqlite3.Error as error:
            raise InputError(f"cannot read the history: {error}") from None

    @property
    def labels(self) -> dict[str, str | None]:
        """Of all its targets."""
        return dict(self.rows("SELECT target, label FROM targets ORDER BY target"))

    def span(self, target: str | None = None, within: Span = ALWAYS) -> Span | None:
        """From the first row to the last."""
        own = [target] * (target is not None)
        query = "SELECT time FROM fixes WHERE time BETWEEN ? AND ?" + " AND target = ?" * len(own)
        first, last = (
            self.rows(f"{query} ORDER BY time {way} LIMIT 1", *within, *own) for way in ("ASC", "DESC")
        )
        return (first[0][0], last[0][0]) if first else None

    def layout_at(self, time: float) -> Json:
        """The `site` and the `sensors` of a status, as far as they say where things are."""
        found = self.rows("SELECT site FROM sites WHERE time <= ? ORDER BY time DESC LIMIT 1", time)
        found = found or self.rows("SELECT site FROM sites ORDER BY time LIMIT 1")
        return dict(msgspec.json.decode(found[0][0])) if found else {"site": {}, "sensors": {}}

    def around(self, target: str, time: float) -> tuple[Row | None, Row | None]:
        """Its last row up to this time, and the next."""
        before, after = (
            self.rows(f"SELECT * FROM fixes WHERE target = ? AND time {side} LIMIT 1", target, time)
            for side in ("<= ? ORDER BY time DESC", "> ? ORDER BY time")
        )
        return Row(*before[0]) if before else None, Row(*after[0]) if after else None

    def next_time(
        self, table: str, column: str, time: float, is_later: bool, target: str | None
    ) -> float | None:
        """Of the next row in that direction, of this target or of any."""
        own = [target] * (target is not None)
        pick, side = ("min", ">") if is_later else ("max", "<")
        query = f"SELECT {pick}({column}) FROM {table} WHERE {column} {side} ?" + " AND target = ?" * len(own)
        found: float | None = self.rows(query, time, *own)[0][0]
        return found

    def data_at(self, target: str, time: float) -> Json:
        keys = self.rows("SELECT key FROM targets, json_each(data) WHERE target = ?", target)
        query = "SELECT key, value FROM data WHERE target = ? AND key = ? AND time <= ?"
        query += " ORDER BY time DESC LIMIT 1"
        found = (row for (key,) in keys for row in self.rows(query, target, key, time))
        return {key: value for key, value in found if value is not None}

    def newest(self, target: str, span: Span, most: int) -> list[Row]:
        """The last rows in the span that have a place."""
        query = "SELECT * FROM fixes WHERE target = ? AND time BETWEEN ? AND ? ORDER BY time DESC LIMIT ?"
        return _placed(self.rows(query, target, *span, most)[::-1])

    def path(self, target: str, span: Span, most: int) -> tuple[list[Row], bool]:
        """The rows that have a place, and whether they are only some, evenly spaced in time."""
        query = "SELECT * FROM fixes WHERE target = ? AND time BETWEEN ? AND ? ORDER BY time LIMIT ?"
        if len(rows := self.rows(query, target, *span, most + 1)) <= most:
            return _placed(rows), False
        first, last = self.span(target, span) or span
        step = (last - first) / (most - 1)
        sampled: list[Row] = []
        for instant, *fields in self.rows(_AT_INSTANTS, target, first, step, most):
            row = Row(*fields)
            if row.time <= last and not (sampled and sampled[-1].time == row.time):
                is_joined = bool(sampled) and row.time - (row.seconds or 0.0) <= instant
                sampled.append(row._replace(seconds=row.time - sampled[-1].time if is_joined else None))
        return _placed(sampled), True

    def stays(self, target: str, span: Span, count: int) -> Iterator[tuple[Row, float]]:
        """Where it was at this many evenly spaced instants, each with the seconds that it stands for."""
        if (whole := self.span(target)) is None:
            return
        first = max(span[0], whole[0])
        step = (min(span[1], whole[1]) - first) / count
        for instant, *fields in (
            self.rows(_AT_INSTANTS, target, first + step / 2, step, count) if step > 0 else ()
        ):
            row = Row(*fields)
            if row.x is not None and row.seconds is not None and row.time - row.seconds <= instant:
                yield row, step

    def marks(self, target: str, span: Span, apart: float) -> Iterator[Row]:
        """Rows with doubtful fixes or exclusions, at least this many seconds apart."""
        query = f"SELECT * FROM fixes INDEXED BY marked_fixes WHERE target = ? AND {IS_MARKED}"
        query += " AND time BETWEEN ? AND ? ORDER BY time LIMIT 1"
        since = span[0]
        while found := self.rows(query, target, since, span[1]):
            yield (row := Row(*found[0]))
            since = math.nextafter(row.time + apart, math.inf)

    def visits(self, span: Span, target: str | None = None, zone: str | None = None) -> Iterator[Visit]:
        """Those that reach into the span, in the order of their beginnings."""
        chosen = {key: value for key, value in (("target", target), ("zone", zone)) if value is not None}
        query = _VISITS + "".join(f" AND {key} = :{key}" for key in chosen) + " ORDER BY began"
        return (Visit(*row) for row in self._each(query, chosen | {"since": span[0], "until": span[1]}))


def _placed(rows: Sequence[Sequence[Any]]) -> list[Row]:
    """The path breaks where a row is left out."""
    placed = []
    is_joined = True
    for row in map(Row._make, rows):
        if row.x is not None:
            placed.append(row if is_joined else row._replace(seconds=None))
        is_joined = row.x is not None
    return placed
