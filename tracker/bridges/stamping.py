"""The time that an output puts on a position: Unix time, or else a simulation's own.

A target's stamps only rise, since tf2 and the autopilots refuse any that do not. They start again when the
clock that they are on has itself been set back.
"""

import math

from tracker.protocol import Json
from tracker.timing import STEP, TRANSIT

_TICK = 2e-6  # seconds: enough to part two stamps that are rounded to microseconds
_MOST_TARGETS = 40_000


class Stamps:
    def __init__(self, is_simulated: bool) -> None:
        self._is_simulated = is_simulated
        self._newest: dict[tuple[str, bool], float] = {}  # by target, and whether it is of the track

    def stamped(self, fix: Json, now: float, its_now: float) -> Json:
        """A copy with a `stamp` beside each `time`. Unix time `now` is `its_now` on the fix's clock."""
        offset = now - its_now
        if self._is_simulated or 0.0 <= offset < TRANSIT:
            offset = 0.0
        if len(self._newest) > 2 * _MOST_TARGETS:
            self._newest.clear()
        present = its_now if self._is_simulated else now
        copy = fix | {"stamp": self._risen((fix["target"], False), fix["time"] + offset, present)}
        if (track := fix.get("track")) is not None:
            stamp = self._risen((fix["target"], True), track["time"] + offset, present)
            copy["track"] = track | {"stamp": stamp}
        return copy

    def _risen(self, key: tuple[str, bool], stamp: float, present: float) -> float:
        newest = self._newest.get(key, -math.inf)
        if newest < present + STEP:
            stamp = max(stamp, newest + _TICK)
        self._newest[key] = stamp
        return stamp


def stamp_of(estimate: Json) -> float:
    """A replayed fix keeps its own time."""
    return float(estimate["stamp" if "stamp" in estimate else "time"])
