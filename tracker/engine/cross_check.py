"""What the track tells the fixes: how large a range's error is, and which fix cannot be right.

It never moves a fix's position.
"""

import math

from tracker.compiled import Floats, Record, Records, kernel
from tracker.flags import HEIGHT_ALONE, OFF_TRACK, OUTLIER_EXCLUDED
from tracker.motion.estimate import Estimate
from tracker.motion.state import ARRIVAL, EMISSION, place_of
from tracker.quality.assessment import COVARIANCE, FLAG_CODE, HORIZONTAL_RADIUS, RADIUS
from tracker.solvers.algebra import ORIGIN, Vector, separation

_WIDENED, _FLAGGED = 1.3, 2.0  # distances from the track, in joint radii; chance gives 1.3 once in 150 fixes
_MEMORY = 300.0  # ranges
_NOMINAL_RANGES = 20.0  # what the nominal sigma is worth at first
_EXCUSED = 5.0  # levels: a learnt sigma covers bias and motion up to this, and anything larger is a fault


@kernel
def check_fix(out: Floats, error: Vector, track: Estimate) -> None:
    """One epoch cannot see faults that happen to fit. A fix that is far from a good track has met some.

    So may one that left a range out, even if it has put the track in doubt.
    """
    distance, flat_distance, own = separation(error, ORIGIN), math.hypot(error[0], error[1]), track.own_doubt
    flat_radii = flat_distance / math.hypot(out[HORIZONTAL_RADIUS], own.horizontal_radius)
    is_judged = track.good or int(out[FLAG_CODE]) & OUTLIER_EXCLUDED != 0
    if is_judged and max(distance / math.hypot(out[RADIUS], track.doubt.radius), flat_radii) > _WIDENED:
        if flat_radii > _FLAGGED:
            out[FLAG_CODE] = int(out[FLAG_CODE]) & ~HEIGHT_ALONE | OFF_TRACK
        margin = own.horizontal_radius / 2.0
        out[HORIZONTAL_RADIUS] = max(out[HORIZONTAL_RADIUS], flat_distance + margin)
        out[RADIUS] = max(out[RADIUS], distance + margin, out[HORIZONTAL_RADIUS])
        for cell in range(9):
            out[COVARIANCE + cell] += 0.25 * error[cell // 3] * error[cell % 3]


@kernel
def learn_sigma(target: Record, observations: Records, x: Vector) -> None:
    """A fix knows nothing of bias or motion, so its sigma is how far the clear ranges are from fitting x."""
    noise, emission = target.track.total.value, 0.0
    for belief in target.track.beliefs:
        emission += belief.chance * belief.mean[EMISSION] * (observations[0].kind == ARRIVAL)
    for observation in observations:
        error = (observation.value - emission - separation(x, place_of(observation))) / observation.sigma
        squared = min(error * error, _EXCUSED**2 * noise)
        target.misfit_evidence = min(target.misfit_evidence + observation.clear, _MEMORY)
        target.misfit += observation.clear * (squared - target.misfit) / max(target.misfit_evidence, 1.0)
    variance = min(max(target.misfit, noise), target.frame.loosest)
    target.fix_variance = variance ** min(target.misfit_evidence / _NOMINAL_RANGES, 1.0)
