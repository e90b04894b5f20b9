"""Makerfabs MaUWB: `AT+RANGE` reports, and the JSON that the vendor's demonstration makes of them."""

import re

import msgspec

from tracker.devices.report import Context, Report, whole_round
from tracker.protocol import Json

UNIT = 0.01
_EIGHT = r"\(((?:-?\d{1,9},){7}-?\d{1,9})\)"
_LINE = re.compile(
    rf"AT\+RANGE=tid:(\d{{1,5}}),mask:([0-9A-Fa-f]{{1,2}}),seq:(\d{{1,10}}),range:{_EIGHT}"
    r"(?=,rssi|,ancid|[ \t;,] *(?:\w+[:=]|-?\d))(?:,rssi:\([-\d.,]+\))?+"
    rf"(?:(?:,\w+[:=][^,()]*)*?,ancid:{_EIGHT})?+(?!.*,ancid)(?:$|[ \t;]|,(?!rssi)(?:\w+[:=]|-?\d))",
    re.ASCII,
)


class _Demonstration(msgspec.Struct):
    id: int
    range: list[float]


def parse(line: str, _: Context) -> Report | None:
    """A line that ends after its ranges is cut: it may have lost the `ancid` that names them."""
    if not (found := _LINE.match(line)):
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


def parse_object(fields: Json, _: Context) -> Report | None:
    if not ("id" in fields and isinstance(fields.get("range"), list) and len(fields["range"]) == 8):
        return None
    found = msgspec.convert(fields, _Demonstration, strict=False)
    return whole_round(str(found.id), {str(slot): cm / 100 for slot, cm in enumerate(found.range) if cm})
