"""Recognising ranges that have been heard already, as when two gateways forward the same round."""

import array
import itertools
import math

Ranges = dict[str, float]

_KEPT_BYTES = 8 * 320  # a digest takes eight


class Copies:
    """A range is a copy if its sensor, its value and its round (the number, or else the time) were seen."""

    __slots__ = ("_digests", "_newest")

    def __init__(self) -> None:
        self._digests, self._newest = bytearray(), -math.inf

    def fresh(self, ranges: Ranges, round_key: float) -> Ranges:
        """Those of `ranges` that are new, which are remembered. If all are, it returns `ranges` itself."""
        seen, digests = (
            self._digests,
            array.array("q", map(hash, zip(itertools.repeat(round_key), ranges.items()))),
        )
        if round_key > self._newest:
            self._newest = round_key
        else:
            marks = zip(ranges.items(), digests, strict=True)
            # NaN never equals itself, so a failed range goes with the rest of its message.
            known = [name for (name, value), mark in marks if value == value and _packed(mark) in seen]
            if known:
                ranges = {
                    name: value for name, value in ranges.items() if value == value and name not in known
                }
                if not ranges:
                    return ranges
        seen += digests
        if len(seen) > _KEPT_BYTES:
            del seen[: len(seen) - max(_KEPT_BYTES, 32 * len(ranges))]
        return ranges


def _packed(digest: int) -> bytes:
    return array.array("q", (digest,)).tobytes()
