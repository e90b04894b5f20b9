"""From true distances to the ranges that sensors report."""

import cmath
import math
from collections.abc import Iterable

import numpy as np

from simulators.racks import Racks
from simulators.scenario import Clocks, Odometry, Scenario
from tracker.arrays import Floats

_BLOCKED_SECONDS = 2.0  # how long an obstacle stays, on average
_SLAB_EXCESS = 1.0  # metres, on average
Pose = tuple[complex, float]  # a place in the plane, and a yaw


class Sensing:
    def __init__(self, scenario: Scenario, targets: int, chance: np.random.Generator) -> None:
        self._scenario, self._chance = scenario, chance
        site, noise = scenario.site, scenario.noise
        self._sensors = list(site.sensors)
        self._sigmas = np.array(site.sigmas) if noise.sigma is None else noise.sigma
        self.offsets = chance.normal(noise.offset, noise.offset_spread, len(site.sensors))
        self.offsets += [sensor.offset for sensor in site.sensors.values()]
        self._scales = noise.scale * np.array([sensor.scale for sensor in site.sensors.values()])
        self._excess = np.zeros((targets, len(site.sensors)))
        self._last = np.full_like(self._excess, np.nan)
        self._racks = Racks(scenario) if scenario.racks else None
        self.faults = list(scenario.faults)

    def measure(self, distances: Floats, time: float, places: Floats | None = None) -> Floats:
        """One round: a row for each target and a column for each sensor, NaN where nothing is reported.

        Without the targets' `places`, no slab or rack is in the way.
        """
        scenario, noise, chance, shape = self._scenario, self._scenario.noise, self._chance, distances.shape
        clearing = min(1.0 / (_BLOCKED_SECONDS * scenario.rate), 1.0)
        closing = clearing * noise.blocked / (1.0 - noise.blocked)
        changes = chance.random(shape) < np.where(self._excess > 0, clearing, closing)
        obstacles = chance.exponential(noise.blocked_excess, shape) * (self._excess == 0)
        self._excess = np.where(changes, obstacles, self._excess)
        ranges = (
            self._scales * distances + self.offsets + self._excess + chance.normal(0, self._sigmas, shape)
        )
        ranges += (chance.random(shape) < noise.spikes) * chance.uniform(0.1, 1, shape) * noise.spike_size
        silent = (chance.random(shape) < noise.dropouts) | (distances > scenario.reach)
        if scenario.site.floors and places is not None:
            ceilings = sorted(floor.z[1] for floor in scenario.site.floors.values())[:-1]
            own = np.searchsorted(ceilings, np.array(scenario.site.positions)[:, 2])
            slabs = np.abs(np.searchsorted(ceilings, places[:, -1])[:, None] - own)
            silent |= chance.random(shape) >= noise.leaks**slabs
            ranges += slabs * chance.gamma(2.0, _SLAB_EXCESS / 2, shape)
        if self._racks is not None and places is not None:
            ranges += self._racks.excess(places, time)
        for start, seconds in scenario.outages:
            silent |= start <= time % scenario.duration < start + seconds
        for fault in self.faults:
            if fault.start <= time % scenario.duration < fault.end:
                column = self._sensors.index(fault.sensor)
                if fault.kind == "blocked":
                    ranges[:, column] += fault.excess
                elif fault.kind == "dead":
                    silent[:, column] = True
                elif not np.isnan(self._last).all():
                    ranges[:, column] = self._last[:, column]
        self._last = ranges
        return np.where(silent, np.nan, ranges.clip(0))


def odometry_reading(
    errors: Odometry, before: Pose, after: Pose, dt: float, chance: np.random.Generator
) -> tuple[float, float]:
    """The speed and the yaw rate that wheels and a gyro give between two poses."""
    turn = math.remainder(after[1] - before[1], math.tau)
    chord = (after[0] - before[0]) * cmath.rect(1.0, -before[1] - turn / 2)
    speed = chord.real / float(np.sinc(turn / math.tau)) / dt
    return chance.normal(errors.scale * speed, errors.speed_sigma), chance.normal(
        turn / dt + errors.bias, errors.yaw_rate_sigma
    )


def on_body(points: Floats, yaws: Floats, arm: tuple[float, ...]) -> Floats:
    """Where a tag is, for each of its body's positions and yaws."""
    out = complex(*arm[:2]) * np.exp(1j * yaws)
    return np.asarray(
        points + np.stack([out.real, out.imag, np.full(out.shape, arm[2])][: points.shape[-1]], -1)
    )


class FreeClocks:
    """Each has an offset and a rate, which swings slowly as with the temperature."""

    def __init__(self, clocks: Clocks, sensors: Iterable[str], chance: np.random.Generator) -> None:
        self._clocks = clocks
        self._own = {name: (*chance.uniform(-1, 1, 2).tolist(), chance.uniform(0.1, 1.0)) for name in sensors}

    def ahead(self, sensor: str, time: float) -> float:
        (offset, drift, pace), clocks = self._own[sensor], self._clocks
        return float(
            clocks.offset * offset
            + clocks.drift * drift * time
            + clocks.wander * math.sin(pace * time) / pace
        )
