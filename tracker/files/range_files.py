"""Range messages from any file: a table, JSON lines, a device log or a recording."""

import collections
import heapq
import io
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from tracker.devices.lines import parse_line
from tracker.devices.report import Report
from tracker.errors import InputError
from tracker.files import recording
from tracker.files.range_table import read_range_table
from tracker.files.read_options import ReadOptions
from tracker.files.recording import Entry
from tracker.files.text import TextFile, open_binary
from tracker.logs import log
from tracker.protocol import RangeMessage

_JUMP = 1.0  # seconds
_LOOK_AHEAD = 500  # messages


def read_entries(
    paths: Sequence[Path],
    sensors: list[str],
    interval: float,
    options: ReadOptions,
    opener: Callable[[Path], io.BufferedReader] = open_binary,
) -> tuple[Iterator[Entry], bool]:
    """What the files hold, merged by time, and whether it is a recording, which has its own ticks.

    `interval` is the time between rounds that carry none, unless the options say otherwise.
    """
    streams = [opener(path) for path in paths]
    if any(recording.is_recording(stream) for stream in streams):
        if len(paths) > 1:
            raise InputError("a recording is replayed alone, not merged with other files")
        return recording.read(paths[0], streams[0]), True
    files = [TextFile(path, options.encoding, stream) for path, stream in zip(paths, streams, strict=True)]
    sources = [_timed(file, _messages(file, sensors, options), interval, options) for file in files]
    merged = (
        sources[0] if len(sources) == 1 else heapq.merge(*sources, key=lambda message: message.time or 0.0)
    )
    return _with_arrival_times(merged), False


def is_device_log(file: TextFile) -> bool:
    return any(parse_line(line, "") is not None or line.startswith("{") for _, line in file.head)


def read_reports(file: TextFile, target: str) -> Iterator[Report]:
    for number, line in file:
        if line.strip():
            if (report := parse_line(line, target)) is None:
                file.skip(number, "not a whole line of a known format", repr(line[:60]))
            else:
                yield report


def _messages(file: TextFile, sensors: list[str], options: ReadOptions) -> Iterator[RangeMessage]:
    if is_device_log(file):
        return (report.message for report in read_reports(file, options.target) if report.message is not None)
    return read_range_table(file, sensors, options)


def _timed(
    file: TextFile, messages: Iterator[RangeMessage], interval: float, options: ReadOptions
) -> Iterator[RangeMessage]:
    """Space out rounds that carry no time: a round ends when a sensor is heard again."""
    rounds: dict[str, tuple[int, set[str], int | None]] = {}
    found = False
    for message in messages:
        found = True
        if message.time is None:
            if not rounds and options.interval is None:
                note = "ranges without times are taken to be evenly spaced; give --interval if this is wrong"
                log.warning(note, file=str(file.path), interval=interval, always=True)
            count, heard, epoch = rounds.get(message.target, (0, set(), message.epoch))
            sensors = {*(message.ranges or ()), *(message.flight_times or ())}
            if heard & sensors or epoch != message.epoch:
                count, heard = count + 1, set()
            message.time = count * (options.interval or interval)
            ended = message.complete
            rounds[message.target] = count + ended, set() if ended else heard | sensors, message.epoch
            if ended and message.epoch is not None:
                rounds[message.target] = count, set(), message.epoch
        yield message
    file.finish(found, "ranges")


def _with_arrival_times(messages: Iterator[RangeMessage]) -> Iterator[Entry]:
    """A clock that follows the messages' own times, but never runs backwards or after one stray sensor."""
    ahead: collections.deque[RangeMessage] = collections.deque()
    latest, shift, stray_until, index = math.nan, 0.0, 0, 0
    skews: dict[tuple[str, str | None], float] = {}  # of each stray clock, when it was first met
    while (message := ahead.popleft() if ahead else next(messages, None)) is not None:
        time, index = message.time or 0.0, index + 1
        if math.isnan(latest):
            latest = time
        clock = message.target, next(iter(message.ranges or message.flight_times or ()), None)
        if clock in skews and abs(time - skews[clock] - latest) < abs(time - latest) > _JUMP:
            latest = max(latest, time - skews[clock])
        elif abs(time - latest) <= _JUMP:
            latest = max(latest, time)
        elif index >= stray_until:
            ahead.extend(itertools.islice(messages, _LOOK_AHEAD - len(ahead)))
            if (back := _return_to(latest, time, ahead)) is not None:
                stray_until = index + back + 1
            else:
                shift, latest = shift + max(latest - time, 0.0), time
        if index < stray_until and abs(time - latest) > _JUMP:
            skews.setdefault(clock, time - latest)
        yield Entry(latest + shift, message)


def _return_to(latest: float, time: float, ahead: collections.deque[RangeMessage]) -> int | None:
    """How soon the old clock is back, if it is. After a step back, merely catching up does not count."""
    before = time
    for index, message in enumerate(ahead):
        later = message.time or 0.0
        if (
            abs(later - before) > _JUMP
            and abs(later - latest) < abs(later - time)
            and abs(later - before) > abs(time - latest) / 2
        ):
            return index
        before = later
    return None
