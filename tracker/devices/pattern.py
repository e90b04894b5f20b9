"""Any sketch's print-out, read by a regular expression with named groups."""

import re

from tracker.devices.report import Context, Report
from tracker.devices.stamps import Stamps
from tracker.errors import InputError
from tracker.protocol import RangeMessage

_GROUPS = ("sensor", "range", "target", "time", "epoch")
_EXAMPLE = r"anchor (?P<sensor>\w+): (?P<range>[-\d.]+)"
ADVICE = (
    "Describe its lines with --pattern, which needs groups named sensor and range, and give any --range-unit"
)


def compiled(text: str) -> re.Pattern[str]:
    try:
        pattern = re.compile(re.sub(r"(?<!\\)\(\?<(?=\w)", "(?P<", text))  # as other languages name a group
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"--pattern is not a regular expression: {error}") from None
    if unknown := [name for name in pattern.groupindex if name not in _GROUPS]:
        raise InputError(f"--pattern has a group {unknown[0]!r}, but the names are {', '.join(_GROUPS)}")
    if "range" not in pattern.groupindex:
        raise InputError(f"--pattern needs groups named sensor and range, as in '{_EXAMPLE}'")
    return pattern


def parse(
    pattern: re.Pattern[str], unit: float, stamps: Stamps, line: str, context: Context
) -> Report | None:
    """A line may match many times. A group that takes no part in a match keeps its last value.

    So alternatives can read a report that spans lines. Without a `sensor` group, a line's ranges are numbered
    from 0. Raises ValueError for a group that is no number.
    """
    known: dict[str, str] = context.notes.setdefault(__name__, {})
    matches, ranges = list(pattern.finditer(line)), dict[str, float]()
    for match in matches:
        known |= {name: text.strip() for name, text in match.groupdict().items() if text}
        if "range" in known:
            value = float(known.pop("range").replace(",", ".")) * unit
            if sensor := known.pop("sensor", None) if "sensor" in pattern.groupindex else str(len(ranges)):
                ranges[sensor] = value
    if not ranges:
        return Report() if matches else None
    time = stamps.read(known["time"]) if "time" in known else None
    epoch = int(known["epoch"]) if "epoch" in known else None
    return Report(RangeMessage(known.get("target", context.target), ranges, time=time, epoch=epoch))
