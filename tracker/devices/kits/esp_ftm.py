"""ESP-IDF's Wi-Fi FTM example. One line names the responder, and a later one gives its distance."""

import re

from tracker.devices.report import Context, Report, one_range

UNIT = 1.0
_START = re.compile(r"Starting FTM session with ((?:[0-9A-Fa-f]{2}:){5}[0-9A-Fa-f]{2})?")
# In brackets are the milliseconds since the board started.
_RESULT = re.compile(
    r".*?(?:[EWID] \((\d{1,12})\) [^(]*)?Estimated Distance - (-?\d{1,6}(?:\.\d+)?) meters", re.ASCII
)


def parse(line: str, context: Context) -> Report | None:
    if start := _START.search(line):
        context.notes[__name__] = start[1]
        return Report()
    if "Estimated Distance" not in line:
        return None
    # Used once: if the next start is lost, its result must not go to this responder.
    responder, result = context.notes.pop(__name__, None), _RESULT.match(line)
    if responder is None or result is None:
        return None
    return one_range(
        context.target, responder, float(result[2]), int(result[1]) / 1000 if result[1] else None
    )
