"""Makerfabs MaUWB `AT+RANGE` reports, in centimetres."""

import re

from tracker.devices.report import Report, whole_round

_EIGHT = r"\(((?:-?\d{1,9},){7}-?\d{1,9})\)"
_LINE = re.compile(
    rf"AT\+RANGE=tid:(\d{{1,5}}),mask:([0-9A-Fa-f]{{1,2}}),seq:(\d{{1,10}}),range:{_EIGHT}"
    rf"(?=,)(?:,rssi:\([-\d.,]+\))?(?:,ancid:{_EIGHT})?",
    re.ASCII,
)


def parse(line: str, _target: str) -> Report | None:
    """A line that ends after its ranges is cut: it may have lost the `ancid` that names them."""
    if not (found := _LINE.fullmatch(line)):
        return None
    tag, mask, sequence, centimetres, names = found.groups()
    anchors = map(int, names.split(",")) if names else range(8)
    slots = enumerate(zip(anchors, map(int, centimetres.split(",")), strict=True))
    ranges = {
        str(anchor): cm / 100
        for slot, (anchor, cm) in slots
        if int(mask, 16) >> slot & 1 and cm and anchor >= 0
    }
    return whole_round(str(int(tag)), ranges, epoch=int(sequence))
