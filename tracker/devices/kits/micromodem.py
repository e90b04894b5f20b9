"""The WHOI Micromodem's `$SNTTA`: one-way travel times to transponders A to D, blank without an answer."""

import re

from tracker.devices.report import Context, Report
from tracker.devices.stamps import TimeOfDay
from tracker.protocol import RangeMessage, nmea_checksum

UNIT = 1.0
_LINE = re.compile(
    r"\$(SNTTA,((?:-?[\d.]{0,12},){4})(\d\d)(\d\d)(\d\d(?:\.\d+)?))(?:\*([0-9A-Fa-f]{2})|(?=\s|$))", re.ASCII
)


def parse(line: str, context: Context) -> Report | None:
    if not (found := _LINE.match(line)) or (found[6] and int(found[6], 16) != nmea_checksum(found[1])):
        return None
    cells = zip("ABCD", found[2].split(","), strict=False)
    flights = {name: float(cell) for name, cell in cells if cell and float(cell) > 0}
    time = context.notes.setdefault(__name__, TimeOfDay())(":".join(found.group(3, 4, 5)))
    return Report(RangeMessage(context.target, None, flights, time=time, complete=True) if flights else None)
