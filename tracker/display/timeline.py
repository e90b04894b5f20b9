"""A finished run, solved once into a temporary database, from which any moment of it can be read."""

import collections
import heapq
import math
import sqlite3
from collections.abc import Iterator
from typing import Any, cast

import msgspec

from tracker.analysis.replay import Replay
from tracker.display.board import Board
from tracker.display.events import Event, EventStore
from tracker.display.presence import Seen
from tracker.engine.messages import messages_of
from tracker.engine.table import FixTable
from tracker.errors import InputError
from tracker.protocol import FIX_TOPIC, Json, encode
from tracker.timing import STEP, TRANSIT, UNIX_LAG, SourceClock, SteadyTime

_POINT = 0.2  # seconds between the points of a path
_STATUS = 10.0  # seconds between statuses in which nothing but the counts has changed
_MOST_GAPS = 500
_ROWS_AT_ONCE = 256
_SCHEMA = """
CREATE TABLE fixes (target, at REAL, seen BLOB);
CREATE TABLE points (target, at REAL, number, piece, time REAL, x REAL, y REAL, z REAL, floor);
CREATE TABLE statuses (at REAL, status BLOB, site);
CREATE TABLE sites (site BLOB);
"""
_INDEXES = """
CREATE INDEX of_target ON fixes (target, at);
CREATE INDEX of_all ON fixes (at);
CREATE INDEX paths ON points (target, at, number, piece, time, x, y, z, floor);
CREATE INDEX in_order ON statuses (at);
"""
_LAYOUT = ("zones", "moving_zones", "floors")
Span = tuple[float, float]
_encode_seen = msgspec.msgpack.Encoder().encode


class Path(msgspec.Struct):
    """A piece of a path ends where the target was not current, or changed floors."""

    points: int = 0
    piece: int = 0
    at: float = -math.inf
    until: float = -math.inf
    floor: str | None = None
    current: Span = -math.inf, -math.inf  # its newest unbroken run of fixes


class Timeline:
    """Each fix stands at its own time. Where that clock goes back, the timeline goes on from where it was."""

    def __init__(self, replay: Replay) -> None:
        self.database = sqlite3.connect("")
        self.database.executescript(_SCHEMA)
        self.events = EventStore()
        self.paths: dict[str, Path] = {}
        self.start = math.inf
        self.end = -math.inf
        self._replay = replay
        self._board = Board()
        self._current: list[Span] = []
        self._steady = SteadyTime()
        self._clocks: dict[str, SourceClock] = collections.defaultdict(SourceClock)  # of recorded targets
        self._clock = -math.inf  # on the timeline, of the newest entry that has been taken,
        self._engine_clock = -math.inf  # and the same on the engine's clock
        self._stamp_shift = 0.0
        self._status_at = -math.inf
        self._kept_at = -math.inf
        self._kept: object = None
        self._has_restarted = False
        self._is_open = False
        self._fixes: list[tuple[object, ...]] = []  # rows that wait to be written
        self._points: list[tuple[object, ...]] = []
        self._layout: tuple[Json | None, int | None] = None, None
        self._board.on_event = self._keep_event
        self._board.on_change = self._keep_fix
        replay.on_pause = self._advance
        replay.on_restart = self._restart
        for table in replay.unselected():
            self._note_table(table)
        replay.selection.refuse_nothing()
        if not self.paths:
            raise InputError("the files give no fixes to show")
        self._keep_status(self._engine_clock)
        self._write_rows()
        self.database.executescript(_INDEXES)
        gaps = _uncovered(
            [*self._current, *(path.current for path in self.paths.values())], self.start, self.end
        )
        self.gaps = sorted(heapq.nlargest(_MOST_GAPS, gaps, key=lambda gap: gap[1] - gap[0]))
        self.has_times_of_day = replay.has_times_of_day

    def _note_table(self, table: FixTable) -> None:
        replay = self._replay
        wanted = set(replay.wanted(table))
        shift = replay.engine.clock_ahead + self._steady.offset
        arrivals = table.records["now"].tolist()
        for index, fix in enumerate(messages_of(table)):
            if replay.selection.has_target(fix["target"]):
                self._clock = max(self._clock, arrivals[index] + shift)
                self._note(cast(Json, fix), arrivals[index] + shift, index in wanted)
        self._catch_up()
        if len(self._fixes) >= _ROWS_AT_ONCE:
            self._write_rows()

    def _catch_up(self) -> None:
        replay = self._replay
        self._engine_clock = replay.now
        self._clock = self._steady.advance(replay.now + replay.engine.clock_ahead)

    def _note(self, fix: Json, arrival: float, is_wanted: bool) -> None:
        replay = self._replay
        at = fix["time"] + self._steady.offset + replay.stamp_shift
        if "lost" in fix["flags"]:  # a file says so only at its next range, but it was due earlier
            at = arrival
        elif replay.is_recorded:
            at += self._offset_of(fix["target"], self._clock - at)
        if is_wanted and not self._is_open:
            self._open(at)
        if is_wanted:
            self.end = max(self.end, at, self._clock if replay.is_recorded else at)
        if is_wanted or not self._is_open:
            self._board.note_fix(fix, at, may_be_old=replay.skips_files)

    def _offset_of(self, target: str, lag: float) -> float:
        """Of a recorded target's clock. A fix on the machine's own may have been held up for long."""
        clock = self._clocks[target]
        clock.weigh(lag if clock.offset else lag - UNIX_LAG, lag, lag, TRANSIT, self._clock, 0.0)
        if clock.offset:
            clock.follow(lag, lag)
        return clock.offset

    def _open(self, at: float) -> None:
        """What came before the span is kept only as the state in which it left each target."""
        self.start, self._is_open = at, True
        self._keep_status(self._engine_clock)
        for seen in self._board.targets.values():
            self._keep_fix(FIX_TOPIC, seen.fix)

    def _advance(self) -> None:
        """To the next entry. The engine still stands as the last one left it."""
        replay = self._replay
        steady = self._steady
        stamp = replay.now + replay.engine.clock_ahead
        if stamp + steady.offset < steady.now - STEP:
            steady.start_again(stamp - STEP)
            self._tell_shift(steady.time_at(stamp))
        clock = steady.time_at(stamp)
        if replay.stamp_shift != self._stamp_shift:
            self._stamp_shift = replay.stamp_shift
            self._tell_shift(clock)
        if self._clock > -math.inf and self._is_status_due(clock):
            if replay.engine.diagnosis.is_due(self._engine_clock):
                replay.engine.diagnosis.review(self._engine_clock)
            silence = self._keep_status(self._engine_clock)["site"]["lost_after"] + STEP / 100
            if clock - self._clock > silence:
                self._keep_status(self._engine_clock + silence)
        if self._has_restarted:
            self._has_restarted = False
            self._board.note_restart(clock, clock)
        self._catch_up()

    def _is_status_due(self, clock: float) -> bool:
        """Once a second while something is changing. A status costs as much as ten fixes."""
        if clock - self._status_at < 1.0:
            return False
        if (
            clock - self._status_at >= _STATUS
            or clock - self._clock > self._board.status["site"]["lost_after"]
        ):
            return True
        return self._replay.engine.diagnosis.has_news(self._engine_clock)

    def _tell_shift(self, at: float) -> None:
        shift = self._steady.offset + self._stamp_shift
        self._board.tell(at, f"the clock went back, so times are shown {shift:.1f} s late", "tracker")

    def _restart(self) -> None:
        self._has_restarted = self._clock > -math.inf

    def _keep_status(self, engine_clock: float) -> Json:
        status: Json = self._replay.engine.status(engine_clock) | {"started": 0.0}
        self._status_at = at = self._clock + engine_clock - self._engine_clock
        self._board.note_status(status, at)
        layout = {key: status["site"][key] for key in _LAYOUT if key in status["site"]}
        state = [(each["state"], each["position"]) for each in status["sensors"].values()], layout
        if (
            self._is_open
            and at <= self.end + UNIX_LAG + status["site"]["lost_after"]
            and (state != self._kept or at - self._kept_at >= _STATUS)
        ):
            if layout != self._layout[0]:
                self._layout = layout, self._insert("sites", encode(layout))
            rest = {key: value for key, value in status["site"].items() if key not in layout}
            self._insert("statuses", at, encode(status | {"site": rest}), self._layout[1])
            self._kept, self._kept_at = state, at
        return status

    def _keep_event(self, event: Event) -> None:
        if event.time >= self.start:
            self.events.add(event)

    def _keep_fix(self, kind: bytes, fix: Json) -> None:
        if kind != FIX_TOPIC or not self._is_open:
            return
        name = fix["target"]
        seen = self._board.targets[name]
        path = self.paths.get(name) or self.paths.setdefault(name, Path())
        self._fixes.append((name, seen.at, _encode_seen(seen)))
        since, until = path.current
        if seen.is_lost or seen.at > until:
            self._current.append((since, min(until, seen.at)))
            since, path.piece = seen.at, path.piece + 1
        path.current = since, seen.at if seen.is_lost else seen.until
        if seen.placed_at == seen.at:
            self._extend(path, seen)

    def _extend(self, path: Path, seen: Seen) -> None:
        path.piece += seen.floor != path.floor or seen.at > path.until
        path.until, path.floor = seen.until, seen.floor
        if seen.at - path.at >= _POINT:
            estimate = seen.fix.get("track", seen.fix)
            x, y, z = [*estimate["position"], None][:3]
            where = estimate["time"], x, y, z, seen.floor
            self._points.append((seen.fix["target"], seen.at, path.points, path.piece, *where))
            path.points += 1
            path.at = seen.at

    def _write_rows(self) -> None:
        self.database.executemany("INSERT INTO fixes VALUES (?,?,?)", self._fixes)
        self.database.executemany("INSERT INTO points VALUES (?,?,?,?,?,?,?,?,?)", self._points)
        self._fixes.clear()
        self._points.clear()

    def _insert(self, table: str, *row: Any) -> int | None:
        return self.database.execute(
            f"INSERT INTO {table} VALUES ({','.join('?' * len(row))})", row
        ).lastrowid


def _uncovered(spans: list[Span], start: float, end: float) -> Iterator[Span]:
    for since, until in (*sorted(span for span in spans if span[0] < span[1]), (end, end)):
        if start < min(since, end):
            yield start, min(since, end)
        start = max(start, until)
