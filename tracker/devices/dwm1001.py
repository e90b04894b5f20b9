"""The DWM1001 shell's `les` and `lec` streams: up to four anchors, each with its position."""

import re

from tracker.devices.report import Report, whole_round

PROMPT = "dwm>"

_METRES = r"(-?\d{1,6}\.\d\d)"
_ID = r"([0-9A-Fa-f]{4})"
_LES_ANCHOR = rf"{_ID}\[{_METRES},{_METRES},{_METRES}\]={_METRES}"
_LEC_ANCHOR = rf",AN\d,{_ID},{_METRES},{_METRES},{_METRES},{_METRES}"
_SOLUTION = r"(?:(?:-?[\d.]+|-?nan),){3}\w{1,3}"
_LES = re.compile(rf"(?:{_LES_ANCHOR} *){{1,4}}(?:le_us=\d+ *)?(?:est\[{_SOLUTION}\])?")
_LEC = re.compile(rf"DIST,(\d)(?:{_LEC_ANCHOR}){{0,4}}(?:,POS,{_SOLUTION})?")


def parse(line: str, target: str) -> Report | None:
    if _LES.fullmatch(line):
        anchors = re.findall(_LES_ANCHOR, line)
        promised = len(anchors)
    elif listed := _LEC.fullmatch(line):
        anchors, promised = re.findall(_LEC_ANCHOR, line), int(listed[1])
    else:
        return None
    ranges = {name: float(distance) for name, *_, distance in anchors}
    if not len(ranges) == len(anchors) == promised:
        return None
    positions = {name: tuple(map(float, position)) for name, *position, _ in anchors}
    return whole_round(target, ranges)._replace(positions=positions)
