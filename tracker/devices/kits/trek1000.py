"""The TREK1000's lines: `mc` for a tag's ranges, `mr` for the same uncorrected, `ma` between anchors."""

import re

from tracker.devices.report import Context, Report, whole_round

UNIT = 0.001
_LINE = re.compile(
    r"m([cra]) ([0-9a-f]{2})((?: [0-9a-f]{8}){4}|(?: [0-9a-f]{8}){8})"
    r" [0-9a-f]{4} ([0-9a-f]{2}) ([0-9a-f]{1,8}) [at](\d{1,5}):\d{1,5}(?:[ \t,;]|$)",
    re.IGNORECASE | re.ASCII,
)
_BASELINES = {"1": ("0", "1"), "2": ("0", "2"), "3": ("1", "2")}


def parse(line: str, context: Context) -> Report | None:
    if not (found := _LINE.match(line)):
        return Report() if line.startswith("$KT") else None  # a clone's repeat of the same ranges
    kind, mask, slots, sequence, clock, tag = found.groups()
    millimetres = [int.from_bytes(bytes.fromhex(slot), signed=True) for slot in slots.split()]
    # Some clones print an SOS flag, 0 or 1, where the mask stands. Their empty slots are zero, or all ones.
    valid = int(mask, 16)
    has_masks = context.notes[__name__] = valid > 1 or context.notes.get(__name__, False)
    if kind == "a" and (not has_masks or millimetres[0] > 0):
        return Report(advice="this clone's `ma` lines do not say which anchors they are between")
    if kind == "a":  # the mask's meaning in these lines is not documented; an empty slot reads zero
        pairs = {pair: mm / 1000 for slot, pair in _BASELINES.items() if (mm := millimetres[int(slot)]) > 0}
        return Report(baselines=pairs)
    if kind == "r":
        return Report()
    ranges = {
        str(slot): mm / 1000
        for slot, mm in enumerate(millimetres)
        if (valid >> slot & 1 and mm != -1 if has_masks else mm > 0)
    }
    return whole_round(str(int(tag)), ranges, int(clock, 16) / 1000 or None, int(sequence, 16))
