"""The arduino-dw1000 library's ranging example, one range a line. Owners vary its spacing and its case."""

import re

from tracker.devices.report import Context, Report, one_range

UNIT = 1.0
_LINE = re.compile(
    r"from:?\s*([0-9a-f]{1,4})[\s,;|]+(?:range|dist(?:ance)?)\s*[:=]?\s*(-?\d{1,6}(?:\.\d+)?)\s*(m|cm|mm)\b",
    re.IGNORECASE | re.ASCII,
)
_PER_METRE = {"m": 1, "cm": 100, "mm": 1000}


def parse(line: str, context: Context) -> Report | None:
    if not (found := _LINE.match(line)):
        return None
    context.notes.setdefault(__name__, set()).add(int(found[1], 16))  # for a kit that prints averages too
    return one_range(context.target, found[1], float(found[2]) / _PER_METRE[found[3].lower()])
