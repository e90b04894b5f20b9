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
    if kind == "a":
        # The mask's meaning in these lines is not documented; an empty slot reads zero.
        return Report(
            baselines={
                pair: mm / 1000 for slot, pair in _BASELINES.items() if (mm := millimetres[int(slot)]) > 0
            }
        )
    if kind == "r":
        return Report()
    # Some clones always send a mask of zero. Their empty slots are still zero, or all ones.
    valid = int(mask, 16)
    has_masks = context.notes[__name__] = bool(valid or context.notes.get(__name__))
    ranges = {
        str(slot): mm / 1000
        for slot, mm in enumerate(millimetres)
        if (valid >> slot & 1 and mm != -1 if has_masks else mm > 0)
    }
    return whole_round(str(int(tag)), ranges, int(clock, 16) / 1000 or None, int(sequence, 16))
