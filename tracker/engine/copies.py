"""Recognising ranges that have been heard already, as when two gateways forward the same round."""

import itertools
import math
from collections.abc import Sequence

import msgpack

from tracker.protocol import encode

Ranges = dict[str, float]

_KEPT_BYTES, _KEPT_MESSAGES = 2400, 2  # at least, in each of two logs: about 16 rounds of 8 ranges


class Copies:
    """A range is a copy if its sensor, its value and its round (the number, or else the time) were seen.

    Recent messages are logged as MessagePack, which is cheap to write. Only a late one has to read the log.
    """

    __slots__ = ("_heard", "_log", "_newest", "_older")

    def __init__(self) -> None:
        self._log, self._older = bytearray(), b""
        self._newest, self._heard = -math.inf, 0  # the latest round, and a bit for each sensor of it

    def fresh(self, ranges: Ranges, heard: int, round_key: float) -> Ranges:
        """Those of `ranges` that are new, which are remembered. If all are, it returns `ranges` itself."""
        if round_key > self._newest:
            self._newest, self._heard = round_key, heard
        elif round_key == self._newest and not heard & self._heard:
            self._heard |= heard
        elif not (ranges := self._without_copies(ranges, round_key)):
            return ranges
        log = self._log
        if len(log) > _KEPT_BYTES and len(log) > 16 * _KEPT_MESSAGES * len(ranges):
            self._older = bytes(log)
            log.clear()
        log += encode((round_key, ranges))
        return ranges

    def is_newest(self, round_key: float, heard: int) -> bool:
        """Whether no later round has been seen, and of this one no sensor but those `heard`."""
        return round_key == self._newest and self._heard | heard == heard

    def note(self, ranges: Ranges, heard: int, rounds: Sequence[float]) -> None:
        """Remember ranges that are known to be new, given the round of them all, or that of each in order."""
        self._newest, self._heard = rounds[-1], heard
        self._log += encode((rounds, ranges))

    def _without_copies(self, ranges: Ranges, round_key: float) -> Ranges:
        logged = self._older + self._log
        # NaN never equals itself, so a failed range goes with the rest of its message.
        usable = {name: value for name, value in ranges.items() if value == value}
        if not any(encode(name) + encode(value) in logged for name, value in usable.items()):
            return ranges
        if encode((round_key, ranges)) in logged:
            return {}
        messages = msgpack.Unpacker()
        messages.feed(logged)
        seen = {
            (name, value)
            for rounds, earlier in messages
            for key, (name, value) in zip(
                itertools.cycle(rounds if type(rounds) is list else [rounds]), earlier.items()
            )
            if key == round_key
        }
        new = {name: value for name, value in usable.items() if (name, value) not in seen}
        return ranges if len(new) == len(usable) else new
