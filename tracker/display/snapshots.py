"""What one browser is sent: everything that has changed since it last asked."""

import math

from tracker.display.board import Board, shown
from tracker.protocol import Json


class Snapshots:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._version = self._event = 0
        self._generation, self._status_at = -1, -math.inf

    def next(self, selected: str | None) -> Json:
        board = self._board
        snapshot: Json = {
            "state": board.state,
            "targets": [
                brief(entry.fix, entry.last_seen, board.truths.get(name, [{}])[-1].get("position"))
                for name, entry in board.targets.items()
                if entry.version > self._version
            ],
            "events": board.events_after(self._event),
        }
        if self._generation != board.generation:
            snapshot["known"] = list(board.targets)
        if self._status_at != board.status_at:
            snapshot["status"] = board.status
        if selected in board.targets:
            fix = board.targets[selected].fix
            snapshot["selected"] = fix | {"error": board.error(fix)}
        self._version, self._generation, self._status_at = board.version, board.generation, board.status_at
        self._event = board.events[-1].number if board.events else 0
        return snapshot


def brief(fix: Json, last_seen: list[float] | None, truth: list[float] | None = None) -> list[object]:
    """Id, horizontal status, position, covariance, track's position, truth, zones, yaw and floor."""
    status = "lost" if "lost" in fix["flags"] else fix.get("horizontal_status", fix["status"])
    if status == "none" and "yaw" in fix.get("track", {}):  # a body goes on by its motion
        status = fix["track"]["horizontal_status"]
    track = fix.get("track", {}).get("position")
    return [
        fix["target"],
        status,
        last_seen,
        shown(fix).get("covariance"),
        track,
        truth,
        fix.get("zones", []),
        fix.get("track", {}).get("yaw"),
        fix.get("floor"),
    ]
