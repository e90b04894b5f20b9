"""What a layout of sensors can give, worked out before any range is measured."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from tracker.arrays import Floats
from tracker.engine.engine import Engine
from tracker.engine.intake.arrivals import Differences
from tracker.engine.intake.rows import RANGES
from tracker.engine.trials import Trials
from tracker.library.fix_types import Fixes
from tracker.library.locate import locate_arrivals, locate_many
from tracker.motion.models.kinds import AZIMUTH, ELEVATION
from tracker.motion.tuning import FIRST_ANGLE
from tracker.protocol import MAX_RANGES, Json
from tracker.quality.assessment import VERDICT_SIZE
from tracker.site.model import Site
from tracker.site.pointing import angles_of
from tracker.site.shape import extent, looks_like_degrees, thickness
from tracker.site.storeys import ADVICE, on_floor, unstated_levels

FIGURES = {"best": 0, "median": 50, "p95": 95, "worst": 100}  # percentiles
_HAND_HEIGHT = 1.5  # how far below flat sensors to look when the site says nothing about height
_FLAT = 10.0  # sigmas
_ROOM = 10.0  # metres across, about a single sensor


class Aiming(NamedTuple):
    """What the sensors that have a `facing` are taken to give."""

    sigma: float = FIRST_ANGLE  # radians
    elevations: bool = False
    alone: bool = False  # no sensor gives a distance


class Coverage(NamedTuple):
    """Fixes from exact ranges on a grid: `axes` are the x, y and z values, and z varies fastest."""

    low: Floats
    high: Floats
    axes: list[Floats]
    points: Floats
    fixes: Fixes
    arrivals: bool
    aiming: Aiming | None

    @property
    def horizontal_error(self) -> Floats:
        """The root mean square that the noise alone gives."""
        return np.sqrt(self.fixes.covariance[:, 0, 0] + self.fixes.covariance[:, 1, 1])

    def on_grid(self, values: Floats) -> Floats:
        """As (x, y, z), with one z level in a 2-D site."""
        return np.reshape(values, (len(self.axes[0]), len(self.axes[1]), -1))

    def flagged(self, flag: str) -> Floats:
        return np.array([flag in flags for flags in self.fixes.flags], float)


def coverage(
    site: Site, cells: int = 60, arrivals: bool = False, reach: float = math.inf, aiming: Aiming | None = None
) -> Coverage:
    """Over the bounds, or else the box around the sensors."""
    places, sigma = np.array(site.positions), float(np.median(site.sigmas))
    aiming = (aiming or Aiming()) if site.has_angles else None
    least_span = extent(site) or 2.0 * _ROOM * site.has_angles
    low, high = places.min(axis=0), places.max(axis=0)
    for axis in range(site.size):
        if site.bounds is not None and axis < len(site.bounds.min) and math.isfinite(site.bounds.min[axis]):
            low[axis], high[axis] = site.bounds.min[axis], site.bounds.max[axis]
        elif axis == 2 and high[2] - low[2] < _FLAT * sigma:
            low[2], high[2] = low[2] - _HAND_HEIGHT - 0.5, low[2] - _HAND_HEIGHT + 0.5
        elif axis < 2 and high[axis] - low[axis] < least_span / 4 + sigma:
            low[axis] -= least_span / 4 + sigma
            high[axis] += least_span / 4 + sigma
    counts = (cells, cells, 3)
    axes = [
        low[axis] + (np.arange(counts[axis]) + 0.5) / counts[axis] * (high - low)[axis]
        for axis in range(site.size)
    ]
    if site.target_height is not None:
        axes[2] = np.array([site.target_height])
        low[2] = high[2] = site.target_height
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, site.size)
    ranges = np.linalg.norm(points[:, None] - places, axis=2)
    ranges[ranges > reach] = np.nan
    if aiming is not None:
        return Coverage(
            low, high, axes, points, _aimed_fixes(site, points, ranges, arrivals, aiming), arrivals, aiming
        )
    locate = functools.partial(locate_arrivals, propagation_speed=1.0) if arrivals else locate_many
    fixes = locate(
        places, ranges, sigma=site.sigmas, start=points, target_height=site.target_height, bounds=site.corners
    )
    return Coverage(low, high, axes, points, fixes, arrivals, None)


def _aimed_fixes(site: Site, points: Floats, ranges: Floats, arrivals: bool, aiming: Aiming) -> Fixes:
    """The library takes no angles, so these are the engine's own fits."""
    exact = {name: replace(each, offset=0.0, scale=1.0) for name, each in site.sensors.items()}
    engine = Engine(replace(site, sensors=exact, targets={}, floors={}, zones={}, error_map_content=None))
    slot = engine.step.admit("")
    sensors = site.sensors.values()
    facings = np.radians([math.nan if each.facing is None else each.facing for each in sensors])
    angles = angles_of(points[:, None] - site.positions, facings, np.radians([each.tilt for each in sensors]))
    kinds = (AZIMUTH, ELEVATION)[: 1 + (aiming.elevations and site.size == 3)]
    kind = Differences(site) if arrivals else RANGES
    names = list(site.sensors)
    trials = Trials(engine.step, engine.sensors, aiming.sigma)
    for at, row in enumerate(ranges):
        heard = [each for each in np.argsort(row)[:MAX_RANGES].tolist() if not math.isnan(row[each])]
        values = {} if aiming.alone else {names[each]: row[each] for each in heard}
        aimed = (each for each in heard if not math.isnan(facings[each]))
        given = {
            (code, names[each]): own[at, each]
            for each in aimed
            for code, own in zip(kinds, angles, strict=False)
        }
        trials.add(slot, kind, values, {}, math.nan, given)
    return Fixes(trials.run()[0][:, :VERDICT_SIZE], site.size)


def summary(site: Site, cover: Coverage) -> Json:
    """The figures that `tracker check` prints, and its warnings in plain words."""
    fixes, placed = cover.fixes, ~np.isnan(cover.fixes.radius)
    report: Json = {"sensors": len(site.sensors), "area": [cover.low.tolist(), cover.high.tolist()]}
    if cover.aiming is not None:
        report["angles"] = cover.aiming._asdict()
    report["good"] = float(np.mean(fixes.status == "good"))
    report["horizontally_good"] = float(np.mean(fixes.horizontal_status == "good"))
    if placed.any():
        errors = {"horizontal_error": cover.horizontal_error, "radius": fixes.radius}
        errors["horizontal_radius"] = fixes.horizontal_radius
        if site.unknowns == 3:
            errors["vertical_error"] = np.sqrt(fixes.covariance[:, 2, 2])
        for name, values in errors.items():
            figures = np.percentile(values[placed], list(FIGURES.values())).tolist()
            report[name] = dict(zip(FIGURES, figures, strict=True))
        report["worst_at"] = cover.points[np.nanargmax(fixes.radius)].tolist()
    for flag in ("weak_geometry", "ambiguous"):
        if len(points := cover.points[cover.flagged(flag) > 0]):
            within = [points.min(axis=0).tolist(), points.max(axis=0).tolist()]
            report[flag] = {"share": len(points) / len(cover.points), "within": within}
    return report | {"warnings": list(_warnings(site, report, cover))}


def floor_alone(site: Site, name: str) -> Site | None:
    """With only its own sensors, if it has any. A target of no stated height is taken to be carried."""
    own = {k: sensor for k, sensor in site.sensors.items() if site.floor_at(sensor.position[2]) == name}
    low, high = site.floors[name].z
    height = min(_HAND_HEIGHT, (high - low) / 2) if site.target_height is None else site.target_height
    return replace(on_floor(site.at_height(height), name), sensors=own) if own else None


def _warnings(site: Site, report: Json, cover: Coverage) -> Iterator[str]:
    sigma = float(np.median(site.sigmas))
    aiming = cover.aiming
    spare = -site.unknowns if aiming and aiming.alone else len(site.sensors) - site.unknowns - cover.arrivals
    if aiming is not None:
        aimed = sum(each.facing is not None for each in site.sensors.values())
        spare += aimed * (1 + (aiming.elevations and site.size == 3))
    if looks_like_degrees(site):
        yield "the positions look like degrees, not metres: give them as latitude and longitude"
    if unstated_levels(site):
        yield ADVICE
    if spare < 2:
        value = "range" if aiming is None else "value"
        fates = {1: f"a faulty {value} cannot be excluded", 0: f"a faulty {value} cannot show"}
        yield f"with so few sensors {fates.get(spare, 'no position can be found')}"
    for (one, a), (other, b) in itertools.combinations(zip(site.sensors, site.positions, strict=True), 2):
        if math.dist(a, b) < sigma and not looks_like_degrees(site):
            yield f"sensors {one} and {other} stand at the same place"
    if thickness(site)[-1] < _FLAT * sigma / 2 and report.get("ambiguous", {}).get("share", 0) > 0.05:
        flat, cure = ("plane", "bounds or target_height") if site.unknowns == 3 else ("line", "bounds")
        harmless = ", unless you need only x and y" if report["horizontally_good"] > 0.9 else ""
        yield f"the sensors lie nearly in one {flat}, so a position has a mirror image: set {cure}{harmless}"
