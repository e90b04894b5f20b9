"""Files of a device's lines, and of JSON."""

import itertools
import re
from collections.abc import Iterable, Iterator

from tracker.devices.reader import UNKNOWN, Reader, Reading
from tracker.devices.report import Report
from tracker.devices.stamps import starts_with_time_of_day
from tracker.files import log_advice
from tracker.files.read_options import ReadOptions
from tracker.files.text import Line, TextFile, with_ends
from tracker.files.wrapped_lines import ways_to_unwrap
from tracker.logs import log


def is_device_log(head: Iterable[Line], options: ReadOptions) -> bool:
    return options.pattern is not None or any(each.report is not None for _, each in _readings(head, options))


def wrapped_lines(file: TextFile, options: ReadOptions) -> Iterator[Line] | None:
    """A kit's lines, if they stand in a column of this table."""
    for unwrapped in ways_to_unwrap(file.head):
        if any(
            each.report and each.report.message for _, each in _readings(unwrapped(file.head[:40]), options)
        ):
            return unwrapped(file)
    return None


def json_fault(file: TextFile, options: ReadOptions) -> str | None:
    """Why its first object, if that has inner ones, is not one of this project's messages."""
    first = next((each for _, each in _readings(file.head, options) if each.detail), None)
    return first.detail if first and re.search(r":\s*[\[{]", first.text) else None


def read_reports(file: TextFile, lines: Iterable[Line], options: ReadOptions, what: str) -> Iterator[Report]:
    """If none holds anything, the error says that there are no `what`, and what to do."""
    told, found = list[str](), False
    file.has_times_of_day = any(starts_with_time_of_day(line) for _, line in file.head)
    for number, (text, report, fault, detail) in _readings(lines, options):
        if report is None:
            file.skip(number, fault, f"({detail})" if detail else repr(text[:60]))
            continue
        if report.advice and report.advice not in told and len(told) < 10:
            told.append(report.advice)
        found = found or report.message is not None or bool(report.baselines)
        yield report
    if told and not found:
        raise file.error(f"holds no {what}: {told[0]}")
    for advice in told:
        log.warning(advice, file=str(file.path), always=True)
    if not found and len(file.skipped) > 1:
        del file.skipped[UNKNOWN]  # chatter is not the cause
    if not found and UNKNOWN in file.skipped:
        file.finish(False, what, log_advice.advice([line for _, line in file.head], options.site))


def _readings(lines: Iterable[Line], options: ReadOptions) -> Iterator[tuple[int, Reading]]:
    reader, number = Reader(options.target, options.line_format()), 0
    for number, line in with_ends(lines):
        yield from zip(itertools.repeat(number), reader.take(line))
    yield from zip(itertools.repeat(number), reader.take("", is_last=True))
