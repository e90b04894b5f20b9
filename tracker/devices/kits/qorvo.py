"""Qorvo's DWM3001CDK: a `SESSION_INFO_NTF` on one line or several, or in older firmware a JSON `Block`."""

import re

import msgspec

from tracker.devices.report import Context, Report, whole_round
from tracker.protocol import Id, Json

UNIT = 0.01
_START = re.compile(r"SESSION_INFO_NTF: *\{.*?sequence_number=(\d{1,18})\b", re.ASCII)
_ENTRY = re.compile(
    r'\[mac_address=(0x[0-9A-Fa-f]{1,16}), *status="(\w+)"(?:, *distance\[cm\]=(-?\d{1,9}))?[,\]]', re.ASCII
)


class _Result(msgspec.Struct):
    Addr: Id
    Status: str = "Ok"
    D_cm: float | None = None


class _Block(msgspec.Struct):
    Block: int
    results: list[_Result]


def parse(line: str, context: Context) -> Report | None:
    if start := _START.match(line):
        context.notes[__name__] = int(start[1]), {}
    elif __name__ not in context.notes or not (_ENTRY.match(line) or line == "}"):
        return None
    number, entries = context.notes[__name__]
    for address, status, centimetres in _ENTRY.findall(line):
        if address in entries:  # the line that ended one round and the line that began the next were lost
            del context.notes[__name__]
            return None
        entries[address] = int(centimetres) if centimetres and status == "SUCCESS" else None
    if "}" not in line:
        return Report()
    del context.notes[__name__]
    return _round(context, number, entries)


def parse_object(fields: Json, context: Context) -> Report | None:
    if "Block" not in fields:
        return None
    block = msgspec.convert(fields, _Block, strict=False)
    entries = {each.Addr: each.D_cm if each.Status.lower() == "ok" else None for each in block.results}
    return _round(context, block.Block, entries)


def _round(context: Context, number: int, entries: dict[str, float | None]) -> Report:
    ranges = {address: cm / 100 for address, cm in entries.items() if cm is not None}
    report = whole_round(context.target, ranges, epoch=number)
    if report.message is not None and len(entries) == 1:  # a session for each anchor, with its own count
        report.message.complete, report.message.epoch = False, None
    return report
