"""Grouping one target's ranges into epochs.

A range joins the open epoch of its round number; unnumbered ranges share one. An epoch closes when it is
marked complete, when all sensors that have lately answered are in, when its window has passed, when the feed
pauses between two bursts, or when it holds enough for a fix and a sensor returns for another turn. The fix
takes each sensor's newest range. The others, and ranges that come after their epoch has closed, still go to
the track.
"""

from collections.abc import Callable

from tracker.engine.copies import Ranges as Ranges
from tracker.engine.counters import Counters
from tracker.engine.pace import Pace
from tracker.protocol import MAX_RANGES, RangeMessage
from tracker.site.model import NOMINAL_WINDOW, Site

MAX_OPEN_EPOCHS = 64
NETWORK_GRACE = 0.02  # seconds added to the window for the deadline: arrival jitters more than measurement
_ANSWERING_EPOCHS = 4  # a sensor that misses this many in a row is no longer waited for

Extra = tuple[str, float, float, float]  # sensor, range, time, and sigma or zero


class Epoch:
    __slots__ = (
        "complete",
        "deadline",
        "extras",
        "heard",
        "is_first",
        "is_open",
        "latest",
        "newest",
        "number",
        "ranges",
        "sigmas",
        "start",
        "times",
    )

    def __init__(self, number: int | None, deadline: float, time: float, ranges: Ranges) -> None:
        self.number, self.deadline, self.start, self.newest, self.ranges = (
            number,
            deadline,
            time,
            time,
            ranges,
        )
        self.times: Ranges = {}
        self.sigmas: Ranges | None = None
        self.extras: tuple[Extra, ...] = ()  # for the track alone
        self.heard = self.latest = 0  # a bit for each sensor: of the epoch, and of its last message
        self.is_open, self.complete = True, False
        self.is_first = False  # of a run: the target is new, or its clock has stepped back

    def join(self, ranges: Ranges, sigmas: Ranges | None, heard: int, time: float) -> int:
        """Returns how many earlier ranges these have replaced."""
        earlier = [sensor for sensor in ranges if sensor in self.times] if heard & self.heard else ()
        for sensor in earlier:
            sigma = self.sigmas.pop(sensor, 0.0) if self.sigmas else 0.0
            self.extras += ((sensor, self.ranges[sensor], self.times[sensor], sigma),)
        if ranges is not self.ranges:
            self.ranges.update(ranges)
        for sensor in ranges:
            self.times[sensor] = time
        if sigmas:
            self.sigmas = (self.sigmas or {}) | {
                sensor: sigmas[sensor] for sensor in ranges if sensor in sigmas
            }
        if heard:
            self.heard, self.latest = self.heard | heard, heard
            if time < self.start:
                self.start = time
            elif time > self.newest:
                self.newest = time
        return len(earlier)


class Rules:
    """What all of a site's targets share. A sensor keeps its bit when the site changes."""

    def __init__(self, site: Site, counters: Counters) -> None:
        self.counters, self.bit = counters, dict[str, int]()
        self.change_site(site)

    def change_site(self, site: Site) -> None:
        for sensor in site.sensors:
            self.bit.setdefault(sensor, 1 << len(self.bit))
        self.window, self.everyone = site.epoch_window, sum(self.bit[sensor] for sensor in site.sensors)

    def pace(self, unknowns: int) -> Pace:
        return Pace(min(unknowns + 1, self.everyone.bit_count()), self.window)


class Grouper:
    """Its methods return the epochs that they closed, oldest first. `schedule` is told of each deadline."""

    __slots__ = ("_expected", "_extras", "_open", "_recent", "_rules", "last", "pace", "rounds", "schedule")

    def __init__(self, rules: Rules, pace: Pace, schedule: Callable[[Epoch], None]) -> None:
        self._rules, self.pace, self.schedule = rules, pace, schedule
        self._open: dict[int | None, Epoch] = {}
        self._expected = rules.everyone
        self.start_again()

    @property
    def answering(self) -> int:
        return self._expected.bit_count()

    @property
    def newest_ranges(self) -> Ranges:
        ranges = dict(self.last.ranges) if self.last else {}
        for epoch in self._open.values():
            ranges |= epoch.ranges
        return ranges

    def start_again(self) -> list[Epoch]:
        closed = self.close_all()
        self.last: Epoch | None = None
        self.rounds = 0
        self._recent: tuple[tuple[int | None, int], ...] = ()  # the last epochs' numbers and sensors
        self._extras: tuple[Extra, ...] = ()
        self.pace.forget_sample()
        return closed

    def add(self, message: RangeMessage, ranges: Ranges, heard: int, time: float, now: float) -> list[Epoch]:
        """`ranges`, their sensors' bits and their `time` replace the message's own."""
        epoch, closed, counters = self._open.get(message.epoch), [], self._rules.counters
        if self.pace.rest <= 0 and heard:
            self.pace.note(time, heard)
        if self.last is not None and self._has_had_its_fix(self.last, epoch, message, heard, time):
            self._keep_for_track(self.last, message, ranges, heard, time, now)
            return []
        if epoch is not None and self._begins_next_round(epoch, heard, time, message.complete):
            closed, epoch = self.close(epoch), None
        is_new = epoch is None
        if epoch is None:
            if len(self._open) >= MAX_OPEN_EPOCHS:
                counters.closed_early += 1
                closed += self.close(next(iter(self._open.values())))
            deadline = now + (self._rules.window or max(self.pace.window, NOMINAL_WINDOW)) + NETWORK_GRACE
            epoch = self._open[message.epoch] = Epoch(message.epoch, deadline, time, ranges)
        counters.ranges_solved += epoch.join(ranges, message.sigmas, heard, time)
        if message.complete or not self._expected & ~epoch.heard:
            epoch.complete = message.complete
            return closed + self.close(epoch)
        if is_new:
            self.schedule(epoch)
        return closed

    def close(self, epoch: Epoch) -> list[Epoch]:
        """Earlier rounds that are still open close first, so that fixes stay in order."""
        closing = [epoch]
        if len(self._open) > 1:
            closing = sorted(self._open.values(), key=lambda other: _age_order(other, epoch))
            del closing[closing.index(epoch) + 1 :]
        for each in closing:
            del self._open[each.number]
            each.is_open, each.is_first, each.extras = False, not self.rounds, self._extras + each.extras
            self.last, self.rounds, self._extras = each, self.rounds + 1, ()
            self._recent = (*self._recent[1 - _ANSWERING_EPOCHS :], (each.number, each.heard))
            self.pace.count(len(each.ranges))
        expected = 0
        for _, heard in self._recent:
            expected |= heard
        self._expected = expected or self._expected
        return closing

    def close_all(self) -> list[Epoch]:
        closed = []
        while self._open:
            closed += self.close(next(iter(self._open.values())))
        return closed

    def _begins_next_round(self, epoch: Epoch, heard: int, time: float, complete: bool) -> bool:
        pace, held, count = self.pace, len(epoch.ranges), heard.bit_count()
        if held + len(epoch.extras) + count > MAX_RANGES:
            return True
        if heard and time - epoch.start > pace.window:
            return epoch.number is None or bool(heard & epoch.heard and time - epoch.newest > pace.window)
        if epoch.number is not None or not heard:
            return False
        if time - epoch.newest > pace.pause:
            return True
        returns = bool(heard & epoch.heard) and (heard != epoch.latest or count > 1)
        holds_a_fix = held >= pace.enough and 2 * held > self.answering
        return returns and (holds_a_fix or complete or (count >= pace.enough and held > 1))

    def _has_had_its_fix(
        self, last: Epoch, epoch: Epoch | None, message: RangeMessage, heard: int, time: float
    ) -> bool:
        """Whether the round of these ranges has closed. `epoch` is the open one with their number, if any."""
        number, in_window = message.epoch, time - last.start <= self.pace.window
        # What a round that closed early had yet to bring: other sensors, or more of its last sensor's turn.
        is_rest = not heard & last.heard or (heard == last.latest != last.heard and heard.bit_count() == 1)
        is_rest = is_rest and epoch is None and number == last.number
        if message.complete:  # always answered, unless it only marks the end of that round
            in_window = in_window or message.time is None
            return is_rest and in_window and not last.complete and (number is not None or not heard)
        if number is None:
            is_older = time < last.newest and (epoch is None or time < epoch.start)
            return is_older or (is_rest and in_window and time - last.newest <= self.pace.pause)
        if epoch is not None or last.number is None or not 0 <= last.number - number < MAX_OPEN_EPOCHS:
            return False
        if number == last.number:
            return in_window or not heard & last.heard
        if message.time is not None:
            return time <= last.newest
        # A sensor's own count never falls, unless it has started again.
        return not any(heard & sensors for earlier, sensors in self._recent if (earlier or 0) >= number)

    def _keep_for_track(
        self, last: Epoch, message: RangeMessage, ranges: Ranges, heard: int, time: float, now: float
    ) -> None:
        is_last_round = message.epoch == last.number and time >= last.start - self.pace.window
        if len(self._extras) + len(ranges) <= MAX_RANGES:
            sigmas = message.sigmas or {}
            self._extras += tuple(
                (name, value, time, sigmas.get(name, 0.0)) for name, value in ranges.items()
            )
            if is_last_round and heard & last.heard and time >= last.newest:  # a repeat has missed nothing
                self._rules.counters.ranges_solved += len(ranges)
                return
        self._rules.counters.refuse_ranges("late", len(ranges))
        if (
            is_last_round and now <= last.deadline
        ):  # it would have made the deadline, so wait for it next time
            self._recent = (*self._recent[:-1], (last.number, self._recent[-1][1] | heard))
            self._expected |= heard


def _age_order(one: Epoch, other: Epoch) -> tuple[int, float]:
    """By round number; across a wrap, where the numbers are far apart, by which was opened first."""
    if one.number is None or other.number is None:
        return 0, one.deadline
    ahead = one.number - other.number
    if abs(ahead) < MAX_OPEN_EPOCHS:
        return ahead, one.deadline
    return (-MAX_OPEN_EPOCHS if one.deadline <= other.deadline else MAX_OPEN_EPOCHS), one.deadline
