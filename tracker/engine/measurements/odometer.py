"""A body's speed and yaw rate, which may come together or apart, and on a clock of their own."""

import math

_LEAST_HOLD, _HELD_PERIODS = 0.5, 3.0  # after which a value has lapsed
_OTHER_CLOCK = 5.0  # seconds
_DARK, _COAST_STEP = 0.22, 0.095  # seconds without a range, and then between two fixes


class _Signal:
    def __init__(self) -> None:
        self.value, self.time, self.total = math.nan, -math.inf, 0.0
        self.hold, self._gap = _LEAST_HOLD, math.inf

    def note(self, value: float | None, time: float) -> None:
        if value is None or time == self.time:
            return
        if 0.0 < (gap := time - self.time) < math.inf:
            self.total += value * gap * (gap <= self.hold)
            self.hold, self._gap = max(_LEAST_HOLD, _HELD_PERIODS * min(gap, self._gap, _OTHER_CLOCK)), gap
        self.value, self.time = value, time

    def at(self, time: float) -> float:
        return self.value if abs(time - self.time) <= self.hold else math.nan


class Odometer:
    """Each body has one. It is made anew whenever the body's track is."""

    def __init__(self) -> None:
        self.speed, self.yaw_rate = _Signal(), _Signal()
        self.ranged_at = self.fixed_at = -math.inf  # on the ranges' clock
        self.sighting: tuple[float, complex, float] | None = (
            None  # the time, place and radius of its last fix
        )
        self._ranges_ahead = self._own_ahead = self._shift = math.nan  # of the clock of arrival

    def hear_ranges(self, time: float, now: float) -> None:
        self.ranged_at, self._ranges_ahead = max(time, self.ranged_at), time - now
        self._compare_clocks()

    def note(self, speed: float | None, yaw_rate: float | None, stamp: float, now: float) -> float | None:
        """Returns its time on the ranges' clock, or None if no range has been heard."""
        self._own_ahead = stamp - now
        if math.isnan(self._shift):
            self._compare_clocks()
        if math.isnan(time := stamp + self._shift):
            return None
        self.speed.note(speed, time)
        self.yaw_rate.note(yaw_rate, time)
        return time

    def detail(self, time: float) -> tuple[float, ...]:
        hold = max(each.time + each.hold for each in (self.speed, self.yaw_rate)) - time
        return self.speed.at(time), self.yaw_rate.at(time), hold, 0.0

    def is_fix_due(self, time: float) -> bool:
        return time > self.ranged_at + _DARK and time > self.fixed_at + _COAST_STEP

    def _compare_clocks(self) -> None:
        if not math.isnan(skew := self._ranges_ahead - self._own_ahead):
            if not abs(skew - self._shift) < _OTHER_CLOCK:
                self._shift = skew * (abs(skew) > _OTHER_CLOCK)
            self._own_ahead = math.nan
