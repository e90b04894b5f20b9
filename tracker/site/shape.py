"""The size and shape of a layout of sensors."""

import math

import numpy as np
from msgspec.structs import replace

from tracker.arrays import Floats
from tracker.site.model import MapContent, Sensor, Site

_WIDE = 3000.0  # metres from the origin


def extent(site: Site) -> float:
    return float(np.linalg.norm(np.ptp(site.positions, axis=0)))


def looks_like_degrees(site: Site) -> bool:
    ground = np.array(site.positions)[:, :2]
    return bool(np.ptp(ground, axis=0).max() < 0.05 and 0.5 < np.abs(ground).max() <= 180.0)


def thickness(site: Site) -> Floats:
    """The sensors' spread along their principal axes, widest first, in the unknown coordinates."""
    places = np.array(site.positions)[:, : site.unknowns]
    spread = np.linalg.svd(places - places.mean(axis=0), compute_uv=False) / math.sqrt(len(places))
    return np.pad(spread, (0, site.unknowns - len(spread)))


def unchanged_sensors(old: Site, new: Site) -> list[str]:
    def bearing_on_ranges(sensor: Sensor) -> tuple[object, ...]:
        return sensor.position, sensor.offset, sensor.scale, sensor.facing, sensor.tilt

    shared = (name for name in new.sensors if name in old.sensors)
    return [
        name
        for name in shared
        if bearing_on_ranges(old.sensors[name]) == bearing_on_ranges(new.sensors[name])
    ]


def as_stated(site: Site) -> Site:
    """Without the positions worked out from latitudes, whose last digits differ between machines.

    Its map of errors is known by the digest alone.
    """
    sensors = {
        name: sensor if sensor.latitude is None else replace(sensor, position=())
        for name, sensor in site.sensors.items()
    }
    held = site.error_map_content and MapContent(site.error_map_content.digest)
    return replace(site, sensors=sensors, error_map=None, error_map_content=held)


def same_frame(old: Site, new: Site) -> bool:
    """Whether coordinates mean the same in both: most sensors that they share are about where they were."""
    shared = [
        (old.sensors[name].position, new.sensors[name].position)
        for name in new.sensors
        if name in old.sensors
    ]
    return old.size == new.size and 2 * sum(math.dist(*pair) < 1.0 for pair in shared) > len(shared)


def is_wide(site: Site) -> bool:
    """Whether the Earth's curve counts. On a smaller site it changes no fix by a millimetre."""
    placed = (sensor.position for sensor in site.sensors.values() if sensor.latitude is not None)
    return any(math.hypot(*position[:2]) > _WIDE for position in placed)
