"""This project's own range message as JSON, and what is wrong with an object that nearly is one."""

import difflib

from tracker.devices.report import Context, Report
from tracker.protocol import ANGLES, MEASUREMENTS, MOTIONS, Json, RangeMessage, Rejected, from_mapping

_KEYS = RangeMessage.__struct_fields__
_SPELT = [key for key in _KEYS if key != "data"]  # which is near to too many words
_OTHER_NAMES = {
    **dict.fromkeys(("tag", "tag_id", "tagid", "id", "name", "device", "target_id"), "target"),
    **dict.fromkeys(("distances", "distance", "dist", "dists", "anchors", "measurements"), "ranges"),
    **dict.fromkeys(("timestamp", "stamp", "ts", "t"), "time"),
}


def parse_object(fields: Json, context: Context) -> Report:
    """Raises ValueError, naming the key at fault."""
    slips = {
        meant: f'"{key[:40]}" should be "{meant}"'
        for key in fields
        if key not in _KEYS and (meant := _meant(key)) and meant not in fields
    }
    others = fields.keys() - {"time", "v", "target"}
    has_values = any(key in fields for key in (*MEASUREMENTS, *ANGLES, *MOTIONS)) or (
        "target" in fields and others in ({"height"}, {"reset"}, {"data"})
    )
    if "target" in slips or not has_values:
        found = ", ".join(f'"{key[:40]}"' for key in list(fields)[:8])
        lack = [] if has_values or slips.keys() & MEASUREMENTS else [f'there is no "ranges" among {found}']
        raise ValueError("; ".join([*slips.values(), *lack]))
    try:
        message = from_mapping({"target": context.target} | fields, strict=False)
    except Rejected as fault:
        example = ', which should be like {"A": 5.2}' if "`$.ranges`" in str(fault) else ""
        raise ValueError(str(fault).replace("`$.", "`") + example) from None
    return Report(message, advice=f"a JSON key is ignored: {'; '.join(slips.values())}" if slips else "")


def _meant(key: str) -> str | None:
    key = key.lower()
    return _OTHER_NAMES.get(key) or next(iter(difflib.get_close_matches(key, _SPELT, 1, 0.8)), None)
