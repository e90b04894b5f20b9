"""A walk as samples. A visit lasts until the target has moved by a cell, and gives one for each sensor.

So a target that stands gives one sample, however many ranges it sends.
"""

import dataclasses
import functools
import math

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from tracker.analysis.groups import (
    DEVIATIONS_IN_MEDIAN,
    Numbers,
    means,
    members,
    numbered,
    quantiles,
)
from tracker.analysis.teaching.walk import Walk
from tracker.arrays import Floats

OTHER_PASS = 12  # visits along the walk, after which a place is passed anew
_SAME_PLACE = 2.0  # cells
_CELLS_IN_REACH = 25  # the usual distance to a sensor that is heard
_LEAST_NOISE = 1e-3  # cells
_CLIP = 4.0  # deviations, beyond which a value is an outlier that the track copes with by itself
_SPIKE = 5.0  # times the step that nine in ten are below
_SPIKE_WINDOW = 5
_CLEAR = 0.15  # the share of paths that are taken to be clear, at least
_RUN_VISITS = 4  # within which three values must lie to show the noise
_POLISHES = 3


@dataclasses.dataclass
class Samples:
    cell: float
    # For each visit. They are in order of target, and then of time.
    targets: Numbers
    floors: Numbers
    places: Floats
    floats: NDArray[np.bool_]
    other_passes: Numbers  # the nearest visit of its place at another time, or -1
    # For each sample.
    visits: Numbers
    sensors: Numbers
    distances: Floats
    errors: Floats  # the median of the visit's
    counts: Numbers
    scatters: Floats  # the variance of the error that is new in each value
    noises: Floats  # the sensor's usual variance of that kind

    @functools.cached_property
    def quiet(self) -> float:
        """The variance of the white noise that every place is taken to have."""
        return float(np.median(self.noises))

    @property
    def sheets(self) -> Numbers:
        """A number for each sample's sensor and floor."""
        return numbered(self.sensors, self.floors[self.visits])[0]


def samples_of(walk: Walk) -> Samples:
    cell = float(np.median(walk.distances)) / _CELLS_IN_REACH
    of_rounds = _visits(walk, cell)
    count = of_rounds[-1] + 1
    firsts = np.flatnonzero(np.diff(of_rounds, prepend=-1))
    places = np.column_stack([means(of_rounds, axis, count) for axis in walk.places.T])
    visits = of_rounds[walk.rounds]
    own, first_values = numbered(visits, walk.sensors)
    size = len(first_values)
    errors = _without_emissions(walk, own, size) if walk.floats.any() else walk.errors

    # Second differences leave little else than the white noise.
    order = np.lexsort((walk.rounds, walk.sensors))
    steps = np.diff(errors[order], 2) ** 2 / 6
    is_run = visits[order][2:] - visits[order][:-2] <= _RUN_VISITS
    for key in (walk.sensors[order], walk.targets[walk.rounds[order]]):
        is_run &= key[2:] == key[:-2]
    middles = order[1:-1][is_run]
    steps = steps[is_run]
    sensors = walk.sensors[middles]
    sensor_count = walk.sensors.max() + 1
    usual = DEVIATIONS_IN_MEDIAN**2 * quantiles(sensors, steps, sensor_count)
    usual = np.maximum(usual, quantiles(sensors, steps, sensor_count, 0.85) / 2)  # ranges come rounded
    usual = np.maximum(usual, (_LEAST_NOISE * cell) ** 2)
    noises = usual[walk.sensors[first_values]]
    scatters = means(own[middles], np.minimum(steps, _CLIP**2 * usual[sensors]), size)
    scatters = np.where(np.bincount(own[middles], minlength=size), scatters, noises)
    floats = np.bincount(of_rounds, walk.floats) > 0
    medians = _without_spikes(quantiles(own, errors, size), walk.sensors[first_values])
    medians -= _clear_levels(medians, visits[first_values], walk.sensors[first_values], floats)
    return Samples(
        cell,
        walk.targets[firsts],
        walk.floors[firsts],
        places,
        floats,
        _other_passes(places, cell),
        visits[first_values],
        walk.sensors[first_values],
        means(own, walk.distances, size),
        medians,
        np.bincount(own),
        scatters,
        noises,
    )


def _visits(walk: Walk, cell: float) -> Numbers:
    visits = []
    count = -1
    start = None
    began_at = (0.0, 0.0, 0.0)
    for *key, place in zip(walk.targets.tolist(), walk.floors.tolist(), walk.places.tolist(), strict=True):
        if key != start or math.dist(place, began_at) > cell:
            count += 1
            start = key
            began_at = place
        visits.append(count)
    return np.array(visits)


def _other_passes(places: Floats, cell: float) -> Numbers:
    _, near = KDTree(places).query(places, 2 * OTHER_PASS + 2, distance_upper_bound=_SAME_PLACE * cell)
    every = np.arange(len(places))
    is_other = (near < len(places)) & (np.abs(near - every[:, None]) > OTHER_PASS)
    return np.where(is_other.any(axis=1), near[every, is_other.argmax(axis=1)], -1)


def _clear_levels(errors: Floats, visits: Numbers, sensors: Numbers, floats: NDArray[np.bool_]) -> Floats:
    """Arrivals do not show what all sensors share. So a visit's clearest paths are given no error."""
    levels = np.zeros(len(floats))
    for _ in range(_POLISHES if floats.any() else 0):
        own = quantiles(sensors, errors - levels[visits], sensors.max() + 1, _CLEAR)
        levels = (
            quantiles(visits, errors - own[sensors] + np.median(own[sensors]), len(floats), _CLEAR) * floats
        )
    return levels[visits]


def _without_spikes(errors: Floats, sensors: Numbers) -> Floats:
    """A Hampel filter along each sensor's samples, so wide that the edge of an obstacle passes it."""
    for own in members(sensors):
        usual = median_filter(errors[own], _SPIKE_WINDOW, mode="mirror")
        jumps = np.abs(errors[own] - usual)
        is_spike = jumps > _SPIKE * np.quantile(np.abs(np.diff(errors[own], prepend=usual[0])), 0.9)
        errors[own[is_spike]] = usual[is_spike]
    return errors


def _without_emissions(walk: Walk, samples: Numbers, size: int) -> Floats:
    """By a median polish. Each visit's arrivals then share one offset, whichever sensors heard each round."""
    count = len(walk.targets)
    errors = walk.errors.copy()
    for groups, group_count in ((walk.sensors, walk.sensors.max() + 1), (samples, size)):
        usual = np.zeros(len(errors))
        if groups is samples:
            usual = quantiles(groups, errors, group_count)[groups]
        for _ in range(_POLISHES):
            errors -= (quantiles(walk.rounds, errors - usual, count) * walk.floats)[walk.rounds]
            usual = quantiles(groups, errors, group_count)[groups]
    return errors
