"""Filling a timeline. Each fix stands at its own time, and where that goes back the timeline goes on."""

import math
from collections.abc import Iterable
from typing import cast

import msgspec

from tracker.analysis.replay import Replay
from tracker.display.board import JUST_AFTER
from tracker.display.timeline import LAYOUT, Timeline
from tracker.engine.messages import messages_of
from tracker.engine.table import FixTable
from tracker.files.fixes import SavedFix
from tracker.protocol import VERSION, Json
from tracker.site.layout import layout_of, without_health
from tracker.site.model import Site
from tracker.timing import STEP, UNIX_LAG, Dating, SteadyTime

_STATUS = 10.0  # seconds between statuses in which nothing but the counts has changed


def of_saved_fixes(fixes: Iterable[SavedFix], site: Site | None) -> Timeline:
    timeline = Timeline()
    board = timeline.board
    shift = 0.0
    for saved in fixes:
        fix: Json = {"v": VERSION, "seq": 0, "flags": [], "excluded": []} | msgspec.to_builtins(saved)
        before = board.targets.get(saved.target)
        if before is not None and saved.time < min(before.fix["time"], before.at - shift) - STEP:
            shift = timeline.end + STEP - saved.time
            board.tell(saved.time + shift, _shift_text(shift), "tracker")
        at = saved.time + shift
        if not timeline.is_open:
            timeline.open(at)
        timeline.start = min(timeline.start, at)
        timeline.end = max(timeline.end, at)
        if before is not None and "lost" in fix["flags"]:  # it has the time of the last range
            at = before.until
        board.note_fix(fix, at)
    layout = {"site": {}, "sensors": {}} if site is None else layout_of(site)
    timeline.keep_status(without_health(layout), timeline.start)
    timeline.finish()
    return timeline


def of_replay(replay: Replay) -> Timeline:
    return _Replaying(replay).run()


class _Replaying:
    def __init__(self, replay: Replay) -> None:
        self._replay = replay
        self._timeline = Timeline()
        self._board = self._timeline.board
        self._steady = SteadyTime()
        self._dating = Dating()  # of recorded targets
        self._clock = -math.inf  # on the timeline, of the newest entry that has been taken,
        self._engine_clock = -math.inf  # and the same on the engine's clock
        self._stamp_shift = 0.0
        self._status_at = -math.inf
        self._kept_at = -math.inf
        self._kept: object = None
        self._has_restarted = False

    def run(self) -> Timeline:
        replay = self._replay
        replay.on_pause = self._advance
        replay.on_restart = self._restart
        for table in replay.unselected():
            self._note_table(table)
        replay.selection.refuse_nothing()
        if self._timeline.is_open:
            self._keep_status(self._engine_clock)
        self._timeline.finish()
        self._timeline.has_times_of_day = replay.has_times_of_day
        return self._timeline

    def _note_table(self, table: FixTable) -> None:
        replay = self._replay
        wanted = set(replay.wanted(table))
        shift = replay.engine.clock_ahead + self._steady.offset
        arrivals = table.records["now"].tolist()
        for index, fix in enumerate(messages_of(table)):
            if replay.selection.has_target(fix["target"]):
                self._clock = max(self._clock, arrivals[index] + shift)
                self._note(cast(Json, fix), arrivals[index] + shift, index in wanted)
        self._catch_up()

    def _catch_up(self) -> None:
        replay = self._replay
        self._engine_clock = replay.now
        self._clock = self._steady.advance(replay.now + replay.engine.clock_ahead)

    def _note(self, fix: Json, arrival: float, is_wanted: bool) -> None:
        replay = self._replay
        timeline = self._timeline
        at = fix["time"] + self._steady.offset + replay.stamp_shift
        if "lost" in fix["flags"]:  # a file says so only at its next range, but it was due earlier
            at = arrival
        elif replay.is_recorded:
            at = self._dating.date(fix["target"], at, self._clock)
        if "at_stop" in fix:  # a run that ends with a stop ends on its last positions
            self._board.note_fix(fix, arrival + JUST_AFTER)
            return
        if is_wanted:
            if not timeline.is_open:
                timeline.open(at)
                self._keep_status(self._engine_clock)
            timeline.end = max(timeline.end, at, self._clock if replay.is_recorded else at)
        if is_wanted or not timeline.is_open:
            self._board.note_fix(fix, at, may_be_old=replay.skips_files)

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
            silence = self._keep_status(self._engine_clock)["site"]["lost_after"] + STEP / 100
            if clock - self._clock > silence:
                self._keep_status(self._engine_clock + silence)
        if self._has_restarted:
            self._has_restarted = False
            self._board.note_restart(clock)
        self._catch_up()

    def _is_status_due(self, clock: float) -> bool:
        """Once a second while something is changing. A status costs as much as ten fixes."""
        if clock - self._status_at < 1.0:
            return False
        if (
            clock - self._status_at >= _STATUS
            or clock - self._clock > self._board.status["site"]["lost_after"]
        ):
            return True
        return self._replay.engine.diagnosis.has_news(self._engine_clock)

    def _tell_shift(self, at: float) -> None:
        self._board.tell(at, _shift_text(self._steady.offset + self._stamp_shift), "tracker")

    def _restart(self) -> None:
        self._has_restarted = self._clock > -math.inf
        self._board.cut(self._board.targets, self._clock)

    def _keep_status(self, engine_clock: float) -> Json:
        timeline = self._timeline
        status: Json = self._replay.engine.status(engine_clock) | {"started": 0.0}
        self._status_at = at = self._clock + engine_clock - self._engine_clock
        self._board.note_status(status, at)
        sensors = [(each["state"], each["position"]) for each in status["sensors"].values()]
        state = sensors, [status["site"].get(key) for key in LAYOUT]
        is_in_span = self._kept is None or at <= timeline.end + UNIX_LAG + status["site"]["lost_after"]
        if timeline.is_open and is_in_span and (state != self._kept or at - self._kept_at >= _STATUS):
            timeline.keep_status(status, at)
            self._kept = state
            self._kept_at = at
        return status


def _shift_text(shift: float) -> str:
    return f"the clock went back, so times are shown {shift:.1f} s late"
