"""A tracker's fixes into a history, as they come. Late fixes are kept too, at their own times."""

import math
import sqlite3
import time
from pathlib import Path

from tracker.bridges.forwarding import GONE
from tracker.history.schema import open_to_write
from tracker.history.writing import HistoryWriter
from tracker.logs import log
from tracker.protocol import Json
from tracker.service import clock
from tracker.timing import Dating

_COMMIT = 0.2  # seconds between two, and for which one may last
_RETRY = 1.0
_TIDY = 600.0  # seconds between two looks for what is too old
_MOST_EARLY = 100_000  # messages


class HistoryOutput:
    def __init__(self, path: Path, keep_for: float) -> None:
        self._path = path
        self._keep_for = keep_for
        self._database: sqlite3.Connection | None = None
        self._writer: HistoryWriter | None = None
        self._dating = Dating()
        # Until the file is open, and a status has said whether the tracker is still the same one.
        self._early: list[tuple[str, Json, float]] = []
        self._has_status = self._is_failing = False
        self._commit_at = self._tidy_at = -math.inf
        self._missed = self.sent = 0
        self._write()

    @property
    def dropped(self) -> int:
        return self._missed + (self._writer.dropped if self._writer else 0)

    def send(self, topic: str, message: Json) -> None:
        if topic == GONE:
            self._has_status = False
        if len(self._early) >= _MOST_EARLY and topic.startswith("fix/"):
            self._missed += 1
        elif topic == "status/" and not self._has_status:
            self._has_status = True
            self._early.insert(sum(each[0] == GONE for each in self._early), (topic, message, time.time()))
        else:
            self._early.append((topic, message, time.time()))
        if self._writer is not None and (self._has_status or topic == GONE):
            for each in self._early:
                self._note(self._writer, *each)
            self._early.clear()
        if time.monotonic() >= self._commit_at or (topic == GONE and not self._is_failing):
            self._write()

    def close(self) -> None:
        """The open visits stay so, for the next writer."""
        self._write(math.inf)
        if self._database is not None:
            self._database.close()

    def _note(self, writer: HistoryWriter, topic: str, message: Json, arrival: float) -> None:
        if topic.startswith("fix/"):
            self._note_fix(writer, message, arrival)
        elif topic == "status/":
            writer.note_run(message["started"], arrival)
            writer.note_site(message, arrival)
            if message.get("stopped"):
                writer.cut(writer.followed)
        elif topic == "state/":
            writer.cut([target for target in writer.followed if target not in message["fixes"]])
            for target, fix in message["fixes"].items():
                if not writer.has_had(fix):
                    self._note_fix(writer, fix, arrival - message["ages"][target])
        elif topic == GONE:
            writer.suspend()

    def _note_fix(self, writer: HistoryWriter, fix: Json, arrival: float) -> None:
        is_lost = "lost" in fix["flags"]
        writer.note_fix(fix, arrival if is_lost else self._dating.date(fix["target"], fix["time"], arrival))
        self.sent += 1

    def _write(self, seconds: float = _COMMIT) -> None:
        try:
            if self._writer is None:
                self._database = self._database or open_to_write(self._path)
                self._writer = HistoryWriter(self._database)
            self._writer.commit(seconds)
            if time.monotonic() >= self._tidy_at and not self._writer.forget(clock.now() - self._keep_for):
                self._tidy_at = time.monotonic() + _TIDY
        except sqlite3.Error as error:
            log.warning(
                "the history cannot be written, so fixes wait", cause=str(error), dropped=self.dropped
            )
            self._is_failing = True
        else:
            if self._is_failing:
                log.info("the history is written again", dropped=self.dropped, always=True)
            self._is_failing = False
        self._commit_at = time.monotonic() + (_RETRY if self._is_failing else _COMMIT)
