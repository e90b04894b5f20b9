"""Range messages from any file: a table, JSON lines, a device log or a recording."""

import contextlib
import heapq
import io
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from tracker.errors import InputError
from tracker.files import recording
from tracker.files.device_logs import is_device_log, read_reports
from tracker.files.ordering import in_order
from tracker.files.range_table import read_range_table
from tracker.files.read_options import ReadOptions
from tracker.files.recording import Entry
from tracker.files.table import NoTable
from tracker.files.text import TextFile, open_binary
from tracker.logs import log
from tracker.protocol import RangeMessage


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
    sources = [
        in_order(_timed(file, _messages(file, sensors, options), interval, options), str(file.path))
        for file in files
    ]
    if len(sources) == 1:
        return sources[0], False
    merged = heapq.merge(*sources, key=lambda entry: entry.now)
    return (
        Entry(entry.now, entry.content) for entry in merged
    ), False  # one file's restart is not the others'


def _messages(file: TextFile, sensors: list[str], options: ReadOptions) -> Iterator[RangeMessage]:
    if not is_device_log(file, options):
        with contextlib.suppress(NoTable):
            return read_range_table(file, sensors, options)
    return (report.message for report in read_reports(file, options, sensors, "ranges") if report.message)


def _timed(
    file: TextFile, messages: Iterator[RangeMessage], interval: float, options: ReadOptions
) -> Iterator[RangeMessage]:
    """Space out rounds that carry no time: a round ends when a sensor is heard again."""
    rounds: dict[str, tuple[int, set[str], int | None]] = {}
    found, latest = False, None
    for message in messages:
        found = True
        if message.time is not None:
            latest = message.time
        elif latest is not None:  # a line that has lost its stamp
            message.time = latest
        else:
            if not rounds and options.interval is None:
                note = "ranges without times are taken to be evenly spaced; give --interval if this is wrong"
                log.warning(note, file=str(file.path), interval=interval, always=True)
            count, heard, epoch = rounds.get(message.target, (0, set(), message.epoch))
            sensors = set(message.values)
            if heard & sensors or epoch != message.epoch:
                count, heard = count + 1, set()
            message.time = count * (options.interval or interval)
            ended = message.complete
            rounds[message.target] = count + ended, set() if ended else heard | sensors, message.epoch
            if ended and message.epoch is not None:
                rounds[message.target] = count, set(), message.epoch
        yield message
    file.finish(found, "ranges")
