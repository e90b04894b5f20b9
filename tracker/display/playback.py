"""Any moment of a finished run, in the form of the live map's snapshots."""

import math
from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np

from tracker.analysis.truth import Truth
from tracker.display.presence import Seen, error_of
from tracker.display.snapshots import Ask, brief, detail
from tracker.display.timeline import Timeline
from tracker.protocol import Json
from tracker.site.model import Site

_TRAIL_POINTS, _LONGEST_TRAIL = 4000, 100  # of all trails together, and of one
_PATH_POINTS = 5000
_decode_seen = msgspec.msgpack.Decoder(Seen).decode


class Playback:
    def __init__(
        self, timeline: Timeline, truth: Truth | None = None, mapped_sites: Iterable[Site] = ()
    ) -> None:
        self.mapped_sites = list(mapped_sites)
        self._timeline, self._truth, self._names = timeline, truth, list(timeline.paths)
        self.start, self.end = timeline.start, timeline.end
        if truth is not None:
            points = self._rows("SELECT target, time FROM points WHERE number % 100 = 0")
            truth.of([name for name, _ in points], np.array([time for _, time in points]))  # or it is refused

    def targets_at(self, time: float) -> dict[str, Seen]:
        query = "SELECT seen FROM fixes WHERE target = ? AND at <= ? ORDER BY at DESC, rowid DESC LIMIT 1"
        return {name: _decode_seen(seen) for name in self._names for (seen,) in self._rows(query, name, time)}

    def status_at(self, time: float) -> Json:
        query = "SELECT status, sites.site FROM statuses JOIN sites ON sites.rowid = statuses.site"
        found = self._rows(f"{query} WHERE at <= ? ORDER BY at DESC, statuses.rowid DESC LIMIT 1", time)
        status, layout = map(msgspec.msgpack.decode, (found or self._rows(f"{query} ORDER BY at LIMIT 1"))[0])
        return dict(status, site=status["site"] | layout)

    def snapshot(self, ask: Ask, before: Ask | None) -> Json:
        """What has not changed since the same browser's last question is left out."""
        timeline, time = self._timeline, self._moment(ask)
        snapshot: Json = {
            "state": "playback",
            "now": time,
            "span": [self.start, self.end],
            "targets": [],
        }
        if before is None:
            snapshot |= {"gaps": timeline.gaps, "has_times_of_day": timeline.has_times_of_day}
        elif ask == before:
            return snapshot | {"is_same": True}
        targets = self.targets_at(time)
        if before is None or ask.selected != before.selected:
            snapshot["path"] = self._path(ask.selected)
        if (seen := targets.get(ask.selected or "")) is not None:
            snapshot["selected"] = detail(seen, self._error(seen.fix))
        length = min(max(_TRAIL_POINTS // max(len(targets), 1), 2), _LONGEST_TRAIL)
        query = "SELECT piece, floor, x, y, z FROM points WHERE target = ? AND at BETWEEN ? AND ?"
        query += " ORDER BY at DESC LIMIT ?"
        return (
            snapshot
            | timeline.events.around(time, ask.events)
            | {
                "targets": [brief(seen, time) for seen in targets.values()],
                "trails": {
                    name: self._rows(query, name, time - seen.trail_seconds, time, length)[::-1]
                    for name, seen in targets.items()
                },
                "known": list(targets),
                "status": self.status_at(time),
            }
        )

    def _moment(self, ask: Ask) -> float:
        time = self.start if ask.at is None else ask.at
        if ask.step:
            pick, side = ("min", ">") if ask.step > 0 else ("max", "<")
            own = [ask.selected] * (ask.selected in self._timeline.paths)
            query = f"SELECT {pick}(at) FROM fixes WHERE at {side} ?" + " AND target = ?" * len(own)
            ((found,),) = self._rows(query, time, *own)
            time = time if found is None else found
        return min(max(time, self.start), self.end)

    def _path(self, name: str | None) -> Json | None:
        if name is None or (path := self._timeline.paths.get(name)) is None:
            return None
        query = (
            "SELECT time, piece, floor, x, y, z FROM points WHERE target = ? AND number % ? = 0 ORDER BY at"
        )
        rows = self._rows(query, name, path.points // _PATH_POINTS + 1)
        truths = self._true(name, [row[0] for row in rows])
        return {
            "target": name,
            "track": [row[1:] for row in rows],
            "truth": [true and [*row[1:3], *true] for row, true in zip(rows, truths, strict=True)],
        }

    def _error(self, fix: Json) -> float | None:
        (true,) = self._true(fix["target"], [fix["time"]])
        return error_of(fix, true)

    def _true(self, name: str, times: list[float]) -> list[list[float] | None]:
        if self._truth is None:
            return [None] * len(times)
        places = self._truth.at(self._names, np.full(len(times), self._names.index(name)), np.array(times))
        return [None if math.isnan(place[0]) else place for place in places.tolist()]

    def _rows(self, query: str, *values: object) -> list[Any]:
        return self._timeline.database.execute(query, values).fetchall()
