"""A target's height as its own instrument reports it, with or between its ranges."""

import math

from tracker.engine.intake.aid_clock import AidClock

_SMOOTHING = 1.0  # seconds, over which the rate of climb is averaged
_LEAST_HOLD = 5.0  # seconds after which an old height is no longer used,
_HELD_PERIODS = 5.0  # or this many of its periods, if that is longer


class Gauge:
    def __init__(self) -> None:
        self.clock = AidClock()
        self._height = math.nan
        self._stamp = math.nan
        self._rate = 0.0
        self._period = 0.0
        self._last_gap = math.inf

    def note(self, height: float, stamp: float, now: float) -> None:
        if (gap := stamp - self._stamp) > 1e-3:
            self._rate += (1.0 - math.exp(-gap / _SMOOTHING)) * ((height - self._height) / gap - self._rate)
            self._period = min(gap, self._last_gap)  # an outage is no period
            self._last_gap = gap
        self._height = height
        self._stamp = stamp
        self.clock.note(stamp, now)

    def at(self, time: float) -> float:
        """NaN once it has lapsed. It is carried on at its rate for no longer than the time between two."""
        age = time - self.clock.newest
        if not abs(age) <= max(_LEAST_HOLD, _HELD_PERIODS * self._period):
            return math.nan
        return self._height + self._rate * min(max(age, -self._period), self._period)
