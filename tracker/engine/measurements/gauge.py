"""A target's height as its own instrument reports it, with or between its ranges."""

import math

_SMOOTHING = 1.0  # seconds, over which the rate of climb is averaged
_LEAST_HOLD, _HELD_PERIODS = 5.0, 5.0  # after which an old height is no longer used


class Gauge:
    """Its stamps may be on another clock than the ranges', or be missing. Its arrival then dates a height."""

    def __init__(self) -> None:
        self._height = self._stamp = self._arrival = math.nan
        self._time: float | None = None  # on the ranges' clock, once an epoch has shown that
        self._rate, self._period, self._last_gap = 0.0, 0.0, math.inf

    def note(self, height: float, stamp: float | None, now: float) -> None:
        stamp = now if stamp is None else stamp
        if (gap := stamp - self._stamp) > 1e-3:
            self._rate += (1.0 - math.exp(-gap / _SMOOTHING)) * ((height - self._height) / gap - self._rate)
            self._period, self._last_gap = min(gap, self._last_gap), gap  # an outage is no period
        self._height, self._stamp, self._arrival, self._time = height, stamp, now, None

    def meet(self, time: float, now: float) -> None:
        """An epoch of this `time` has closed `now`."""
        if self._time is None:
            arrived = time - (now - self._arrival)
            self._time = self._stamp if abs(self._stamp - arrived) < self._hold else arrived

    def at(self, time: float) -> float | None:
        """It is carried on at its rate for no longer than the usual time between two heights."""
        if self._time is None or abs(age := time - self._time) > self._hold:
            return None
        return self._height + self._rate * min(max(age, -self._period), self._period)

    @property
    def _hold(self) -> float:
        return max(_LEAST_HOLD, _HELD_PERIODS * self._period)
