"""Ai-Thinker's BU01 tag: an anchor and its distance, one or several to a line."""

import re

from tracker.devices.report import Context, Report
from tracker.protocol import RangeMessage

UNIT = 1.0
_RANGE = re.compile(r"\b(an\d{1,3}): ?(-?\d{1,6}(?:\.\d+)?) ?m\b", re.ASCII)


def parse(line: str, context: Context) -> Report | None:
    if not _RANGE.match(line):
        return None
    return Report(RangeMessage(context.target, {name: float(value) for name, value in _RANGE.findall(line)}))
