"""The errors that belong to no place: each tag's delay, and an offset and a scale for all sensors."""

import numpy as np

from tracker.analysis.groups import Numbers, means, members, numbered, quantiles
from tracker.analysis.teaching.samples import Samples
from tracker.arrays import Floats

_SHARED_CELLS = 2  # along the side of a square in which two tags' errors are compared
_POLISHES = 20
_DENSEST = 1 / 3  # of a sensor's samples, which are taken to be those of clear paths
_FEWEST = 8  # samples that can show a sensor's scale
_EXCEPTIONS = 0.1  # the share of the samples that may lack an error which counts as shared by all
_SCALE_GAIN = 2.0  # the factor by which a scale must narrow the densest samples


def tag_delays(samples: Samples) -> Floats:
    """For each sample, from the places that several tags have passed. They average to zero."""
    squares = (samples.places[samples.visits, :2] // (_SHARED_CELLS * samples.cell)).astype(np.int64)
    spots, _ = numbered(samples.sheets, *squares.T)
    targets = samples.targets[samples.visits]
    _, firsts = numbered(spots, targets)
    is_shared = (np.bincount(spots[firsts])[spots] > 1) & ~samples.floats[samples.visits]
    delays = np.zeros(targets.max() + 1)
    spots = spots[is_shared]
    owners = targets[is_shared]
    errors = samples.errors[is_shared]
    for _ in range(_POLISHES if len(spots) else 0):
        left = errors - delays[owners]
        delays += quantiles(owners, left - means(spots, left, spots.max() + 1)[spots], len(delays))
        delays[np.unique(owners)] -= delays[np.unique(owners)].mean()
    return np.asarray(delays[targets])


def offset_and_scale(samples: Samples) -> tuple[float, float]:
    """Those of all sensors, with the scale counted from zero.

    They also apply beyond the walk, so they take only what obstacles cannot explain. One sensor's own offset
    looks just like a wall that is always in its way, and is left to the map.
    """
    groups = [each for each in members(samples.sensors) if len(each) >= _FEWEST]
    slopes: list[float] = []
    for group in groups:
        near, far = np.array_split(group[np.argsort(samples.distances[group])], 2)
        further = np.median(samples.distances[far]) - np.median(samples.distances[near])
        if further > samples.cell:
            slopes.append((np.median(samples.errors[far]) - np.median(samples.errors[near])) / further)
    scale = float(np.median(slopes or [0.0]))
    scaled = samples.errors - scale * samples.distances
    if slopes and _SCALE_GAIN * _clear_width(groups, scaled) < _clear_width(groups, samples.errors):
        return shared_by_all(scaled), scale
    return shared_by_all(samples.errors), 0.0


def shared_by_all(errors: Floats) -> float:
    """The largest error that nearly all of them have, in either direction."""
    return float(np.clip(0.0, *np.quantile(errors, [_EXCEPTIONS, 1.0 - _EXCEPTIONS])))


def _clear_width(groups: list[Numbers], errors: Floats) -> float:
    """The usual width of the shortest span that holds a share of a group."""
    widths = []
    for group in groups:
        ranked = np.sort(errors[group])
        count = round(_DENSEST * len(ranked))
        widths.append(np.min(ranked[count:] - ranked[:-count]))
    return float(np.median(widths))
