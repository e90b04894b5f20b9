"""Before a target's message is grouped, copies are dropped, and stamps put on one clock."""

from tracker.engine.copies import Copies, Ranges
from tracker.engine.epoch import Epoch
from tracker.engine.grouping import MAX_OPEN_EPOCHS, Grouper, Rules
from tracker.engine.short_cut import ShortCut
from tracker.engine.timeline import CLOCK_STEP, Timeline
from tracker.protocol import RangeMessage

_GATEWAY_LAG = 16  # rounds; no copy comes later than this
_LONGEST_WAIT = 3.0  # seconds


class Intake:
    """`add`, `expire` and `close_all` return the epochs that closed, oldest first."""

    __slots__ = ("_began", "_copies", "_first", "_held", "_rules", "grouper", "short_cut", "timeline")

    def __init__(self, rules: Rules, grouper: Grouper) -> None:
        self._rules, self.grouper, self.timeline, self._copies = rules, grouper, Timeline(), Copies()
        self._first: tuple[float | None, float | None] | None = None  # the run's first round and stamp
        self._began = 0.0
        self._held: tuple[Epoch, RangeMessage] | None = None
        self.short_cut: ShortCut | None = None

    def add(self, message: RangeMessage, ranges: Ranges, heard: int, now: float) -> list[Epoch]:
        """`ranges` are the message's, in metres, from the site's sensors. `heard` has a bit for each."""
        number, stamp, grouper = message.epoch, message.time, self.grouper
        if self.short_cut is not None:
            self._catch_up(self.short_cut)
        if self._held is not None:  # its sender has gone on without an answer
            self._rules.counters.refuse_ranges("duplicate", len(self._release()[0].ranges))
        key = stamp if number is None else number
        fresh = ranges if key is None else self._copies.fresh(ranges, heard, key)
        if (first := self._first) is None:
            self._first, self._began = (key, stamp), now
        elif key == first[0] and message.complete and key is not None and ranges:
            if not fresh and (grouper.rounds > 1 or key == 0):
                return self._hold(message, ranges, now)
            if stamp is not None and stamp == first[1] and grouper.last and stamp < grouper.last.start:
                return self._start_again(message, ranges, now)
        if fresh is not ranges and ranges and not self._is_new_round(number, stamp):
            self._rules.counters.refuse_ranges("duplicate", len(ranges) - len(fresh))
            if not (ranges := fresh):
                return []
            heard = self._rules.bits_of(*ranges)
        time = now if stamp is None else stamp  # the clock of arrival is one more that may disagree
        if heard:
            time = self.timeline.place(time, now, heard, message.complete, grouper.pace)
        if self.timeline.stepped:
            self._first, self._began, self._copies, self.timeline.stepped = (key, stamp), now, Copies(), False
            if key is not None:
                self._copies.fresh(ranges, heard, key)
            return grouper.start_again() + grouper.add(message, ranges, heard, time, now)
        closed = grouper.add(message, ranges, heard, time, now)
        if not message.complete:
            self._open_short_cut(message, key, time)
        return closed

    def _open_short_cut(self, message: RangeMessage, key: float | None, time: float) -> None:
        grouper, rules = self.grouper, self._rules
        epoch = grouper.only_round(message.epoch)
        if epoch is None or time != epoch.newest:
            return
        if key is None or self._copies.is_newest(key, epoch.heard):
            awaited, until = grouper.missing(epoch) & self.timeline.in_step(time), grouper.open_until(epoch)
            is_stamped, suspects = message.time is not None, rules.no_readings.suspects
            self.short_cut = ShortCut(epoch, awaited, is_stamped, until, grouper.pace, rules.bit, suspects)

    def end_short_cut(self, short_cut: ShortCut) -> list[Epoch]:
        """For when it awaits no more."""
        self._catch_up(short_cut)
        return [] if self.grouper.missing(short_cut.epoch) else self.grouper.close(short_cut.epoch)

    def _catch_up(self, short_cut: ShortCut) -> None:
        """Tell the copies and the timeline of the ranges that have passed them by."""
        epoch, added, self.short_cut = short_cut.epoch, short_cut.added, None
        if added:
            self.timeline.place(epoch.newest, short_cut.used_at, epoch.latest, False, short_cut.pace)
            if epoch.number is not None:
                self._copies.note(added, epoch.heard, [epoch.number])
            elif short_cut.is_stamped:
                self._copies.note(added, epoch.heard, list(map(epoch.times.__getitem__, added)))

    def expire(self, epoch: Epoch, now: float) -> list[Epoch]:
        """For an open epoch whose deadline has passed."""
        if self._held is not None and epoch is self._held[0]:
            return self._start_again(self._release()[1], epoch.ranges, now)
        return self.grouper.close(epoch)

    def close_all(self, now: float) -> list[Epoch]:
        """For a target that has gone silent."""
        closed = self.expire(self._held[0], now) if self._held else []
        if self.short_cut is not None:
            self._catch_up(self.short_cut)
        self._copies = Copies()
        return closed + self.grouper.close_all()

    def start_again(self) -> list[Epoch]:
        self.timeline, self._copies, self._first = Timeline(), Copies(), None
        self.short_cut = None
        return self.grouper.start_again()

    def _is_new_round(self, number: int | None, stamp: float | None) -> bool:
        """A count that has wrapped or stands still repeats its rounds, if the target does not move."""
        last, pace = self.grouper.last, self.grouper.pace
        if number is None or last is None or last.number is None:
            return False
        if number == last.number:
            return stamp is not None and stamp - last.newest > (pace.period or pace.window) / 2
        return abs(last.number - number) >= MAX_OPEN_EPOCHS

    def _hold(self, message: RangeMessage, ranges: Ranges, now: float) -> list[Epoch]:
        """The run's first round again: a gateway's copy, or a simulation that starts anew?

        Only the simulation waits for an answer, so the round is answered if nothing follows it.
        """
        rounds = self.grouper.rounds
        if rounds >= _GATEWAY_LAG:
            return self._start_again(message, ranges, now)
        wait = min(max(2.0 * (now - self._began) / max(rounds - 1, 1), CLOCK_STEP), _LONGEST_WAIT)
        epoch = Epoch(message.epoch, now + wait, ranges, now, now, now)
        self._held = epoch, message
        self.grouper.schedule(epoch)
        return []

    def _release(self) -> tuple[Epoch, RangeMessage]:
        assert self._held is not None
        held, self._held = self._held, None
        held[0].is_open = False
        return held

    def _start_again(self, message: RangeMessage, ranges: Ranges, now: float) -> list[Epoch]:
        return self.start_again() + self.add(message, ranges, self._rules.bits_of(*ranges), now)
