"""REYAX's RYUW122, which ranges to one address each time that it is asked."""

import re

from tracker.devices.report import Context, Report, one_range

UNIT = 0.01
_LINE = re.compile(r"\+ANCHOR_RCV=([^,]{1,16}),\d{1,2},.{0,24}?,(-?\d{1,7}) ?cm\b", re.ASCII)
_REFUSAL = "a RYUW122 refused a command: it must be in anchor mode, and feed needs --poll for each address"


def question(address: str) -> str:
    return f"AT+ANCHOR_SEND={address},1,R"


def parse(line: str, context: Context) -> Report | None:
    if found := _LINE.match(line):
        return one_range(context.target, found[1], int(found[2]) / 100)
    if line.startswith("+ERR="):
        return Report(advice=_REFUSAL)
    return Report() if line == "+OK" else None
