"""Grouping one target's rows into epochs.

A row joins the open epoch of its round number; unnumbered rows share one. An epoch closes when it is marked
complete, when all sensors that have lately answered are in, when its window has passed, when the feed pauses
between two bursts, or when it holds enough for a fix and a sensor returns for another turn. The fix takes
each sensor's newest row. The others, and rows that come after their epoch has closed, still go to the track,
if their kind stands alone. Otherwise they are dropped.
"""

import functools
import operator
from collections.abc import Collection

from tracker.engine.intake.epoch import Epoch
from tracker.engine.intake.pace import Pace
from tracker.engine.intake.rows import ANGLES, Column, Extra, Rows
from tracker.engine.intake.rules import Rules
from tracker.protocol import MAX_RANGES
from tracker.site.model import NOMINAL_WINDOW

MAX_OPEN_EPOCHS = 64
NETWORK_GRACE = 0.02  # seconds added to the window for the deadline: arrival jitters more than measurement
_ANSWERING_EPOCHS = 4  # a sensor that misses this many in a row is no longer waited for


class Grouper:
    """Its methods return the epochs that they closed, oldest first."""

    __slots__ = ("_expected", "_extras", "_open", "_recent", "_rules", "last", "pace", "rounds", "target")

    def __init__(self, rules: Rules, target: str, pace: Pace) -> None:
        self._rules = rules
        self.target = target
        self.pace = pace
        self._open: dict[int | None, Epoch] = {}
        self._expected = rules.sensors.everyone
        self.start_again()

    @property
    def answering(self) -> int:
        return self._expected.bit_count()

    @property
    def is_between_rounds(self) -> bool:
        return not (self._open or self._extras) and self.rounds > 0

    @property
    def newest_values(self) -> Column:
        epochs = [self.last, *self._open.values()]
        return {
            k: v for epoch in epochs if epoch and epoch.kind.stands_alone for k, v in epoch.values.items()
        }

    def start_again(self) -> list[Epoch]:
        closed = self.close_all()
        self.last: Epoch | None = None
        self.rounds = 0
        self._recent: list[tuple[int | None, int]] = []  # the last epochs' numbers and sensors
        self._extras: tuple[Extra, ...] = ()
        self.pace.forget_sample()
        return closed

    def keep_only(self, sensors: Collection[str]) -> None:
        """Of the late rows that wait for the next epoch, after the site has changed."""
        self._extras = tuple(each for each in self._extras if each.sensor in sensors)

    def add(self, rows: Rows, time: float, now: float) -> list[Epoch]:
        """`time` replaces the rows' own stamp."""
        epoch = self._open.get(rows.number)
        last = self.last
        if rows.others:
            for each in rows.others:
                each.time = time
        if epoch is not None and epoch.kind is ANGLES:
            epoch.kind = rows.kind
        if self.pace.rest <= 0 and rows.heard:
            self.pace.note(time, rows.heard)
        if not rows.kind.stands_alone:
            if epoch is None and last is not None and self._has_missed_its_round(last, rows, time):
                self._miss(last, rows.number == last.number, rows, now)
                return []
            is_next = epoch is not None and self._is_another_signal(epoch, rows, time)
        elif last is not None and self._has_had_its_fix(last, epoch, rows, time):
            self._keep_for_track(last, rows, time, now)
            return []
        else:
            is_next = epoch is not None and self._begins_next_round(epoch, rows, time)
        if epoch is None:
            return self._begin(rows, time, now)
        if is_next:
            return self.close(epoch) + self._begin(rows, time, now)
        if repeats := epoch.join(rows, time):
            self._rules.counters.ranges_solved += repeats
        if rows.reference is not None:
            self._note_pairs(epoch, rows, rows.reference)
        if not rows.complete and self._expected & ~(epoch.heard | epoch.referenced):
            return []
        epoch.complete = rows.complete
        return self.close(epoch)

    def add_extras(self, extras: list[Extra]) -> bool:
        """They go with the next epoch that closes. False if there is no room for them."""
        if has_room := len(self._extras) + len(extras) <= MAX_RANGES:
            self._extras += tuple(extras)
        return has_room

    def _begin(self, rows: Rows, time: float, now: float) -> list[Epoch]:
        rules = self._rules
        heard = rows.heard
        closed = []
        if len(self._open) >= MAX_OPEN_EPOCHS:
            rules.counters.closed_early += 1
            closed = self.close(next(iter(self._open.values())))
        learnt = self.pace.window
        window = rules.window or (learnt if learnt > NOMINAL_WINDOW else NOMINAL_WINDOW)
        deadline = now + window + NETWORK_GRACE + rows.kind.crossing
        epoch = Epoch(rows.kind, rows.values, time, time, heard, heard, rows.number, deadline, rows.complete)
        epoch.places = rows.places
        if rows.others:
            epoch.add_others(rows.others)
        if sigmas := rows.sigmas:
            is_own = sigmas.keys() <= rows.values.keys()
            epoch.sigmas = sigmas if is_own else {k: v for k, v in sigmas.items() if k in rows.values}
        if rows.reference is not None:
            self._note_pairs(epoch, rows, rows.reference)
        if not rows.complete and self._expected & ~(heard | epoch.referenced):
            self._open[rows.number] = epoch
            rules.schedule(self.target, epoch)
            return closed
        if not self._open:
            return [self._retire(epoch)]
        self._open[rows.number] = epoch
        return closed + self.close(epoch)

    def _note_pairs(self, epoch: Epoch, rows: Rows, reference: str) -> None:
        epoch.pairs += tuple((sensor, reference, value) for sensor, value in rows.values.items())
        if not self.rounds:  # later, only those are awaited that have a value of their own
            epoch.referenced |= self._rules.sensors.bits_of([reference])

    def close(self, epoch: Epoch) -> list[Epoch]:
        """Earlier rounds that are still open close first, so that fixes stay in order."""
        closing = [epoch]
        if len(self._open) > 1:
            closing = sorted(self._open.values(), key=lambda other: _age_order(other, epoch))
            del closing[closing.index(epoch) + 1 :]
        for each in closing:
            self._retire(self._open.pop(each.number))
        return closing

    def close_all(self) -> list[Epoch]:
        closed = []
        while self._open:
            closed += self.close(next(iter(self._open.values())))
        return closed

    def _retire(self, epoch: Epoch) -> Epoch:
        self.pace.count(len(epoch.values) if epoch.others is None else epoch.size)
        return self.retire(epoch)

    def retire(self, epoch: Epoch) -> Epoch:
        """Note one that has closed, and that the pace has counted."""
        epoch.is_open = False
        epoch.is_first = self.rounds == 0
        if self._extras:
            epoch.extras = self._extras + epoch.extras
            self._extras = ()
        self.last = epoch
        self.rounds += 1
        recent = self._recent
        recent.append((epoch.number, epoch.heard))
        if len(recent) > _ANSWERING_EPOCHS:
            del recent[0]
        if epoch.heard != self._expected:
            self._expected = functools.reduce(operator.or_, (bits for _, bits in recent)) or self._expected
        return epoch

    def _begins_next_round(self, epoch: Epoch, rows: Rows, time: float) -> bool:
        pace = self.pace
        heard = rows.heard
        held = len(epoch.values) if epoch.others is None else epoch.size
        count = len(rows.values) if rows.others is None else len(rows.values) + len(rows.others)
        is_full = held + len(epoch.extras) + count > MAX_RANGES
        if is_full or (rows.kind is not epoch.kind and rows.kind is not ANGLES and heard):
            return True
        if heard and time - epoch.start > pace.window:
            return epoch.number is None or bool(heard & epoch.heard and time - epoch.newest > pace.window)
        if epoch.number is not None or not heard:
            return False
        if time - epoch.newest > pace.pause:
            return True
        if not heard & epoch.heard or (heard == epoch.latest and count == 1):
            return False
        holds_a_fix = held >= pace.enough and 2 * held > self.answering
        return holds_a_fix or rows.complete or (count >= pace.enough and held > 1)

    def _is_another_signal(self, epoch: Epoch, rows: Rows, time: float) -> bool:
        """As `_begins_next_round`, for rows that do not stand alone."""
        kind = rows.kind
        count = len(rows.values)
        if kind is not epoch.kind or epoch.size + len(epoch.extras) + count >= MAX_RANGES:
            return True
        if rows.number is not None or not kind.is_one_emission:
            return len(epoch.pairs) + count > MAX_RANGES or self._begins_next_round(epoch, rows, time)
        return (
            bool(rows.heard & epoch.heard and time != epoch.newest)
            or time - epoch.start > self.pace.window + kind.crossing
            or (bool(epoch.values) and kind.are_apart(rows.values, epoch.values, time))
        )

    def _has_had_its_fix(self, last: Epoch, epoch: Epoch | None, rows: Rows, time: float) -> bool:
        """Whether the round of these rows has closed. `epoch` is the open one with their number, if any."""
        number = rows.number
        heard = rows.heard
        if number is not None and last.number is not None and number > last.number:
            return False
        in_window = time - last.start <= self.pace.window
        # What a round that closed early had yet to bring: other sensors, or more of its last sensor's turn.
        is_rest = epoch is None and number == last.number
        is_rest = is_rest and (
            not heard & last.heard or (heard == last.latest != last.heard and heard.bit_count() == 1)
        )
        if rows.complete:  # always answered, unless it only marks the end of that round
            in_window = in_window or rows.stamp is None
            return is_rest and in_window and not last.complete and (number is not None or not heard)
        if number is None:
            is_older = time < last.newest and (epoch is None or time < epoch.start)
            return is_older or (is_rest and in_window and time - last.newest <= self.pace.pause)
        if epoch is not None or last.number is None or not 0 <= last.number - number < MAX_OPEN_EPOCHS:
            return False
        if number == last.number:
            return in_window or not heard & last.heard
        if rows.stamp is not None:
            return time <= last.newest
        # A sensor's own count never falls, unless it has started again.
        return not any(heard & sensors for earlier, sensors in self._recent if (earlier or 0) >= number)

    def _has_missed_its_round(self, last: Epoch, rows: Rows, time: float) -> bool:
        """As `_has_had_its_fix`, for rows that do not stand alone and have no open epoch."""
        kind = rows.kind
        pace = self.pace
        if rows.complete:
            return False
        is_rest = rows.number == last.number and not rows.heard & last.heard
        is_rest = is_rest and time - last.start <= pace.window + kind.crossing
        if rows.number is not None:
            return is_rest or self._has_had_its_fix(last, None, rows, time)
        is_rest = is_rest and kind.is_one_emission and time - last.newest <= pace.pause + kind.crossing
        return is_rest and not (last.values and kind.are_apart(rows.values, last.values, time))

    def _keep_for_track(self, last: Epoch, rows: Rows, time: float, now: float) -> None:
        is_last_round = rows.number == last.number and time >= last.start - self.pace.window
        sigmas = rows.sigmas or {}
        places = rows.places or {}
        extras = [
            Extra(rows.kind.code, name, value, time, sigmas.get(name, 0.0), places.get(name))
            for name, value in rows.values.items()
        ]
        extras += rows.others or ()
        is_repeat = is_last_round and rows.heard & last.heard and time >= last.newest
        if self.add_extras(extras) and is_repeat:  # it has missed nothing
            self._rules.counters.ranges_solved += rows.ranges
        else:
            self._miss(last, is_last_round, rows, now)

    def _miss(self, last: Epoch, is_last_round: bool, rows: Rows, now: float) -> None:
        self._rules.counters.refuse_ranges("late", rows.ranges)
        if is_last_round and now <= last.deadline:  # it would have made it, so wait for it next time
            self._recent[-1] = last.number, self._recent[-1][1] | rows.heard
            self._expected |= rows.heard


def _age_order(one: Epoch, other: Epoch) -> tuple[int, float]:
    """By round number; across a wrap, where the numbers are far apart, by which was opened first."""
    if one.number is None or other.number is None:
        return 0, one.deadline
    ahead = one.number - other.number
    if abs(ahead) < MAX_OPEN_EPOCHS:
        return ahead, one.deadline
    return (-MAX_OPEN_EPOCHS if one.deadline <= other.deadline else MAX_OPEN_EPOCHS), one.deadline
