"""The part of a walk's errors that looks like a shift of its target. No later range can check that part.

It may be the path's own error: a rough tap, a late clock, or a tag that is not where the path's point is. The
shifts and the sensors' own errors are taken to be Gaussian, with variances found by expectation maximisation.
So where the ranges are good they correct a route, and among racks the route is believed.
"""

import math
from typing import NamedTuple

import numpy as np

from tracker.analysis.groups import means
from tracker.analysis.teaching.samples import Samples
from tracker.arrays import Floats
from tracker.site.error_map import Shifts

_ROUTE_SHIFT = (
    0.25,
    0.5,
)  # metres in each of x and y, at least and at first: taps, their lateness, cut corners
_MOST_BEND = 0.25  # cells by which the ranges may bend over a shift. More would let it run away
_ROUNDS = 30
_UNDERSTATED = 1.5  # the factor by which such a variance comes out too small, as the errors are not Gaussian
_OUTLIER = 9.0  # squared deviations at which an error counts half
_REPEATING = 0.4  # the share of a shift that repeats, until passes of one place show otherwise,
_REPEATING_PAIRS = 20.0  # and how many pairs of visits that guess is worth


class _Estimate(NamedTuple):
    found: Floats  # x and y for each visit
    variance: float  # of all, in each of x and y,
    doubt: float  # and of what is left when those that were found are taken off


def correct_route(samples: Samples, sensors: Floats) -> Shifts:
    """Move the visits, and mend their errors. The map learns the shift that is left."""
    shifts = _estimate(samples, sensors, *_ROUTE_SHIFT)
    further = _further(samples, sensors, shifts.found)
    samples.places[:, :2] += shifts.found
    samples.distances += further
    samples.errors -= further
    return Shifts(math.sqrt(shifts.doubt), 0.0)


def drop_passing_shifts(samples: Samples, sensors: Floats) -> Shifts:
    """Of a true path's shifts, only the share that repeats is taught. Beyond the walk none of it is."""
    shifts = _estimate(samples, sensors, 0.0, float(np.std(samples.errors)) + 1e-9)
    passing = 1.0 - _repeating_share(samples, shifts.found)
    samples.errors -= _further(samples, sensors, passing * shifts.found)
    return Shifts(math.sqrt(passing * shifts.variance), math.sqrt(shifts.variance))


def _further(samples: Samples, sensors: Floats, shifts: Floats) -> Floats:
    lines = samples.places[samples.visits] - sensors[samples.sensors]
    before = np.linalg.norm(lines, axis=1)
    lines[:, :2] += shifts[samples.visits]
    return np.asarray(np.linalg.norm(lines, axis=1) - before)


def visit_slopes(samples: Samples, sensors: Floats) -> Floats:
    """Of each sample's error, in its visit's x, y and common offset."""
    lines = samples.places[samples.visits] - sensors[samples.sensors]
    lengths = np.maximum(np.linalg.norm(lines, axis=1), samples.cell)
    return np.column_stack([lines[:, :2] / lengths[:, None], np.ones(len(lines))])


def solve_visits(
    samples: Samples, slopes: Floats, weights: Floats, errors: Floats, priors: Floats
) -> tuple[Floats, Floats]:
    """Each visit's shift and offset by least squares with these prior variances, and their covariance."""
    count = len(samples.places)
    pulls = slopes.T * weights
    sums = [np.bincount(samples.visits, one * other, count) for one in pulls for other in (*slopes.T, errors)]
    equations = np.transpose(sums).reshape(count, 3, 4)
    doubts = np.linalg.inv(equations[..., :3] + np.diag(1.0 / priors))
    return np.einsum("nij,nj->ni", doubts, equations[..., 3]), doubts


def _estimate(samples: Samples, sensors: Floats, least: float, first: float) -> _Estimate:
    visits = samples.visits
    slopes = visit_slopes(samples, sensors)
    given = errors = samples.errors - np.median(samples.errors)
    noises = samples.noises / samples.counts
    variances = np.maximum(means(samples.sensors, errors**2, len(sensors))[samples.sensors], noises)
    priors = np.array([first**2, first**2, np.mean(variances)])
    left = np.zeros(len(errors))
    for _ in range(_ROUNDS):
        found, doubts = solve_visits(samples, slopes, 1.0 / (variances + left**2 / _OUTLIER), errors, priors)
        left = errors - np.einsum("ni,ni->n", slopes, found[visits])
        squares = np.minimum(left**2, _OUTLIER * variances)
        squares += np.einsum("ni,nij,nj->n", slopes, doubts[visits], slopes)
        variances = np.maximum(means(samples.sensors, squares, len(sensors))[samples.sensors], noises)
        straight = np.einsum("ni,ni->n", slopes[:, :2], found[visits, :2])
        bends = _further(samples, sensors, found[:, :2]) - straight
        errors = given - bends.clip(max=_MOST_BEND * samples.cell)
        priors = np.mean(found**2 + np.einsum("nii->ni", doubts), axis=0)
        priors[:2] = max(priors[:2].mean(), least**2)
    return _Estimate(
        found[:, :2],
        _UNDERSTATED * float(priors[0]),
        _UNDERSTATED * float(np.mean(doubts[:, 0, 0] + doubts[:, 1, 1]) / 2),
    )


def _repeating_share(samples: Samples, shifts: Floats) -> float:
    """The correlation between the shifts of a visit and of the nearest one on another pass."""
    is_paired = samples.other_passes >= 0
    one = shifts[is_paired]
    other = shifts[samples.other_passes[is_paired]]
    guess = _REPEATING_PAIRS * np.mean(np.sum(shifts**2, axis=1)) + 1e-300
    share = (np.sum(one * other) + _REPEATING * guess) / (np.sum(one**2 + other**2) / 2 + guess)
    return float(np.clip(share, 0.0, 1.0))
