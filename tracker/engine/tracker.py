"""The engine as a program embeds it. Its only clock is that of the times that it is given."""

import collections
import copy
import math
import numbers
import os
import pickle
import threading
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, SupportsFloat, SupportsIndex

import msgspec
from numpy.typing import ArrayLike

from tracker.batches import batch_from_arguments
from tracker.compile_cache import source_digest
from tracker.devices.spacing import Spacing
from tracker.engine.columns import columns_of
from tracker.engine.engine import Engine
from tracker.engine.intake.own_data import merged
from tracker.engine.messages import messages_of
from tracker.engine.table import FixTable
from tracker.errors import InputError
from tracker.files.site_file import read_site, site_from_mapping
from tracker.logs import log
from tracker.messages import FixMessage, ZoneEvent
from tracker.protocol import LARGEST_TIME, Json, Rejected, encode, from_arguments
from tracker.site.crossings import Crossings
from tracker.site.model import NOMINAL_WINDOW, Site
from tracker.timing import SteadyTime

Numbers = Mapping[str, SupportsFloat]
SiteSource = str | os.PathLike[str] | Mapping[str, Any]

_MOST_EVENTS = 100_000
_OWN_LISTS = ("flags", "excluded", "zones")


class Tracker:
    """The whole engine, in your own process. `site` is a site file's path, or a dict with its keys.

    Threads may share it, and take turns. It can be pickled or copied, and the copy then goes on alike.
    """

    _events_made: int  # since they were last collected

    def __init__(self, site: SiteSource) -> None:
        self._lock = threading.Lock()
        self._begin(Engine(_checked(site)))

    def push(
        self,
        target: str,
        ranges: Numbers | None = None,
        *,
        flight_times: Numbers | None = None,
        sigmas: Numbers | None = None,
        time: SupportsFloat | None = None,
        epoch: SupportsIndex | None = None,
        complete: bool = False,
        arrivals: Numbers | None = None,
        arrival_ticks: Mapping[str, SupportsIndex] | None = None,
        differences: Numbers | None = None,
        reference: str | None = None,
        positions: Mapping[str, Sequence[float]] | None = None,
        height: SupportsFloat | None = None,
        speed: SupportsFloat | None = None,
        yaw_rate: SupportsFloat | None = None,
        sideways_speed: SupportsFloat | None = None,
        yaw: SupportsFloat | None = None,
        azimuths: Numbers | None = None,
        elevations: Numbers | None = None,
        data: Mapping[str, object] | None = None,
        reset: bool = False,
    ) -> list[FixMessage]:
        """Take one range message, whose keys the keywords are, and return the fixes that have become due."""
        arguments = locals()
        with self._lock:
            engine = self._engine
            try:
                message = from_arguments(arguments)
                if message.sensors or message.complete or not message.reset:
                    self._need_room([message.target], message.time)
                if message.data is not None:
                    known = None if message.reset else engine.targets.remembered(message.target)
                    merged({} if known is None else known.data, message.data)
                rows = engine.reader.rows(message)
            except Rejected as fault:
                raise InputError(str(fault)) from None
            rows.stamp = stamp = self._spacing.time_of(message)
            restarts = self._advance(message.target, stamp)
            engine.take(message, rows, self._time.now)
            self._follow_restart(message.target, restarts, stamp)
            return messages_of(self._solve())

    def push_many(
        self,
        targets: Iterable[str],
        ranges: ArrayLike,
        *,
        sensors: Iterable[str],
        times: ArrayLike,
        sigmas: ArrayLike | None = None,
    ) -> Json:
        """Take a whole round for each of the `targets`, and return the fixes that are due, as columns.

        `ranges` has a row for each target and a column for each sensor, with NaN for what is absent.
        """
        try:
            batch = batch_from_arguments(targets, ranges, sensors, times, sigmas)
        except Rejected as fault:
            raise InputError(str(fault)) from None
        with self._lock:
            engine = self._engine
            if batch.targets:
                self._need_room(set(batch.targets), float(batch.times[0]))
            for index in range(len(batch.targets)):
                if math.isnan(batch.times[index]):
                    batch.times[index] = self._spacing.time_of(batch.message(index))
                else:
                    self._spacing.latest = float(batch.times[index])
            batch, rounds = engine.open_batch(batch)
            for whole in rounds:
                name, stamp = whole[:2]
                restarts = self._advance(name, stamp)
                engine.take_rounds(batch, (whole,), self._time.now)
                self._follow_restart(name, restarts, stamp)
            columns = columns_of(self._solve())
        own: Json = {key: [list(each) for each in columns[key]] for key in _OWN_LISTS if key in columns}
        if "around" in columns:
            own["around"] = [copy.deepcopy(each) if each else {} for each in columns["around"]]
        return columns | own | {"targets": list(columns["targets"])}

    def tick(self, time: SupportsFloat) -> list[FixMessage]:
        """Close the epochs whose deadline has passed by this `time`, and report the targets that are lost."""
        if not isinstance(time, numbers.Real) or not -LARGEST_TIME <= time <= LARGEST_TIME:  # type: ignore[operator]
            raise InputError(f"time must be a finite number within ±{LARGEST_TIME:g}, not {_shown(time)}")
        with self._lock:
            self._spacing.latest = float(time)
            self._engine.tick(self._time.advance(float(time), patience=0.0))  # it says what time it is
            return messages_of(self._solve())

    def flush(self) -> list[FixMessage]:
        """Close every open epoch, as when no more ranges will come."""
        with self._lock:
            self._engine.flush()
            return messages_of(self._solve())

    def change_site(self, site: SiteSource) -> list[FixMessage]:
        """Take another site, as the service does at a reload. Open epochs are solved with the old one."""
        checked = _checked(site)
        with self._lock:
            if checked == self._engine.site:
                return []
            table = self._engine.change_site(checked)
            self._note_events(table)
            self._spacing.interval = checked.epoch_window or NOMINAL_WINDOW
            return messages_of(table)

    def zone_events(self) -> list[ZoneEvent]:
        """The `zone/` events of the fixes that have been returned since the last call."""
        with self._lock:
            if self._events_made > _MOST_EVENTS:
                dropped = self._events_made - _MOST_EVENTS
                log.warning("zone events were not collected in time", dropped=dropped, always=True)
            events = list(self._events)
            self._events.clear()
            self._events_made = 0
            return events

    def status(self) -> Json:
        """The `status/` message, with its diagnosis, as of the newest time that was given."""
        with self._lock:
            now = self._time.now if math.isfinite(self._time.now) else 0.0
            status = self._engine.status(now) | {"time": now - self._time.offset}
            return dict(msgspec.msgpack.decode(encode(status)))  # as a subscriber would have it

    def reset(self) -> None:
        """Forget every target and the time, as for a new run of a simulation."""
        with self._lock:
            self._begin(Engine(self._engine.site))

    def __getstate__(self) -> tuple[str, bytes]:
        with self._lock:
            kept = {key: value for key, value in vars(self).items() if key != "_lock"}
            return source_digest(), pickle.dumps(kept, pickle.HIGHEST_PROTOCOL)

    def __setstate__(self, state: tuple[str, bytes]) -> None:
        if state[0] != source_digest():  # the compiled code would misread records of another layout
            raise InputError("this checkpoint was made by another version of the tracker")
        vars(self).update(pickle.loads(state[1]))
        self._lock = threading.Lock()

    def _begin(self, engine: Engine) -> None:
        self._engine = engine
        self._time = SteadyTime()
        self._spacing = Spacing(engine.site.epoch_window or NOMINAL_WINDOW)
        self._crossings = Crossings()
        self._events = collections.deque[ZoneEvent](maxlen=_MOST_EVENTS)
        self._events_made = 0

    def _need_room(self, names: Iterable[str], stamp: float | None) -> None:
        targets = self._engine.targets
        now = self._time.now if stamp is None else self._time.time_at(stamp)
        if not targets.has_room(list(names), now):
            raise InputError(f"too many targets: at most {targets.most} can be live at once")

    def _advance(self, name: str, stamp: float) -> int | None:
        """To a target's stamp. Returns how often its feed has started again, if it is known."""
        engine = self._engine
        # With nothing live, a stamp that is behind cannot merely be late.
        now = self._time.advance(stamp) if engine.targets.live else self._time.advance(stamp, patience=0.0)
        if now > engine.now:
            engine.tick(now)
        target = engine.targets.remembered(name)
        return None if target is None else target.feed.restarts

    def _follow_restart(self, name: str, restarts: int | None, stamp: float) -> None:
        target = self._engine.targets.remembered(name)
        if target is not None and restarts not in (None, target.feed.restarts):
            self._time.start_again(stamp)

    def _solve(self) -> FixTable:
        table = self._engine.solve()
        self._note_events(table)
        if self._engine.diagnosis.is_due(self._time.now):
            self._engine.diagnosis.review(self._time.now)
        return table

    def _note_events(self, table: FixTable) -> None:
        for events in table.zone_events(self._crossings).values():
            self._events += events
            self._events_made += len(events)


def _checked(site: SiteSource) -> Site:
    return read_site(Path(site)) if isinstance(site, str | os.PathLike) else site_from_mapping(site)


def _shown(value: object) -> str:
    """Python refuses to print an integer of thousands of digits."""
    return "so large a one" if isinstance(value, int) else repr(value)
