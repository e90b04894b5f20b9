"""Range messages from any file: a table, JSON lines, a device log or a recording."""

import contextlib
import heapq
import io
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from tracker.devices.spacing import Spacing
from tracker.errors import InputError
from tracker.files import recording
from tracker.files.companions import Survey, joined
from tracker.files.device_logs import is_device_log, json_fault, read_reports, wrapped_lines
from tracker.files.file_options import for_each
from tracker.files.nested import json_grid
from tracker.files.ordering import in_order
from tracker.files.range_table import range_table, read_range_table
from tracker.files.read_options import ReadOptions
from tracker.files.recording import Entry
from tracker.files.recording_folder import needed, packed, parts
from tracker.files.table import NoTable
from tracker.files.text import Line, TextFile, open_binary
from tracker.logs import log
from tracker.protocol import RangeMessage
from tracker.site.model import Site

_FIRST = 2000  # messages
_NOT_MERGED = "recordings are replayed one after another, and not merged with other files"


def read_entries(
    paths: Sequence[Path],
    sensors: list[str],
    interval: float,
    options: ReadOptions,
    opener: Callable[[Path], io.BufferedReader] = open_binary,
    dates: tuple[float, float] = (-math.inf, math.inf),
) -> tuple[Iterator[Entry], list[TextFile]]:
    """What the files hold, merged by time, and the text files. There are none for a recording.

    `interval` is the time between rounds that carry none, unless the options say otherwise. Of a folder of
    recordings, only the files for these `dates` are read.
    """
    paths = [each for path in paths for each in (needed(path, *dates) if path.is_dir() else [path])]
    if not paths:
        return iter(()), []
    if recording.is_recording(first := opener(paths[0])):
        return _recorded(paths, first, opener), []
    streams = [first, *map(opener, paths[1:])]
    if any(map(recording.is_recording, streams)):
        raise InputError(_NOT_MERGED)
    files = [TextFile(path, options.encoding, stream) for path, stream in zip(paths, streams, strict=True)]
    surveys = list(map(Survey, files))
    sources = []
    for survey, own in zip(surveys, for_each(files, sensors, options), strict=True):
        messages = _timed(survey.file, _messages(survey.file, sensors, own), interval, own)
        sources.append(in_order(survey.noting(messages) if files[1:] else messages, str(survey.file.path)))
    return (_merged(sources, surveys, options) if files[1:] else sources[0]), files


def first_ids(paths: Sequence[Path], sensors: list[str], options: ReadOptions) -> set[str]:
    """The sensors that the files begin with. A pipe can be read only once, so it gives none."""
    files = [TextFile(path, options.encoding) for path in paths if path.is_file()]
    found: set[str] = set()
    for file, own in zip(files, for_each(files, sensors, options), strict=True):
        found.update(*(each.sensors for each in itertools.islice(_messages(file, sensors, own), _FIRST)))
    return found


def _merged(sources: list[Iterator[Entry]], surveys: list[Survey], options: ReadOptions) -> Iterator[Entry]:
    for entry in heapq.merge(*joined(sources, surveys, options), key=lambda entry: entry.now):
        yield Entry(entry.now, entry.content)  # one file's restart is not the others'


def _recorded(
    paths: Sequence[Path], first: io.BufferedReader, opener: Callable[[Path], io.BufferedReader]
) -> Iterator[Entry]:
    yield from recording.read(paths[0], first)
    for path in paths[1:]:
        if not path.exists() and packed(path).exists():  # it has just rolled
            path = packed(path)
        stream = opener(path)
        if not path.name.endswith((".rec", ".rec.gz")) and not recording.is_recording(stream):
            raise InputError(_NOT_MERGED)
        yield from recording.read(path, stream)


def recorded_sites(paths: Sequence[Path], dates: tuple[float, float]) -> list[Site]:
    """The sites that recordings were made with, in order. A folder's newest comes last in any case."""
    sites: list[Site] = []
    for path in paths:
        is_folder = path.is_dir()
        for file in [*needed(path, *dates), parts(path)[-1].path] if is_folder else [path] * path.is_file():
            with contextlib.suppress(InputError), open_binary(file) as stream:
                if recording.is_recording(stream):
                    entries = itertools.islice(
                        recording.read(file, stream, skims=True), 1 if is_folder else None
                    )
                    changes = (each.content for each in entries if isinstance(each.content, recording.Change))
                    sites += [change.site for change in changes if change.site is not None]
    return sites


def _messages(file: TextFile, sensors: list[str], options: ReadOptions) -> Iterator[RangeMessage]:
    lines: Iterable[Line] = file
    if not is_device_log(file.head, options):
        grid = json_grid(file)
        try:
            return read_range_table(range_table(file, sensors, options, grid), sensors)
        except InputError as error:
            if (wrapped := wrapped_lines(file, options)) is not None:
                lines = wrapped
            elif grid is not None and (fault := json_fault(file, options)):
                raise InputError(f"{error}. Nor is it a range message: {fault}") from None
            elif not isinstance(error, NoTable):
                raise
    return (report.message for report in read_reports(file, lines, options, "ranges") if report.message)


def _timed(
    file: TextFile, messages: Iterator[RangeMessage], interval: float, options: ReadOptions
) -> Iterator[RangeMessage]:
    spacing, found = Spacing(options.interval or interval), False
    for message in messages:
        if not found and message.time is None and options.interval is None:
            note = "ranges without times are taken to be evenly spaced; give --interval if this is wrong"
            log.warning(note, file=str(file.path), interval=interval, always=True)
        found, message.time = True, spacing.time_of(message)
        yield message
    file.finish(found, "ranges")
