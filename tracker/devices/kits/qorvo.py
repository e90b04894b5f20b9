"""Qorvo's DWM3001CDK: a `SESSION_INFO_NTF` on one line or several, or in older firmware a JSON `Block`."""

import math
import re

import msgspec

from tracker.devices.report import Context, Report, whole_round
from tracker.protocol import Id, Json

UNIT = 0.01
_START = re.compile(r"SESSION_INFO_NTF: *\{.*?sequence_number=(\d{1,18})\b", re.ASCII)
_ENTRY = re.compile(
    r'\[mac_address=(0x[0-9A-Fa-f]{1,16}), *status="(\w+)"(?:, *distance\[cm\]=(-?\d{1,9}))?'
    r"(?=[,\]])([^;}]*)",
    re.ASCII,
)
_ANGLE = re.compile(r"\b((?:loc|rmt)_(?:az|el))=(-?\d{1,3}(?:\.\d{1,9})?)[,\]]", re.ASCII)

Entry = dict[str, float]  # by the firmware's names, in centimetres and degrees


class _Result(msgspec.Struct):
    Addr: Id
    Status: str = "Ok"
    D_cm: float | None = None
    LAoA_deg: float = 0.0
    RAoA_deg: float = 0.0

    def entry(self) -> Entry:
        """A board with one antenna prints angles of zero."""
        if self.Status.lower() != "ok" or self.D_cm is None:
            return {}
        angles = {"loc_az": self.LAoA_deg, "rmt_az": self.RAoA_deg}
        return {"distance": self.D_cm} | {key: value for key, value in angles.items() if value}


class _Block(msgspec.Struct):
    Block: int
    results: list[_Result]


def parse(line: str, context: Context) -> Report | None:
    if start := _START.match(line):
        context.notes[__name__] = int(start[1]), {}
    elif __name__ not in context.notes or not (_ENTRY.match(line) or line == "}"):
        return None
    number, entries = context.notes[__name__]
    for address, status, centimetres, rest in _ENTRY.findall(line):
        if address in entries:  # the line that ended one round and the line that began the next were lost
            del context.notes[__name__]
            return None
        entries[address] = {}
        if centimetres and status == "SUCCESS":
            angles = {key: float(degrees) for key, degrees in _ANGLE.findall(rest)}
            entries[address] = {"distance": int(centimetres), **angles}
    if "}" not in line:
        return Report()
    del context.notes[__name__]
    return _round(context, number, entries)


def parse_object(fields: Json, context: Context) -> Report | None:
    if "Block" not in fields:
        return None
    block = msgspec.convert(fields, _Block, strict=False)
    entries = {each.Addr: each.entry() for each in block.results}
    return _round(context, block.Block, entries)


def _round(context: Context, number: int, entries: dict[str, Entry]) -> Report:
    ranges = {address: entry["distance"] / 100 for address, entry in entries.items() if entry}
    report = whole_round(context.target, ranges, epoch=number)
    if (message := report.message) is not None:
        message.azimuths = _angles(entries, "az")
        message.elevations = _angles(entries, "el")
        if len(entries) == 1:  # a session for each anchor, with its own count
            message.complete = False
            message.epoch = None
    return report


def _angles(entries: dict[str, Entry], axis: str) -> dict[str, float] | None:
    """Those at which the far ends see the board. A board with one far end may be the sensor itself.

    Qorvo's azimuth is anticlockwise as seen from above, like ours.
    """
    is_the_sensor = len(entries) == 1 and not any("rmt_az" in entry for entry in entries.values())
    key = f"loc_{axis}" if is_the_sensor else f"rmt_{axis}"
    return {address: math.radians(entry[key]) for address, entry in entries.items() if key in entry} or None
