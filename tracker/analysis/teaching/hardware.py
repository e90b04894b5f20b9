"""The errors that belong to no place: each tag's delay, each sensor's offset, and a scale for all."""

import numpy as np

from tracker.analysis.teaching.groups import Numbers, means, members, numbered, quantiles
from tracker.analysis.teaching.samples import Samples
from tracker.arrays import Floats

_SHARED_CELLS = 2  # along the side of a square in which two tags' errors are compared
_POLISHES = 20
_DENSEST = 1 / 3  # of a sensor's samples, which are taken to be those of clear paths
_FEWEST = 8  # samples that can show a sensor's offset
_STANDS_OUT = 3.0  # deviations of its errors by place, beyond which a sensor has an offset of its own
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


def offsets_and_scale(samples: Samples, sensors: int) -> tuple[Floats, float]:
    """These also apply beyond the walk, so they take only what no obstacle on it could explain.

    Obstacles add to some paths only, so a sensor's offset is its most usual error, and not its mean one. The
    scale is counted from zero.
    """
    groups = [each for each in members(samples.sensors) if len(each) >= _FEWEST]
    if not groups:
        return np.zeros(sensors), 0.0
    lengths = samples.distances - means(samples.sensors, samples.distances, sensors)[samples.sensors]
    is_long = lengths > 0
    far, near = (
        quantiles(samples.sensors[each], samples.errors[each], sensors) for each in (is_long, ~is_long)
    )
    ends = [quantiles(samples.sensors[each], lengths[each], sensors) for each in (is_long, ~is_long)]
    is_told = (ends[0] - ends[1] > samples.cell) & (
        np.bincount(samples.sensors, minlength=sensors) >= _FEWEST
    )
    scale = float(np.median((far - near)[is_told] / (ends[0] - ends[1])[is_told])) if is_told.any() else 0.0
    centres, width = _densest(groups, samples.errors)
    scaled_centres, scaled_width = _densest(groups, samples.errors - scale * samples.distances)
    if _SCALE_GAIN * scaled_width < width:
        centres = scaled_centres
    else:
        scale = 0.0
    errors = samples.errors - scale * samples.distances
    noises = samples.noises / samples.counts
    shared = shared_by_all(errors)
    offsets = np.full(sensors, shared)
    for group, centre in zip(groups, centres - shared, strict=True):
        by_place = max(float(np.var(errors[group]) - np.mean(noises[group])), 0.0)
        if centre**2 > _STANDS_OUT**2 * by_place:
            offsets[samples.sensors[group[0]]] += centre - _STANDS_OUT**2 * by_place / centre
    return offsets, scale


def shared_by_all(errors: Floats) -> float:
    """The largest error that nearly all of them have, in either direction."""
    return float(np.clip(0.0, *np.quantile(errors, [_EXCEPTIONS, 1.0 - _EXCEPTIONS])))


def _densest(groups: list[Numbers], errors: Floats) -> tuple[Floats, float]:
    """The middle of each group's shortest span that holds a share of it, and their usual width."""
    centres = []
    widths = []
    for group in groups:
        ranked = np.sort(errors[group])
        count = round(_DENSEST * len(ranked))
        first = int(np.argmin(ranked[count:] - ranked[:-count]))
        centres.append(np.median(ranked[first : first + count + 1]))
        widths.append(ranked[first + count] - ranked[first])
    return np.array(centres), float(np.median(widths))
