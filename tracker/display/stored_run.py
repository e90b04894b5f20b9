"""A history, with the same questions as a timeline. It is read as it is, and may still be growing."""

import functools
import heapq
from typing import Any

from tracker.display.events import LISTED, MAIN, Filter, listing
from tracker.display.presence import Seen, without_position
from tracker.history.reading import History, Span
from tracker.history.thinning import LONGEST, Row
from tracker.protocol import VERSION, Json
from tracker.site.layout import without_health

_CURRENT = 2.0  # seconds after the last row of a path
_SIGMAS = 2.448  # in a 95% radius
_PLACES_FOR_GAPS = 500
_ZONES = """
SELECT zone FROM (SELECT max(began), ended, zone FROM visits WHERE target = ?1 AND zone = ?2 AND began <= ?3)
WHERE zone IS NOT NULL AND (ended IS NULL OR ended > ?3)
"""


class StoredRun:
    has_times_of_day = False

    def __init__(self, history: History, targets: list[str], span: Span) -> None:
        self.history = history
        self.targets = targets
        self._span = span
        self._labels = history.labels
        self._is_whole = len(targets) == len(self._labels)
        self.start = max(span[0], (history.span() or span)[0])

    @property
    def end(self) -> float:
        return min(self._span[1], (self.history.span() or (self.start, self.start))[1])

    @functools.cached_property
    def gaps(self) -> list[Span]:
        """Those that are wide enough to be seen."""
        step = (self.end - self.start) / _PLACES_FOR_GAPS
        instants = (self.start + step * (number + 0.5) for number in range(_PLACES_FOR_GAPS))
        sides = {(self.next_fix(each, False, None), self.next_fix(each, True, None)) for each in instants}
        followed = "SELECT max(seconds) FROM fixes WHERE time BETWEEN ?2 AND ?2 + ?3 AND time - seconds <= ?1"
        return sorted(
            (max(before, self.start), min(after, self.end))
            for before, after in sides
            if before is not None and after is not None and after - before > _CURRENT
            if self.history.rows(followed, before, after, LONGEST)[0][0] is None
        )

    def seen_at(self, target: str, time: float) -> Seen | None:
        row, following = self.history.around(target, time)
        if row is None:
            return None
        fix = self._fix(row, time)
        until = following.time if following and following.seconds is not None else row.time + _CURRENT
        fix = fix if time <= until else without_position(fix, "lost")
        place = [each for each in (row.x, row.y, row.z) if each is not None]
        return Seen(fix, row.time, until, 0.0, place, row.time, row.floor)

    def status_at(self, time: float) -> Json:
        return without_health(self.history.layout_at(time))

    def events_around(self, time: float, wanted: Filter) -> Json:
        return listing(self._events(time, wanted, "<=", "DESC"), self._events(time, wanted, ">", "ASC"))

    def next_fix(self, time: float, is_later: bool, target: str | None) -> float | None:
        return self.history.next_time("fixes", "time", time, is_later, target)

    def _fix(self, row: Row, time: float) -> Json:
        """The history has only the track, so that stands for the position too."""
        position = [each for each in (row.x, row.y, row.z) if each is not None]
        variance = ((row.radius or 0.0) / _SIGMAS) ** 2
        axes = range(len(position))
        estimate = {
            "time": row.time,
            "position": position,
            "covariance": [[variance * (one == other < 2) for other in axes] for one in axes],
            "horizontal_radius": row.radius,
            "horizontal_status": row.status,
        }
        fix = {"v": VERSION, "target": row.target, "seq": 0, "status": row.status, "flags": [], **estimate}
        site = self.history.layout_at(time)["site"]
        names = site.get("zones", {}) | site.get("moving_zones", {})
        zones = [zone for zone in names if self.history.rows(_ZONES, row.target, zone, time)]
        data = self.history.data_at(row.target, time)
        rest = {
            "zones": zones,
            "floor": row.floor,
            "label": self._labels.get(row.target),
            "data": data or None,
        }
        return fix | {"track": estimate} | {key: value for key, value in rest.items() if value is not None}

    def _events(self, time: float, wanted: Filter, sign: str, order: str) -> list[tuple[object, ...]]:
        """Nearest first."""
        span = self.start, self.end
        found: list[tuple[Any, ...]] = []
        own = {key: value for key in ("target", "zone") if (value := getattr(wanted, key)) is not None}
        for column, verb, of_restart in (("began", "entered", "resumed"), ("ended", "left", "cut")):
            query = f"SELECT {column}, target, zone FROM visits"
            query += f" WHERE {column} BETWEEN ? AND ? AND {column} {sign} ?"
            query += "".join(f" AND {key} = ?" for key in own) + f" AND NOT {of_restart}" * (
                wanted.level == MAIN
            )
            values = [*span, time, *own.values()]
            if not (self._is_whole or wanted.target):
                query += f" AND target IN ({', '.join('?' * len(self.targets))})"
                values += self.targets
            rows = self.history.rows(f"{query} ORDER BY {column} {order} LIMIT {LISTED + 1}", *values)
            for at, target, zone in rows if wanted.kind in (None, "zone") else ():
                found.append(
                    (0, at, f"{self._labels.get(target) or target} {verb} {zone}", "zone", target, zone)
                )
        if wanted.kind in (None, "tracker") and not own:
            query = (
                f"SELECT started FROM runs WHERE rowid > 1 AND started BETWEEN ? AND ? AND started {sign} ?"
            )
            restarts = self.history.rows(query, *span, time)
            found += [(0, at, "the tracker restarted", "tracker", None, None) for (at,) in restarts]
        return heapq.nsmallest(LISTED + 1, found, key=lambda event: abs(event[1] - time))
