"""Drives the engine from files, at full speed."""

import dataclasses
import io
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from tracker.analysis.selection import Selection
from tracker.analysis.smoothing import Smoother
from tracker.engine.managed import ManagedTracker
from tracker.errors import InputError
from tracker.files.range_files import read_entries, recorded_sites
from tracker.files.read_options import ReadOptions
from tracker.files.recording import Change
from tracker.files.recording_folder import parts
from tracker.files.text import TextFile, open_binary
from tracker.logs import log
from tracker.messages import FixMessage
from tracker.protocol import RangeMessage
from tracker.site.ids import mismatch
from tracker.site.model import NOMINAL_WINDOW, Site
from tracker.site.shape import as_stated

Opener = Callable[[Path], io.BufferedReader]

_LEAD = 30.0  # seconds read before the span, so that tracks and zones have settled when it begins
_LAG = 2.0  # and after it, for ranges that were on their way


class Replay:
    """Iterate for the fixes.

    Recordings hold the sites that they were made with, and follow them. Only a `site` that is none of those
    replaces them, to show what it would have given.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        site: Site | None,
        options: ReadOptions | None = None,
        selection: Selection | None = None,
        opener: Opener = open_binary,
        follow_sites: bool = True,
    ) -> None:
        self._paths, self._options, self._opener = paths, options or ReadOptions(), opener
        self.selection = selection or Selection()
        for path in paths:
            if path.is_dir() and (listed := parts(path)):
                self.selection.date_by_end(max(listed[-1].start, listed[-1].path.stat().st_mtime))
        since, until = self.selection.dates
        self._dates = since - _LEAD, until + _LAG
        recorded = recorded_sites(paths, self._dates) if follow_sites else []
        self._follows_sites = bool(recorded) and (site is None or as_stated(site) in map(as_stated, recorded))
        if site is None and not recorded:
            raise InputError(f"give --site: {paths[0]} does not hold the site itself")
        if recorded and not self._follows_sites:
            log.info(
                "--site is not the site that was recorded, so the fixes will differ from those published"
            )
        self.sites = recorded if self._follows_sites or site is None else [site]
        self.engine, self.now, self._is_recorded = ManagedTracker(self.sites[0]), 0.0, False
        self._files: list[TextFile] = []
        self.skips_files = since > -math.inf and any(path.is_dir() for path in paths)
        self.on_restart: Callable[[], None] = lambda: None
        self.on_message: Callable[[RangeMessage, float], None] = lambda *_: None

    def __iter__(self) -> Iterator[FixMessage]:
        return self.fixes(smooth=False)

    def fixes(self, smooth: bool) -> Iterator[FixMessage]:
        every, is_wanted = self.unselected(), self.is_wanted
        yield from Smoother(self.engine).smoothed(every, is_wanted) if smooth else filter(is_wanted, every)
        self.selection.refuse_nothing()

    def is_wanted(self, fix: FixMessage) -> bool:
        return self.selection.has_target(fix["target"]) and self.selection.has_time(fix["time"], self.arrival)

    @property
    def has_times_of_day(self) -> bool:
        return any(file.has_times_of_day for file in self._files)

    @property
    def arrival(self) -> float | None:
        """For a recording, the Unix time that the replay has reached."""
        return self.now + self.engine.clock_ahead if self._is_recorded else None

    def unselected(self) -> Iterator[FixMessage]:
        """Every fix that is made, in the span or not."""
        engine, site, counters = self.engine, self.engine.site, self.engine.counters
        entries, self._files = read_entries(
            self._paths,
            list(site.sensors),
            site.epoch_window or NOMINAL_WINDOW,
            dataclasses.replace(self._options, site=site),
            self._opener,
            self._dates,
        )
        self._is_recorded = not self._files
        reviewed_at, reviewed_count, started = 0.0, -1, None
        for now, content, shed, starts_again in entries:
            if isinstance(content, Change):
                is_new_run = math.isnan(now) and (content.started is None or content.started != started)
                started = content.started if math.isnan(now) else started
                yield from self._change(content, is_new_run)
                continue
            self.now = now
            if starts_again:
                yield from engine.start_again()
            if content is None or (not self._is_recorded and engine.next_due <= now):
                yield from engine.tick(now)
            message = engine.decode(content) if isinstance(content, bytes) else content
            if message is not None and shed:
                counters.refuse_message("shed", "the service was overloaded", message.count)
            elif message is not None and self._is_needed(message.target):
                self.on_message(message, now)
                yield from engine.receive((message,), now)
            if reviewed_count < 0 or (
                abs(now - reviewed_at) > 1.0 and counters.ranges_solved > reviewed_count + 50
            ):
                engine.review(now)
                reviewed_at, reviewed_count = now, counters.ranges_solved
        yield from engine.flush()
        engine.review(self.now, final=True)
        if counters.received and not counters.fixes and not self._is_recorded and counters.last_refusal:
            raise InputError(f"no message in {self._paths[0]} could be used: {counters.last_refusal}")
        if counters.rejected["unknown_sensor"] == counters.ranges_received > 0:
            names = mismatch(engine.diagnosis.strangers.heard_at, engine.site.sensors)
            raise InputError(f"none of the sensors in {self._paths[0]} is in the site file: {names}")

    def _is_needed(self, target: str) -> bool:
        if target in self.engine.clocks.places or target in self.engine.site.sensors:  # it may send beacons
            return True
        mount = self.engine.mounts.get(target)
        return (mount is not None and self.selection.has_target(mount.body)) or self.selection.has_target(
            target
        )

    def _change(self, change: Change, is_new_run: bool) -> Iterator[FixMessage]:
        engine = self.engine
        site = change.site if self._follows_sites and change.site is not None else engine.site
        if is_new_run:
            yield from engine.flush()
            self.on_restart()
            engine.begin(site)
        elif site != engine.site:
            yield from engine.change_site(site)
        if change.clock_ahead is not None:
            engine.clock_ahead = change.clock_ahead
