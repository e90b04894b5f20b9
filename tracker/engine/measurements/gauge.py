"""A target's height as its own instrument reports it, with or between its ranges."""

import math

_SMOOTHING = 1.0  # seconds, over which the rate of climb is averaged
_LEAST_HOLD, _HELD_PERIODS = 5.0, 5.0  # after which an old height is no longer used


class Gauge:
    def __init__(self) -> None:
        self._height = self._time = math.nan
        self.rate = self._period = 0.0

    def note(self, height: float, time: float) -> None:
        if (elapsed := time - self._time) > 1e-3:
            self.rate += (1.0 - math.exp(-elapsed / _SMOOTHING)) * (
                (height - self._height) / elapsed - self.rate
            )
            self._period = elapsed
        self._height, self._time = height, time

    def at(self, time: float) -> float | None:
        """It is carried on at its rate for no longer than the usual time between two heights."""
        age = time - self._time
        if age > max(_LEAST_HOLD, _HELD_PERIODS * self._period):
            return None
        return self._height + self.rate * min(max(age, -self._period), self._period)
