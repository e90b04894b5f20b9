"""The Makerfabs ESP32 UWB tag's list of `links`.

They are running averages, which lag behind a moving tag. On the serial port the raw ranges come too, and then
only those are used. Otherwise the sigmas grow with how fast the ranges change.
"""

import math

import msgspec

from tracker.devices.kits import arduino_dw1000
from tracker.devices.report import Context, Report, whole_round
from tracker.protocol import Id, Json

UNIT = 1.0
_SIGMA = 0.1
_LAG = 0.3  # of the time between two lists
_PATIENCE = 3  # lists without a raw range
_LISTS = f"{__name__}: lists since a raw range"
_ADVICE = "its `links` are averages that lag behind a moving tag: send its raw `from:` lines if you can"


class _Link(msgspec.Struct):
    A: Id
    R: float


def parse_object(fields: Json, context: Context) -> Report | None:
    if "links" not in fields:
        return None
    links, notes = msgspec.convert(fields["links"], list[_Link], strict=False), context.notes
    ranges = {link.A: link.R for link in links if link.R}  # a new anchor reads 0
    before, notes[__name__] = notes.get(__name__, {}), ranges
    raw = {f"{each:X}" for each in notes.pop(arduino_dw1000.__name__, ())}
    has_raw = any(name.upper().lstrip("0") in raw for name in ranges)
    notes[_LISTS] = lists = 1 if has_raw else notes.get(_LISTS, _PATIENCE) + 1
    if lists <= _PATIENCE or (message := whole_round(context.target, ranges).message) is None:
        return Report()
    changes = sorted(abs(value - before[name]) for name, value in ranges.items() if name in before)
    change = next((each for each in reversed(changes) if math.isfinite(each)), 0.0)
    message.sigmas = dict.fromkeys(ranges, math.hypot(_SIGMA, _LAG * change))
    return Report(message, advice=_ADVICE * (lists == 2 * _PATIENCE))
