"""Files of a device's lines, and of JSON."""

import itertools
import json
from collections.abc import Iterable, Iterator

from tracker.devices import pattern
from tracker.devices.reader import UNKNOWN, Reader, Reading
from tracker.devices.report import Report
from tracker.devices.splitting import Splitter
from tracker.devices.stamps import starts_with_time_of_day
from tracker.files.read_options import ReadOptions
from tracker.files.text import Line, TextFile, with_ends
from tracker.logs import log
from tracker.protocol import Json

_SAMPLE = 400  # JSON objects


def is_device_log(file: TextFile, options: ReadOptions) -> bool:
    """A file of flat JSON objects is none: it is turned into the table that it stands for."""
    if options.pattern is not None:
        return True
    if any(each.report is not None for _, each in _readings(file.head, options)):
        return True
    records = [fields for _, fields in itertools.islice(_objects(file.head), _SAMPLE)]
    if records and not any(isinstance(value, dict | list) for fields in records for value in fields.values()):
        keys = list(dict.fromkeys(key for fields in records for key in fields))
        rows = ((number, _row(map(fields.get, keys))) for number, fields in _objects(iter(file)))
        file.hold(itertools.chain([(0, _row(keys))], rows))
        return False
    return bool(records)


def read_reports(file: TextFile, options: ReadOptions, sensors: list[str], what: str) -> Iterator[Report]:
    """If none holds anything, the error says that there are no `what`, and what to do."""
    told, found = list[str](), False
    file.has_times_of_day = any(starts_with_time_of_day(line) for _, line in file.head)
    for number, (text, report, fault, detail) in _readings(file, options):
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
        file.finish(False, what, pattern.advice([line for _, line in file.head], sensors))


def _readings(lines: Iterable[Line], options: ReadOptions) -> Iterator[tuple[int, Reading]]:
    reader, number = Reader(options.target, options.line_format()), 0
    for number, line in with_ends(lines):
        yield from zip(itertools.repeat(number), reader.take(line))
    yield from zip(itertools.repeat(number), reader.take("", is_last=True))


def _objects(lines: Iterable[Line]) -> Iterator[tuple[int, Json]]:
    splitter = Splitter()
    for number, line in with_ends(lines):
        for piece in splitter.take(line):
            if piece.fields is not None and not piece.before.strip(" \t[,"):
                yield number, piece.fields


def _row(values: Iterable[object]) -> str:
    cells = (
        "" if value is None else value if isinstance(value, str) else json.dumps(value) for value in values
    )
    return "\t".join('"' + cell.replace('"', '""') + '"' for cell in cells)
