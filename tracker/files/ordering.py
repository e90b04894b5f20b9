"""Putting a file's messages in the order in which they would have arrived, in bounded memory.

Times that run backwards have three causes. Rows may be out of order, and are then sorted. A clock may start
again, and then each run is sorted by itself. Or sensors may have clocks of their own, and then the order of
the rows is all there is to go by. The messages wait in a temporary database, which sorts on disk.
"""

import collections
import contextlib
import itertools
import math
import sqlite3
import statistics
from collections.abc import Iterable, Iterator

import msgspec

from tracker.errors import InputError
from tracker.files.recording import Entry
from tracker.logs import log
from tracker.protocol import RangeMessage, encode

Stream = tuple[str, str]  # a target and a sensor
Stamps = list[tuple[Stream, float]]

_SAMPLE = 3000  # messages that are looked at for each decision
_LEAST_SKEW = 0.1  # seconds
_LEAST_RUN, _LEAST_STEP = 3, 20  # rounds that prove a restart from the beginning, and a step to anywhere else
_MOST_STEPS = 100_000
_decode = msgspec.msgpack.Decoder(RangeMessage).decode


def in_order(messages: Iterable[RangeMessage], name: str) -> Iterator[Entry]:
    """Every message has a time. An entry's `now` follows those times, but never runs backwards."""
    try:
        # A reader that is abandoned is closed by whichever thread next collects garbage.
        with contextlib.closing(sqlite3.connect("", check_same_thread=False)) as database:
            spool = _Spool(database, messages)
            if spool.is_sorted:
                yield from (Entry(message.time or 0.0, message) for message in spool.rows())
            elif spool.has_own_clocks():
                yield from _by_elapsed_time(spool.rows())
            else:
                yield from _sorted_runs(spool, name)
    except sqlite3.Error as error:
        raise InputError(f"cannot put {name} in order: {error}. TMPDIR must have room for a copy") from None


class _Spool:
    def __init__(self, database: sqlite3.Connection, messages: Iterable[RangeMessage]) -> None:
        self.database, self.count, self.is_sorted = database, 0, True
        self.steps: list[int] = []  # rows that go back by over a quarter of the time since the last such row
        database.execute("CREATE TABLE messages (time REAL, payload BLOB)")
        database.executemany("INSERT INTO messages VALUES (?, ?)", self._noted(messages))

    def _noted(self, messages: Iterable[RangeMessage]) -> Iterator[tuple[float, bytes]]:
        start, newest = math.inf, -math.inf
        for self.count, message in enumerate(messages, 1):
            time = message.time or 0.0
            if time < newest:
                self.is_sorted = False
                if newest - time > (newest - start) / 4 and len(self.steps) < _MOST_STEPS:
                    self.steps.append(self.count)
                    start = newest = time
            start, newest = min(start, time), max(newest, time)
            yield time, encode(message)

    def rows(self, condition: str = "", *values: float) -> Iterator[RangeMessage]:
        found = self.database.execute(f"SELECT payload FROM messages {condition}", values)
        return (_decode(payload) for (payload,) in found)

    def has_own_clocks(self) -> bool:
        head = self.rows("ORDER BY rowid LIMIT ?", _SAMPLE)
        tail = self.rows("ORDER BY rowid DESC LIMIT ?", _SAMPLE)
        return _starts_skewed(_stamps(head, 1.0)) or _starts_skewed(_stamps(tail, -1.0))

    def restarts(self) -> list[int]:
        if len(self.steps) > max(3, self.count // 4):  # shuffled, or newest first
            return []
        self.database.execute("CREATE INDEX by_time ON messages (time)")
        found, before, low, high = [1], 1, math.inf, -math.inf
        for row in self.steps:
            span = "SELECT min(time), max(time) FROM messages NOT INDEXED WHERE rowid >= ? AND rowid < ?"
            first, last = self.database.execute(span, (before, row)).fetchone()
            before, low, high = row, min(low, first), max(high, last)
            if self._starts_again(found[-1], row, low, high):
                found.append(row)
                low, high = math.inf, -math.inf
        return found[1:]

    def _starts_again(self, first_row: int, row: int, low: float, high: float) -> bool:
        """Whether `row` begins a new run, after one from `first_row` with times from `low` to `high`."""
        new, newest = list[RangeMessage](), -math.inf
        for message in self.rows("WHERE rowid >= ? LIMIT ?", row, _SAMPLE):
            if not newest - (high - low) / 2 <= (time := message.time or 0.0) <= high:
                break
            new.append(message)
            newest = max(newest, time)
        start, later = new[0].time or 0.0, _series(new)
        rounds = max(map(len, later.values()), default=0)
        if rounds < _LEAST_RUN or newest <= start:
            return False
        if newest < low:  # a board that has rebooted counts from zero, and does not join up with its past
            return abs(start) < low / 10 and low - newest > max(newest - start, high - low)
        if rounds < _LEAST_STEP and start > low + 2 * (newest - start) / rounds:
            return False
        overlap = "INDEXED BY by_time WHERE time BETWEEN ? AND ? AND rowid >= ? AND rowid < ? LIMIT ?"
        return _is_another_history(later, _series(self.rows(overlap, start, newest, first_row, row, _SAMPLE)))


def _sorted_runs(spool: _Spool, name: str) -> Iterator[Entry]:
    restarts, now, is_told = spool.restarts(), -math.inf, False
    if restarts:
        log.info("the clock starts again, so tracks do too", file=name, times=len(restarts), always=True)
    for first, end in itertools.pairwise([1, *restarts, spool.count + 1]):
        run = (
            "SELECT rowid, payload FROM messages NOT INDEXED WHERE rowid >= ? AND rowid < ?"
            " ORDER BY time, rowid"
        )
        shift = None
        for expected, (row, payload) in enumerate(spool.database.execute(run, (first, end)), first):
            message = _decode(payload)
            if row != expected and not is_told:
                log.warning(
                    "the rows were out of order, and have been sorted by time", file=name, always=True
                )
                is_told = True
            starts_again = shift is None and first > 1
            shift = max(now - (message.time or 0.0), 0.0) if shift is None else shift
            now = (message.time or 0.0) + shift
            yield Entry(now, message, starts_again=starts_again)


def _by_elapsed_time(messages: Iterable[RangeMessage]) -> Iterator[Entry]:
    """No clock can be compared with another, but each says how long it is since its own last message."""
    last: dict[Stream, tuple[float, float]] = {}  # its stamp, and the time then
    now = math.nan
    for message in messages:
        stream, stamp = _stream(message), message.time or 0.0
        if math.isnan(now):
            now = stamp
        elif stream in last:
            now = max(now, last[stream][1] + stamp - last[stream][0])
        last[stream] = stamp, now
        yield Entry(now, message)


def _stream(message: RangeMessage) -> Stream:
    return message.target, next(iter(message.sensors), "")


def _stamps(messages: Iterable[RangeMessage], sign: float) -> Stamps:
    return [(_stream(message), sign * (message.time or 0.0)) for message in messages]


def _starts_skewed(stamps: Stamps) -> bool:
    """Whether a stream keeps a steady distance from the busiest, and has kept it from its first row.

    One that is merely delivered late keeps a distance too, but its first stamp is the same as the others'.
    """
    anchor = collections.Counter(stream for stream, _ in stamps).most_common(1)[0][0]
    own = [time for stream, time in stamps if stream == anchor]
    gaps = sorted(later - earlier for earlier, later in itertools.pairwise(own))
    if len(gaps) < 2 or gaps[len(gaps) // 10] < 0:
        return False
    tolerance = max(1.5 * gaps[len(gaps) * 19 // 20], _LEAST_SKEW)
    skews, firsts, seen = collections.defaultdict(list), dict[Stream, float](), 0
    for stream, time in stamps:
        seen += stream == anchor
        firsts.setdefault(stream, time)
        if 0 < seen < len(own):
            skews[stream].append(time - own[seen - 1])
    for stream, values in skews.items():
        skew, head_start = statistics.median(values), firsts[stream] - own[0]
        is_steady = len(values) >= 2 and sum(abs(each - skew) <= tolerance for each in values) > 0.8 * len(
            values
        )
        if is_steady and abs(skew) > tolerance and abs(head_start - skew) < abs(head_start):
            return True
    return False


def _series(messages: Iterable[RangeMessage]) -> dict[Stream, list[tuple[float, float]]]:
    series = collections.defaultdict(list)
    for message in messages:
        for sensor, value in message.values.items():
            if math.isfinite(value):
                series[message.target, sensor].append((message.time or 0.0, value))
    return series


def _is_another_history(
    later: dict[Stream, list[tuple[float, float]]], earlier: dict[Stream, list[tuple[float, float]]]
) -> bool:
    """Whether the same sensors have reported for these times already, and with values that do not fit in."""
    across = along = 0.0
    shared = 0
    for stream, series in later.items():
        if 2 * len(others := earlier.get(stream, [])) >= len(series):
            shared, at = shared + len(series), 0
            for (_, before), (time, value) in itertools.pairwise(sorted(series)):
                while at + 1 < len(others) and abs(others[at + 1][0] - time) <= abs(others[at][0] - time):
                    at += 1
                if time <= 2 * others[-1][0] - others[max(len(others) - 2, 0)][0]:
                    across, along = across + abs(value - others[at][1]), along + abs(value - before)
    return 2 * shared > sum(map(len, later.values())) and across >= 0.7 * along
