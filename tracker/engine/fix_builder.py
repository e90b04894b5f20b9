"""From a closed epoch to its `fix/` message, through the compiled step."""

import functools
import math
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tracker.compiled import Records, array_of, entry
from tracker.engine import compiled_step
from tracker.engine.compiled_step import (
    RESIDUALS,
    TRACK_COVARIANCE,
    TRACK_POSITION,
    TRACK_RADIUS,
    TRACK_TIME,
    TRACK_VELOCITY,
)
from tracker.engine.epochs import Epoch, Ranges, Straggler
from tracker.engine.sensor_health import HEALTH
from tracker.flags import AMBIGUOUS, HIGH_RESIDUAL, NO_POSITION, STARTS, describe
from tracker.motion.state import BIASES, OBSERVATION, READING, TARGET
from tracker.protocol import MAX_RANGES, Json
from tracker.quality.assessment import (
    ALTERNATIVE,
    CERTIFIED,
    COST,
    COVARIANCE,
    FLAG_CODE,
    ITERATIONS,
    POSITION,
    RADIUS,
    RMS,
    START,
    matrix_at,
    residual_limits,
    vector_at,
)
from tracker.site.model import Site
from tracker.solvers.ladder import CANDIDATE, MOST_CANDIDATES
from tracker.solvers.problem import ROW


@functools.cache
def load() -> Callable[..., int]:
    kinds = (
        compiled_step.SETTINGS,
        compiled_step.SENSOR,
        HEALTH,
        float,
        READING,
        ROW,
        OBSERVATION,
        CANDIDATE,
        float,
        float,
        TARGET,
    )
    return entry(compiled_step.process_epoch, *map(array_of, kinds), int, int, float, float, bool)


@functools.cache
def _packer(count: int) -> Callable[..., None]:
    return struct.Struct("qddd" * count).pack_into


def new_memory() -> Records:
    return np.zeros(1, TARGET)


class FixBuilder:
    def __init__(self, site: Site) -> None:
        self._unknowns, self._origin = site.unknowns, site.origin
        self._index = {sensor: index for index, sensor in enumerate(site.sensors)}
        self.health = np.zeros(len(site.sensors), HEALTH)
        self.health["heard_at"] = self.health["frozen_at"] = -math.inf
        self._readings = np.zeros(2 * MAX_RANGES, READING)
        self._buffer = self._readings.view(np.uint8).data
        out = np.zeros(RESIDUALS + 2 * MAX_RANGES)
        self._out: Any = out.data
        self._residuals, self._no_memory = self._out[RESIDUALS:], new_memory()
        # Each reads its part of the output row in one call.
        self._position, self._alternative, self._track_position, self._track_velocity = (
            vector_at(out, at, site.size).tolist
            for at in (POSITION, ALTERNATIVE, TRACK_POSITION, TRACK_VELOCITY)
        )
        self._covariance, self._track_covariance = (
            matrix_at(out, at, site.size).tolist for at in (COVARIANCE, TRACK_COVARIANCE)
        )
        self._process = functools.partial(
            load(),
            _settings(site),
            _sensors(site),
            self.health,
            residual_limits(site.false_alarm_rate, MAX_RANGES),
            self._readings,
            np.zeros(MAX_RANGES, ROW),
            np.zeros(2 * MAX_RANGES, OBSERVATION),
            np.zeros(MOST_CANDIDATES, CANDIDATE),
            np.zeros(MAX_RANGES + 3 * BIASES),
            out,
        )
        if site.origin is not None:
            from tracker.site.geography import to_wgs84

            self._to_wgs84 = functools.partial(to_wgs84, site.origin)

    def fill(
        self, fix: Json, epoch: Epoch, stragglers: Sequence[Straggler], memory: Records, now: float
    ) -> None:
        """Add everything that the epoch's ranges say to `fix`, and update the target's `memory`."""
        ranges = epoch.ranges
        count, time = len(ranges), epoch.start
        if epoch.newest > time:
            time += sum(each - time for each in epoch.times.values()) / count
        self._load(ranges, epoch.times, epoch.sigmas, stragglers)
        left_out = self._process(memory, count, len(stragglers), time, now, False)
        out = self._out
        code = int(out[FLAG_CODE])
        excluded = _left_out(ranges, out[RESIDUALS + count :][:left_out]) if left_out else []
        fix["time"] = time
        fix["status"], fix["flags"] = describe(code)
        if not code & NO_POSITION:
            fix["position"] = self._position()
            fix["covariance"] = self._covariance()
            fix["radius"] = out[RADIUS]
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
            }
        if self._origin is not None:
            for estimate in (fix, fix.get("track", {})):
                if "position" in estimate:
                    estimate["wgs84"] = self._to_wgs84(estimate["position"])

    def trial(self, ranges: Ranges, sigmas: Ranges | None) -> tuple[bool, float]:
        """Fit every range, leaving no trace: whether they agree, and their variance over the stated one."""
        self._load(ranges, dict.fromkeys(ranges, 0.0), sigmas, ())
        spare = len(ranges) - self._process(self._no_memory, len(ranges), 0, 0.0, 0.0, True) - self._unknowns
        return not int(self._out[FLAG_CODE]) & (HIGH_RESIDUAL | NO_POSITION), self._out[COST] / max(spare, 1)

    def _load(
        self, ranges: Ranges, times: Ranges, sigmas: Ranges | None, stragglers: Sequence[Straggler]
    ) -> None:
        fields: list[float] = []
        for sensor, value in ranges.items():
            fields += self._index[sensor], value, times[sensor], sigmas.get(sensor, 0.0) if sigmas else 0.0
        for sensor, value, time in stragglers:
            fields += self._index[sensor], value, time, 0.0
        _packer(len(fields) // 4)(self._buffer, 0, *fields)


def _left_out(ranges: Ranges, numbers: Sequence[float]) -> list[str]:
    sensors = list(ranges)
    return [sensors[int(number)] for number in numbers]


def _sensors(site: Site) -> Records:
    return np.array(
        [
            (*(*sensor.position, 0.0)[:3], sigma, sensor.offset, sensor.scale)
            for sensor, sigma in zip(site.sensors.values(), site.sigmas, strict=True)
        ],
        compiled_step.SENSOR,
    )


def _settings(site: Site) -> Records:
    origin, low, high = np.zeros(3), np.full(3, -math.inf), np.full(3, math.inf)
    origin[: site.size] = site.positions[0]
    if site.target_height is not None:
        origin[2] = site.target_height
    if site.corners is not None:
        low[: site.unknowns], high[: site.unknowns] = site.corners
    sigma = np.median(
        [each / sensor.scale for each, sensor in zip(site.sigmas, site.sensors.values(), strict=True)]
    )
    # A track coasts for longer than a target takes to be reported lost, so slow feeds keep theirs.
    row = site.unknowns, sigma, site.epoch_window, 2.0 * site.silence_limit, origin, low, high
    return np.array([row], compiled_step.SETTINGS)
