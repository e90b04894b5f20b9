"""Grouping one target's ranges into epochs, whatever its sensors' clocks and counters do."""

import math
import statistics
from collections.abc import Callable
from typing import Any

from tracker.protocol import MAX_RANGES

MAX_OPEN_EPOCHS = 64
NETWORK_GRACE = 0.02  # seconds added to the window for the deadline: arrival jitters more than measurement
_ANSWERING_EPOCHS = 4  # a sensor that misses this many in a row is no longer waited for
_PATIENCE = 2  # rounds refused as late, after which the clock or counter is taken to have stepped
_CLOCK_STEP = 1.0  # seconds; nothing in transit is this much older than its successor

Ranges = dict[str, float]
Straggler = tuple[str, float, float]  # sensor, range, time


class Epoch:
    __slots__ = (
        "complete",
        "deadline",
        "heard",
        "is_open",
        "newest",
        "number",
        "ranges",
        "rewound",
        "sigmas",
        "start",
        "strays",
        "times",
    )

    def __init__(self, number: int | None, deadline: float, ranges: Ranges) -> None:
        self.number, self.deadline, self.ranges = number, deadline, ranges
        self.times: Ranges = {}
        self.sigmas: Ranges | None = None
        self.heard = 0  # a bit for each sensor
        self.start, self.newest = math.inf, -math.inf  # of the ranges whose clocks are trusted
        self.strays: tuple[str, ...] = ()  # sensors whose times were replaced by the round's
        self.is_open, self.complete = True, False
        self.rewound = False  # the target's clock has stepped back since the epoch before


class Rules:
    """What all of a site's targets share."""

    def __init__(
        self,
        sensors: list[str],
        window: float,
        refuse: Callable[[str, int], None],
        schedule: Callable[[tuple[Any, Epoch]], None],
    ) -> None:
        self.bit = {sensor: 1 << index for index, sensor in enumerate(sensors)}
        self.everyone = (1 << len(sensors)) - 1
        self.window, self.clock_step = window, max(_CLOCK_STEP, 2.0 * window)
        self.refuse, self.schedule = refuse, schedule
        self.closed_early = 0


class Grouper:
    """`add` and `close` return the epochs that they closed, oldest first."""

    __slots__ = (
        "_expected",
        "_late_count",
        "_late_sensors",
        "_period",
        "_recent",
        "_strikes",
        "last",
        "name",
        "open",
        "rules",
        "stragglers",
    )

    def __init__(self, name: str, rules: Rules) -> None:
        self.name, self.rules = name, rules
        self.open: dict[int | None, Epoch] = {}
        self.last: Epoch | None = None
        self.stragglers: tuple[Straggler, ...] = ()  # too late for their fix, but news to the track
        self._expected, self._period = rules.everyone, math.inf
        self._recent: list[tuple[int | None, int]] = []  # the number and the sensors of the last epochs
        self._strikes: dict[str, int] = {}
        self._late_count = self._late_sensors = 0

    @property
    def answering(self) -> int:
        return self._expected.bit_count()

    def add(
        self,
        ranges: Ranges,
        sigmas: Ranges | None,
        stamp: float | None,
        number: int | None,
        complete: bool,
        now: float,
    ) -> list[Epoch]:
        rules, last, epoch = self.rules, self.last, self.open.get(number)
        time = now if stamp is None else stamp
        heard, first, bit = 0, "", rules.bit
        for sensor in ranges:
            heard += bit[sensor]
            first = first or sensor
        stray = self._strikes.get(first, 0) >= _PATIENCE if self._strikes else False

        if last is None:
            stale = False
        elif complete:
            stale = epoch is None and self._repeats_last(last, ranges, heard, time, stamp, number, now)
        elif number is None:
            stale = not stray and self._is_behind(last, epoch, ranges, first, time)
        else:
            stale = epoch is None and self._is_past(
                last, ranges, first, heard, None if stray else stamp, number
            )
        if stale and last is not None:
            self._refuse(last, ranges, first, heard, time, stamp, number, now)
            return []
        if not stray and self._strikes:
            self._strikes.pop(first, None)
        self._late_count = self._late_sensors = 0

        closed: list[Epoch] = []
        if epoch is not None:
            if heard & epoch.heard and self._is_echo(epoch, ranges, time, stamp):
                fresh = {sensor: value for sensor, value in ranges.items() if sensor not in epoch.ranges}
                rules.refuse("duplicate", len(ranges) - len(fresh))
                ranges = fresh
            elif heard & epoch.heard or self._is_next_round(epoch, ranges, first, time, stray):
                closed, epoch = self.close(epoch), None
        is_new = epoch is None
        if epoch is None:
            if len(self.open) >= MAX_OPEN_EPOCHS:
                rules.closed_early += 1
                closed += self.close(next(iter(self.open.values())))
            epoch = self.open[number] = Epoch(number, now + rules.window + NETWORK_GRACE, ranges)
        else:
            epoch.ranges.update(ranges)
        for sensor in ranges:
            epoch.times[sensor] = time
        epoch.heard |= heard
        if sigmas:
            epoch.sigmas = sigmas | (epoch.sigmas or {})
        if stray:
            epoch.strays += tuple(ranges)
        elif ranges or is_new:
            if time < epoch.start:
                epoch.start = time
            if time > epoch.newest:
                epoch.newest = time

        if complete or not self._expected & ~epoch.heard:
            epoch.complete = complete
            return closed + self.close(epoch)
        if is_new:
            rules.schedule((self, epoch))
        return closed

    def close(self, epoch: Epoch) -> list[Epoch]:
        """Earlier rounds that are still open close first, so that fixes stay in order."""
        closing = [epoch]
        if len(self.open) > 1:
            closing = [other for other in self.open.values() if _precedes(other, epoch)]
            closing.sort(key=lambda other: _age_order(other, epoch))
            closing.append(epoch)
        for each in closing:
            del self.open[each.number]
            each.is_open = False
            if each.strays or each.newest - each.start > self.rules.clock_step:
                self._reconcile_clocks(each)
            if self.last is not None and each.start > self.last.start:
                self._period = each.start - self.last.start
            elif self.last is not None:
                each.rewound = each.newest < self.last.start - (0.0 if each.complete else self.rules.window)
            self.last = each
            self._recent.append((each.number, each.heard))
            del self._recent[:-_ANSWERING_EPOCHS]
        expected = 0
        for _, heard in self._recent:
            expected |= heard
        self._expected = expected or self.rules.everyone
        return closing

    def _repeats_last(
        self,
        last: Epoch,
        ranges: Ranges,
        heard: int,
        time: float,
        stamp: float | None,
        number: int | None,
        now: float,
    ) -> bool:
        """A `complete` message is always answered, unless its round has just had its fix."""
        if not last.complete:  # its ranges were all in, or its deadline passed, before the mark came
            same_time = stamp is None or abs(time - last.start) <= self.rules.window
            tail = not ranges or (number is not None and not heard & last.heard)
            if number == last.number and same_time and tail:
                return True
        # Round zero may be a simulation starting again, which must not be left waiting.
        is_copy = bool(number) and number == last.number and ranges == last.ranges
        return is_copy and now < last.deadline + _CLOCK_STEP and (stamp is None or stamp == last.newest)

    def _is_behind(self, last: Epoch, epoch: Epoch | None, ranges: Ranges, first: str, time: float) -> bool:
        """Without round numbers: whether these ranges belong before the epoch that is being filled."""
        window = self.rules.window
        if time < last.start or (
            epoch is not None and time < epoch.newest - window and first not in epoch.ranges
        ):
            return len(ranges) == 1 or time > last.start - self.rules.clock_step
        if first in last.times:
            return time < last.times[first] or (
                time == last.times[first] and ranges[first] == last.ranges[first]
            )
        if epoch is not None:
            return time <= last.newest and time < epoch.start
        return time - last.start <= window and time - last.newest < 0.5 * self._period

    def _is_past(
        self, last: Epoch, ranges: Ranges, first: str, heard: int, stamp: float | None, number: int
    ) -> bool:
        """With round numbers: whether this one has had its fix, rather than wrapped or restarted."""
        if last.number is None or number == last.number + 1 or number - 1 in self.open:
            return number == last.number
        if stamp is not None and stamp > last.newest + self.rules.window:
            return False
        behind = last.number - number
        if behind == 0 and first in last.ranges:
            return ranges[first] == last.ranges[first] if stamp is None else stamp == last.times[first]
        recent = any(number == earlier for earlier, _ in self._recent)
        if not recent and (not 0 < behind < MAX_OPEN_EPOCHS or 0 <= number <= 1):
            return False
        if (
            stamp is not None
            and len(ranges) > 1
            and not last.start - self.rules.clock_step < stamp <= last.newest
        ):
            return False
        # When most sensors keep reporting old rounds, they are not late: the count has started again.
        self._late_count += len(ranges)
        self._late_sensors |= heard
        answering = self.answering
        return self._late_count <= _PATIENCE * answering or 2 * self._late_sensors.bit_count() <= answering

    def _refuse(
        self,
        last: Epoch,
        ranges: Ranges,
        first: str,
        heard: int,
        time: float,
        stamp: float | None,
        number: int | None,
        now: float,
    ) -> None:
        same_round = number == last.number
        if same_round and first in last.ranges and (stamp is None or stamp == last.times[first]):
            self.rules.refuse("duplicate", len(ranges))
            return
        self.rules.refuse("late", len(ranges))
        if (
            same_round
            and now <= last.deadline
            and not heard & last.heard
            and time >= last.start - self.rules.window
        ):
            # It would have made the deadline, so it is worth waiting for next time.
            self._recent[-1] = last.number, self._recent[-1][1] | heard
            self._expected |= heard
            if time <= last.start + self.rules.window and len(self.stragglers) + len(ranges) <= MAX_RANGES:
                self.stragglers += tuple((sensor, value, time) for sensor, value in ranges.items())
        if number is None and ranges:
            far = time < last.start - self.rules.clock_step
            self._strikes[first] = self._strikes.get(first, 0) + (_PATIENCE if far else 1)

    def _is_echo(self, epoch: Epoch, ranges: Ranges, time: float, stamp: float | None) -> bool:
        """Whether a sensor that is heard twice in an open epoch repeats itself, or starts the next."""
        earlier = next(epoch.times[sensor] for sensor in ranges if sensor in epoch.times)
        if epoch.number is None:
            return stamp == earlier and all(
                epoch.ranges.get(sensor, value) == value for sensor, value in ranges.items()
            )
        return stamp is None or abs(time - earlier) <= self.rules.window

    def _is_next_round(self, epoch: Epoch, ranges: Ranges, first: str, time: float, stray: bool) -> bool:
        if len(epoch.ranges) + len(ranges) > MAX_RANGES:
            return True
        if epoch.number is not None or stray or not ranges or epoch.start == math.inf:
            return False
        if time - epoch.start > self.rules.window or epoch.newest - time > self.rules.clock_step:
            return True
        # A pause of nearly this sensor's whole period ends a burst, even where the window would span it.
        before = self.last.times.get(first, -math.inf) if self.last is not None else -math.inf
        return before < epoch.start and time - epoch.newest > 0.75 * (time - before)

    def _reconcile_clocks(self, epoch: Epoch) -> None:
        """The majority's clock is right. The others' ranges take the round's time."""
        middle = statistics.median_low(epoch.times.values())
        tolerance = self.rules.window if epoch.number is None else self.rules.clock_step
        epoch.strays = tuple(sensor for sensor, time in epoch.times.items() if abs(time - middle) > tolerance)
        for sensor in epoch.times:
            self._strikes.pop(sensor, None)
        for sensor in epoch.strays:
            self._strikes[sensor], epoch.times[sensor] = _PATIENCE, middle
        epoch.start, epoch.newest = min(epoch.times.values()), max(epoch.times.values())


def _precedes(one: Epoch, other: Epoch) -> bool:
    return one is not other and _age_order(one, other) < (0, other.deadline)


def _age_order(one: Epoch, other: Epoch) -> tuple[int, float]:
    """By round number; across a wrap, where the numbers are far apart, by which was opened first."""
    if one.number is None or other.number is None:
        return 0, one.deadline
    ahead = one.number - other.number
    if abs(ahead) < MAX_OPEN_EPOCHS:
        return ahead, one.deadline
    return (-MAX_OPEN_EPOCHS if one.deadline <= other.deadline else MAX_OPEN_EPOCHS), one.deadline
