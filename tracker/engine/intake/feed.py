"""One target's feed: copies are dropped, stamps are put on one clock, and the rows are then grouped."""

import array
import collections
import math

import msgspec

from tracker.engine.intake.copies import Copies
from tracker.engine.intake.epoch import Epoch
from tracker.engine.intake.grouping import MAX_OPEN_EPOCHS, Grouper
from tracker.engine.intake.rows import RANGES, Extra, Rows
from tracker.engine.intake.rules import Rules
from tracker.engine.intake.sensor_vote import SensorVote
from tracker.engine.sensors.table import Roster
from tracker.timing import STEP

_GATEWAY_LAG = 16  # rounds; no copy comes later than this
_LONGEST_WAIT = 3.0  # seconds


class Feed:
    """`add`, `expire`, `close_all` and `start_again` return the epochs that closed, oldest first."""

    __slots__ = (
        "_arrival",
        "_began",
        "_copies",
        "_first",
        "_held",
        "_newest",
        "_noted",
        "_rules",
        "_wholes",
        "grouper",
        "restarts",
        "time",
        "trusted",
        "vote",
    )

    def __init__(self, rules: Rules, target: str, unknowns: int) -> None:
        self._rules = rules
        self.grouper = Grouper(rules, target, rules.pace(unknowns))
        self.vote = SensorVote()
        self.time = math.nan  # of the last rows that were grouped
        self.restarts = 0  # how often its clock has gone back, or it was told to start again
        self._copies = Copies()
        self._first: tuple[float | None, float | None] | None = None  # the run's first round and stamp
        self._began = 0.0
        self._held: tuple[Epoch, Rows] | None = None
        # While whole rounds follow each other:
        self.trusted = 0  # a bit for each sensor that they may hold
        self._newest = math.nan  # the last one's time,
        self._arrival = math.nan  # and its arrival
        self._noted = 0  # how many there have been
        self._wholes = collections.deque[tuple[Roster, bytes]](maxlen=_GATEWAY_LAG)  # the last few

    def add(self, rows: Rows, now: float) -> list[Epoch]:
        if self.trusted:
            self.catch_up()
        number = rows.number
        stamp = rows.stamp
        grouper = self.grouper
        if self._held is not None:  # its sender has gone on without an answer
            self._rules.counters.refuse_ranges("duplicate", self._release().ranges)
        key = stamp if number is None else number
        fresh = rows.values
        if key is not None:
            if fresh or not rows.others:
                fresh = self._copies.fresh(fresh, rows.heard, key)
            elif self._are_copies(rows, rows.others, key):
                return []
        if (first := self._first) is None:
            self._first = key, stamp
            self._began = now
        elif rows.complete and key == first[0] and key is not None and rows.values:
            if not fresh and (grouper.rounds > 1 or key == 0):
                return self._hold(rows, now)
            if stamp is not None and stamp == first[1] and grouper.last and stamp < grouper.last.start:
                return self.start_again() + self.add(rows, now)
        if fresh is not rows.values and not self._is_new_round(number, stamp):
            self._rules.counters.refuse_ranges("duplicate", len(rows.values) - len(fresh))
            if not fresh:
                self._rules.counters.refuse_ranges("duplicate", rows.ranges - len(rows.values))
                return []
            copied = self._rules.sensors.bits_of(rows.values.keys() - fresh.keys())
            rows = msgspec.structs.replace(rows, values=fresh, heard=rows.heard & ~copied)

        time = self.time = now if stamp is None else stamp  # the clock of arrival may disagree like any other
        if not rows.heard or self.vote.takes_as_it_is(time, now, rows.heard):
            return grouper.add(rows, time, now)
        time = self.time = self.vote.place(time, now, rows.heard, rows.complete, grouper.pace)
        if not self.vote.stepped:
            return grouper.add(rows, time, now)
        self.vote.stepped = False
        self.restarts += 1
        self._first = key, stamp
        self._began = now
        self._copies = Copies()
        if key is not None:
            self._copies.fresh(rows.values, rows.heard, key)
        return grouper.start_again() + grouper.add(rows, time, now)

    def await_wholes(self) -> None:
        """Until it next catches up, `add_whole` may take rounds."""
        if self._held is None and self.grouper.is_between_rounds:
            self.trusted = self.vote.usual
            self._newest = max(self.vote.time, self._copies.newest)

    def add_whole(self, time: float, roster: Roster, packed: bytes, now: float) -> bool:
        """As `add`, for a round of a batch that simply follows the last. Nothing changes if it does not.

        Such rounds are only noted. The copies, the vote and the grouper catch up before they are next asked.
        """
        heard = roster.bits
        if not time > self._newest or heard & self.trusted != heard:
            return False
        self._newest = time
        self._arrival = now
        self._noted += 1
        self._wholes.append((roster, packed))
        pace = self.grouper.pace
        if pace.rest <= 0:
            pace.note(time, heard)
        pace.count(len(roster.names))
        return True

    def catch_up(self) -> None:
        """With the whole rounds that were only noted. Call it before looking at the vote or the grouper."""
        self.grouper.rounds += self._noted - len(self._wholes)
        self.trusted = self._noted = 0
        for roster, packed in self._wholes:
            time, *ranges = array.array("d", packed)
            values = dict(zip(roster.names, ranges, strict=True))
            heard = roster.bits
            self.time = time
            self.vote.takes_as_it_is(time, self._arrival, heard)
            self._copies.fresh(values, heard, time)
            self.grouper.retire(Epoch(RANGES, values, time, time, heard, heard, None, self._arrival, True))
        self._wholes.clear()

    def expire(self, epoch: Epoch, now: float) -> list[Epoch]:
        """For an open epoch whose deadline has passed."""
        if self._held is not None and epoch is self._held[0]:
            rows = self._release()
            return self.start_again() + self.add(rows, now)
        return self.grouper.close(epoch)

    def close_all(self, now: float) -> list[Epoch]:
        """For a target that has gone silent."""
        self.catch_up()
        closed = self.expire(self._held[0], now) if self._held else []
        self._copies = Copies()
        return closed + self.grouper.close_all()

    def start_again(self) -> list[Epoch]:
        self.catch_up()
        self.restarts += 1
        self.vote = SensorVote()
        self._copies = Copies()
        self._first = None
        return self.grouper.start_again()

    def _are_copies(self, rows: Rows, others: list[Extra], key: float) -> bool:
        values = {f"{each.code} {each.sensor}": each.value for each in others}
        if self._copies.fresh(values, rows.heard, key) or self._is_new_round(rows.number, rows.stamp):
            return False
        self._rules.counters.refuse_ranges("duplicate", rows.ranges)
        return True

    def _is_new_round(self, number: int | None, stamp: float | None) -> bool:
        """A count that has wrapped or stands still repeats its rounds, if the target does not move."""
        last = self.grouper.last
        pace = self.grouper.pace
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
        wait = min(max(2.0 * (now - self._began) / max(rounds - 1, 1), STEP), _LONGEST_WAIT)
        self._held = Epoch(rows.kind, rows.values, now, now, deadline=now + wait), rows
        self._rules.schedule(self.grouper.target, self._held[0])
        return []

    def _release(self) -> Rows:
        assert self._held is not None
        epoch, rows = self._held
        self._held = None
        epoch.is_open = False
        return rows
