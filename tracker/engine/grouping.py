"""Grouping one target's ranges into epochs.

A range joins the open epoch of its round number; unnumbered ranges share one. An epoch closes when it is
marked complete, when all sensors that have lately answered are in, when its window has passed, when the feed
pauses between two bursts, or when it holds enough for a fix and a sensor returns for another turn. The fix
takes each sensor's newest range. The others, and ranges that come after their epoch has closed, still go to
the track.

Arrival times are of use only beside the others of their emission. So for them an epoch is one emission, and
what comes after it has closed is dropped.
"""

import functools
import operator
from collections.abc import Callable, Collection

from tracker.engine.copies import Ranges
from tracker.engine.counters import Counters
from tracker.engine.emissions import DIFFERENCES, RANGES, Emissions, kind_of
from tracker.engine.epoch import Epoch, Extra
from tracker.engine.no_readings import NoReadings
from tracker.engine.pace import Pace
from tracker.protocol import MAX_RANGES, RangeMessage
from tracker.site.model import NOMINAL_WINDOW, Site

MAX_OPEN_EPOCHS = 64
NETWORK_GRACE = 0.02  # seconds added to the window for the deadline: arrival jitters more than measurement
ROSTERS = 512  # lists of sensors for which a look-up is remembered, since most rounds repeat one
_ANSWERING_EPOCHS = 4  # a sensor that misses this many in a row is no longer waited for


class Rules:
    """What all of a site's targets share. A sensor keeps its bit when the site changes."""

    def __init__(self, site: Site, counters: Counters) -> None:
        self.counters, self.no_readings, self._bits_given = counters, NoReadings(site), dict[str, int]()
        self.change_site(site)

    def change_site(self, site: Site) -> None:
        given = self._bits_given
        self.bit = {sensor: given.setdefault(sensor, 1 << len(given)) for sensor in site.sensors}
        self.bits_of = functools.lru_cache(ROSTERS)(self._bits_of)
        self.emissions, self.window = Emissions(site), site.epoch_window
        self.everyone = sum(self.bit.values())
        self.no_readings.move_to(site)

    def _bits_of(self, *sensors: str) -> int:
        """Raises KeyError for a sensor that is not in the site."""
        return sum(map(self.bit.__getitem__, sensors))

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

    def only_round(self, number: int | None) -> Epoch | None:
        """The open epoch with that number, if no other is open, it holds ranges, and it cannot overflow."""
        epoch = self._open.get(number)
        if epoch is None or len(self._open) > 1 or epoch.kind:
            return None
        return epoch if (epoch.heard | self._expected).bit_count() + len(epoch.extras) <= MAX_RANGES else None

    def open_until(self, epoch: Epoch) -> float:
        """A time up to which a new sensor's range is surely of this epoch, with room for rounding."""
        return min(epoch.start + 0.9 * self.pace.window, epoch.newest + 0.9 * self.pace.pause)

    def missing(self, epoch: Epoch) -> int:
        """A bit for each sensor that has lately answered, and that the epoch still waits for."""
        return self._expected & ~(epoch.heard | epoch.referenced)

    def start_again(self) -> list[Epoch]:
        closed = self.close_all()
        self.last: Epoch | None = None
        self.rounds = 0
        # The last epochs' numbers and sensors.
        self._recent: list[tuple[int | None, int]] = []
        self._extras: tuple[Extra, ...] = ()
        self.pace.forget_sample()
        return closed

    def keep_only(self, sensors: Collection[str]) -> None:
        """Of the late ranges that wait for the next epoch, after the site has changed."""
        self._extras = tuple(each for each in self._extras if each[0] in sensors)

    def add(self, message: RangeMessage, ranges: Ranges, heard: int, time: float, now: float) -> list[Epoch]:
        """`ranges`, their sensors' bits and their `time` replace the message's own."""
        epoch = self._open.get(message.epoch)
        if self.pace.rest <= 0 and heard:
            self.pace.note(time, heard)
        if message.ranges is None and heard:
            return self._add_arrivals(message, ranges, heard, time, now)
        last = self.last
        if last is not None and self._has_had_its_fix(last, epoch, message, heard, time):
            self._keep_for_track(last, message, ranges, heard, time, now)
            return []
        if epoch is not None and (
            (epoch.kind and heard) or self._begins_next_round(epoch, heard, time, message.complete)
        ):
            return self.close(epoch) + self._put(None, RANGES, message, ranges, heard, time, now)
        return self._put(epoch, RANGES, message, ranges, heard, time, now)

    def _add_arrivals(
        self, message: RangeMessage, values: Ranges, heard: int, time: float, now: float
    ) -> list[Epoch]:
        kind, number, rules, last = kind_of(message), message.epoch, self._rules, self.last
        epoch, closed = self._open.get(number), []
        window = self.pace.window + rules.emissions.crossing
        if epoch is None and last is not None and not message.complete:
            is_rest = number == last.number and time - last.start <= window and not heard & last.heard
            if number is None:
                is_rest = (
                    is_rest
                    and kind != DIFFERENCES
                    and time - last.newest <= self.pace.pause + rules.emissions.crossing
                )
                is_rest = is_rest and not rules.emissions.are_apart(
                    kind, values, last.arrivals or last.ranges
                )
            if is_rest or (number is not None and self._has_had_its_fix(last, None, message, heard, time)):
                self._miss(last, number == last.number, len(values), heard, now)
                return []
        if epoch is not None:
            if kind == DIFFERENCES or number is not None:
                is_next = len(epoch.pairs) + len(values) > MAX_RANGES or self._begins_next_round(
                    epoch, heard, time, message.complete
                )
            else:
                is_next = bool(heard & epoch.heard and time != epoch.newest) or time - epoch.start > window
                is_next = is_next or (
                    kind == epoch.kind and rules.emissions.are_apart(kind, values, epoch.ranges)
                )
            if is_next or kind != epoch.kind or len(epoch.ranges) + len(values) >= MAX_RANGES:
                closed, epoch = self.close(epoch), None
        return closed + self._put(epoch, kind, message, values, heard, time, now)

    def _put(
        self,
        epoch: Epoch | None,
        kind: int,
        message: RangeMessage,
        ranges: Ranges,
        heard: int,
        time: float,
        now: float,
    ) -> list[Epoch]:
        """Into the open `epoch`, or a new one."""
        is_new, closed, rules = epoch is None, [], self._rules
        if epoch is None:
            if len(self._open) >= MAX_OPEN_EPOCHS:
                rules.counters.closed_early += 1
                closed = self.close(next(iter(self._open.values())))
            window = rules.window or (
                self.pace.window if self.pace.window > NOMINAL_WINDOW else NOMINAL_WINDOW
            )
            deadline = now + window + NETWORK_GRACE + (rules.emissions.crossing if kind else 0.0)
            epoch = Epoch(message.epoch, deadline, ranges, time, time, time, kind, heard, heard)
        else:
            rules.counters.ranges_solved += epoch.join(ranges, heard, time)
        if message.sigmas is not None or message.positions is not None:
            epoch.note_details(message, ranges)
        if kind == DIFFERENCES and message.reference is not None:
            epoch.pairs += tuple((sensor, message.reference, value) for sensor, value in ranges.items())
            if not self.rounds:  # later, only those are awaited that have a difference of their own
                epoch.referenced |= rules.bit[message.reference]
        epoch.complete = message.complete
        is_whole = message.complete or not self.missing(epoch)
        if is_new:
            if is_whole and not self._open:
                return [*closed, self._retire(epoch)]
            self._open[message.epoch] = epoch
            if not is_whole:
                self.schedule(epoch)
        return closed + self.close(epoch) if is_whole else closed

    def close(self, epoch: Epoch) -> list[Epoch]:
        """Earlier rounds that are still open close first, so that fixes stay in order."""
        closing = [epoch]
        if len(self._open) > 1:
            closing = sorted(self._open.values(), key=lambda other: _age_order(other, epoch))
            del closing[closing.index(epoch) + 1 :]
        for each in closing:
            self._retire(self._open.pop(each.number))
        return closing

    def _retire(self, epoch: Epoch) -> Epoch:
        epoch.is_open, self.last = False, epoch
        if self.rounds == 0 or self._extras:
            epoch.is_first, epoch.extras, self._extras = self.rounds == 0, self._extras + epoch.extras, ()
        self.rounds += 1
        self._recent.append((epoch.number, epoch.heard))
        if len(self._recent) > _ANSWERING_EPOCHS:
            del self._recent[0]
        self.pace.count(len(epoch.ranges))
        if epoch.heard != self._expected:
            self._expected = (
                functools.reduce(operator.or_, (bits for _, bits in self._recent)) or self._expected
            )
        return epoch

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
        number = message.epoch
        if number is not None and last.number is not None and number > last.number:
            return False
        in_window = time - last.start <= self.pace.window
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
            sigmas, places = message.sigmas or {}, message.positions or {}
            self._extras += tuple(
                (name, value, time, sigmas.get(name, 0.0), places.get(name)) for name, value in ranges.items()
            )
            if is_last_round and heard & last.heard and time >= last.newest:  # a repeat has missed nothing
                self._rules.counters.ranges_solved += len(ranges)
                return
        self._miss(last, is_last_round, len(ranges), heard, now)

    def _miss(self, last: Epoch, is_last_round: bool, count: int, heard: int, now: float) -> None:
        self._rules.counters.refuse_ranges("late", count)
        if (
            is_last_round and now <= last.deadline
        ):  # it would have made the deadline, so wait for it next time
            self._recent[-1] = last.number, self._recent[-1][1] | heard
            self._expected |= heard


def _age_order(one: Epoch, other: Epoch) -> tuple[int, float]:
    """By round number; across a wrap, where the numbers are far apart, by which was opened first."""
    if one.number is None or other.number is None:
        return 0, one.deadline
    ahead = one.number - other.number
    if abs(ahead) < MAX_OPEN_EPOCHS:
        return ahead, one.deadline
    return (-MAX_OPEN_EPOCHS if one.deadline <= other.deadline else MAX_OPEN_EPOCHS), one.deadline
