"""Reports from live devices: reads each sender's text, stamps it, and finds a link again after an unplug."""

import codecs
import collections
import itertools
import time
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tracker.devices import pattern
from tracker.devices.framing import Framer
from tracker.devices.kits.dwm1001 import PROMPT
from tracker.devices.reader import UNKNOWN, LineFormat, Reader, Reading
from tracker.devices.report import Report
from tracker.errors import InputError
from tracker.feeds.links import Link, open_link
from tracker.feeds.prompting import Poller, Starter
from tracker.logs import log
from tracker.protocol import MAX_ID_LENGTH
from tracker.service.streams import Chunk

_RETRY = 0.5  # seconds between attempts to open the source
_MOST_SENDERS = 20_000
_DEPARTED = 3.0  # seconds of silence after which a board that connects again takes its own name back
_HOPELESS = 20  # lines without one report


class Source(NamedTuple):
    source: str
    baud: int
    target: str
    is_target_stated: bool
    listen_only: bool
    commands: Sequence[str]
    interval: float | None
    ca_file: Path | None


class _Sender:
    def __init__(self, target: str, form: LineFormat) -> None:
        self.reader = Reader(target, form)
        self.framer = Framer()
        self.heard_at = 0.0
        self.decode = codecs.getincrementaldecoder("utf-8")("replace").decode


class Feed:
    def __init__(self, source: Source, form: LineFormat) -> None:
        self._source, self._form = source, form
        self._senders: dict[Hashable, _Sender] = {}
        self._is_understood = False
        self.counts = collections.Counter(lines=0, skipped=0, reconnections=0)

    def __iter__(self) -> Iterator[Report]:
        was_open, lines_before, source = False, -1, self._source
        scheme, _, rest = source.source.partition("://")
        shown = f"{scheme}://{rest.rpartition('@')[2]}" if rest else scheme  # without a password
        while True:
            try:
                with open_link(source.source, source.baud, source.ca_file) as link:
                    # A link that keeps dropping without a line is logged like any other repeat.
                    log.info(
                        "reading", source=link.address or shown, always=self.counts["lines"] > lines_before
                    )
                    lines_before = self.counts["lines"]
                    self.counts["reconnections"] += was_open
                    was_open, self._senders = True, {}
                    yield from self._reports(link)
                return
            except OSError as error:
                log.warning("no link to the device; trying again", source=shown, cause=str(error))
                time.sleep(_RETRY)

    def _prompter(self, link: Link) -> Starter | Poller | None:
        source = self._source
        if source.commands and link.write is None:
            raise InputError("--poll and --send need a serial port or tcp://HOST:PORT")
        if link.write is None or source.listen_only:
            return None
        if source.commands:
            return Poller(link.write, source.commands, source.interval)
        return None if self._form.pattern else Starter(link.write, time.monotonic())

    def _reports(self, link: Link) -> Iterator[Report]:
        prompter, recent, ended = self._prompter(link), b"", False
        while not ended:
            try:
                chunks = link.read()
            except EOFError:
                chunks, ended = [Chunk(b"", is_last=True)], True
            recent = recent[1 - len(PROMPT) :] + b"".join(chunk.data for chunk in chunks)
            for report in itertools.chain.from_iterable(map(self._read, chunks)):
                yield report
                if isinstance(prompter, Starter) and report.advice:
                    prompter = None  # no command of ours can mend that, and `lec` would toggle a listener
                elif prompter is not None and (report.message or isinstance(prompter, Starter)):
                    prompter.heard_report(time.monotonic())
            if prompter is not None:
                prompter.step(time.monotonic(), PROMPT.encode() in recent)

    def _read(self, chunk: Chunk) -> Iterator[Report]:
        if chunk.is_gone and chunk.sender not in self._senders:
            return
        sender = self._senders.get(chunk.sender) or self._admit(chunk)
        sender.heard_at = time.monotonic()
        text = sender.decode(sender.framer.take(chunk.data, chunk.is_last), chunk.is_last)
        if chunk.topic and self._form.pattern and not self._form.pattern.search(text):
            text = f"{chunk.topic} {text}"  # the ids may be in the topic
        for reading in sender.reader.take(text, chunk.is_last):
            self.counts["lines"] += 1
            if (report := reading.report) is None:
                self._skip(reading)
                continue
            self._is_understood = True
            if report.advice:
                log.warning("the device needs attention", advice=report.advice)
            if report.message is not None and report.message.time is None:
                report.message.time = time.time()
            yield report
        if chunk.is_gone:
            del self._senders[chunk.sender]

    def _admit(self, chunk: Chunk) -> _Sender:
        """Boards that do not name themselves must not become one target."""
        if len(self._senders) >= _MOST_SENDERS:
            del self._senders[next(iter(self._senders))]
        name = base = (
            self._source.target if self._source.is_target_stated else chunk.name
        ) or self._source.target
        if chunk.name and not chunk.topic:
            since = time.monotonic() - _DEPARTED
            taken = {each.reader.context.target for each in self._senders.values() if each.heard_at > since}
            names = (f"{base}-{number}" if number > 1 else base for number in itertools.count(1))
            name = next(name for name in names if name not in taken)
        self._senders[chunk.sender] = sender = _Sender(name[-MAX_ID_LENGTH:], self._form)
        return sender

    def _skip(self, reading: Reading) -> None:
        self.counts["skipped"] += 1
        details = {"detail": reading.detail} if reading.detail else {}
        log.warning(
            "skipped a line",
            reason=reading.fault,
            **details,
            line=reading.text[:80],
            total=self.counts["skipped"],
        )
        if self.counts["skipped"] == _HOPELESS and reading.fault == UNKNOWN and not self._is_understood:
            log.warning(f"this is no known kit, or --baud is wrong. {pattern.ADVICE}")
