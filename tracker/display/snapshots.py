"""What one browser is sent: everything that has changed since it last asked."""

import math

import msgspec

from tracker.display.board import Board
from tracker.display.events import EventStore, Filter
from tracker.display.presence import Seen, shown
from tracker.protocol import Json
from tracker.service import clock


class Ask(msgspec.Struct):
    selected: str | None = None
    walker: str | None = None  # the target whose route is being tapped
    events: Filter = Filter()
    at: float | None = None  # in a playback,
    step: int = 0  # and to the next fix from there, or the one before


class Snapshots:
    def __init__(self, board: Board, events: EventStore) -> None:
        self._board, self._events = board, events
        self._version, self._generation, self._status_at = 0, -1, -math.inf
        self._listed: object = None

    def next(self, ask: Ask) -> Json:
        board, now = self._board, clock.now()
        changed = (name for name, version in board.versions.items() if version > self._version)
        snapshot: Json = {
            "state": board.state,
            "now": now,
            "clock_ahead": clock.correction(),
            "targets": [
                brief(board.targets[name], now, board.truths.get(name, [{}])[-1].get("position"))
                for name in changed
            ],
        }
        if self._listed != (listed := (self._events.count, ask.events)):
            snapshot |= self._events.around(math.inf, ask.events)
        if self._generation != board.generation:
            snapshot["known"] = list(board.targets)
        if self._status_at != board.status_at:
            snapshot["status"] = board.status
        if (seen := board.targets.get(ask.selected or "")) is not None:
            snapshot["selected"] = detail(seen, board.error(seen.fix))
        if (seen := board.targets.get(ask.walker or "")) is not None and seen.status_at(now) not in (
            "lost",
            "stale",
        ):
            newest = seen.fix.get("track", seen.fix)["time"]
            snapshot["walker"] = {"target": ask.walker, "time": newest + now - seen.at}
        self._version, self._generation, self._status_at = board.version, board.generation, board.status_at
        self._listed = listed
        return snapshot


def brief(seen: Seen, time: float, truth: list[float] | None = None) -> list[object]:
    """In the order in which model.js unpacks it."""
    fix, status = seen.fix, seen.status_at(time)
    track = fix.get("track", {})
    return [
        fix["target"],
        status,
        seen.place,
        None if status == "stale" else shown(fix).get("covariance"),
        track.get("position"),
        truth,
        fix.get("zones", []),
        track.get("yaw"),
        seen.floor,
        seen.placed_at,
        seen.trail_seconds,
        seen.at,
        fix.get("label"),
        fix.get("around"),
    ]


def detail(seen: Seen, error: float | None) -> Json:
    return seen.fix | {"at": seen.at, "error": error}
