"""The Makerfabs ESP32 UWB tag's list of `links`."""

import msgspec

from tracker.devices.report import Context, Report, whole_round
from tracker.protocol import Id, Json

UNIT = 1.0


class _Link(msgspec.Struct):
    A: Id
    R: float


def parse_object(fields: Json, context: Context) -> Report | None:
    if "links" not in fields:
        return None
    links = msgspec.convert(fields["links"], list[_Link], strict=False)
    return whole_round(context.target, {link.A: link.R for link in links if link.R})  # a new anchor reads 0
