"""A finished run, held in a temporary database so that the map can show any moment of it."""

import math
import sqlite3
from typing import Any

import msgspec

from tracker.analysis.replay import Replay
from tracker.display.board import Board
from tracker.display.snapshots import brief
from tracker.errors import InputError
from tracker.protocol import Json, encode
from tracker.site.crossings import Crossings

_FRAME = 0.08  # seconds: the page shows no more of one target than this
_EVENTS = 30


class Playback:
    def __init__(self, replay: Replay) -> None:
        self._database = sqlite3.connect("")
        self._database.execute("CREATE TABLE frames (kind TEXT, name TEXT, time REAL, content BLOB)")
        self._replay, self._board, self._told = replay, Board(), 0
        self.start, self.end = math.inf, -math.inf
        kept: dict[str, tuple[float, object]] = {}
        crossings, replay.on_review = Crossings(), self._keep_status
        for fix in replay:
            time, name = self._time, fix["target"]
            if time < self.start:
                self._keep_status()
            self.start, self.end = min(self.start, time), max(self.end, time)
            self._board.note("fix/", dict(fix))
            for event in crossings.events(fix):
                self._board.note("zone/", dict(event))
            state = fix["status"], fix.get("zones")
            if name not in kept or abs(time - kept[name][0]) > _FRAME or state != kept[name][1]:
                kept[name] = time, state
                self._keep("fix", name, [fix, self._board.targets[name].last_seen])
            for told in self._board.events_after(self._told) if self._board.events else ():
                self._told = told.number
                self._keep("event", "", [told.number, time, told.text])
        if not kept:
            raise InputError("the files give no fixes to show")
        self._targets = list(kept)
        self._database.execute("CREATE INDEX by_time ON frames (kind, name, time)")

    def at(self, time: float | None, selected: str | None) -> Json:
        """A snapshot as the live map's, but whole."""
        time = self.start if time is None else min(max(time, self.start), self.end)
        frames = {name: found[0] for name in self._targets if (found := self._until("fix", name, time))}
        return {
            "state": "playback",
            "span": [self.start, self.end],
            "targets": [brief(*frame) for frame in frames.values()],
            "known": list(frames),
            "events": self._until("event", "", time, _EVENTS)[::-1],
            "status": self._until("status", "", time)[0],
            **({"selected": frames[selected][0]} if selected in frames else {}),
        }

    @property
    def _time(self) -> float:
        return self._replay.arrival or self._replay.now

    def _keep_status(self) -> None:
        status = self._replay.engine.status(self._replay.now) | {"started": 0.0}
        self._board.note("status/", status)
        self._keep("status", "", status)

    def _keep(self, kind: str, name: str, content: object) -> None:
        self._database.execute(
            "INSERT INTO frames VALUES (?, ?, ?, ?)", (kind, name, self._time, encode(content))
        )

    def _until(self, kind: str, name: str, time: float, count: int = 1) -> list[Any]:
        query = (
            "SELECT content FROM frames WHERE kind = ? AND name = ? AND time <= ? ORDER BY time"
            " DESC, rowid DESC LIMIT ?"
        )
        rows = self._database.execute(query, (kind, name, time, count))
        return [msgspec.msgpack.decode(content) for (content,) in rows]
