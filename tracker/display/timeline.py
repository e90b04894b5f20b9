"""A finished run in a temporary database, from which any moment of it can be read."""

import heapq
import math
from collections.abc import Iterator

import msgspec

from tracker.display.board import Board
from tracker.display.events import Event, EventStore, Filter
from tracker.display.presence import Seen
from tracker.errors import InputError
from tracker.history.reading import History, Span
from tracker.history.schema import temporary
from tracker.history.writing import HistoryWriter
from tracker.protocol import FIX_TOPIC, Json, encode
from tracker.site.model import Site

_POINT = 0.2  # seconds between the points of a path
_MOST_GAPS = 500
_ROWS_AT_ONCE = 2048
_SCHEMA = """
CREATE TABLE moments (target, at REAL, seen BLOB);
CREATE TABLE statuses (at REAL, status BLOB, layout);
CREATE TABLE layouts (layout BLOB);
"""
_INDEXES = """
CREATE INDEX of_target ON moments (target, at);
CREATE INDEX of_all ON moments (at);
CREATE INDEX in_order ON statuses (at);
"""
LAYOUT = ("zones", "moving_zones", "floors")
_encode_seen = msgspec.msgpack.Encoder().encode
_decode_seen = msgspec.msgpack.Decoder(Seen).decode


class Timeline:
    """It keeps what its `board` is told, from `open` to `finish`. `timelines.py` does that."""

    def __init__(self) -> None:
        self._database = temporary()
        self._database.executescript(_SCHEMA)
        self._writer = HistoryWriter(self._database, _POINT)
        self._events = EventStore()
        self.history = History(self._database)
        self.start = math.inf
        self.end = -math.inf
        self.gaps: list[Span] = []
        self.has_times_of_day = False
        self.mapped_sites: list[Site] = []
        self.board = Board(in_detail=True)
        self.board.on_event = self._keep_event
        self.board.on_change = self._keep_fix
        self._spells: dict[str, Span] = {}  # each target's newest unbroken run of fixes,
        self._earlier_spells: list[Span] = []
        self._moments: list[tuple[object, ...]] = []  # rows that wait to be written
        self._layout: tuple[Json | None, int | None] = None, None

    @property
    def is_open(self) -> bool:
        return self.start < math.inf

    @property
    def targets(self) -> list[str]:
        return list(self._spells)

    def open(self, at: float) -> None:
        """What came before is kept only as the state in which it left each target."""
        self.start = at
        for seen in self.board.targets.values():
            self._keep_fix(FIX_TOPIC, seen.fix)

    def keep_status(self, status: Json, at: float) -> None:
        layout = {key: status["site"][key] for key in LAYOUT if key in status["site"]}
        if layout != self._layout[0]:
            added = self._database.execute("INSERT INTO layouts VALUES (?)", [encode(layout)])
            self._layout = layout, added.lastrowid
        rest = {key: value for key, value in status["site"].items() if key not in layout}
        row = at, encode(status | {"site": rest}), self._layout[1]
        self._database.execute("INSERT INTO statuses VALUES (?, ?, ?)", row)

    def finish(self) -> None:
        if not self._spells:
            raise InputError("the files give no fixes to show")
        self._writer.cut(self._writer.followed)
        self._write_rows()
        self._database.executescript(_INDEXES)
        gaps = _uncovered([*self._earlier_spells, *self._spells.values()], self.start, self.end)
        self.gaps = sorted(heapq.nlargest(_MOST_GAPS, gaps, key=lambda gap: gap[1] - gap[0]))

    def seen_at(self, target: str, time: float) -> Seen | None:
        query = "SELECT seen FROM moments WHERE target = ? AND at <= ? ORDER BY at DESC, rowid DESC LIMIT 1"
        found = self.history.rows(query, target, time)
        return _decode_seen(found[0][0]) if found else None

    def status_at(self, time: float) -> Json:
        query = "SELECT status, layouts.layout FROM statuses JOIN layouts ON layouts.rowid = statuses.layout"
        rows = self.history.rows
        found = rows(f"{query} WHERE at <= ? ORDER BY at DESC, statuses.rowid DESC LIMIT 1", time)
        status, layout = map(msgspec.msgpack.decode, (found or rows(f"{query} ORDER BY at LIMIT 1"))[0])
        return dict(status, site=status["site"] | layout)

    def events_around(self, time: float, wanted: Filter) -> Json:
        return self._events.around(time, wanted)

    def next_fix(self, time: float, is_later: bool, target: str | None) -> float | None:
        return self.history.next_time("moments", "at", time, is_later, target)

    def _keep_event(self, event: Event) -> None:
        if event.time >= self.start:
            self._events.add(event)

    def _keep_fix(self, kind: bytes, fix: Json) -> None:
        if kind != FIX_TOPIC or self.start == math.inf:
            return
        name = fix["target"]
        seen = self.board.targets[name]
        self._moments.append((name, seen.at, _encode_seen(seen)))
        self._writer.note_fix(fix, seen.at)
        since, until = self._spells.get(name, (-math.inf, -math.inf))
        is_lost = seen.is_lost
        if is_lost or seen.at > until:
            self._earlier_spells.append((since, min(until, seen.at)))
            since = seen.at
        self._spells[name] = since, seen.at if is_lost else seen.until
        if len(self._moments) >= _ROWS_AT_ONCE:
            self._write_rows()

    def _write_rows(self) -> None:
        self._database.executemany("INSERT INTO moments VALUES (?, ?, ?)", self._moments)
        self._moments.clear()
        self._writer.commit()


def _uncovered(spans: list[Span], start: float, end: float) -> Iterator[Span]:
    for since, until in (*sorted(span for span in spans if span[0] < span[1]), (end, end)):
        if start < min(since, end):
            yield start, min(since, end)
        start = max(start, until)
