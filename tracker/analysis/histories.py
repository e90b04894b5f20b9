"""A replay into a history, and a history as the fixes that `plot` and `score` take."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from tracker.analysis.selection import Selection
from tracker.analysis.series import MOST_ROWS
from tracker.errors import InputError
from tracker.files.fixes import Estimate, SavedFix
from tracker.files.safe_writing import drafting
from tracker.history.reading import History, Span
from tracker.history.schema import is_history, open_to_read, open_to_write
from tracker.history.writing import HistoryWriter
from tracker.site.layout import layout_of
from tracker.site.model import Site
from tracker.timing import Dating

if TYPE_CHECKING:
    from tracker.analysis.replay import Replay

_AT_ONCE = 20_000  # fixes in a transaction


def write_history(replay: "Replay", smooth: bool, path: Path, inputs: list[Path | None]) -> None:
    if is_history(path) and _is_live(path):
        raise InputError(f"{path} was written live, and cannot be made again: name a new file")
    with drafting(path, inputs) as draft:
        try:
            with contextlib.closing(open_to_write(draft)) as database:
                _write(replay, smooth, HistoryWriter(database))
                database.execute("PRAGMA journal_mode = DELETE")  # so that reading it makes no other files
        except sqlite3.Error as error:
            raise OSError(f"cannot write {path}: {error}") from None


def _is_live(path: Path) -> bool:
    with contextlib.closing(open_to_read(path)) as database:
        return bool(History(database).rows("SELECT 1 FROM runs WHERE is_live"))


def _write(replay: "Replay", smooth: bool, writer: HistoryWriter) -> None:
    from tracker.engine.messages import messages_of

    dating = Dating()
    site = None
    waiting = 0
    for table in replay.tables(smooth):
        if replay.started is not None and not smooth:  # the smoother lags, and then each `seq` must show it
            writer.note_run(replay.started)
        arrivals = (table.records["now"] + replay.engine.clock_ahead).tolist()
        for fix, arrival in zip(messages_of(table), arrivals, strict=True):
            date = fix["time"] + replay.stamp_shift
            if replay.is_recorded and "lost" not in fix["flags"]:
                date = dating.date(fix["target"], fix["time"], arrival)
            if table.labels.site is not site:
                site = table.labels.site
                writer.note_site(layout_of(site), date)
            writer.note_fix(fix, date)
        if (waiting := waiting + len(table)) >= _AT_ONCE:
            writer.commit()
            waiting = 0
    writer.cut(writer.followed)
    writer.commit()


def open_history(path: Path, selection: Selection) -> tuple[History, list[str], Span]:
    """With the targets and the span that are selected. It refuses a selection that holds nothing."""
    history = History(open_to_read(path))
    if (whole := history.span()) is None:
        raise InputError(f"{path} holds no fixes yet")
    selection.date_by_end(whole[1])
    span = selection.since.seconds, selection.until.seconds
    targets = list(filter(selection.has_target, history.labels))
    for time in (*whole, max(span[0], whole[0]), min(span[1], whole[1])) if targets else ():
        if whole[0] <= time <= whole[1]:
            selection.has_time(time)
    selection.refuse_nothing()
    return history, targets, span


def site_in(history: History, time: float) -> Site | None:
    layout = history.layout_at(time)
    fields = {key: value for key, value in layout["site"].items() if key not in ("moving_zones", "bodies")}
    return msgspec.convert(fields | {"sensors": layout["sensors"]}, Site) if layout["sensors"] else None


def fixes_in(history: History, targets: list[str], span: Span) -> Iterator[SavedFix]:
    """They have a track, and no position of their own. Of a long span they are an even sample."""
    for target in targets:
        for row in history.path(target, span, max(MOST_ROWS // len(targets), 2))[0]:
            place: Any = tuple(each for each in (row.x, row.y, row.z) if each is not None)
            status: Any = row.status
            track = Estimate(row.time, place, row.radius, row.radius, status)
            yield SavedFix(row.time, target=target, status="none", track=track, floor=row.floor)
