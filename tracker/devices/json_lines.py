"""One JSON object a line: this project's range message, or the Makerfabs ESP32 UWB `links` list."""

import json

import msgspec

from tracker.devices.report import Report, whole_round
from tracker.protocol import Id, Rejected, from_mapping


class _Link(msgspec.Struct):
    A: Id
    R: float


def parse(line: str, target: str) -> Report | None:
    if not line.startswith("{"):
        return None
    try:
        fields = json.loads(line)  # unlike msgspec's decoder it takes NaN, which Python writes
        if "links" not in fields:
            return Report(from_mapping(fields))
        links = msgspec.convert(fields["links"], list[_Link], strict=False)
        report = whole_round(
            target, {link.A: link.R for link in links if link.R != 0.0}
        )  # a new anchor reads 0.0
        return (
            report if report.message is None else Report(from_mapping(msgspec.structs.asdict(report.message)))
        )
    except (ValueError, RecursionError, Rejected):
        return None
