"""Filling a timeline, from saved fixes or from a replay."""

from collections.abc import Iterable

import msgspec

from tracker.display.chapters import Chapter, Ending, Happening, Opening, Restart, Shift, Status, Stop
from tracker.display.timeline import Timeline
from tracker.files.fixes import SavedFix
from tracker.protocol import VERSION, Json
from tracker.site.layout import layout_of, without_health
from tracker.site.model import Site
from tracker.timing import STEP


def of_saved_fixes(fixes: Iterable[SavedFix], site: Site | None) -> Timeline:
    """Each stands at its own time, and where that goes back the timeline goes on."""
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


def of_chapters(chapters: Iterable[Chapter]) -> Timeline:
    timeline = Timeline()
    for chapter in chapters:
        fixes = chapter.fixes()
        for happening in chapter.happenings:
            if isinstance(happening, float):
                timeline.board.note_fix(next(fixes), happening, chapter.may_be_old)
            elif happening is None:
                next(fixes)
            else:
                _note(timeline, happening)
    timeline.finish()
    return timeline


def _note(timeline: Timeline, happening: Happening) -> None:
    board = timeline.board
    match happening:
        case Status(at, status, is_kept):
            board.note_status(status, at)
            if is_kept:
                timeline.keep_status(status, at)
        case Opening(at):
            timeline.open(at)
        case Shift(at, seconds):
            board.tell(at, _shift_text(seconds), "tracker")
        case Stop(at):
            board.cut(board.targets, at)
        case Restart(at):
            board.note_restart(at)
        case Ending(at, has_times_of_day, mapped_sites):
            timeline.end = at
            timeline.has_times_of_day = has_times_of_day
            timeline.mapped_sites = mapped_sites


def _shift_text(shift: float) -> str:
    return f"the clock went back, so times are shown {shift:.1f} s late"
