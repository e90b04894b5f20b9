"""A large offset or scale of a target's ranges, by least squares with each epoch's position projected out.

A filter that is free to rescale shrinks the path, since its prior rewards the smaller accelerations. So the
filter's own priors are tight, and this fit owes nothing to the motion. Its result is used once it removes 85%
of the squared residual, on more independent looks than chance could explain (a likelihood-ratio test).
"""

import math

from tracker.compiled import Floats, Record, Records, array_of, kernel, like, part, variable
from tracker.motion import tuning
from tracker.motion.hypotheses.fitting import left_over, refine, regress
from tracker.motion.hypotheses.looks import shared_errors
from tracker.motion.levels import level_of, look_variance, start_levels, white_variance
from tracker.motion.state import LOOK, SETTING, TRACK, free_axes
from tracker.solvers.algebra import NOWHERE, TINY, Vector, separation, vector_of

_SQUARED_ERRORS = 5  # among the products of (1, distance, error)


@part(TRACK, SETTING, array_of(LOOK), like(NOWHERE), like(NOWHERE), returns=like(NOWHERE))
def recalibrate(track: Record, setting: Record, looks: Records, x: Vector, middle: Vector) -> Vector:
    """Weigh these ranges. Returns where they put the target if the calibration has changed much, or NaN."""
    kept = track.calibration
    spare = len(looks) - free_axes(track, setting)
    if spare < 1:
        return NOWHERE
    x = _add_evidence(track, setting, looks, x, middle, spare)
    offset, factor = shared_errors(track)
    best, lowest = _believed(track, setting, len(looks) / spare)
    is_found = lowest < kept.products[_SQUARED_ERRORS]
    was_found = kept.offset != 0.0 or kept.scale != 0.0
    present = _cost(kept.products[:], offset, factor - 1.0)
    if (is_found or was_found) and lowest < present / tuning.CALIBRATION_GAIN:
        kept.offset, kept.scale = best
        start_levels(track, max(2.0 * lowest / kept.weight, track.total.value / tuning.LEVEL_LEAP))
        return x
    if was_found and (is_found or present > lowest / tuning.CALIBRATION_GAIN):
        kept.offset, kept.scale = best  # it is refined, or has ceased to earn its place
    return NOWHERE


@kernel
def _add_evidence(
    track: Record, setting: Record, looks: Records, x: Vector, middle: Vector, spare: int
) -> Vector:
    """Returns the place about which the ranges were linearised.

    An offset as large as the site puts the track far out, so it is also fitted from the sensors' middle.
    """
    kept = track.calibration
    doubt = track.reach**2
    there, apart, _ = refine(track, setting, looks, middle, tuning.OFFSET_DOUBT * doubt, variable(1))
    shift = 0.0
    if apart > 0.0:
        cost_here = left_over(track, regress(track, setting, looks, x, 0.0, doubt))[_SQUARED_ERRORS]
        cost_there = left_over(track, regress(track, setting, looks, there, apart, doubt))[_SQUARED_ERRORS]
        if cost_there * spare < cost_here * (spare - 1) / tuning.CALIBRATION_GAIN:
            x = there
            shift = apart
    fit = regress(track, setting, looks, x, shift, 0.0)
    ones, lengths, errors, squares, cross, cost = left_over(track, fit)

    # The errors are put back as they would be with no offset and no scale.
    offset, factor = shared_errors(track)
    offset += shift
    scale = factor - 1.0
    raw_errors = errors + offset * ones + scale * lengths
    raw_cross = cross + offset * lengths + scale * squares
    raw_cost = cost + offset * (errors + raw_errors) + scale * (cross + raw_cross)

    # An epoch that misfits counts less, and so does one from the same spot as the last.
    unit = look_variance(track)
    weight = 1.0 / (tuning.CALIBRATION_FLOOR * white_variance(track) + cost * unit / spare)
    fresh = min(separation(x, vector_of(kept.place)) / (tuning.TRAVEL * level_of(track)), 1.0)
    fresh = max(fresh, 1.0 / track.epochs)
    remains = 1.0 - fresh / tuning.MEMORY
    for index, product in enumerate((ones, lengths, raw_errors, squares, raw_cross, raw_cost)):
        kept.products[index] = remains * kept.products[index] + weight * unit * product
    kept.weight = remains * kept.weight + weight * spare
    kept.looks = remains * kept.looks + fresh * spare
    kept.place[0], kept.place[1], kept.place[2] = x
    return x


@kernel
def _believed(track: Record, setting: Record, per_spare: float) -> tuple[tuple[float, float], float]:
    """The simplest of none, an offset, a scale and both that no other clearly beats, and its cost."""
    kept = track.calibration
    products = kept.products[:]
    ones, lengths, errors, squares, cross, raw = products
    ones += TINY
    squares += TINY
    determinant = max(ones * squares - lengths**2, TINY)
    both = (squares * errors - lengths * cross) / determinant, (ones * cross - lengths * errors) / determinant
    best = 0.0, 0.0
    lowest = raw
    if raw < 2.0 * white_variance(track) * kept.weight:  # the ranges fit as they are
        return best, lowest
    for offset, scale in ((errors / ones, 0.0), (0.0, cross / squares), both):
        left = max(_cost(products, offset, scale), TINY)
        shift = abs(offset) + abs(scale) * track.reach
        is_both = offset * scale != 0.0
        is_better = left < (tuning.LEFT_OVER * lowest if is_both else min(tuning.LEFT_OVER * raw, lowest))
        # From one spot an offset can pass for a large scale, which is rarer, so that must clearly beat it.
        rival = lowest if scale > tuning.USUAL_SCALE else raw
        is_sure = (kept.looks - 2.0 - is_both) * math.log(rival / left) > tuning.CALIBRATION_COST
        is_visible = (raw - left) * track.sigma**2 > tuning.VISIBLE * kept.weight * per_spare * shift**2
        # The filter learns an offset that a stated sigma allows for, but hardly any scale.
        is_far = offset == 0.0 and shift > tuning.LARGE_SCALE * track.sigma
        is_large = is_far or raw > tuning.LARGE_MISFIT * kept.weight * setting.sigma_stated
        is_possible = tuning.SCALES[0] < scale < tuning.SCALES[1]
        if is_better and is_sure and is_visible and is_large and is_possible:
            best = offset, scale
            lowest = left
    return best, lowest


@kernel
def _cost(products: Floats, offset: float, scale: float) -> float:
    """The sum of (error − offset − scale × distance)²."""
    ones, lengths, errors, squares, cross, raw = products
    explained = 2.0 * (offset * errors + scale * cross)
    return float(
        raw - explained + offset * offset * ones + 2.0 * offset * scale * lengths + scale * scale * squares
    )
