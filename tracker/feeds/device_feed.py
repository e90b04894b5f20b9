"""Reports from a live device: wakes it, splits its lines, and finds it again after an unplug."""

import collections
import re
import time
from collections.abc import Callable, Iterator

from tracker.devices.dwm1001 import PROMPT
from tracker.devices.lines import parse_line
from tracker.devices.report import Report
from tracker.feeds.links import Link, open_link
from tracker.logs import log
from tracker.protocol import MAX_MESSAGE_BYTES

_RETRY = 0.5  # seconds between attempts to open the source
_FIRST_PATIENCE, _LATER_PATIENCE, _MOST_PATIENCE = 2.0, 15.0, 120.0
_PROMPT_WAIT = 1.5


class Starter:
    """Starts a device that is silent. One that streams is left alone, since `lec` would stop it.

    Each attempt waits twice as long as the last, so that a slow tag gets a line in between two.
    """

    def __init__(self, write: Callable[[bytes], object], now: float) -> None:
        self._write, self._patience = write, _FIRST_PATIENCE
        self._due, self._knocked = now + _FIRST_PATIENCE, False

    def heard_report(self, now: float) -> None:
        self._patience = max(self._patience, _LATER_PATIENCE)
        self._due, self._knocked = now + self._patience, False

    def step(self, now: float, prompted: bool) -> None:
        if self._knocked and (prompted or now >= self._due):
            command = b"lec\r" if prompted else b"\r\nAT+SETRPT=1\r\n"
            log.info("no ranges, so sending a start command", command=command.decode().strip())
            self._write(command)
            self._patience = min(2 * self._patience, _MOST_PATIENCE)
            self._due, self._knocked = now + self._patience, False
        elif now >= self._due:
            self._write(b"\r\r")  # opens a DWM1001's shell
            self._due, self._knocked = now + _PROMPT_WAIT, True


class Feed:
    def __init__(self, source: str, baud: int, target: str, listen_only: bool) -> None:
        self._source, self._baud, self._target, self._listen_only = source, baud, target, listen_only
        self.counts = collections.Counter(lines=0, skipped=0, reconnections=0)

    def __iter__(self) -> Iterator[Report]:
        was_open, lines_before = False, -1
        while True:
            try:
                with open_link(self._source, self._baud) as link:
                    # A link that keeps dropping without a line is logged like any other repeat.
                    log.info("reading", source=self._source, always=self.counts["lines"] > lines_before)
                    lines_before = self.counts["lines"]
                    self.counts["reconnections"] += was_open
                    was_open = True
                    yield from self._reports(link)
                return
            except OSError as error:
                log.warning("no link to the device; trying again", source=self._source, cause=str(error))
                time.sleep(_RETRY)

    def _reports(self, link: Link) -> Iterator[Report]:
        starter = Starter(link.write, time.monotonic()) if link.write and not self._listen_only else None
        rest, ended = b"", False
        while not ended:
            try:
                data = link.read()
            except EOFError:
                data, ended = b"\n", True
            prompted = PROMPT.encode() in rest[1 - len(PROMPT) :] + data
            *lines, rest = re.split(rb"[\r\n]", rest + data)
            rest = rest[: MAX_MESSAGE_BYTES + 1]  # enough to be refused as too long
            for line in lines:
                if (report := self._parse(line)) is not None:
                    yield report
                    if starter is not None:
                        starter.heard_report(time.monotonic())
            if starter is not None:
                starter.step(time.monotonic(), prompted)

    def _parse(self, data: bytes) -> Report | None:
        if not (line := data.decode("utf-8-sig", "replace")).strip():
            return None
        self.counts["lines"] += 1
        if (report := parse_line(line, self._target)) is None:
            self.counts["skipped"] += 1
            log.warning("skipped a line of no known format", line=line[:80], total=self.counts["skipped"])
        return report
