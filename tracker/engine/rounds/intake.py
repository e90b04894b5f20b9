"""Before a target's rows are grouped, copies are dropped, and stamps put on one clock."""

import msgspec

from tracker.engine.measurements.rows import Rows
from tracker.engine.rounds.copies import Copies
from tracker.engine.rounds.epoch import Epoch
from tracker.engine.rounds.grouping import MAX_OPEN_EPOCHS, Grouper
from tracker.engine.rounds.rules import Rules
from tracker.engine.rounds.timeline import CLOCK_STEP, Timeline

_GATEWAY_LAG = 16  # rounds; no copy comes later than this
_LONGEST_WAIT = 3.0  # seconds


class Intake:
    """`add`, `expire`, `close_all` and `start_again` return the epochs that closed, oldest first."""

    __slots__ = ("_began", "_copies", "_first", "_held", "_rules", "grouper", "timeline")

    def __init__(self, rules: Rules, target: str, unknowns: int) -> None:
        self._rules, self.grouper = rules, Grouper(rules, target, rules.pace(unknowns))
        self.timeline, self._copies = Timeline(), Copies()
        self._first: tuple[float | None, float | None] | None = None  # the run's first round and stamp
        self._began = 0.0
        self._held: tuple[Epoch, Rows] | None = None

    def add(self, rows: Rows, now: float) -> list[Epoch]:
        number, stamp, grouper, timeline = rows.number, rows.stamp, self.grouper, self.timeline
        if self._held is not None:  # its sender has gone on without an answer
            self._rules.counters.refuse_ranges("duplicate", len(self._release().values))
        key = stamp if number is None else number
        fresh = rows.values if key is None else self._copies.fresh(rows, key)
        if (first := self._first) is None:
            self._first, self._began = (key, stamp), now
        elif rows.complete and key == first[0] and key is not None and rows.values:
            if not fresh and (grouper.rounds > 1 or key == 0):
                return self._hold(rows, now)
            if stamp is not None and stamp == first[1] and grouper.last and stamp < grouper.last.start:
                return self.start_again() + self.add(rows, now)
        if fresh is not rows.values and not self._is_new_round(number, stamp):
            self._rules.counters.refuse_ranges("duplicate", len(rows.values) - len(fresh))
            if not fresh:
                return []
            rows = msgspec.structs.replace(rows, values=fresh, heard=self._rules.sensors.bits_of(*fresh))
        time = now if stamp is None else stamp  # the clock of arrival is one more that may disagree
        if rows.heard:
            time = timeline.place(time, now, rows.heard, rows.complete, grouper.pace)
        if not timeline.stepped:
            return grouper.add(rows, time, now)
        self._first, self._began, self._copies, timeline.stepped = (key, stamp), now, Copies(), False
        if key is not None:
            self._copies.fresh(rows, key)
        return grouper.start_again() + grouper.add(rows, time, now)

    def expire(self, epoch: Epoch, now: float) -> list[Epoch]:
        """For an open epoch whose deadline has passed."""
        if self._held is not None and epoch is self._held[0]:
            rows = self._release()
            return self.start_again() + self.add(rows, now)
        return self.grouper.close(epoch)

    def close_all(self, now: float) -> list[Epoch]:
        """For a target that has gone silent."""
        closed = self.expire(self._held[0], now) if self._held else []
        self._copies = Copies()
        return closed + self.grouper.close_all()

    def start_again(self) -> list[Epoch]:
        self.timeline, self._copies, self._first = Timeline(), Copies(), None
        return self.grouper.start_again()

    def _is_new_round(self, number: int | None, stamp: float | None) -> bool:
        """A count that has wrapped or stands still repeats its rounds, if the target does not move."""
        last, pace = self.grouper.last, self.grouper.pace
        if number is None or last is None or last.number is None:
            return False
        if number == last.number:
            return stamp is not None and stamp - last.newest > (pace.period or pace.window) / 2
        return abs(last.number - number) >= MAX_OPEN_EPOCHS

    def _hold(self, rows: Rows, now: float) -> list[Epoch]:
        """The run's first round again: a gateway's copy, or a simulation that starts anew?

        Only the simulation waits for an answer, so the round is answered if nothing follows it.
        """
        rounds = self.grouper.rounds
        if rounds >= _GATEWAY_LAG:
            return self.start_again() + self.add(rows, now)
        wait = min(max(2.0 * (now - self._began) / max(rounds - 1, 1), CLOCK_STEP), _LONGEST_WAIT)
        self._held = Epoch(rows.kind, rows.values, now, now, deadline=now + wait), rows
        self._rules.schedule(self.grouper.target, self._held[0])
        return []

    def _release(self) -> Rows:
        assert self._held is not None
        (epoch, rows), self._held = self._held, None
        epoch.is_open = False
        return rows
