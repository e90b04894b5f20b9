"""The steps from a walk to a map of errors, and to the offsets that go with it."""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from tracker.analysis.teaching.fitting import Fitted, fit_sheets
from tracker.analysis.teaching.hardware import offset_and_scale, tag_delays
from tracker.analysis.teaching.kriging import Kernel
from tracker.analysis.teaching.prospects import Gain, expected_gain
from tracker.analysis.teaching.rasters import Ground, raster
from tracker.analysis.teaching.samples import Samples, samples_of
from tracker.analysis.teaching.shifts import correct_route, drop_passing_shifts
from tracker.analysis.teaching.walk import Walk
from tracker.arrays import Floats
from tracker.errors import InputError
from tracker.site.error_map import ErrorMap, Level, Shifts
from tracker.site.model import Site

_FEWEST_VISITS = 10
_MARGIN_CELLS = 3, 8  # the least and the most


class Lesson(NamedTuple):
    site: Site  # with its new offsets and scales
    errors: ErrorMap
    gain: Gain
    samples: Samples  # with their errors beyond those
    fitted: list[Fitted]  # for each of the map's sheets
    untaught: Floats  # each sample's error beyond the old offsets and scales


def teach(site: Site, walk: Walk, is_route: bool) -> Lesson:
    samples = samples_of(walk)
    if len(samples.places) < _FEWEST_VISITS:
        raise InputError(f"the walk is too short for a map: it passes only {len(samples.places)} spots")
    places = np.array([(*place, 0.0)[:3] for place in site.positions])
    samples.errors -= tag_delays(samples)
    untaught = samples.errors.copy()
    if is_route:
        shifts = correct_route(samples, places)
        untaught = samples.errors.copy()
    else:
        shifts = drop_passing_shifts(samples, places)
    offset, scale = offset_and_scale(samples)
    samples.errors = (samples.errors - offset - scale * samples.distances) / (1.0 + scale)
    fitted, kernel = fit_sheets(samples)
    if is_route and _taken_off(fitted) < shifts.on_walk:  # they may be no more than its own
        fitted = [each._replace(kept=0.0, predicted=0.0 * each.predicted) for each in fitted]
    errors = _map(site, samples, fitted, kernel, shifts)
    gain = expected_gain(samples, fitted, untaught, places, shifts)

    sensors = {
        name: replace(
            old, offset=round(old.offset + old.scale * offset, 4), scale=round(old.scale * (1.0 + scale), 5)
        )
        for name, old in site.sensors.items()
    }
    return Lesson(replace(site, sensors=sensors), errors, gain, samples, fitted, untaught)


def _map(site: Site, samples: Samples, fitted: list[Fitted], kernel: Kernel, shifts: Shifts) -> ErrorMap:
    margin = float(np.clip(kernel.length, *np.multiply(samples.cell, _MARGIN_CELLS)))
    names = list(site.sensors)
    floors = np.unique(samples.floors).tolist()
    grounds = [Ground(samples, floor) for floor in floors]
    sheets = []
    for each in fitted:
        name = names[samples.sensors[each.indices[0]]]
        level = floors.index(samples.floors[samples.visits[each.indices[0]]])
        sheets.append(raster(samples, each, kernel, margin, grounds[level], name, level))
    levels = [_level(samples.places[ground.visits], samples.cell) for ground in grounds]
    positions = {name: sensor.position for name, sensor in site.sensors.items()}
    untaught = _taken_off(fitted)
    return ErrorMap(
        positions, samples.cell, margin, math.sqrt(samples.quiet), untaught, shifts, levels, sheets
    )


def _taken_off(fitted: list[Fitted]) -> float:
    return math.sqrt(np.mean(np.concatenate([each.predicted for each in fitted]) ** 2))


def _level(places: Floats, cell: float) -> Level:
    walked = np.unique(np.rint(places[:, :2] / cell), axis=0) * cell
    return Level((float(places[:, 2].min()), float(places[:, 2].max())), walked)
