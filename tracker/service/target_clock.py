"""A target's clock as a subscriber sees it: how late a fix is, and what time it is now on that clock.

Times just behind this machine's own are presumed to be Unix time, and the offset of any other clock is learnt
as `timing.py` says. A clock that has not kept pace with ours is a simulation's, and can never be late.
"""

import collections
import math
import statistics

from tracker.protocol import Json
from tracker.timing import LASTING, LASTING_ON_UNIX, UNIX_LAG, SourceClock

_LATE = 0.5  # seconds, beyond those for which the tracker may hold an epoch open
_PACE = 0.15  # a clock within this share of our own rate runs in real time


def measured_at(fix: Json) -> float:
    """The time of its newest range."""
    return float(fix.get("track", fix)["time"])


class TargetClock:
    """`now` is this machine's Unix time."""

    def __init__(self) -> None:
        self._clock = SourceClock(math.nan)
        self._time = math.nan  # of the newest fresh fix,
        self._arrival = math.nan  # and when it came
        self._was_late = False
        self._steps: collections.deque[tuple[float, float]] = collections.deque(maxlen=9)
        self._rate = math.nan
        self.period = 0.0

    def note(self, time: float, now: float, window: float) -> bool:
        """Whether a fix that was measured at `time` is fresh. `window` is the site's `epoch_window`."""
        lag = now - time
        if not time >= self._time - _LATE - window and not (self._is_unix and 0 < lag < UNIX_LAG):
            self._clock = SourceClock(0.0 if -_LATE < lag < UNIX_LAG else lag)
            self._steps.clear()
            self._time = self._rate = math.nan
        clock = self._clock
        patience = LASTING_ON_UNIX if self._is_unix else LASTING if self._rate == 1.0 else 0.0
        if not clock.weigh(lag - window, lag, lag, _LATE, now, patience * (lag > clock.offset)):
            self._was_late = True
            return False
        if time > self._time and not self._was_late:
            self._steps.append((time - self._time, max(now - self._arrival, 1e-6)))
            self.period = statistics.median(step for step, _ in self._steps)
            self._rate = self._pace()
        if not self._is_unix:
            if self._rate == 1.0:
                clock.follow(lag, lag)
            else:
                clock.learn(lag)
        self._time = time
        self._arrival = now
        self._was_late = False
        return True

    def time_at(self, now: float) -> float:
        if math.isnan(self._time):
            return now - self._clock.offset
        if self._is_unix or self._rate == 1.0 or math.isnan(self._rate):
            return now - min(self._clock.offset, self._arrival - self._time)  # never before the newest fix
        return self._time + self._rate * (now - self._arrival)

    @property
    def _is_unix(self) -> bool:
        return self._clock.offset == 0.0

    def _pace(self) -> float:
        """Seconds of that clock in one of ours. Jitter upsets single steps, and a pause their sum."""
        overall = sum(step for step, _ in self._steps) / sum(wait for _, wait in self._steps)
        usual = statistics.median(step / wait for step, wait in self._steps)
        if min(abs(overall - 1.0), abs(usual - 1.0)) < _PACE:
            return 1.0
        return min(overall, usual) if len(self._steps) > 2 else math.nan
