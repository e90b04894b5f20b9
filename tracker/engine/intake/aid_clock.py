"""The clock of a target's heights or odometry, as seen from that of its ranges.

The order of arrival bounds the offset between the two, whatever pace a simulation runs at: a range that
arrives between two readings was measured between them. The offset goes with the target, and is learnt again
when either clock steps.
"""

import math

from tracker.timing import LASTING, STEP, TRANSIT, SourceClock

_USUAL_GAPS = 3.0  # a longer gap between two readings may be a step of their clock
_FIRST_AGE = 5.0  # seconds by which a reading may precede the first range, in a simulation that runs fast


class AidClock:
    def __init__(self) -> None:
        self._clock = SourceClock()
        self._is_confirmed = False  # ranges have borne the offset out, since the readings last leapt
        # The newest range,
        self._ranged = math.nan
        self._ranged_arrival = math.nan
        self._range_gap = 0.0
        self._next_range = math.nan  # and the first one after the newest reading
        # The newest reading.
        self._stamp = math.nan
        self._arrival = math.nan
        self._gap = math.inf

    def hear_ranges(self, time: float, now: float) -> None:
        if math.isnan(self._ranged) and not math.isnan(self._stamp):
            most = time - self._stamp
            likely = most - (now - self._arrival)
            self._clock.weigh(likely - _FIRST_AGE, most, likely, TRANSIT, self._stamp, 0.0)
        if self._ranged - STEP < time < self._ranged:  # a late range says nothing about the clock
            return
        if time > self._ranged:
            self._range_gap = time - self._ranged
        elif time < self._ranged:
            self._is_confirmed = False
        if math.isnan(self._next_range):
            self._next_range = time
        self._ranged = time
        self._ranged_arrival = now

    @property
    def newest(self) -> float:
        """The time of the newest reading on the ranges' clock. NaN until there has been one of each."""
        return math.nan if math.isnan(self._ranged) else self._stamp + self._clock.offset

    def note(self, stamp: float, now: float) -> None:
        gap = stamp - self._stamp
        has_leapt = not -TRANSIT <= gap <= _USUAL_GAPS * self._gap + TRANSIT
        self._is_confirmed &= not has_leapt
        if not math.isnan(self._ranged) and (has_leapt or not math.isnan(self._next_range)):
            self._weigh(stamp, now, has_leapt)
        if gap > 0.0:
            self._gap = gap
        self._stamp = stamp
        self._arrival = now
        self._next_range = math.nan

    def _weigh(self, stamp: float, now: float, has_leapt: bool) -> None:
        clock = self._clock
        least = self._ranged - stamp
        waited = now - self._ranged_arrival
        if has_leapt:
            coasted = self._stamp + clock.offset - self._ranged + now - self._arrival
            most = least + max(waited, self._range_gap, coasted if math.isnan(self._next_range) else 0.0)
        else:
            most = max(self._next_range - self._stamp, least)
        likely = min(least + waited, most)
        if clock.weigh(least, most, likely, TRANSIT, stamp, LASTING * self._is_confirmed):
            self._is_confirmed = not has_leapt
            if clock.offset:
                clock.follow(least, most)
