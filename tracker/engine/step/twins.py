"""Two tags with one id: sound fixes that keep going back and forth between two places.

One filter cannot follow both, so the track is degraded and its radius reaches each of them. The evidence
fades with each fix, and is forgotten with the track.
"""

import math

from tracker.compiled import Record, kernel
from tracker.flags import GOOD, OUTLIER_EXCLUDED, statuses_of
from tracker.motion import tuning
from tracker.quality.assessment import FLAG_CODE, HORIZONTAL_RADIUS, POSITION

_statuses_of = kernel(statuses_of)


@kernel
def note_place(twins: Record, fix: Record, variance: float, assumed: float) -> None:
    """The fix's residuals have this `variance`, or zero, where its radius has `assumed` another.

    A learnt sigma soon covers the gap between two twins, but each one's residuals do not.
    """
    twins.returns *= tuning.TWIN_FADING
    twins.are_seen &= twins.returns > 1.0
    code = int(fix.verdict[FLAG_CODE])
    if _statuses_of(code)[1] != GOOD or code & OUTLIER_EXCLUDED:
        return
    twins.fixes += 1
    twins.variance += (variance - twins.variance) / min(twins.fixes, tuning.NOMINAL_RANGES)
    radius = fix.verdict[HORIZONTAL_RADIUS] * math.sqrt(twins.variance / assumed)
    place = complex(fix.verdict[POSITION], fix.verdict[POSITION + 1])
    jump = abs(place - twins.here)
    is_back = tuning.TWIN_RADII * abs(place - twins.there) < jump
    is_jump = jump > tuning.TWIN_RADII * (radius + twins.stride)
    nearest = min(jump, abs(place - twins.there), tuning.TWIN_RADII * (radius + twins.stride))
    twins.stride += (nearest - twins.stride) / tuning.NOMINAL_RANGES
    if is_jump and (is_back or not twins.is_familiar or twins.returns < 1.0):
        twins.returns = min(twins.returns + (is_back and twins.is_familiar), 2.0 * tuning.TWIN_RETURNS)
        twins.are_seen |= twins.returns > tuning.TWIN_RETURNS
        twins.is_familiar = is_back
        twins.there = twins.here
    twins.here = place


@kernel
def cover_twins(twins: Record, fix: Record) -> None:
    place = complex(fix.track_position[0], fix.track_position[1])
    further = max(abs(place - twins.here), abs(place - twins.there))
    fix.track_good = False
    fix.track_radius += further
    fix.track_horizontal_radius += further
    fix.track_covariance[0] += further**2 / 4.0
    fix.track_covariance[4] += further**2 / 4.0
