"""Each sensor's `facing` and `tilt`, from its angles along a path that is known, or that the ranges give."""

import collections
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from tracker.analysis.replay import Replay
from tracker.analysis.thinning import Thinned
from tracker.analysis.truth import Truth
from tracker.arrays import Floats
from tracker.engine.diagnosis.retrials import Retrials
from tracker.engine.witness import Witnessed, witnessed
from tracker.motion.models.kinds import AZIMUTH, ELEVATION
from tracker.quality.mounting import Mounting, Sightings, roughly_mounted
from tracker.site.model import Site

_MOST_SIGHTINGS = 2000  # of each sensor,
_SEARCHED = 100  # and about how many of those the grid is searched with
_FEWEST = 20
_PARTS = 8  # of the walk, whose scatter gives the standard errors
_NOISIEST = math.radians(25.0)
_NEAREST = 0.5  # metres. Nearer to a sensor, a place says little of a direction


class Found(NamedTuple):
    """Degrees. An error is None for a tilt that stays as it was."""

    angles: int
    facing: float
    facing_error: float
    tilt: float
    tilt_error: float | None
    sigma: float


def listening_to_all(site: Site) -> Site:
    """The engine takes angles only from sensors that have some `facing`."""
    sensors = {name: replace(each, facing=each.facing or 0.0) for name, each in site.sensors.items()}
    return replace(site, sensors=sensors)


def take_sightings(walks: Sequence[tuple[Replay, Truth | None]]) -> dict[str, Sightings]:
    kept = collections.defaultdict[str, Thinned](lambda: Thinned(_MOST_SIGHTINGS))
    for replay, path in walks:
        engine = replay.engine
        engine.diagnosis.sample_size = 0  # it would only advise the calibration that is under way
        retrials = Retrials(engine.site, engine.sensors, engine.step)
        for table in filter(None, replay.unselected()):
            fixes = [each for each in witnessed(table.part(replay.wanted(table))) if each.angles]
            places = _known_places(engine.site, fixes, path) if path else retrials.places_by_distances(fixes)
            rows = collections.defaultdict(list)
            for fix, place in zip(fixes, places, strict=True):
                for name in {name for _, name in fix.angles}:
                    sensor = (fix.epoch.places or {}).get(name, engine.site.sensors[name].position)
                    line = place[: engine.site.size] - sensor
                    if np.linalg.norm(line) > _NEAREST:
                        angles = (fix.angles.get((kind, name), math.nan) for kind in (AZIMUTH, ELEVATION))
                        rows[name].append([*line, *angles])
            for name, own in rows.items():
                kept[name].add(np.array(own))
    return {name: Sightings.of(each.rows) for name, each in kept.items()}


def _known_places(site: Site, fixes: list[Witnessed], path: Truth) -> Floats:
    """A path without heights takes each target's own."""
    places = np.full((len(fixes), site.size), math.nan)
    if fixes:
        names, targets = np.unique([each.target for each in fixes], return_inverse=True)
        known = path.of_tags(site, names.tolist(), targets, np.array([each.time for each in fixes]))
        if site.size == 3:
            places[:, 2] = [(each.track_position or places[0])[2] for each in fixes]
        places[:, : known.shape[1]] = known[:, : site.size]
    return places


def find_facings(site: Site, sighted: dict[str, Sightings]) -> tuple[Site, dict[str, Found], list[str]]:
    """The new site, what was found of each sensor, and remarks."""
    findings = {}
    remarks = []
    sensors = dict(site.sensors)
    for name, sensor in site.sensors.items():
        if (sightings := sighted.get(name)) is None or len(sightings.lines) < _FEWEST:
            remarks += [f"Sensor {name} gave too few angles to known places."] * (sensor.facing is not None)
            continue
        stated = Mounting(math.radians(sensor.facing or 0.0), math.radians(sensor.tilt))
        few = sightings.part(slice(None, None, max(len(sightings.lines) // _SEARCHED, 1)))
        start, is_mirrored, _ = roughly_mounted(few, stated)
        found = _refined(sightings.mirrored if is_mirrored else sightings, start)
        is_turned_over = start.is_upright != stated.is_upright
        if found.sigma > math.degrees(_NOISIEST):
            text = "fit no facing, so it stays as it was: are they in radians, and is its position right?"
            remarks.append(f"The angles of sensor {name} {text}")
        elif is_mirrored:
            which = "elevations" if is_turned_over else "azimuths"
            remarks.append(
                f"The {which} of sensor {name} have the wrong sign: negate them, and calibrate again."
            )
        else:
            findings[name] = found
            sensors[name] = replace(sensor, facing=round(found.facing, 1), tilt=round(found.tilt, 1))
            text = "is upside down, or its angles have the wrong sign. Its new `tilt` allows for that."
            remarks += [f"Sensor {name} {text}"] * is_turned_over
    return replace(site, sensors=sensors), findings, remarks


def _refined(sightings: Sightings, start: Mounting) -> Found:
    """Errors last along a walk, so the standard errors are from the scatter between its parts."""
    found = _fitted(sightings, start)
    parts = np.array_split(np.arange(len(sightings.lines)), _PARTS)
    errors = np.degrees(np.std([_fitted(sightings.part(each), found) for each in parts], axis=0, ddof=1))
    errors /= math.sqrt(_PARTS)
    facing, tilt = (math.degrees(math.remainder(each, math.tau)) for each in found)
    tilt_error = float(errors[1]) if sightings.shows_tilt else None
    sigma = math.degrees(sightings.noise(*found))
    return Found(len(sightings.lines), facing, float(errors[0]), tilt, tilt_error, sigma)


def _fitted(sightings: Sightings, start: Mounting) -> Mounting:
    from scipy.optimize import least_squares

    free = 1 + sightings.shows_tilt
    fit = least_squares(
        lambda x: sightings.errors(*x, *start[free:]),
        start[:free],
        loss="cauchy",
        f_scale=2.0 * max(float(sightings.noise(*start)), 1e-3),
    )
    return Mounting(*fit.x, *start[free:])
