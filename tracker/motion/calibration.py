"""A large offset or scale, believed only on evidence that owes nothing to the motion prior.

A filter that is free to rescale shrinks the path, since its prior rewards the smaller accelerations. So the
filter's own priors are tight, and here each epoch's position is left free. The result is used once it halves
the residual, on more independent looks than chance could explain.
"""

import math

from tracker.compiled import Floats, Record, Records, kernel, variable
from tracker.motion import tuning
from tracker.motion.hypotheses.fitting import refine, regress
from tracker.motion.hypotheses.looks import shared_errors
from tracker.motion.levels import level_of, look_variance, start_levels, white_variance
from tracker.motion.state import unknowns
from tracker.solvers.algebra import NOWHERE, TINY, Vector, separation, vector_of


@kernel
def recalibrate(track: Record, setting: Record, looks: Records, x: Vector, middle: Vector) -> Vector:
    """Weigh these ranges. Returns where they put the target if the calibration has changed much, or NaN."""
    kept, spare = track.calibration, len(looks) - unknowns(track, setting, bool(variable(0)))
    if spare < 1:
        return NOWHERE
    x = _add_evidence(track, setting, looks, x, middle, spare)
    (offset, factor), (best, lowest) = shared_errors(track), _believed(track, setting, len(looks) / spare)
    is_found, was_found = lowest < kept.products[5], kept.offset != 0.0 or kept.scale != 0.0
    present = _cost(kept.products[:], offset, factor - 1.0)
    if (is_found or was_found) and lowest < present / 2.0:
        kept.offset, kept.scale = best
        start_levels(track, max(2.0 * lowest / kept.weight, track.total.value / tuning.WIDE**2))
        return x
    if was_found and (is_found or present > lowest / 2.0):  # it is refined, or has ceased to earn its place
        kept.offset, kept.scale = best
    return NOWHERE


@kernel
def _add_evidence(
    track: Record, setting: Record, looks: Records, x: Vector, middle: Vector, spare: int
) -> Vector:
    """Returns the place about which the ranges were linearised.

    An offset as large as the site puts the track far out, so it is also fitted from the sensors' middle.
    """
    kept, wide, shift, unit = track.calibration, track.reach**2, 0.0, look_variance(track)
    there, apart, _ = refine(track, setting, looks, middle, tuning.WIDE * wide, bool(variable(1)))
    here, elsewhere = (
        regress(track, setting, looks, x, 0.0, wide),
        regress(track, setting, looks, there, apart, wide),
    )
    if apart > 0.0 and elsewhere.left[5] * spare < here.left[5] * (spare - 1) / 2.0:
        x, shift = there, apart
    ones, lengths, errors, squares, cross, cost = regress(track, setting, looks, x, shift, 0.0).left

    # The errors are put back as they would be with no offset and no scale. An epoch that misfits counts less.
    offset, factor = shared_errors(track)
    o, s, weight = (
        offset + shift,
        factor - 1.0,
        1.0 / (tuning.MARGIN * white_variance(track) + cost * unit / spare),
    )
    raw_errors, raw_cross = errors + o * ones + s * lengths, cross + o * lengths + s * squares
    raw_cost = cost + o * (errors + raw_errors) + s * (cross + raw_cross)
    fresh = min(separation(x, vector_of(kept.place)) / (tuning.TRAVEL * level_of(track)), 1.0)
    fresh = max(fresh, 1.0 / track.epochs)
    remains = 1.0 - fresh / tuning.MEMORY
    for index, product in enumerate((ones, lengths, raw_errors, squares, raw_cross, raw_cost)):
        kept.products[index] = remains * kept.products[index] + weight * unit * product
    kept.weight, kept.looks = remains * kept.weight + weight * spare, remains * kept.looks + fresh * spare
    kept.place[0], kept.place[1], kept.place[2] = x
    return x


@kernel
def _believed(track: Record, setting: Record, per_spare: float) -> tuple[tuple[float, float], float]:
    """The simplest of none, an offset, a scale and both that no other halves; and the cost that it leaves."""
    kept = track.calibration
    m = kept.products[:]
    ones, lengths, errors, squares, cross, raw = m[0] + TINY, m[1], m[2], m[3] + TINY, m[4], m[5]
    determinant = max(ones * squares - lengths**2, TINY)
    both = (squares * errors - lengths * cross) / determinant, (ones * cross - lengths * errors) / determinant
    best, lowest = (0.0, 0.0), raw
    if raw < 2.0 * white_variance(track) * kept.weight:  # the ranges fit as they are
        return best, lowest
    for o, s in ((errors / ones, 0.0), (0.0, cross / squares), both):
        left, shift, is_both = max(_cost(m, o, s), TINY), abs(o) + abs(s) * track.reach, o * s != 0.0
        is_better = left < (tuning.LEFT_OVER * lowest if is_both else min(tuning.LEFT_OVER * raw, lowest))
        is_sure = (kept.looks - 2.0 - is_both) * math.log(raw / left) > tuning.LONG_COST
        is_visible = (raw - left) * track.sigma**2 > tuning.VISIBLE * kept.weight * per_spare * shift**2
        # The filter learns an offset that a stated sigma allows for, but hardly any scale.
        stated, is_far = 1.0 * setting.sigma_stated, o == 0.0 and shift > tuning.MARGIN * track.sigma
        is_large = is_far or raw > tuning.WIDE * kept.weight * stated
        is_possible = -tuning.MOST_SCALE / 3.0 < s < tuning.MOST_SCALE
        if is_better and is_sure and is_visible and is_large and is_possible:
            best, lowest = (o, s), left
    return best, lowest


@kernel
def _cost(products: Floats, o: float, s: float) -> float:
    ones, lengths, errors, squares, cross, raw = products
    return float(
        raw - 2.0 * (o * errors + s * cross) + o * o * ones + 2.0 * o * s * lengths + s * s * squares
    )
