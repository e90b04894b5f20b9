"""From closed epochs to their fixes. Epochs wait, so that many go through each compiled call."""

import copy
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import msgspec

from tracker.engine.batch import Batch
from tracker.engine.counters import Counters
from tracker.engine.fly_by import FlyBy
from tracker.engine.measurements.arrivals import Arrivals
from tracker.engine.measurements.no_readings import NoReadings
from tracker.engine.memory import Memory
from tracker.engine.outputs.messages import Heading, Messages, lost_message
from tracker.engine.outputs.wgs84 import add_wgs84
from tracker.engine.outputs.zones import Zones
from tracker.engine.records import ARRIVAL, RANGE, TRACKED, UNTRACKED
from tracker.engine.rounds.epoch import Epoch
from tracker.engine.sensors.table import Sensors
from tracker.engine.targets import Target
from tracker.messages import FixMessage
from tracker.site.model import Site, TargetKind

_MOST_WAITING = 256  # epochs: each may need room for its rivals
_PLAIN = RANGE, False


class Witnessed(NamedTuple):
    target: Target
    epoch: Epoch  # in metres
    fix: FixMessage


class Fixing:
    """The fixes never depend on how many epochs were solved together, so a recording replays exactly."""

    def __init__(self, site: Site, sensors: Sensors, memory: Memory, counters: Counters) -> None:
        self._sensors, self._memory, self._counters = sensors, memory, counters
        self._waiting, self._made = list[Heading](), list[FixMessage]()
        self._tracks = itertools.count()
        self.no_readings, self._zones = NoReadings(site), Zones(site)
        self.clock_ahead = 0.0  # by how much the machine's clock has been corrected since `now` was set by it
        self.sample, self.sample_size = list[Witnessed](), 0  # the first fixes since it was emptied
        self.witness: Callable[[Witnessed], None] | None = None  # sees each target as its fix has left it
        self.change_site(site)

    def change_site(self, site: Site) -> None:
        self._site, self._messages, self._zones = site, Messages(site.size), Zones(site, self._zones)
        self._batch = Batch(site, self._sensors, self._memory)
        self.no_readings.move_to(site)
        self.sample.clear()

    def add(self, target: Target, epoch: Epoch, now: float) -> None:
        target.seq += 1
        self._counters.ranges_solved += len(epoch.values)
        ahead = 0.0 if target.is_stamped else self.clock_ahead
        if (
            epoch.is_first
            or epoch.kind.code != RANGE
            or target.gauge
            or target.mode != _PLAIN
            or epoch.places
            or target.fly_by
        ):
            epoch = self._add_unusual(target, epoch, now, ahead)
        else:
            self._batch.add(target.slot, epoch, TRACKED, now, ahead)
        self._waiting.append((target, target.seq, epoch, target.unread))
        target.unread = ()
        # An epoch cannot wait if its fix bears on how later messages are read.
        marker = (
            self.no_readings.repeated(epoch.values) if epoch.kind.code == RANGE and not epoch.places else None
        )
        if marker or epoch.pairs or target.fly_by or self.witness or len(self._waiting) >= _MOST_WAITING:
            self._solve()
            if marker and self._made[-1]["flags"]:
                self.no_readings.suspects.add(marker)
            if epoch.pairs:
                target.expected = copy.deepcopy(self._made[-1].get("track"))

    def _add_unusual(self, target: Target, epoch: Epoch, now: float, ahead: float) -> Epoch:
        """An epoch that is not one more of plain ranges. Returns it in metres."""
        middle, height, climb = (epoch.start + epoch.newest) / 2, math.nan, math.nan
        if target.seq == 1:
            target.began = next(self._tracks)
        elif epoch.is_first:  # a simulation that starts again must not remember its last run
            self.forget(target)
            self._zones.leave_all(target.slot)
        if target.gauge is not None and epoch.values and (held := target.gauge.at(middle)) is not None:
            height, climb = held, target.gauge.rate
        if (mode := (epoch.kind.code, not math.isnan(height))) != target.mode and epoch.values:
            self.forget(target, mode)
        if isinstance(epoch.kind, Arrivals):
            time = epoch.start if epoch.kind.is_one_emission else middle
            metres = epoch.kind.in_metres(epoch.values, epoch.pairs, target.expected, time)
            epoch = msgspec.structs.replace(
                epoch, values=metres, start=time, newest=time, times=None, extras=()
            )
        elif epoch.places and target.fly_by is None and self._site.kind_of(target.name).still:
            target.fly_by = FlyBy()
        if target.fly_by is not None:  # it takes the filter's place
            self._solve()
            target.fly_by.add(epoch, self._site, self._batch, target.slot, height)
        self._batch.add(
            target.slot, epoch, UNTRACKED if target.fly_by else TRACKED, now, ahead, height, climb
        )
        return epoch

    def forget(self, target: Target, mode: tuple[int, bool] = _PLAIN) -> None:
        self._solve()
        target.mode, target.fly_by, target.expected, target.began = mode, None, None, next(self._tracks)
        self._memory.reset(target.slot, self.kind_of(target), mode[0] == ARRIVAL)

    def kind_of(self, target: Target) -> TargetKind:
        kind = self._site.kind_of(target.name)
        return TargetKind(0.0, kind.still) if target.mode[1] else kind  # each epoch brings its own height

    def add_lost(self, target: Target, time: float) -> None:
        self._solve()
        target.seq += 1
        fix = lost_message(target.name, target.seq, time + (0.0 if target.is_stamped else self.clock_ahead))
        self._zones.leave_all(target.slot)
        if self._site.zones:
            fix["zones"] = []
        self._counters.by_status[fix["status"]] += 1
        self._made.append(fix)

    def take(self) -> list[FixMessage]:
        """The fixes of all that has been added since the last call."""
        self._solve()
        made, self._made = self._made, []
        return made

    def _solve(self) -> None:
        if not (waiting := self._waiting):
            return
        site, counters, solved, self._waiting = self._site, self._counters, self._batch.solve(), []
        if (fly_by := waiting[-1][0].fly_by) is not None:
            fly_by.write_track(solved.fixes[-1], waiting[-1][2].newest + solved.epochs[-1]["ahead"])
        fixes = self._messages.of(waiting, solved)
        self._zones.add_to(fixes, solved, len(self._memory.arrays.targets))
        if site.origin is not None:
            add_wgs84(fixes, solved.fixes, site.origin, site.size)
        for fix, (target, _, epoch, _) in zip(fixes, waiting, strict=True):
            counters.by_status[fix["status"]] += 1
            if "start" in fix:
                counters.by_start[fix["start"]] += 1
            if fix["excluded"]:  # those without a reading were counted as they came
                counters.ranges_excluded += sum(sensor in epoch.values for sensor in fix["excluded"])
            if len(self.sample) < self.sample_size:
                self.sample.append(Witnessed(target, epoch, fix))
            if self.witness is not None:
                self.witness(Witnessed(target, epoch, fix))
        self._made += fixes
