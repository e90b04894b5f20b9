"""What a map can be expected to gain, by the samples that were left out, and where it knows nothing."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tracker.analysis.mapped_accuracy import Grid, floor_grid
from tracker.analysis.teaching.fitting import Fitted
from tracker.analysis.teaching.samples import Samples
from tracker.analysis.teaching.shifts import solve_visits, visit_slopes
from tracker.arrays import Floats
from tracker.site.error_map import ErrorMap, Shifts
from tracker.site.model import Site

_LISTED = 3  # gaps on a floor
_LEAST_GAP = 0.01  # of the floor


class Gain(NamedTuple):
    """Root mean squares in metres: without the map, and with one that had not seen the tested stretch."""

    range_errors: tuple[float, float]
    position_errors: tuple[float, float] | None  # of least squares on each visit, if any has enough sensors


class Gap(NamedTuple):
    share: float  # of its floor
    middle: tuple[float, float]  # its place that is furthest from any that is covered


class Cover(NamedTuple):
    floor: str | None
    share: float
    gaps: list[Gap]


def expected_gain(
    samples: Samples, fitted: list[Fitted], untaught: Floats, sensors: Floats, shifts: Shifts
) -> Gain:
    misses = samples.errors.copy()
    for each in fitted:
        misses[each.indices] -= each.predicted
    ranges = float(np.sqrt(np.mean(untaught**2))), float(np.sqrt(np.mean(misses**2)))
    slopes = visit_slopes(samples, sensors)
    priors = np.array([np.median(samples.distances) ** 2] * 2 + [1e-9])
    priors[2] = priors[0] if samples.floats.any() else priors[2]
    weights = np.full(len(misses), 1.0 / samples.quiet)
    before, doubts = solve_visits(samples, slopes, weights, untaught, priors)
    after, _ = solve_visits(samples, slopes, weights, misses, priors)
    dilutions = (doubts[:, 0, 0] + doubts[:, 1, 1]) / samples.quiet
    is_placed = (np.bincount(samples.visits) > 2) & (dilutions < 4.0 * np.median(dilutions))
    if not is_placed.any():
        return Gain(ranges, None)
    squares = (2.0 * np.mean(each[is_placed, :2] ** 2) for each in (before, after))
    return Gain(
        ranges, (float(np.sqrt(next(squares))), float(np.sqrt(next(squares) + 2.0 * shifts.on_walk**2)))
    )


def covers(site: Site, errors: ErrorMap) -> list[Cover]:
    floors: list[str | None] = [*site.floors] or [None]
    return [_cover(floor, floor_grid(site, errors, floor)) for floor in floors]


def _cover(floor: str | None, grid: Grid) -> Cover:
    labels, count = ndimage.label(~grid.is_covered)
    shares = np.bincount(labels.ravel(), minlength=count + 1)[1:] / labels.size
    depths = ndimage.distance_transform_edt(np.pad(~grid.is_covered, 1))[1:-1, 1:-1]
    gaps = []
    for number in np.argsort(-shares)[:_LISTED]:
        if shares[number] > _LEAST_GAP:
            x, y = grid.places[ndimage.maximum_position(depths, labels, number + 1)].tolist()
            gaps.append(Gap(float(shares[number]), (x, y)))
    return Cover(floor, float(grid.is_covered.mean()), gaps)
