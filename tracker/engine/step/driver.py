"""Runs the step over the rounds that are waiting: the loop, then the zones, then WGS84."""

import math
from collections.abc import Collection

import numpy as np

from tracker.arrays import Floats, Records
from tracker.engine.queue import Queue
from tracker.engine.records import FIX_WIDTH
from tracker.engine.sensors.mapped import MappedErrors
from tracker.engine.sensors.table import Sensors
from tracker.engine.state import TARGET, State
from tracker.engine.step import loop, wgs84
from tracker.engine.step.uses import uses_of
from tracker.engine.step.workspace import workspace
from tracker.engine.step.zones import Zones
from tracker.engine.table import FixTable, Labels, Trace
from tracker.site.geography import frame_of
from tracker.site.model import Site
from tracker.site.storeys import floors_upwards

_NO_SNAPSHOTS = np.zeros(0, TARGET)


class Step:
    def __init__(self, site: Site, sensors: Sensors, tally: Records) -> None:
        self.queue = Queue()
        self.state = State(site)
        self.keeps_snapshots = False
        self._sensors = sensors
        self._tally = tally
        self._uses: frozenset[str] = frozenset()
        self._describe(site)

    def change_site(self, site: Site, changed: Collection[int], slots: dict[str, int]) -> None:
        """No round may be waiting. The `changed` sensors are forgotten, and targets keep their `slots`."""
        before = self._zones
        mapped = self.mapped
        self.state.change_site(site, changed)
        self._describe(site)
        self.mapped.take_over(mapped)
        if self.mapped.numbers != mapped.numbers:
            self.state.forget_sheets()
        if self._zones is not None:
            for name, slot in slots.items():
                self._zones.admit(name, slot)
            if before is not None:
                mounts = site.mounts
                self._zones.take_over(before, (slot for name, slot in slots.items() if name not in mounts))

    def _describe(self, site: Site) -> None:
        self._site = site
        self._uses |= uses_of(site)  # a target that has reported odometry stays a body
        loop.load(self._uses)
        self._work = workspace(site)
        self.mapped = MappedErrors(site, self._sensors, self.state.origin)
        self._zones = Zones(site) if site.zones else None
        self._labels = Labels(site, site.size, self._sensors.names, [None, *floors_upwards(site)])
        self._nothing = FixTable.empty(self._labels)
        self._earth = None
        if site.origin is not None:
            self._earth = frame_of(site.origin), site.origin.altitude if site.size == 2 else math.nan
            wgs84.load()

    def admit(self, name: str) -> int:
        """A slot for a target of which nothing is known."""
        slot = self.state.take(self._site.kind_of(name))
        if self._zones is not None:
            self._zones.admit(name, slot)
        return slot

    def solve(self) -> FixTable:
        """The fixes of all the rounds that are waiting."""
        table = self._nothing
        if (queue := self.queue).rounds:
            self.queue = Queue()
            if queue.has_odometry:
                self._uses |= {"bodies"}
            rounds, rows, places = queue.packed()
            snapshots = np.zeros(len(queue.targets), TARGET) if self.keeps_snapshots else _NO_SNAPSHOTS
            numbers = self.run(rounds, rows, places, len(queue.targets), snapshots)
            table = FixTable(self._labels, queue.targets, queue.epochs, queue.losses, numbers, rows)
            table.notes = queue.notes
            if self._zones is not None:
                table.places = self._zones.places_of(rounds, table.records)
            if self._earth is not None:
                wgs84.load()(table.records, *self._earth)
            if self.keeps_snapshots:
                site_arrays = self._sensors.records, self.mapped.atlas, self.state.frames
                table.trace = Trace(rounds, places, snapshots, *site_arrays)
        if self.state.given_back:
            if self._zones is not None:
                self._zones.release(self.state.given_back)
            self.state.release()
        return table

    def run(
        self, rounds: Records, rows: Records, places: Floats, count: int, snapshots: Records = _NO_SNAPSHOTS
    ) -> Floats:
        """The loop alone, for rounds that give `count` fixes."""
        state = self.state
        numbers = np.empty((count, FIX_WIDTH))
        loop.load(self._uses)(
            self._work,
            self._sensors.records,
            self.mapped.atlas,
            state.frames,
            state.floors,
            state.slabs,
            state.targets,
            state.floor_chances,
            self._tally,
            rounds,
            rows,
            places,
            numbers,
            snapshots,
        )
        return numbers
