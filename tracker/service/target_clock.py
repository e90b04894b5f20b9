"""A target's clock as a subscriber sees it: how late a fix is, and what time it is now on that clock.

Times just behind this machine's own are taken to be Unix time. Any other clock is taken to have sent its
promptest fix without delay. If it has kept pace with ours, a sudden lag is lateness; if not, it is a
simulation's and can never be late. A lag that lasts is a difference between the clocks, and is then no longer
held against it.
"""

import collections
import math
import statistics

from tracker.protocol import Json

_LATE = 0.5  # seconds, beyond those for which the tracker may hold an epoch open
_UNIX_LAG = 60.0
_LASTING, _LASTING_ON_UNIX = 1.0, 5.0  # seconds
_DRIFT = 0.02  # of each fix's lag, by which a device's clock is taken to have fallen behind
_PACE = 0.15  # a clock within this share of our own rate runs in real time


def measured_at(fix: Json) -> float:
    """The time of its newest range."""
    return float(fix.get("track", fix)["time"])


class TargetClock:
    """`now` is this machine's Unix time."""

    def __init__(self) -> None:
        self._time = self._arrival = self._offset = self._late_since = math.nan
        self._is_unix = False
        self._steps: collections.deque[tuple[float, float]] = collections.deque(maxlen=9)
        self._rate, self.period = math.nan, 0.0

    def note(self, time: float, now: float, window: float) -> bool:
        """Whether a fix that was measured at `time` is fresh. `window` is the site's `epoch_window`."""
        lag = now - time
        if not time >= self._time - _LATE - window and not (self._is_unix and 0 < lag < _UNIX_LAG):
            self._steps.clear()
            self._is_unix = -_LATE < lag < _UNIX_LAG
            self._offset, self._time, self._rate = 0.0 if self._is_unix else lag, math.nan, math.nan
        if lag - self._offset > _LATE + window and (self._is_unix or self._rate == 1.0):
            self._late_since = now if math.isnan(self._late_since) else self._late_since
            if now - self._late_since < (_LASTING_ON_UNIX if self._is_unix else _LASTING):
                return False
            self._is_unix, self._offset, self._time = False, lag, math.nan
        if time > self._time and math.isnan(self._late_since):
            self._steps.append((time - self._time, max(now - self._arrival, 1e-6)))
            self.period = statistics.median(step for step, _ in self._steps)
            self._rate = self._pace()
        self._is_unix &= lag > -_LATE
        if self._is_unix:
            self._offset = min(self._offset, lag)
        else:
            self._offset = (
                min(lag, self._offset + _DRIFT * (lag - self._offset)) if self._rate == 1.0 else lag
            )
        self._time, self._arrival, self._late_since = time, now, math.nan
        return True

    def time_at(self, now: float) -> float:
        if self._is_unix or self._rate == 1.0 or math.isnan(self._rate):
            return now - self._offset
        return self._time + self._rate * (now - self._arrival)

    def _pace(self) -> float:
        """Seconds of that clock in one of ours. Jitter upsets single steps, and a pause their sum."""
        overall = sum(step for step, _ in self._steps) / sum(wait for _, wait in self._steps)
        usual = statistics.median(step / wait for step, wait in self._steps)
        if min(abs(overall - 1.0), abs(usual - 1.0)) < _PACE:
            return 1.0
        return min(overall, usual) if len(self._steps) > 2 else math.nan
