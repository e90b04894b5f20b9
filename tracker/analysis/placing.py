"""Correcting sensors' positions from the targets' own ranges, before their offsets are fitted."""

from collections.abc import Sequence

import msgspec
import numpy as np

from tracker.analysis.epoch_sample import Sample
from tracker.arrays import Floats
from tracker.errors import InputError
from tracker.quality.relocation import Relocation, Sightings, relocate
from tracker.site.geography import to_wgs84
from tracker.site.model import Sensor, Site

_MOST_EPOCHS = 1200  # for each sensor
_LEAST_MOVE = 3.0  # sigmas; a smaller one is corrected only on request


def place_sensors(
    site: Site, sample: Sample, truth: Floats | None, newcomers: Sequence[str], refine: bool
) -> tuple[Site, dict[str, Relocation]]:
    """One at a time, the surest first, since a misplaced sensor makes its neighbours look misplaced too."""
    if sample.floats:
        if newcomers or refine:
            raise InputError("--place and --positions need ranges, not arrival times")
        return site, {}
    middle = tuple(np.median(site.positions, axis=0).tolist())
    site = msgspec.structs.replace(site, sensors=site.sensors | dict.fromkeys(newcomers, Sensor(middle)))
    names, known, placed = list(site.sensors), len(site.sensors) - len(newcomers), dict[str, Relocation]()
    while True:
        found = {
            name: _locate(site, sample, truth, at, known)
            for at, name in enumerate(names[:known])
            if name not in placed
        }
        moves = {
            name: each
            for name, (each, sigma) in found.items()
            if each is not None and each.is_significant and (refine or each.shift > _LEAST_MOVE * sigma)
        }
        # Without truth, the sensors that stay put are all that holds the frame.
        if not moves or (truth is None and known - len(placed) <= site.size + 1):
            break
        name = max(moves, key=lambda each: moves[each].gain)
        site, placed[name] = _moved(site, name, moves[name]), moves[name]
    for at, name in enumerate(newcomers, known):
        if (each := _locate(site, sample, truth, at, known)[0]) is None or not each.is_determined:
            count = int((~np.isnan(sample.ranges[:, at])).sum())
            raise InputError(
                f"the {count} ranges from {name} do not place it: move a target about on several sides of it"
            )
        site, placed[name] = _moved(site, name, each), each
    return site, placed


def _locate(
    site: Site, sample: Sample, truth: Floats | None, index: int, known: int
) -> tuple[Relocation | None, float]:
    rows = np.flatnonzero(~np.isnan(sample.ranges[:, index]) & ~np.isnan(sample.positions[:, 0]))
    rows = rows[:: len(rows) // _MOST_EPOCHS + 1]
    if not len(rows):
        return None, 0.0
    places, times = np.array(site.positions), sample.times[rows]
    offsets, scales = np.array([[each.offset, each.scale] for each in site.sensors.values()]).T
    ranges = (sample.ranges[rows] - offsets) / scales
    ranges[:, [at for at in range(known, len(places)) if at != index]] = np.nan
    # The other sensors' ranges are carried to the moment of this one's.
    velocities, lags = sample.velocities[rows], times - times[:, [index]]
    targets = sample.positions[rows] - np.nanmean(lags, axis=1, keepdims=True) * velocities
    lines = targets[:, None] - places
    distances = np.linalg.norm(lines, axis=2) + 1e-9
    ranges -= lags * np.einsum("kjn,kn->kj", lines, velocities) / distances
    excess = (ranges - distances)[:, :known]
    ranges -= np.nanmedian(excess) if truth is None else 0.0  # an offset that all share
    sigma = max(1.48 * float(np.nanmedian(np.abs(excess - np.nanmedian(excess)))), 0.3 * site.sigmas[index])
    free = np.array([(True, True, sample.heights[row] is None)[: site.size] for row in rows], float)
    if truth is not None:
        targets, free = truth[rows, index], 0.0 * free
    return relocate(Sightings(places, ranges, targets, free), index, sigma, index >= known), sigma


def _moved(site: Site, name: str, found: Relocation) -> Site:
    position = tuple(found.position.round(3).tolist())
    sensor = msgspec.structs.replace(site.sensors[name], position=position)
    if sensor.latitude is not None and site.origin is not None:
        sensor = msgspec.structs.replace(sensor, **to_wgs84(site.origin, position))
    return msgspec.structs.replace(site, sensors=site.sensors | {name: sensor})
