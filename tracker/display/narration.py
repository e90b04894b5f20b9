"""A replay as chapters. Each fix stands at its own time, and where that goes back the timeline goes on."""

import math
from collections.abc import Iterator

from tracker.analysis.replay import Replay
from tracker.display.board import JUST_AFTER
from tracker.display.chapters import Chapter, Ending, Happening, Opening, Restart, Shift, Status, Stop
from tracker.display.timeline import LAYOUT
from tracker.engine.records import column
from tracker.engine.table import FixTable
from tracker.protocol import Json
from tracker.timing import STEP, UNIX_LAG, Dating, SteadyTime

_STATUS = 10.0  # seconds between statuses in which nothing but the counts has changed
_HAPPENINGS = 250  # in a chapter, or the rest of one table more
_TIME = column("time")
_NOW = column("now")


def chapters_of(replay: Replay) -> Iterator[Chapter]:
    return _Narrator(replay).chapters()


class _Narrator:
    def __init__(self, replay: Replay) -> None:
        self._replay = replay
        self._happenings: list[Happening] = []
        self._tables: list[FixTable] = []
        self._steady = SteadyTime()
        self._dating = Dating()  # of recorded targets
        self._clock = -math.inf  # on the timeline, of the newest entry that has been taken,
        self._engine_clock = -math.inf  # and the same on the engine's clock
        self._stamp_shift = 0.0
        self._is_open = False
        self._end = -math.inf
        self._status_at = -math.inf
        self._lost_after = math.inf  # as the last status had it
        self._kept_at = -math.inf
        self._kept: object = None
        self._has_restarted = False

    def chapters(self) -> Iterator[Chapter]:
        replay = self._replay
        replay.on_pause = self._advance
        replay.on_restart = self._restart
        for table in replay.unselected():
            has_other_labels = self._tables and table.labels is not self._tables[0].labels
            if has_other_labels or len(self._happenings) >= _HAPPENINGS:
                yield self._close_chapter()
            if table:
                self._note_table(table)
        replay.selection.refuse_nothing()
        if self._is_open:
            self._note_status(self._engine_clock)
        self._happenings.append(Ending(self._end, replay.has_times_of_day, replay.mapped_sites))
        yield self._close_chapter()

    def _close_chapter(self) -> Chapter:
        chapter = Chapter.of(self._happenings, self._tables, self._replay.skips_files)
        self._happenings = []
        self._tables = []
        return chapter

    def _note_table(self, table: FixTable) -> None:
        replay = self._replay
        wanted = set(replay.wanted(table))
        shift = replay.engine.clock_ahead + self._steady.offset
        times = table.numbers[:, _TIME].tolist()
        arrivals = table.numbers[:, _NOW].tolist()
        for index, target in enumerate(table.targets):
            date = None
            if replay.selection.has_target(target):
                arrival = arrivals[index] + shift
                self._clock = max(self._clock, arrival)
                if index not in table.losses:
                    date = self._shown_at(self._date(target, times[index]), index in wanted)
                elif "at_stop" in table.notes.get(index, ()):
                    date = arrival + JUST_AFTER  # a run that ends with a stop ends on its last positions
                else:  # a file says so only at its next range, but it was due earlier
                    date = self._shown_at(arrival, index in wanted)
            self._happenings.append(date)
        self._tables.append(table)
        self._catch_up()

    def _date(self, target: str, time: float) -> float:
        at = time + self._steady.offset + self._replay.stamp_shift
        return self._dating.date(target, at, self._clock) if self._replay.is_recorded else at

    def _shown_at(self, at: float, is_wanted: bool) -> float | None:
        """Fixes before the span still count, for the state in which they leave their targets."""
        if not is_wanted:
            return None if self._is_open else at
        if not self._is_open:
            self._is_open = True
            self._happenings.append(Opening(at))
            self._note_status(self._engine_clock)
        self._end = max(self._end, at, self._clock if self._replay.is_recorded else at)
        return at

    def _catch_up(self) -> None:
        replay = self._replay
        self._engine_clock = replay.now
        self._clock = self._steady.advance(replay.now + replay.engine.clock_ahead)

    def _advance(self) -> None:
        """To the next entry. The engine still stands as the last one left it."""
        replay = self._replay
        steady = self._steady
        stamp = replay.now + replay.engine.clock_ahead
        if stamp + steady.offset < steady.now - STEP:
            steady.start_again(stamp - STEP)
            self._tell_shift(steady.time_at(stamp))
        clock = steady.time_at(stamp)
        if replay.stamp_shift != self._stamp_shift:
            self._stamp_shift = replay.stamp_shift
            self._tell_shift(clock)
        if self._clock > -math.inf and self._is_status_due(clock):
            if replay.engine.diagnosis.is_due(self._engine_clock):
                replay.engine.diagnosis.review(self._engine_clock)
            self._note_status(self._engine_clock)
            silence = self._lost_after + STEP / 100
            if clock - self._clock > silence:
                self._note_status(self._engine_clock + silence)
        if self._has_restarted:
            self._has_restarted = False
            self._happenings.append(Restart(clock))
        self._catch_up()

    def _is_status_due(self, clock: float) -> bool:
        """Once a second while something is changing. A status costs as much as ten fixes."""
        if clock - self._status_at < 1.0:
            return False
        if clock - self._status_at >= _STATUS or clock - self._clock > self._lost_after:
            return True
        return self._replay.engine.diagnosis.has_news(self._engine_clock)

    def _tell_shift(self, at: float) -> None:
        self._happenings.append(Shift(at, self._steady.offset + self._stamp_shift))

    def _restart(self) -> None:
        self._has_restarted = self._clock > -math.inf
        self._happenings.append(Stop(self._clock))

    def _note_status(self, engine_clock: float) -> None:
        status: Json = self._replay.engine.status(engine_clock) | {"started": 0.0}
        self._status_at = at = self._clock + engine_clock - self._engine_clock
        self._lost_after = status["site"]["lost_after"]
        sensors = [(each["state"], each["position"]) for each in status["sensors"].values()]
        state = sensors, [status["site"].get(key) for key in LAYOUT]
        is_in_span = self._kept is None or at <= self._end + UNIX_LAG + self._lost_after
        is_kept = self._is_open and is_in_span and (state != self._kept or at - self._kept_at >= _STATUS)
        if is_kept:
            self._kept = state
            self._kept_at = at
        self._happenings.append(Status(at, status, is_kept))
