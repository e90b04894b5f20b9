"""One steady time for a target, whatever its sensors' clocks do."""

import math

from tracker.engine.rounds.pace import Pace

CLOCK_STEP = 1.0  # seconds; nothing in transit is this much older than its successor
_JITTER = 0.05  # seconds by which ranges on one clock may overtake each other
_PATIENCE = 2  # messages in a row that may merely be late


class Timeline:
    """Follows the clock that most of a target's sensors share, or else the first that it heard.

    A sensor whose stamps disagree with that clock is `foreign`: its ranges are timed by their arrival. When
    most sensors disagree in the same way, or all stamps run in order again, it is the clock that has stepped.
    """

    __slots__ = (
        "_arrival",
        "_behind",
        "_in_order",
        "_stamp",
        "_time",
        "_trusted",
        "_usual",
        "foreign",
        "stepped",
    )

    def __init__(self) -> None:
        self._time = self._arrival = math.nan  # the newest trusted stamp, and its arrival
        self._stamp = math.nan  # the last of any
        self._trusted = 0  # sensors are bits, and those of one message share a clock
        self._usual = 0  # the same, or none while any sensor is foreign or behind
        self._in_order = 0  # foreign sensors heard since the stamps last ran backwards
        self._behind: dict[int, int] = {}
        self.foreign: dict[int, float] = {}  # by how much each one's clock is ahead
        self.stepped = False  # set when the time goes back, for the caller to clear

    def place(self, stamp: float, now: float, heard: int, whole: bool, pace: Pace) -> float:
        """The time of a message's ranges. `whole` says that no other sensor has a say in this round."""
        if stamp >= self._time and heard & self._usual == heard:
            self._time = self._stamp = stamp
            self._arrival = now
            return stamp
        time = self._weigh(stamp, now, heard, whole, pace)
        self._usual = 0 if self.foreign or self._behind else self._trusted
        return time

    def _weigh(self, stamp: float, now: float, heard: int, whole: bool, pace: Pace) -> float:
        window, period = pace.window, pace.period
        expected, jitter = self._time + (now - self._arrival), max(_JITTER, min(window, period or window))
        skew, step, lag = stamp - expected, max(CLOCK_STEP, 3.0 * period, 2.0 * window), self._time - stamp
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
                self.foreign = {others: each for others, each in self.foreign.items() if not others & heard}
            if not lag > 0.0:
                self._time, self._arrival = stamp, now
            return stamp

        self.foreign = {others: each for others, each in self.foreign.items() if not others & heard}
        self.foreign[heard], alike, everyone = skew, 0, self._trusted
        self._trusted &= ~heard
        self._in_order |= heard
        for others, each in self.foreign.items():
            alike, everyone = alike | others * (abs(each - skew) <= 2.0 * jitter), everyone | others
        if whole or 2 * alike.bit_count() > everyone.bit_count():
            dissent = {others: each - skew for others, each in self.foreign.items() if not others & alike}
            dissent |= {1 << bit: -skew for bit in range(everyone.bit_length()) if self._trusted >> bit & 1}
            self._adopt(stamp, now, alike, jitter)
            self.foreign = {} if whole else dissent
            return stamp
        return expected

    def _adopt(self, stamp: float, now: float, sensors: int, jitter: float) -> float:
        self.stepped = stamp < self._time - jitter
        self._time, self._arrival, self._stamp, self._trusted = stamp, now, stamp, sensors
        self.foreign, self._behind, self._in_order = {}, {}, 0
        return stamp
