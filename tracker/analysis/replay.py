"""Drives the engine from files, at full speed."""

import dataclasses
import io
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from tracker.analysis.selection import Selection
from tracker.analysis.smoothing import smoothed
from tracker.batches import Batch
from tracker.engine.engine import Engine
from tracker.engine.messages import messages_of
from tracker.engine.table import FixTable
from tracker.errors import InputError
from tracker.files.range_files import read_entries, recorded_sites
from tracker.files.read_options import ReadOptions
from tracker.files.recording import Change, Entry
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
_WAITING = 128  # rounds, at which they are solved
_OVERLOADED = "the service was overloaded"


class Replay:
    """Iterate for the fixes as messages, or ask for their `tables`.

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
        self._paths = paths
        self._options = options or ReadOptions()
        self._opener = opener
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
        self.engine = Engine(self.sites[0])
        self._mapped_sites: dict[str, Site] = {}
        self._note_map(self.sites[0])
        self.newcomers: list[
            str
        ] = []  # sensors that a table may have columns for, though the site lacks them
        self.now = 0.0
        self.stamp_shift = 0.0  # by how much `now` is ahead of a file's times, once those have started again
        self.is_recorded = False
        self.skips_files = since > -math.inf and any(path.is_dir() for path in paths)
        self._files: list[TextFile] = []
        self.started: float | None = None  # tells one run of the service from the next
        self._paused_at = math.nan
        self.on_restart: Callable[[], None] = lambda: None
        self.on_message: Callable[[RangeMessage, float], None] | None = None  # each then has its own table
        # Called once a second, when all fixes so far have been given and `now` is that of the next entry.
        # It must then have the diagnosis reviewed.
        self.on_pause: Callable[[], None] | None = None

    def __iter__(self) -> Iterator[FixMessage]:
        return self.fixes(smooth=False)

    def fixes(self, smooth: bool) -> Iterator[FixMessage]:
        return (fix for table in self.tables(smooth) for fix in messages_of(table))

    def tables(self, smooth: bool = False) -> Iterator[FixTable]:
        """Of the fixes that are selected. The others still help to smooth those."""
        self.engine.step.keeps_snapshots = smooth
        every = ((table, self.wanted(table)) for table in self.unselected())
        for table, wanted in smoothed(every) if smooth else every:
            if wanted:
                yield table if len(wanted) == len(table) else table.part(wanted)
        self.selection.refuse_nothing()

    def wanted(self, table: FixTable) -> Sequence[int]:
        """The indices of the selected fixes, in a table that has just been given."""
        selection = self.selection
        if selection.takes_all():
            return range(len(table))
        arrivals = table.records["now"] + self.engine.clock_ahead
        fixes = zip(table.targets, table.records["time"].tolist(), arrivals.tolist(), strict=True)
        return [
            index
            for index, (target, time, arrival) in enumerate(fixes)
            if selection.has_target(target)
            and selection.has_time(time, arrival if self.is_recorded else None)
        ]

    @property
    def mapped_sites(self) -> list[Site]:
        """One for each map of errors that has been in force so far."""
        return list(self._mapped_sites.values())

    @property
    def has_times_of_day(self) -> bool:
        return any(file.has_times_of_day for file in self._files)

    def unselected(self) -> Iterator[FixTable]:
        """Every fix that is made, in the span or not. Some tables are empty."""
        site = self.engine.site
        entries, self._files = read_entries(
            self._paths,
            [*site.sensors, *self.newcomers],
            site.epoch_window or NOMINAL_WINDOW,
            dataclasses.replace(self._options, site=site),
            self._opener,
            self._dates,
        )
        self.is_recorded = not self._files
        for entry in entries:
            now = entry.now
            if isinstance(entry.content, Change):
                yield from self._change(entry.content, math.isnan(now))
                continue
            engine = self.engine
            if entry.starts_again and isinstance(entry.content, RangeMessage):
                engine.start_again()
                yield engine.solve()
                self.stamp_shift = now - (entry.content.time or 0.0)
                self._paused_at = math.nan
            if self.on_pause is not None and not 0.0 <= now - self._paused_at < 1.0:
                yield engine.solve()
                self.now = self._paused_at = now
                self.on_pause()
            self.now = now
            self._take(entry)
            if self.on_pause is None and engine.diagnosis.is_due(now):
                yield engine.solve()
                engine.diagnosis.review(now)
            elif self._is_stepwise or len(engine.step.queue.rounds) >= _WAITING:
                yield engine.solve()
        self.engine.flush()
        yield self.engine.solve()
        self.engine.diagnosis.review(self.now, final=True)
        self._refuse_the_useless()

    @property
    def _is_stepwise(self) -> bool:
        """The smoother looks at the sensors' clocks as each beacon leaves them."""
        has_clocks = self.engine.step.keeps_snapshots and bool(self.engine.clocks.heard_at)
        return has_clocks or self.on_message is not None

    def _take(self, entry: Entry) -> None:
        now, content, is_shed, _ = entry
        engine = self.engine
        if content is None or (not self.is_recorded and engine.next_due <= now):
            engine.tick(now)
        if content is None or isinstance(content, Change):
            return
        given = content if isinstance(content, RangeMessage) else engine.decode(content)
        if isinstance(given, Batch):
            self._take_batch(given, now, is_shed)
        elif given is not None and is_shed:
            engine.counters.refuse_message("shed", _OVERLOADED, given.count)
        elif given is not None and self._is_needed(given.target):
            if self.on_message is not None:
                self.on_message(given, now)
            engine.receive((given,), now)

    def _take_batch(self, batch: Batch, now: float, is_shed: bool) -> None:
        if is_shed:
            self.engine.counters.refuse_message(
                "shed", _OVERLOADED, int(batch.counts.sum()), len(batch.targets)
            )
            return
        if self.selection.targets is not None:
            batch = batch.part([row for row, name in enumerate(batch.targets) if self._is_needed(name)])
        if self.on_message is not None:
            for row in range(len(batch.targets)):
                self.on_message(batch.message(row), now)
        self.engine.receive_batch(batch, now)

    def _is_needed(self, target: str) -> bool:
        engine = self.engine
        if self.selection.targets is None or engine.step.mapped.numbers:  # all show how far a map still holds
            return True
        if engine.sensors.is_peer(target):
            return True
        if target in engine.clocks.places or target in engine.site.sensors:  # it may send beacons
            return True
        mount = engine.targets.mounts.get(target)
        return (mount is not None and self.selection.has_target(mount.body)) or self.selection.has_target(
            target
        )

    def _change(self, change: Change, is_header: bool) -> Iterator[FixTable]:
        engine = self.engine
        site = change.site if self._follows_sites and change.site is not None else engine.site
        self._note_map(site)
        if is_header and (change.started is None or change.started != self.started):
            engine.flush()
            yield engine.solve()
            self.on_restart()
            self._start_anew(site)
        elif change.stopped:
            engine.stop()
            yield engine.solve()
        elif site != engine.site:
            yield engine.change_site(site)
        else:
            yield engine.solve()
        if is_header:
            self.started = change.started
        if change.clock_ahead is not None:
            self.engine.clock_ahead = change.clock_ahead
        self._paused_at = math.nan

    def _note_map(self, site: Site) -> None:
        if (held := site.error_map_content) is not None and held.content:
            self._mapped_sites[held.digest] = site

    def _start_anew(self, site: Site) -> None:
        """Like a service that has just started. Only the counters go on."""
        before = self.engine
        self.engine = Engine(site, counters=before.counters)
        self.engine.step.keeps_snapshots = before.step.keeps_snapshots
        self.engine.diagnosis.sample_size = before.diagnosis.sample_size

    def _refuse_the_useless(self) -> None:
        engine = self.engine
        counters = engine.counters
        if counters.received and not counters.fixes and not self.is_recorded and counters.last_refusal:
            raise InputError(f"no message in {self._paths[0]} could be used: {counters.last_refusal}")
        if counters.rejected["unknown_sensor"] == counters.ranges_received > 0:
            names = mismatch(engine.diagnosis.strangers.heard_at, engine.site.sensors)
            raise InputError(f"none of the sensors in {self._paths[0]} is in the site file: {names}")
