"""From a closed epoch to its `fix/` message, through the compiled steps."""

import functools
import math
import struct
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from tracker.compiled import Records
from tracker.engine import fix_step, track_step
from tracker.engine.copies import Ranges
from tracker.engine.epoch import Epoch
from tracker.engine.fix_message import FixMessage
from tracker.engine.fly_by import FlyBy
from tracker.engine.grouping import ROSTERS
from tracker.engine.memory import Memory, copied, id_records, sensor_records, setting_record
from tracker.engine.sensor_health import HEALTH
from tracker.engine.workspace import WORKSPACE
from tracker.flags import HIGH_RESIDUAL, NO_POSITION
from tracker.motion.state import HYPOTHESIS, TARGET
from tracker.protocol import FIX_TOPIC, MAX_RANGES, Json, encode, topic
from tracker.quality.assessment import COST, FLAG_CODE, residual_limits
from tracker.site.model import Site, TargetKind
from tracker.site.shape import same_frame, unchanged_sensors

_STRANGER = np.zeros(1, TARGET)  # a target of which nothing is known
_LONG_AGO = 1000  # epochs


def load() -> None:
    fix_step.load()
    track_step.load()


@functools.cache
def _packer(count: int) -> Callable[..., None]:
    return struct.Struct(f"{count}d").pack_into


class FixBuilder:
    def __init__(self, site: Site, before: "FixBuilder | None" = None) -> None:
        """`before` served the site that this one replaces. What it knew of unchanged sensors is kept."""
        self._site, self._origin = site, site.origin
        self._same_frame = before is not None and same_frame(before._site, site)
        self._anchor: tuple[float, ...] = before._anchor if before and self._same_frame else site.positions[0]
        self._setting = functools.cache(functools.partial(setting_record, site, self._anchor))
        self._index = {sensor: index for index, sensor in enumerate(site.sensors)}
        self.health = np.zeros(len(site.sensors), HEALTH)
        self.health["heard_at"] = self.health["frozen_at"] = -math.inf
        # For each earlier sensor its number now, or -1; and -1 again for a slot that has none.
        self._renumbered = np.full(len(before._index) + 1 if before else 0, -1)
        if before is not None:
            for name in unchanged_sensors(before._site, site):
                self._renumbered[before._index[name]] = self._index[name]
                self.health[self._index[name]] = before.health[before._index[name]]
        self._sensors, self._loader = sensor_records(site), functools.lru_cache(ROSTERS)(self._loader_for)
        self._positions = {name: sensor.position for name, sensor in site.sensors.items()}
        self.carried: dict[str, tuple[float, ...]] = {}
        work = np.zeros(1, WORKSPACE)
        work["limits"] = residual_limits(site.false_alarm_rate, MAX_RANGES + 1)
        self._readings, self._packet = work["readings"][0].data, work["packet"]["bytes"][0].data
        self._out, self._survivors = work["out"][0], work["survivors"][0]
        self._fit = functools.partial(fix_step.load(), work, self._sensors)
        self._follow = functools.partial(track_step.load(), work, self.health, id_records(site))
        if site.origin is not None:
            from tracker.site.geography import to_wgs84

            self._to_wgs84 = functools.partial(to_wgs84, site.origin)

    def new_memory(self, target: str, mode: tuple[bool, bool] = (False, False)) -> Memory:
        return Memory(
            topic(FIX_TOPIC, target),
            encode(target),
            self._setting_of(target, mode),
            np.zeros(1, TARGET),
            np.zeros(1, HYPOTHESIS),
            mode,
        )

    def _setting_of(self, target: str, mode: tuple[bool, bool]) -> Records:
        kind, (floats, has_height) = self._site.kind_of(target), mode
        if has_height:  # each epoch writes its own height into this
            return copied(self._setting(TargetKind(0.0, kind.still), floats))
        return self._setting(kind, floats)

    def carried_over(self, target: str, memory: Memory, before: "FixBuilder") -> Memory:
        if not self._same_frame or self._site.kind_of(target) != before._site.kind_of(target):
            return self.new_memory(target)
        sensors = memory.target["slot_sensor"][0]
        sensors[:] = self._renumbered[sensors]
        memory.target["slot_epoch"][0][sensors < 0] = -_LONG_AGO
        memory.setting = self._setting_of(target, memory.mode)
        if memory.fly_by is not None:
            memory.fly_by.ranges = [each for each in memory.fly_by.ranges if each[0] in self._index]
        return memory

    def note_unread(self, sensors: list[str]) -> None:
        for sensor in sensors:
            self.health["ranges"][self._index[sensor]] += 1
            self.health["excluded"][self._index[sensor]] += 1

    def build(self, epoch: Epoch, memory: Memory, seq: int, now: float) -> FixMessage:
        """Everything that the epoch's ranges say. It updates the target's `memory`."""
        setting, target, count = memory.setting, memory.target, len(epoch.ranges)
        if epoch.height is not None:
            setting["origin"][0, 2] = epoch.height
        self._load(epoch)
        usable = self._fit(setting, target, count, len(epoch.extras), True)
        if epoch.places is not None and memory.fly_by is None and not epoch.kind and setting["still"][0]:
            memory.fly_by = FlyBy()
        if memory.fly_by is not None:  # it takes the filter's place
            usable = 0
        number = b"" if epoch.number is None else encode(epoch.number)  # it may not fit a compiled integer
        length, code, status, start, excluded, survivors = self._follow(
            setting,
            target,
            memory.hypotheses,
            count,
            usable,
            epoch.start,
            now,
            memory.packed_name,
            seq,
            number,
        )
        if survivors > 0:
            memory.hypotheses = copied(self._survivors[:survivors])
        fix = FixMessage(memory.topic, self._packet[:length].tobytes(), code, status, start, excluded)
        if memory.fly_by is not None:
            self._add_fly_by(fix.fields, epoch, memory, memory.fly_by)
        if self._origin is not None:
            self.add_wgs84(fix.fields)
            self.add_wgs84(fix.fields.get("track", {}))
        return fix

    def _add_fly_by(self, fix: Json, epoch: Epoch, memory: Memory, fly_by: FlyBy) -> None:
        if fly_by.add(epoch, self._positions):
            self._load(Epoch(None, 0.0, {}, 0.0, 0.0, 0.0, extras=tuple(fly_by.ranges)))
            self._fit(memory.setting, memory.target, len(fly_by.ranges), 0, True)
            fly_by.take_fit(self._out, self._site.size)
        if fly_by.track is not None:
            fix["track"] = fly_by.track | {"time": epoch.newest}

    def add_wgs84(self, estimate: Json) -> None:
        if self._origin is not None and "position" in estimate:
            estimate["wgs84"] = self._to_wgs84(estimate["position"])

    def trial(self, ranges: Ranges, sigmas: Ranges | None, memory: Memory) -> tuple[bool, float]:
        """Fit every range, leaving no trace: whether they agree, and their variance over the stated one."""
        noise = memory.noise
        unstated = {
            name: noise for name in ranges if not (self._site.sigma or self._site.sensors[name].sigma)
        }
        self._load(Epoch(None, 0.0, ranges, 0.0, 0.0, 0.0, sigmas=unstated | (sigmas or {})))
        spare = self._fit(memory.setting, _STRANGER, len(ranges), 0, False) - memory.unknowns
        out = self._out
        return not int(out[FLAG_CODE]) & (HIGH_RESIDUAL | NO_POSITION), float(out[COST]) / max(spare, 1)

    def _load(self, epoch: Epoch) -> None:
        """Write the epoch's ranges, and then its extras, into the workspace's readings."""
        ranges, count = epoch.ranges, len(epoch.ranges)
        if epoch.other_times is None and epoch.sigmas is None and epoch.places is None and not epoch.extras:
            return self._loader(*ranges)(*ranges.values(), epoch.first_time)
        rows: Iterable[float] = map(self._index.__getitem__, ranges)
        values: Iterable[float] = ranges.values()
        times: Iterable[float] = map((epoch.other_times or {}).get, ranges, (epoch.first_time,) * count)
        sigmas: Iterable[float] = (0.0,) * count
        if epoch.sigmas:
            sigmas = map(epoch.sigmas.get, ranges, sigmas)
        if epoch.extras or (epoch.places and ranges):
            places = map((epoch.places or {}).get, ranges)
            readings = [*zip(ranges, values, times, sigmas, places, strict=True), *epoch.extras]
            rows = [self._row_at(each[0], each[4], number) for number, each in enumerate(readings)]
            _, values, times, sigmas, _ = zip(*readings, strict=True)
            count = len(readings)
        return _packer(1 + 4 * count)(self._readings, 0, *rows, *values, math.nan, *times, *sigmas)

    def _loader_for(self, *sensors: str) -> Callable[..., None]:
        """It takes their ranges, and the time of them all."""
        rows = (float(self._index[sensor]) for sensor in sensors)
        return functools.partial(_packer(1 + 2 * len(sensors)), self._readings, 0, *rows)

    def _row_at(self, sensor: str, place: Sequence[float] | None, reading: int) -> int:
        if not place:
            return self._index[sensor]
        row, own = len(self._index) + reading, self._sensors[self._index[sensor]].item()
        self._sensors[row] = (*(*place, own[2])[: self._site.size], *own[self._site.size :])
        return row
