"""Lines from ranging hardware, told apart by their content. A line must match whole, or it is broken."""

import contextlib
import re

from tracker.devices import dwm1001, json_lines, mauwb, trek1000
from tracker.devices.report import Report
from tracker.devices.stamps import parse_date
from tracker.protocol import MAX_MESSAGE_BYTES

_FORMATS = (json_lines.parse, dwm1001.parse, trek1000.parse, mauwb.parse)
_LOGGER_STAMP = re.compile(r"\[([^\]]{8,40})\] *")  # as terminal programs put before each line


def parse_line(line: str, target: str) -> Report | None:
    """None for a line that is no known format. `target` is for formats that name none."""
    if len(line) > MAX_MESSAGE_BYTES:
        return None
    line, time = line.strip(" \t\r\n\x00"), None
    if stamp := _LOGGER_STAMP.match(line):
        line = line[stamp.end() :]
        with contextlib.suppress(ValueError):
            time = parse_date(stamp[1])
    line = line.removeprefix(dwm1001.PROMPT).lstrip()
    for parse in _FORMATS:
        if (report := parse(line, target)) is not None:
            if report.message is not None and report.message.time is None:
                report.message.time = time
            return report
    return None
