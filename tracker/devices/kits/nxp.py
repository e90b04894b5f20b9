"""NXP's and Murata's two-way ranging demonstrations: a slot and its distance on each line."""

import re

from tracker.devices.report import Context, Report, one_range

UNIT = 0.01
_LINE = re.compile(r"TWR\[(\d{1,2})\]\.(\w+)\s*:\s*(?:(\d{1,5})(?:[\s,;]|$))?", re.ASCII)
_NO_RANGE = 0xFFFF


def parse(line: str, context: Context) -> Report | None:
    if not (found := _LINE.search(line)) or (found[2] == "distance" and not found[3]):
        return None
    if found[2] != "distance" or int(found[3]) == _NO_RANGE:
        return Report()
    return one_range(context.target, str(int(found[1])), int(found[3]) / 100)
