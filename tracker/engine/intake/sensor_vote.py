"""One steady time for a target's ranges, whatever its sensors' clocks do."""

import math

from tracker.engine.intake.pace import Pace
from tracker.timing import STEP, SourceClock

_JITTER = 0.05  # seconds by which ranges on one clock may overtake each other
_DELAY = 0.1  # seconds: a foreign sensor's message that seems later than this is timed by its arrival
_PATIENCE = 2  # messages in a row that may merely be late


class SensorVote:
    """Follows the clock that most of a target's sensors share, or else the first that it heard.

    A sensor whose stamps disagree with that clock is `foreign`, and its offset is learnt from its arrivals.
    When most sensors disagree in the same way, or all stamps run in order again, it is the clock that has
    stepped. Sensors are bits here, and those of one message share a clock.
    """

    __slots__ = (
        "_behind",
        "_clocks",
        "_in_order",
        "_stamp",
        "_trusted",
        "arrival",
        "foreign",
        "stepped",
        "time",
        "usual",
    )

    def __init__(self) -> None:
        self.time = math.nan  # the newest trusted stamp,
        self.arrival = math.nan  # and its arrival
        self._stamp = math.nan  # the last of any
        self._trusted = 0
        self.usual = 0  # the same, or none while any sensor is foreign or behind
        self._in_order = 0  # foreign sensors heard since the stamps last ran backwards
        self._behind: dict[int, int] = {}
        self.foreign: dict[int, float] = {}  # by how much each one's last stamp was ahead
        self._clocks: dict[int, SourceClock] = {}
        self.stepped = False  # set when the time goes back, for the caller to clear

    def takes_as_it_is(self, stamp: float, now: float, heard: int) -> bool:
        """The usual case: trusted sensors, in order. Nothing changes if it is not that."""
        if stamp >= self.time and heard & self.usual == heard:
            self.time = self._stamp = stamp
            self.arrival = now
            return True
        return False

    def place(self, stamp: float, now: float, heard: int, whole: bool, pace: Pace) -> float:
        """The time of any other message. `whole` says that no other sensor has a say in its round."""
        jitter = max(_JITTER, min(pace.window, pace.period or pace.window))
        step = max(STEP, 3.0 * pace.period, 2.0 * pace.window)
        time = self._weigh(stamp, now, heard, whole, jitter, step)
        self.usual = 0 if self.foreign or self._behind else self._trusted
        return time

    def _weigh(self, stamp: float, now: float, heard: int, whole: bool, jitter: float, step: float) -> float:
        expected = self.time + (now - self.arrival)
        skew = stamp - expected
        lag = self.time - stamp
        if self.foreign:
            if stamp < self._stamp - jitter:
                self._in_order = 0
            elif heard & self._in_order and heard != self._in_order:
                return self._adopt(stamp, now, self._in_order | self._trusted, jitter)
        self._stamp = stamp
        if self.foreign and heard & ~self._trusted and any(heard & others for others in self.foreign):
            fits = abs(skew) <= jitter / 2
        elif lag > jitter:
            self._behind[heard] = self._behind.get(heard, 0) + 1
            if lag <= step and self._behind[heard] <= _PATIENCE:
                return stamp
            fits = False
        else:  # a sensor that was in step may leap ahead: simulations outrun the clock of arrival
            fits = not skew > step or bool(heard & self._trusted)
        if self._behind:
            self._behind.pop(heard, None)
        if fits:
            if heard & ~self._trusted:
                self._trusted |= heard
                self._drop_foreign(heard)
            if not lag > 0.0:
                self.time = stamp
                self.arrival = now
            return stamp

        clock = self._clocks.get(heard) or SourceClock(-skew)
        self._drop_foreign(heard)
        self.foreign[heard] = skew
        self._clocks[heard] = clock
        if self._is_outvoted(stamp, now, heard, whole, jitter):
            return stamp
        clock.weigh(-skew, -skew, -skew, min(jitter, _DELAY), now, 0.0)
        clock.follow(-skew, -skew)
        return stamp + clock.offset

    def _drop_foreign(self, heard: int) -> None:
        self.foreign = {others: each for others, each in self.foreign.items() if not others & heard}
        self._clocks = {others: each for others, each in self._clocks.items() if not others & heard}

    def _is_outvoted(self, stamp: float, now: float, heard: int, whole: bool, jitter: float) -> bool:
        """Adopt the clock of these foreign sensors if most share it."""
        skew = self.foreign[heard]
        everyone = self._trusted
        self._trusted &= ~heard
        self._in_order |= heard
        alike = 0
        for others, each in self.foreign.items():
            alike |= others * (abs(each - skew) <= 2.0 * jitter)
            everyone |= others
        if not (whole or 2 * alike.bit_count() > everyone.bit_count()):
            return False
        dissent = {others: each - skew for others, each in self.foreign.items() if not others & alike}
        dissent |= {1 << bit: -skew for bit in range(everyone.bit_length()) if self._trusted >> bit & 1}
        self._adopt(stamp, now, alike, jitter)
        self.foreign = {} if whole else dissent
        return True

    def _adopt(self, stamp: float, now: float, sensors: int, jitter: float) -> float:
        self.stepped = stamp < self.time - jitter
        self.time = self._stamp = stamp
        self.arrival = now
        self._trusted = sensors
        self.foreign = {}
        self._clocks = {}
        self._behind = {}
        self._in_order = 0
        return stamp
