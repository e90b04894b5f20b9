"""NXP's and Murata's two-way ranging demonstrations: each value of a measurement on a line of its own."""

import dataclasses
import math
import re

from tracker.devices.report import Context, Report, one_range

UNIT = 0.01
_LINE = re.compile(r"TWR\[(\d{1,2})\]\.(\w+)\s*:\s*(?:(-?\d{1,5})(?:\.(\d{1,3}))?(?:[\s,;]|$))?", re.ASCII)
_NEGATIVE = re.compile(r"TWR\[\d{1,2}\]\s+Negative Distance", re.ASCII)
_HEADER = re.compile(r"pRangingData->(sessionHandle|no_of_measurements)\s*:\s*(\w{1,10})\b", re.ASCII)
_NO_RANGE = 0xFFFF
_STEPS = 128  # in a degree, which are printed after the point


@dataclasses.dataclass
class _Stream:
    header: dict[str, str] = dataclasses.field(default_factory=dict)  # which only a debug build prints
    has_more_lines: bool = False  # a sign or angles may follow a distance, which is therefore held
    has_more_slots: bool = False
    held: Report = dataclasses.field(default_factory=Report)

    def release(self) -> Report:
        held = self.held
        self.held = Report()
        return held

    def sensor(self, slot: int) -> str:
        """A slot counts within one notification. With a session for each anchor, it is always zero."""
        is_alone = self.header.get("no_of_measurements") == "1"
        return self.header.get("sessionHandle", str(slot)) if is_alone else str(slot)


def parse(line: str, context: Context) -> Report | None:
    header = _HEADER.search(line)
    found = _LINE.search(line)
    if not (header or found or _NEGATIVE.search(line)):
        return None
    stream: _Stream = context.notes.setdefault(__name__, _Stream())
    if header:
        stream.header[header[1]] = header[2]
        return stream.release()
    if found is None:
        stream.has_more_lines = True
        if (message := stream.held.message) is not None and message.ranges:
            message.ranges = {sensor: -metres for sensor, metres in message.ranges.items()}
        return Report()
    slot, key, whole, steps = found.groups()
    if key == "distance":
        return None if steps or not whole else _distance(stream, context.target, int(slot), int(whole))
    if key in ("aoa_azimuth", "aoa_elevation") and whole:
        _note_angle(stream, key, int(whole), int(steps or 0))
    return stream.release() if key in ("aoa_elevation", "nLos") else Report()


def _distance(stream: _Stream, target: str, slot: int, centimetres: int) -> Report:
    sensor = stream.sensor(slot)
    stream.has_more_slots |= slot > 0
    report = Report() if centimetres == _NO_RANGE else one_range(target, sensor, centimetres / 100)
    if not stream.has_more_lines:
        return report
    before = stream.release()
    stream.held = report
    return before


def _note_angle(stream: _Stream, key: str, whole: int, steps: int) -> None:
    """They are the board's own, so they count only if it has one far end, and so may be the sensor.

    Versions differ in the sign of a negative angle's fraction. A board with one antenna prints zero.
    """
    stream.has_more_lines = True
    message = stream.held.message
    angle = math.radians(whole + steps / _STEPS * (whole >= 0))
    if message is None or stream.has_more_slots or not angle:
        return
    if key == "aoa_azimuth":
        message.azimuths = dict.fromkeys(message.values, -angle)  # it is positive to the right
    else:
        message.elevations = dict.fromkeys(message.values, angle)
