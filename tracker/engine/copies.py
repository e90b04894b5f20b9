"""Recognising ranges that have been heard already, as when two gateways forward the same round."""

import itertools
import math
from collections.abc import Sequence

import msgpack

from tracker.protocol import encode

Ranges = dict[str, float]

_PAGE_BYTES, _PAGES = 800, 4  # of the log: at least 16 rounds of 8 ranges, however they are sent


class Copies:
    """A range is a copy if its sensor, its value and its round (the number, or else the time) were seen.

    Recent messages are logged as MessagePack, which is cheap to write. Only a late one has to read the log.
    """

    __slots__ = ("_heard", "_log", "_newest", "_older", "_size")

    def __init__(self) -> None:
        self._log, self._size = list[bytes](), 0  # the page that is being filled
        self._older: tuple[bytes, ...] = ()
        self._newest, self._heard = -math.inf, 0  # the latest round, and a bit for each sensor of it

    def fresh(self, ranges: Ranges, heard: int, round_key: float) -> Ranges:
        """Those of `ranges` that are new, which are remembered. If all are, it returns `ranges` itself."""
        if round_key > self._newest:
            self._newest, self._heard = round_key, heard
        elif round_key == self._newest and not heard & self._heard:
            self._heard |= heard
        elif not (ranges := self._without_copies(ranges, round_key)):
            return ranges
        self._write(encode((round_key, ranges)))
        return ranges

    def is_newest(self, round_key: float, heard: int) -> bool:
        """Whether no later round has been seen, and of this one no sensor but those `heard`."""
        return round_key == self._newest and self._heard | heard == heard

    def note(self, ranges: Ranges, heard: int, rounds: Sequence[float]) -> None:
        """Remember ranges that are known to be new, given the round of them all, or that of each in order."""
        self._newest, self._heard = rounds[-1], heard
        self._write(encode((rounds, ranges)))

    def _write(self, entry: bytes) -> None:
        self._log.append(entry)
        self._size += len(entry)
        if self._size > _PAGE_BYTES:
            self._older = *self._older[1 - _PAGES :], b"".join(self._log)
            self._log, self._size = [], 0

    def _without_copies(self, ranges: Ranges, round_key: float) -> Ranges:
        logged = b"".join((*self._older, *self._log))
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
