"""A finished run, solved once into a temporary database, from which any moment of it can be read."""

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
from tracker.engine.rounds.timeline import CLOCK_STEP
from tracker.errors import InputError
from tracker.protocol import FIX_TOPIC, Json, encode
from tracker.site.model import LEAST_SILENCE

_POINT = 0.2  # seconds between the points of a path
_STATUS = 10.0  # seconds between statuses in which nothing but the counts has changed
_OWN_CLOCK = 60.0  # seconds: a recorded fix that is further from its arrival is on a device's clock
_MOST_GAPS = 500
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
        self.database, self.events = sqlite3.connect(""), EventStore()
        self.database.executescript(_SCHEMA)
        self.paths: dict[str, Path] = {}
        self.start, self.end = math.inf, -math.inf
        self._replay, self._board, self._current = replay, Board(), list[Span]()
        self._clock = self._engine_clock = self._status_at = self._kept_at = -math.inf
        self._shift, self._has_restarted, self._is_open = 0.0, False, False
        self._kept: object = None
        self._layout: tuple[Json | None, int | None] = None, None
        self._board.on_event, self._board.on_change = self._keep_event, self._keep_fix
        replay.on_message, replay.on_restart = lambda *_: self._advance(), self._restart
        for fix in replay.unselected():
            if replay.selection.has_target(fix["target"]):
                self._note(cast(Json, fix), replay.is_wanted(fix))
        replay.selection.refuse_nothing()
        if not self.paths:
            raise InputError("the files give no fixes to show")
        self._keep_status(self._engine_clock)
        self.database.executescript(_INDEXES)
        gaps = _uncovered(
            [*self._current, *(path.current for path in self.paths.values())], self.start, self.end
        )
        self.gaps = sorted(heapq.nlargest(_MOST_GAPS, gaps, key=lambda gap: gap[1] - gap[0]))
        self.has_times_of_day = replay.has_times_of_day

    def _note(self, fix: Json, is_wanted: bool) -> None:
        replay, board = self._replay, self._board
        self._advance()
        at, before = fix["time"] + self._shift, board.targets.get(fix["target"])
        if replay.arrival is not None and abs(at - self._clock) > max(_OWN_CLOCK, self._patience(fix)):
            at = self._clock
        if "lost" in fix["flags"]:  # a file says so only at its next range
            at = min(self._clock, (before.at if before else at) + self._patience(fix))
        if is_wanted and not self._is_open:
            self._open(at)
        if is_wanted:
            self.end = max(self.end, at, at if replay.arrival is None else self._clock)
        if is_wanted or not self._is_open:
            board.note_fix(fix, at, may_be_old=replay.skips_files)

    def _patience(self, fix: Json) -> float:
        targets = self._replay.engine.targets
        target = targets.remembered(fix["target"])
        return (targets.site.lost_after or LEAST_SILENCE) if target is None else targets.silence_limit(target)

    def _open(self, at: float) -> None:
        """What came before the span is kept only as the state in which it left each target."""
        self.start, self._is_open = at, True
        self._keep_status(self._engine_clock)
        for seen in self._board.targets.values():
            self._keep_fix(FIX_TOPIC, seen.fix)

    def _advance(self) -> None:
        """It is called before each message, so the engine still stands as the last one left it."""
        replay = self._replay
        clock = (replay.now if replay.arrival is None else replay.arrival) + self._shift
        if clock < self._clock - CLOCK_STEP:
            self._shift, clock = self._shift + self._clock + CLOCK_STEP - clock, self._clock + CLOCK_STEP
            self._board.tell(
                clock, f"the clock went back, so times are shown {self._shift:.1f} s late", "tracker"
            )
        if clock - self._status_at >= 1.0 and self._clock > -math.inf:
            silence = self._keep_status(self._engine_clock)["site"]["lost_after"] + CLOCK_STEP / 100
            if clock - self._clock > silence:
                self._keep_status(self._engine_clock + silence)
        if self._has_restarted:
            self._has_restarted = False
            self._board.note_restart(clock, clock)
        self._clock, self._engine_clock = max(clock, self._clock), replay.now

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
            and at <= self.end + _OWN_CLOCK + status["site"]["lost_after"]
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
        seen, path = self._board.targets[name], self.paths.get(name) or self.paths.setdefault(name, Path())
        self._insert("fixes", name, seen.at, msgspec.msgpack.encode(seen))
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
            self._insert(
                "points",
                seen.fix["target"],
                seen.at,
                path.points,
                path.piece,
                estimate["time"],
                x,
                y,
                z,
                seen.floor,
            )
            path.points, path.at = path.points + 1, seen.at

    def _insert(self, table: str, *row: Any) -> int | None:
        return self.database.execute(
            f"INSERT INTO {table} VALUES ({','.join('?' * len(row))})", row
        ).lastrowid


def _uncovered(spans: list[Span], start: float, end: float) -> Iterator[Span]:
    for since, until in (*sorted(span for span in spans if span[0] < span[1]), (end, end)):
        if start < min(since, end):
            yield start, min(since, end)
        start = max(start, until)
