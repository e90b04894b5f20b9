"""From a closed epoch to its `fix/` message, through the compiled steps."""

import functools
import math
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tracker.compiled import Records
from tracker.engine import fix_step, track_step
from tracker.engine.emissions import RELATIVE, Emissions
from tracker.engine.epochs import Epoch, Extra, Places, Ranges
from tracker.engine.fix_step import MOST_READINGS, READING
from tracker.engine.fly_by import FlyBy
from tracker.engine.memory import Memory, copied, sensor_records, setting_record
from tracker.engine.sensor_health import HEALTH
from tracker.engine.track_step import (
    ALIVE,
    RESIDUALS,
    TRACK_AGILITY,
    TRACK_COVARIANCE,
    TRACK_GOOD,
    TRACK_HORIZONTAL_RADIUS,
    TRACK_POSITION,
    TRACK_RADIUS,
    TRACK_TIME,
    TRACK_VELOCITY,
    TRACK_VELOCITY_SIGMA,
)
from tracker.flags import (
    AMBIGUOUS,
    HEIGHT_ALONE,
    HIGH_RESIDUAL,
    NO_POSITION,
    NO_REDUNDANCY,
    OUT_OF_BOUNDS,
    STARTS,
    WEAK_GEOMETRY,
    describe,
)
from tracker.logs import log
from tracker.motion.state import (
    HYPOTHESES,
    HYPOTHESIS,
    OBSERVATION,
    SLOTS,
    STATES,
    TARGET,
)
from tracker.protocol import MAX_RANGES, Json
from tracker.quality.assessment import (
    ALTERNATIVE,
    CERTIFIED,
    COST,
    COVARIANCE,
    FLAG_CODE,
    HORIZONTAL_RADIUS,
    ITERATIONS,
    POSITION,
    RADIUS,
    RMS,
    START,
    matrix_at,
    residual_limits,
    vector_at,
)
from tracker.site.model import Site, TargetKind
from tracker.site.shape import same_frame, unchanged_sensors
from tracker.solvers.ladder import CANDIDATE, MOST_CANDIDATES
from tracker.solvers.problem import ROW

_STRANGER = np.zeros(1, TARGET)  # a target of which nothing is known
_LONG_AGO = 1000  # epochs


def load() -> None:
    fix_step.load()
    track_step.load()


@functools.cache
def _packer(count: int) -> Callable[..., None]:
    return struct.Struct("qddd" * count).pack_into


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
        self._readings = np.zeros(MOST_READINGS, READING)
        self._buffer = self._readings.view(np.uint8).data
        out = np.zeros(RESIDUALS + 2 * MAX_RANGES + 2)
        self._out: Any = out.data
        self._residuals = self._out[RESIDUALS:]
        # Each reads its part of the output row in one call.
        self._position, self._alternative, self._track_position, self._track_velocity = (
            vector_at(out, at, site.size).tolist
            for at in (POSITION, ALTERNATIVE, TRACK_POSITION, TRACK_VELOCITY)
        )
        self._covariance, self._track_covariance = (
            matrix_at(out, at, site.size).tolist for at in (COVARIANCE, TRACK_COVARIANCE)
        )
        self._velocity_sigma = vector_at(out, TRACK_VELOCITY_SIGMA, site.size).tolist
        workspace = np.zeros(2 * HYPOTHESES, HYPOTHESIS)
        self._survivors = workspace[HYPOTHESES:]
        self._sensors, self._emissions = sensor_records(site), Emissions(site)
        self._positions = {name: sensor.position for name, sensor in site.sensors.items()}
        self.carried: dict[str, tuple[float, ...]] = {}
        self._rows, observations = np.zeros(MAX_RANGES + 1, ROW), np.zeros(MOST_READINGS + SLOTS, OBSERVATION)
        limits, scratch = (
            residual_limits(site.false_alarm_rate, MAX_RANGES + 1),
            np.zeros(MAX_RANGES + STATES),
        )

        @functools.cache
        def fitter(floats: bool) -> Callable[..., int]:
            if floats:
                log.info("loading the solver for arrival times; `tracker compile --arrivals` spares the wait")
            candidates = np.zeros(MOST_CANDIDATES, CANDIDATE)
            arrays = self._sensors, limits, self._readings, self._rows, observations, candidates, scratch, out
            return functools.partial(fix_step.load(floats), *arrays, out[RESIDUALS:])

        self._fitter, self._fit = fitter, fitter(False)
        self._follow = functools.partial(
            track_step.load(), self.health, self._readings, self._rows, observations, workspace, scratch, out
        )
        if site.origin is not None:
            from tracker.site.geography import to_wgs84

            self._to_wgs84 = functools.partial(to_wgs84, site.origin)

    def new_memory(self, target: str, mode: tuple[bool, bool] = (False, False)) -> Memory:
        return Memory(self._setting_of(target, mode), np.zeros(1, TARGET), np.zeros(1, HYPOTHESIS), mode)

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

    def fill(self, fix: Json, epoch: Epoch, memory: Memory, now: float) -> None:
        """Add everything that the epoch's ranges say to `fix`, and update the target's `memory`."""
        fit = self._prepare(epoch, memory) if epoch.kind or epoch.height is not None else self._fit
        time = epoch.start
        if epoch.newest > time:
            time += sum(each - time for each in epoch.times.values()) / len(epoch.times)
        ranges, setting, target = epoch.ranges, memory.setting, memory.target
        count = len(ranges)
        self._load(ranges, epoch.times, epoch.sigmas, epoch.extras, epoch.places)
        usable = fit(setting, target, count, len(epoch.extras), True)
        is_fly_by = bool(memory.fly_by or (epoch.places and not epoch.kind and setting["still"][0]))
        left_out = self._follow(
            setting, target, memory.hypotheses, count, 0 if is_fly_by else usable, time, now
        )
        if alive := int(self._out[ALIVE]):
            memory.hypotheses = copied(self._survivors[:alive])
        out = self._out
        code = int(out[FLAG_CODE])
        excluded = _left_out(ranges, out[RESIDUALS + count :][:left_out]) if left_out else []
        fix["time"] = time
        fix["status"], fix["flags"], fix["horizontal_status"] = describe(code)
        if not code & NO_POSITION:
            fix["position"] = self._position()
            fix["covariance"] = self._covariance()
            fix["radius"] = out[RADIUS]
            fix["horizontal_radius"] = out[HORIZONTAL_RADIUS]
            fix["start"] = STARTS[int(out[START])]
            fix["iterations"] = int(out[ITERATIONS])
            fix["certified"] = out[CERTIFIED] > 0.0
            fix["residuals"] = residuals = dict(zip(ranges, self._residuals))  # noqa: B905
            for sensor in excluded:
                if math.isnan(residuals[sensor]):
                    del residuals[sensor]
            fix["rms"] = out[RMS]
            if code & AMBIGUOUS:
                fix["alternative"] = self._alternative()
        fix["excluded"] = excluded
        if not math.isnan(out[TRACK_TIME]):
            fix["track"] = {
                "time": out[TRACK_TIME],
                "position": self._track_position(),
                "velocity": self._track_velocity(),
                "covariance": self._track_covariance(),
                "radius": out[TRACK_RADIUS],
                "horizontal_radius": out[TRACK_HORIZONTAL_RADIUS],
                "horizontal_status": "good" if out[TRACK_GOOD] else "degraded",
                "velocity_sigma": self._velocity_sigma(),
                "agility": out[TRACK_AGILITY],
            }
        if epoch.pairs:
            memory.expected = fix.get("track")
        if is_fly_by and (track := self._fly_by(epoch, memory)) is not None:
            fix["track"] = track | {"time": epoch.newest}
        if self._origin is not None:
            self.add_wgs84(fix)
            self.add_wgs84(fix.get("track", {}))

    def _prepare(self, epoch: Epoch, memory: Memory) -> Callable[..., int]:
        """For an epoch with a height or arrival times. Returns the step that fits it."""
        if epoch.height is not None:
            memory.setting["origin"][0, 2] = epoch.height
        if epoch.kind not in (0, RELATIVE):
            time = (
                (epoch.start + epoch.newest) / 2 if epoch.pairs else epoch.start
            )  # pairs are measured in turn
            pairs = self._emissions.sound(epoch.pairs, memory.expected, time)
            epoch.ranges = self._emissions.relative(epoch.kind, epoch.ranges, pairs)
            epoch.kind, epoch.extras, epoch.times = RELATIVE, (), dict.fromkeys(epoch.ranges, time)
            epoch.start = epoch.newest = time
        return self._fitter(bool(epoch.kind))

    def _fly_by(self, epoch: Epoch, memory: Memory) -> Json | None:
        fly_by = memory.fly_by = memory.fly_by or FlyBy()
        if fly_by.add(epoch, self._positions):
            self._load({}, {}, None, fly_by.ranges, None)
            self._fit(memory.setting, memory.target, len(fly_by.ranges), 0, True)
            out, still = self._out, [0.0] * self._site.size
            code = int(out[FLAG_CODE])
            if not code & NO_POSITION:
                is_good = (
                    not code & (AMBIGUOUS | WEAK_GEOMETRY | NO_REDUNDANCY | OUT_OF_BOUNDS)
                    or code & HEIGHT_ALONE
                )
                # An ambiguous fit spans both places already.
                widening = 1.0 if code & AMBIGUOUS and not is_good else fly_by.widening()
                fly_by.track = {
                    "position": self._position(),
                    "velocity": still,
                    "covariance": (widening**2 * np.array(self._covariance())).tolist(),
                    "radius": widening * out[RADIUS],
                    "horizontal_radius": widening * out[HORIZONTAL_RADIUS],
                    "horizontal_status": "good" if is_good else "degraded",
                    "velocity_sigma": still,
                    "agility": 0.0,
                }
        return fly_by.track

    def add_wgs84(self, estimate: Json) -> None:
        if self._origin is not None and "position" in estimate:
            estimate["wgs84"] = self._to_wgs84(estimate["position"])

    def trial(self, ranges: Ranges, sigmas: Ranges | None, memory: Memory) -> tuple[bool, float]:
        """Fit every range, leaving no trace: whether they agree, and their variance over the stated one."""
        noise = memory.noise
        unstated = {
            name: noise for name in ranges if not (self._site.sigma or self._site.sensors[name].sigma)
        }
        self._load(ranges, dict.fromkeys(ranges, 0.0), unstated | (sigmas or {}), (), None)
        spare = self._fit(memory.setting, _STRANGER, len(ranges), 0, False) - memory.unknowns
        return not int(self._out[FLAG_CODE]) & (HIGH_RESIDUAL | NO_POSITION), self._out[COST] / max(spare, 1)

    def _load(
        self,
        ranges: Ranges,
        times: Ranges,
        sigmas: Ranges | None,
        extras: Sequence[Extra],
        places: Places | None,
    ) -> None:
        fields: list[float] = []
        index = self._index
        for sensor, value in ranges.items():
            fields += index[sensor], value, times[sensor], sigmas.get(sensor, 0.0) if sigmas else 0.0
        for sensor, value, time, sigma, place in extras:
            fields += self._row_at(sensor, place, len(fields) // 4), value, time, sigma
        if places:
            for number, sensor in enumerate(ranges):
                fields[4 * number] = self._row_at(sensor, places.get(sensor), number)
        _packer(len(fields) // 4)(self._buffer, 0, *fields)

    def _row_at(self, sensor: str, place: Sequence[float] | None, reading: int) -> int:
        if not place:
            return self._index[sensor]
        row, own = len(self._index) + reading, self._sensors[self._index[sensor]].item()
        self._sensors[row] = (*(*place, own[2])[: self._site.size], *own[self._site.size :])
        return row


def _left_out(ranges: Ranges, numbers: Sequence[float]) -> list[str]:
    sensors = list(ranges)
    return [sensors[int(number)] for number in numbers]
