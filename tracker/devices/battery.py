"""A battery level that a sketch prints beside its ranges, under any of the usual names."""

import re

from tracker.messages import Data

_LEVEL = re.compile(
    r"(?<![\w.])v?bat(?:t|tery)?(?:_?(?:level|voltage))?\"?\s*[:=]\s*\"?(\d{1,5}(?:\.\d{1,6})?)\s*(%|m?v\b)?",
    re.ASCII | re.IGNORECASE,
)
_MOST_VOLTS = 30.0


def battery_in(text: str) -> Data | None:
    """Without a unit, a whole number up to 100 is a percentage, and one beyond that is in millivolts."""
    if not (found := _LEVEL.search(text)):
        return None
    value = float(found[1])
    is_voltage = "v" in found[0].lower().replace("level", "")
    if found[2] != "%" and value > 100:
        return {"battery_voltage": value / 1000}
    if found[2] != "%" and (is_voltage or ("." in found[1] and value < _MOST_VOLTS)):
        return {"battery_voltage": value}
    return {"battery": value if "." in found[1] else int(value)}
