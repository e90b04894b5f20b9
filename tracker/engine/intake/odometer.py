"""A body's speeds, yaw rate and yaw, which may come together or apart, and on a clock of their own."""

import math

from tracker.engine.intake.aid_clock import AidClock
from tracker.protocol import RangeMessage

_LEAST_HOLD = 0.5  # seconds after which a value has lapsed,
_HELD_PERIODS = 3.0  # or this many of its periods, if that is longer
_LONGEST_PERIOD = 5.0  # seconds
_DARK = 0.22  # seconds without a range, after which the odometry gives fixes,
_COAST_STEP = 0.095  # and the least time between two of those


class _Signal:
    def __init__(self) -> None:
        self.value = math.nan
        self.time = -math.inf
        self.hold = _LEAST_HOLD
        self._gap = math.inf

    def note(self, value: float | None, time: float) -> None:
        if value is None or time == self.time:
            return
        if 0.0 < (gap := time - self.time) < math.inf:
            self.hold = max(_LEAST_HOLD, _HELD_PERIODS * min(gap, self._gap, _LONGEST_PERIOD))
            self._gap = gap
        self.value = value
        self.time = time

    def at(self, time: float) -> float:
        return self.value if abs(time - self.time) <= self.hold else math.nan


class Odometer:
    """Each body has one. It is made anew whenever the body's track is. Its times are on the ranges' clock."""

    def __init__(self) -> None:
        self.clock = AidClock()
        self.speed = _Signal()
        self.sideways_speed = _Signal()
        self.yaw_rate = _Signal()
        self.yaw = math.nan  # of the newest message. It does not hold
        self.ranged_at = -math.inf
        self.fixed_at = -math.inf

    def note(self, message: RangeMessage, stamp: float, now: float) -> float:
        """Returns its time, or NaN if no range has been heard."""
        self.clock.note(stamp, now)
        if not math.isnan(time := self.clock.newest):
            self.speed.note(message.speed, time)
            self.sideways_speed.note(message.sideways_speed, time)
            self.yaw_rate.note(message.yaw_rate, time)
            self.yaw = math.nan if message.yaw is None else message.yaw
        return time

    def lasts(self, time: float) -> float:
        """For how much longer either value holds."""
        return max(self.speed.time + self.speed.hold, self.yaw_rate.time + self.yaw_rate.hold, time) - time

    def is_fix_due(self, time: float) -> bool:
        return time > self.ranged_at + _DARK and time > self.fixed_at + _COAST_STEP
