"""The one rule that puts a source's stamps on another clock.

A message that was not held up bounds the offset between the two clocks, by when it arrived. While a source's
offset lies within those bounds, its stamps are believed. A message that disagrees is taken to be late, until
the disagreement has lasted, and the offset is then learnt from the arrivals. An offset of zero is preferred
wherever it fits, so stamps that share a clock are never touched.
"""

import math

TRANSIT = 0.25  # seconds by which delays may differ, so that clocks nearer than this count as one
STEP = 1.0  # seconds: a stamp that is this much older than its source's last is from a clock that has stepped
LASTING = 1.0  # seconds of disagreement, which no delay in transit explains
UNIX_LAG = 60.0  # seconds behind the machine's clock, within which a stamp is presumed to be on it
LASTING_ON_UNIX = 5.0  # the same as LASTING for such stamps, which a stall can hold up by the thousand
_LONGEST_STALL = 86400.0
_MOST_CLOCKS = 40_000
_DRIFT = 0.02  # of each message's lateness, by which its clock is taken to have fallen behind


def agrees(offset: float, least: float, most: float, tolerance: float) -> bool:
    return least - tolerance <= offset <= most + tolerance


class SourceClock:
    """Add `offset` to a stamp. `least` and `most` are the bounds that one message puts on it."""

    __slots__ = ("_doubted_at", "_former", "offset")

    def __init__(self, offset: float = 0.0) -> None:
        self.offset = offset
        self._former = math.nan
        self._doubted_at = math.nan

    def weigh(
        self, least: float, most: float, likely: float, tolerance: float, now: float, patience: float
    ) -> bool:
        """Whether it is on time. After `patience` seconds of `now`, the `likely` offset is learnt."""
        if self.offset and agrees(0.0, least, most, tolerance / 2):
            self.learn(0.0)
        elif not agrees(self.offset, least, most, tolerance) and not self.recall(least, most, tolerance):
            if math.isnan(self._doubted_at):
                self._doubted_at = now
            if abs(now - self._doubted_at) < patience:
                return False
            self.learn(likely)
        self._doubted_at = math.nan
        return True

    def recall(self, least: float, most: float, tolerance: float) -> bool:
        """Go back to the offset before this one, or to zero, if that fits."""
        for known in (0.0, self._former):
            if agrees(known, least, most, tolerance):
                self.learn(known)
                return True
        return False

    def learn(self, offset: float) -> None:
        if offset != self.offset:
            self._former = self.offset
            self.offset = offset
        self._doubted_at = math.nan

    def follow(self, least: float, most: float) -> None:
        """Keep to the promptest message, as NTP's clock filter does, and to a clock that drifts."""
        if self.offset > most:
            self.offset = most
        elif self.offset < least:
            self.offset += _DRIFT * (least - self.offset)


class SteadyTime:
    """A time that never falls, where there is nothing to go by but stamps that may."""

    def __init__(self) -> None:
        self.now = -math.inf
        self._clock = SourceClock()
        self._late_from = math.nan  # the first of the stamps that have all been late
        self._newest_late = math.nan

    @property
    def offset(self) -> float:
        return self._clock.offset

    def time_at(self, stamp: float) -> float:
        """As `advance` would give it, if the clock has not gone back."""
        return max(self.now, stamp + self._clock.offset)

    def advance(self, stamp: float, patience: float = LASTING) -> float:
        """Stamps that stay behind for `patience` seconds of their own are from a clock that has gone back."""
        clock = self._clock
        lag = self.now - stamp
        if lag > clock.offset + STEP:
            if not stamp >= self._newest_late - STEP:
                self._late_from = stamp
                clock.learn(clock.offset)
            self._newest_late = stamp
            if not clock.weigh(lag, lag, self.now - self._late_from, STEP, stamp, patience):
                return self.now
        elif lag < clock.offset - STEP:  # a pause, unless it is a source on the clock of before
            clock.recall(lag, lag, STEP)
        self._newest_late = math.nan
        self.now = self.time_at(stamp)
        return self.now

    def start_again(self, stamp: float) -> None:
        """The clock is known to have gone back to this stamp."""
        self._clock.learn(self.now - stamp)
        self._newest_late = math.nan


class Dating:
    """Puts each target's stamps on the clock of arrival. Those that are on it already stay, however late."""

    def __init__(self) -> None:
        self._clocks: dict[str, SourceClock] = {}

    def date(self, target: str, stamp: float, arrival: float) -> float:
        lag = arrival - stamp
        if (clock := self._clocks.get(target)) is None:
            if len(self._clocks) >= _MOST_CLOCKS:
                self._clocks.clear()
            clock = self._clocks[target] = SourceClock(0.0 if -TRANSIT < lag < UNIX_LAG else lag)
        if not clock.offset and -TRANSIT < lag < UNIX_LAG:
            clock.learn(0.0)
            return stamp
        may_be_backlog = not clock.offset and 0.0 < lag < _LONGEST_STALL
        clock.weigh(lag, lag, lag, TRANSIT, arrival, LASTING_ON_UNIX * may_be_backlog)
        if clock.offset:
            clock.follow(lag, lag)
        return stamp + clock.offset
