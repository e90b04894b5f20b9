"""A tag's own values, such as its battery level. The tracker passes them on, and never reads them."""

import math

from tracker.messages import Data
from tracker.protocol import MAX_DATA_BYTES, Rejected, encode


def merged(held: Data, given: object) -> Data:
    """A new map, with the newest value of each key. Nil takes a key away, and so does a failed number."""
    if not isinstance(given, dict):
        raise Rejected("bad_data", f"data must be a map, not {type(given).__name__}")
    data = dict(held)
    for key, value in given.items():
        if not (isinstance(key, str) and isinstance(value, str | int | float | None)):
            raise Rejected("bad_data", f"data maps text to numbers, text or booleans, unlike {key!r:.40}")
        if value is None or (isinstance(value, float) and not math.isfinite(value)):
            data.pop(key, None)
        else:
            data[key] = value
    if len(encode(data)) > MAX_DATA_BYTES:
        raise Rejected("bad_data", f"a target's data may take {MAX_DATA_BYTES} bytes, with its earlier keys")
    return data
