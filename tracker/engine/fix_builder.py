"""From a closed epoch to its `fix/` message, through the compiled step."""

import dataclasses
import functools
import math
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tracker.compiled import Records, array_of, entry
from tracker.engine import compiled_step
from tracker.engine.compiled_step import (
    ALIVE,
    MOST_READINGS,
    READING,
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
from tracker.engine.epochs import Epoch, Extra, Ranges
from tracker.engine.sensor_health import HEALTH
from tracker.flags import AMBIGUOUS, HIGH_RESIDUAL, NO_POSITION, STARTS, describe
from tracker.motion.state import (
    HIDDEN,
    HYPOTHESES,
    HYPOTHESIS,
    KNOWN,
    OBSERVATION,
    SETTING,
    SLOTS,
    SOLVED,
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
from tracker.site.model import NOMINAL_SIGMA, Site, TargetKind
from tracker.site.shape import extent, same_frame, unchanged_sensors
from tracker.solvers.ladder import CANDIDATE, MOST_CANDIDATES
from tracker.solvers.problem import ROW

_LONG_AGO = 1000  # epochs
_LOOSEST = 0.12  # of the site's size: ranges that need a larger sigma are not noisy, but wrong


@functools.cache
def load() -> Callable[..., int]:
    shared = (
        compiled_step.SENSOR,
        HEALTH,
        float,
        READING,
        ROW,
        OBSERVATION,
        CANDIDATE,
        HYPOTHESIS,
        float,
        float,
    )
    arrays = map(array_of, (*shared, SETTING, TARGET, HYPOTHESIS))
    return entry(compiled_step.process_epoch, *arrays, int, int, float, float, bool)


@functools.cache
def _packer(count: int) -> Callable[..., None]:
    return struct.Struct("qddd" * count).pack_into


@dataclasses.dataclass(slots=True, eq=False)
class Memory:
    """What the compiled step knows of one target. The leading hypothesis comes first."""

    setting: Records
    target: Records
    hypotheses: Records

    @property
    def unknowns(self) -> int:
        return int(self.setting["unknowns"][0])

    @property
    def noise(self) -> float:
        """A clear range's error, less the bias that the track has learnt, where the site states no sigma."""
        leader = self.hypotheses[0]
        variance = min(leader["white"]["value"] + leader["slow"]["value"], self.setting["loosest"][0])
        return NOMINAL_SIGMA * math.sqrt(max(variance, 1.0))

    @property
    def learnt_sigma(self) -> float:
        return NOMINAL_SIGMA * math.sqrt(self.target["fix_variance"][0] or 1.0)


class FixBuilder:
    def __init__(self, site: Site, before: "FixBuilder | None" = None) -> None:
        """`before` served the site that this one replaces. What it knew of unchanged sensors is kept."""
        self._site, self._origin = site, site.origin
        self._same_frame = before is not None and same_frame(before._site, site)
        self._anchor: tuple[float, ...] = before._anchor if before and self._same_frame else site.positions[0]
        self._setting = functools.cache(functools.partial(_setting, site, self._anchor))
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
        out = np.zeros(RESIDUALS + 2 * MAX_RANGES)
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
        self._process = functools.partial(
            load(),
            _sensors(site),
            self.health,
            residual_limits(site.false_alarm_rate, MAX_RANGES),
            self._readings,
            np.zeros(MAX_RANGES, ROW),
            np.zeros(MOST_READINGS + SLOTS, OBSERVATION),
            np.zeros(MOST_CANDIDATES, CANDIDATE),
            workspace,
            np.zeros(compiled_step.SCRATCH_SIZE),
            out,
        )
        if site.origin is not None:
            from tracker.site.geography import to_wgs84

            self._to_wgs84 = functools.partial(to_wgs84, site.origin)

    def new_memory(self, target: str) -> Memory:
        return Memory(self._setting(self._site.kind_of(target)), np.zeros(1, TARGET), np.zeros(1, HYPOTHESIS))

    def carried_over(self, target: str, memory: Memory, before: "FixBuilder") -> Memory:
        kind = self._site.kind_of(target)
        if not self._same_frame or kind != before._site.kind_of(target):
            return self.new_memory(target)
        sensors = memory.target["slot_sensor"][0]
        sensors[:] = self._renumbered[sensors]
        memory.target["slot_epoch"][0][sensors < 0] = -_LONG_AGO
        memory.setting = self._setting(kind)
        return memory

    def note_unread(self, sensors: list[str]) -> None:
        for sensor in sensors:
            self.health["ranges"][self._index[sensor]] += 1
            self.health["excluded"][self._index[sensor]] += 1

    def fill(self, fix: Json, epoch: Epoch, memory: Memory, now: float) -> None:
        """Add everything that the epoch's ranges say to `fix`, and update the target's `memory`."""
        ranges = epoch.ranges
        count, time = len(ranges), epoch.start
        if epoch.newest > time:
            time += sum(each - time for each in epoch.times.values()) / count
        self._load(ranges, epoch.times, epoch.sigmas, epoch.extras)
        left_out = self._step(memory, count, len(epoch.extras), time, now, False)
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
        if self._origin is not None:
            self.add_wgs84(fix)
            self.add_wgs84(fix.get("track", {}))

    def add_wgs84(self, estimate: Json) -> None:
        if self._origin is not None and "position" in estimate:
            estimate["wgs84"] = self._to_wgs84(estimate["position"])

    def trial(self, ranges: Ranges, sigmas: Ranges | None, memory: Memory) -> tuple[bool, float]:
        """Fit every range, leaving no trace: whether they agree, and their variance over the stated one."""
        noise = memory.noise
        unstated = {
            name: noise for name in ranges if not (self._site.sigma or self._site.sensors[name].sigma)
        }
        self._load(ranges, dict.fromkeys(ranges, 0.0), unstated | (sigmas or {}), ())
        spare = len(ranges) - self._step(memory, len(ranges), 0, 0.0, 0.0, True)
        spare -= memory.unknowns
        return not int(self._out[FLAG_CODE]) & (HIGH_RESIDUAL | NO_POSITION), self._out[COST] / max(spare, 1)

    def _step(self, memory: Memory, *epoch: float) -> int:
        left_out = self._process(memory.setting, memory.target, memory.hypotheses, *epoch)
        if (alive := int(self._out[ALIVE])) != len(memory.hypotheses):
            memory.hypotheses = copied(self._survivors[:alive])
        return left_out

    def _load(self, ranges: Ranges, times: Ranges, sigmas: Ranges | None, extras: Sequence[Extra]) -> None:
        fields: list[float] = []
        for sensor, value in ranges.items():
            fields += self._index[sensor], value, times[sensor], sigmas.get(sensor, 0.0) if sigmas else 0.0
        for sensor, value, time, sigma in extras:
            fields += self._index[sensor], value, time, sigma
        _packer(len(fields) // 4)(self._buffer, 0, *fields)


def copied(records: Records) -> Records:
    """As bytes: NumPy copies nested records field by field, a hundred times slower."""
    return np.frombuffer(bytearray(records.tobytes()), records.dtype)


def _left_out(ranges: Ranges, numbers: Sequence[float]) -> list[str]:
    sensors = list(ranges)
    return [sensors[int(number)] for number in numbers]


def _sensors(site: Site) -> Records:
    return np.array(
        [
            (
                *(*sensor.position, 0.0)[:3],
                sigma,
                sensor.offset,
                sensor.scale,
                bool(sensor.sigma or site.sigma),
            )
            for sensor, sigma in zip(site.sensors.values(), site.sigmas, strict=True)
        ],
        compiled_step.SENSOR,
    )


def _setting(site: Site, anchor: tuple[float, ...], kind: TargetKind) -> Records:
    site = site.at_height(kind.height)
    origin, low, high = np.zeros(3), np.full(3, -math.inf), np.full(3, math.inf)
    origin[: site.size] = anchor
    if kind.height is not None:
        origin[2] = kind.height
    if site.corners is not None:
        low[: site.unknowns], high[: site.unknowns] = site.corners
    height = HIDDEN if site.size == 2 else SOLVED if kind.height is None else KNOWN
    stated = all(sensor.sigma or site.sigma for sensor in site.sensors.values())
    loosest = max(_LOOSEST * extent(site) / NOMINAL_SIGMA, 1.0) ** 2
    return np.array(
        [
            (
                site.unknowns,
                height,
                kind.still,
                stated,
                loosest,
                origin,
                low - origin,
                high - origin,
                low,
                high,
            )
        ],
        SETTING,
    )
