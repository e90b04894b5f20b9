"""The DWM1001 shell's `les` and `lec` streams: up to four anchors, each with its position."""

import re

from tracker.devices.report import Context, Report, whole_round

UNIT = 1.0
PROMPT = "dwm>"

_METRES = r"(-?\d{1,6}\.\d\d)"
_ID = r"([0-9A-Fa-f]{4})"
_LES_ANCHOR = rf"{_ID}\[{_METRES},{_METRES},{_METRES}\]={_METRES}"
_LEC_ANCHOR = rf",AN\d,{_ID},{_METRES},{_METRES},{_METRES},{_METRES}"
_CUT = r"[0-9A-Fa-f]{1,4}(?:\[|$|DIST)|DIST"
_LES = re.compile(rf"((?: *{_LES_ANCHOR}){{1,4}})(?:le_us|est|[ \t,;]++(?!{_CUT})|$)")
_LEC = re.compile(rf"DIST,(\d)((?:{_LEC_ANCHOR}){{0,4}})(?:[ \t,;]|$)")
_POSITION = re.compile(r"POS,(?:[\w.-]+,){3}|\d{1,2}\) [0-9A-Fa-f]{4}\[(?:[\w.-]+,){3}")
_LISTENER = "this DWM1001 prints positions, not ranges, as a listener does: plug in the tag instead"


def parse(line: str, context: Context) -> Report | None:
    if shown := _LES.match(line):
        anchors = re.findall(_LES_ANCHOR, shown[1])
        promised = len(anchors)
    elif listed := _LEC.match(line):
        anchors, promised = re.findall(_LEC_ANCHOR, listed[2]), int(listed[1])
    else:
        return Report(advice=_LISTENER) if _POSITION.match(line) else None
    ranges = {name: float(distance) for name, *_, distance in anchors}
    if not len(ranges) == len(anchors) == promised:
        return None
    positions = {name: tuple(map(float, position)) for name, *position, _ in anchors}
    return whole_round(context.target, ranges)._replace(positions=positions)
