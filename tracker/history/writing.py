"""From fixes to a history's rows. They wait here until they are committed, and stay if that fails."""

import collections
import math
import sqlite3
import time

import msgspec

from tracker.history.thinning import Path, Row
from tracker.protocol import Fields, Json
from tracker.site.visits import Crossing, Sighting, Visits, whole_zones

_MOST_WAITING = 500_000  # fixes, beyond which only the visits go on being kept
_FORGOTTEN_AT_ONCE = 5000  # rows of each table
_ADD_FIX = f"INSERT OR REPLACE INTO fixes VALUES ({', '.join('?' * len(Row._fields))})"
_DROP_FIX = "DELETE FROM fixes WHERE target = ? AND time = ?"
_ADD_VALUE = "INSERT OR REPLACE INTO data VALUES (?, ?, ?, ?)"
_SET_TARGET = "INSERT OR REPLACE INTO targets VALUES (?, ?, ?, ?, ?, ?, ?)"
_BEGIN_VISIT = "INSERT INTO visits (target, zone, began, floor, resumed) VALUES (?, ?, ?, ?, ?)"
_END_VISIT = """
UPDATE visits SET ended = max(began, ?), cut = ? WHERE rowid =
    (SELECT max(rowid) FROM visits WHERE target = ? AND zone = ? AND began =
        (SELECT max(began) FROM visits WHERE target = ?3 AND zone = ?4))
"""
_FORGETTING = (
    "DELETE FROM fixes WHERE (target, time) IN (SELECT target, time FROM fixes WHERE time < ? LIMIT ?)",
    "DELETE FROM data WHERE (target, key, time) IN"
    " (SELECT target, key, time FROM data WHERE time < ? LIMIT ?)",
    "DELETE FROM visits WHERE rowid IN (SELECT rowid FROM visits WHERE ended < ? LIMIT ?)",
    "DELETE FROM targets WHERE rowid IN (SELECT rowid FROM targets WHERE time < ? AND seq IS NULL LIMIT ?)",
)
_LAYOUT = ("target_height", "bounds", "origin", "plan", "extent", "zones", "moving_zones", "floors", "bodies")

Statement = tuple[str, tuple[object, ...]]
Transaction = tuple[list[Statement], list[Row]]


class HistoryWriter:
    """It takes up the visits that the history has open. With a `spacing` it is for a playback, which keeps
    a row that often, even without a track."""

    def __init__(self, database: sqlite3.Connection, spacing: float | None = None) -> None:
        self._database = database
        self._spacing = spacing
        self._visits = Visits()
        self._paths: dict[str, Path] = {}
        self._provisional: dict[str, float] = {}  # the time of each row that a later one may replace
        self._changed: dict[str, tuple[Fields, float]] = {}  # each target's newest fix and its date
        self._data: dict[str, Json] = {}
        self._statements: list[Statement] = []
        self._rows: list[Row] = []
        self._waiting = collections.deque[Transaction]()
        self._waiting_rows = 0
        self.dropped = 0
        self._layout = self._newest("SELECT site FROM sites ORDER BY rowid DESC")
        self._started = self._newest("SELECT started FROM runs ORDER BY rowid DESC")
        for target, date, stamp, seq, zones in database.execute(
            "SELECT target, time, stamp, seq, zones FROM targets WHERE seq IS NOT NULL"
        ):
            self._visits.last[target] = Sighting(seq, stamp, date, whole_zones(msgspec.json.decode(zones)))
        self._suspended = set(self._visits.last)  # whose visits may stand as ended, though they may go on

    def note_fix(self, fix: Fields, date: float) -> None:
        target = fix["target"]
        if "lost" in fix["flags"]:
            is_stop = fix.get("at_stop")
            return self._end(target, self._visits.cut([target]) if is_stop else self._visits.lose(target))
        visits = self._visits
        if target in self._suspended:
            self._suspended.remove(target)
            self._set_ends(target, None)
        path = self._paths.get(target) or self._paths.setdefault(target, Path(self._spacing))
        is_kept = "track" in fix or self._spacing is not None
        if not (is_kept and visits.follows(target, fix["seq"], fix["time"])):
            self._keep(target, path.end())
        seen = Sighting(fix["seq"], fix["time"], date, whole_zones(fix.get("zones", ())))
        if crossings := visits.note(target, seen):
            self._note_crossings(crossings, fix.get("floor"))
        if is_kept and (rows := path.add(fix, date)):
            self._keep(target, rows)
        if "data" in fix or target in self._data:
            self._note_data(target, fix.get("data", {}), date)
        self._changed[target] = fix, date

    def has_had(self, fix: Fields) -> bool:
        last = self._visits.last.get(fix["target"])
        return last is not None and (last.seq, last.time) == (fix["seq"], fix["time"])

    def note_run(self, started: float, arrival: float = math.inf) -> None:
        """With each status of a live tracker and its `arrival`, or before the fixes of a recorded run."""
        has_restarted = self._started not in (None, started)
        self.cut(self._visits.note_status(has_restarted, arrival))
        if started != self._started:
            self._started = started
            self._statements.append(("INSERT INTO runs VALUES (?, ?)", (started, arrival < math.inf)))

    def note_site(self, status: Fields, date: float) -> None:
        sensors = {
            name: {key: each[key] for key in ("position", "facing", "tilt") if key in each}
            for name, each in status["sensors"].items()
            if "carried" not in each
        }
        site = {key: status["site"][key] for key in _LAYOUT if key in status["site"]}
        layout = _text({"site": site, "sensors": sensors})
        if layout != self._layout:
            self._layout = layout
            self._statements.append(("INSERT INTO sites VALUES (?, ?)", (date, layout)))

    @property
    def followed(self) -> list[str]:
        return list(self._visits.last)

    def cut(self, targets: list[str]) -> None:
        """The tracker that followed these has gone."""
        for target in targets:
            self._end(target, self._visits.cut([target]))

    def suspend(self) -> None:
        """The tracker is silent. The visits end at their last fixes, unless it turns out to have gone on."""
        for target, last in self._visits.last.items():
            self._suspended.add(target)
            self._set_ends(target, last.date)

    def commit(self, seconds: float = math.inf) -> None:
        """For about this long at most. Raises sqlite3.Error, and then has lost nothing."""
        self._gather()
        until = time.monotonic() + seconds
        while self._waiting and time.monotonic() < until:
            statements, rows = self._waiting[0]
            with self._database:
                for statement in statements:
                    self._database.execute(*statement)
                self._database.executemany(_ADD_FIX, rows)
            self._waiting.popleft()
            self._waiting_rows -= len(rows)

    def forget(self, before: float) -> bool:
        """Some of what is older. Returns whether there is more."""
        with self._database:
            counts = [
                self._database.execute(each, (before, _FORGOTTEN_AT_ONCE)).rowcount for each in _FORGETTING
            ]
        return max(counts) == _FORGOTTEN_AT_ONCE

    def _newest(self, query: str) -> object:
        return (self._database.execute(f"{query} LIMIT 1").fetchone() or [None])[0]

    def _end(self, target: str, crossings: list[Crossing]) -> None:
        self._note_crossings(crossings, None)
        self._suspended.discard(target)
        self._data.pop(target, None)
        if (path := self._paths.pop(target, None)) is not None:
            self._keep(target, path.end())
        if target not in self._changed:
            self._statements.append(
                ("UPDATE targets SET seq = NULL, zones = '[]' WHERE target = ?", (target,))
            )

    def _set_ends(self, target: str, date: float | None) -> None:
        for zone, _ in self._visits.last[target].places:
            self._statements.append((_END_VISIT, (date, date is not None, target, zone)))

    def _note_crossings(self, crossings: list[Crossing], floor: str | None) -> None:
        for event, date, is_of_restart in crossings:
            visit = event["target"], event["zone"]
            if event["event"] == "enter":
                self._statements.append((_BEGIN_VISIT, (*visit, date, floor, is_of_restart)))
            else:
                self._statements.append((_END_VISIT, (date, is_of_restart, *visit)))

    def _note_data(self, target: str, data: Json, date: float) -> None:
        before = self._data.get(target, {})
        if data != before and self._waiting_rows < _MOST_WAITING:
            self._data[target] = data
            for key in before.keys() | data.keys():
                if (value := data.get(key)) != before.get(key):
                    is_huge = isinstance(value, int) and value.bit_length() > 63
                    self._statements.append(
                        (_ADD_VALUE, (date, target, key, str(value) if is_huge else value))
                    )

    def _keep(self, target: str, rows: list[Row]) -> None:
        if rows and (provisional := self._provisional.pop(target, None)) is not None:
            self._statements.append((_DROP_FIX, (target, provisional)))
        if self._waiting_rows < _MOST_WAITING:
            self._rows += rows
        else:
            self.dropped += len(rows)

    def _gather(self) -> None:
        """Each target's newest row is left for later while others wait, since it will be out of date."""
        if not self._waiting:
            for target, (fix, date) in self._changed.items():
                self._describe(target, fix, date)
            self._changed.clear()
        if self._statements or self._rows:
            self._waiting.append((self._statements, self._rows))
            self._waiting_rows += len(self._rows)
            self._statements = []
            self._rows = []

    def _describe(self, target: str, fix: Fields, date: float) -> None:
        path = self._paths.get(target)
        if path is not None and path.newest is not None:
            self._keep(target, [path.newest])
            self._provisional[target] = path.newest.time
        is_followed = target in self._visits.last
        data = _text(fix["data"]) if "data" in fix else None
        state = (fix["seq"], _text(fix.get("zones", []))) if is_followed else (None, "[]")
        self._statements.append((_SET_TARGET, (target, fix.get("label"), data, date, fix["time"], *state)))


def _text(value: object) -> str:
    return msgspec.json.encode(value).decode()
