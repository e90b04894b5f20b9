"""What the track tells the fixes: how large a range's error is, and which fix cannot be right.

It never moves a fix's position.
"""

import math

from tracker.compiled import Record, Records, kernel
from tracker.flags import HEIGHT_ALONE, OFF_TRACK
from tracker.motion.estimate import Estimate
from tracker.motion.state import level_squared, place_of
from tracker.quality.assessment import Verdict
from tracker.solvers.algebra import ORIGIN, Vector, minus, plus_outer, separation

_WIDENED, _FLAGGED = 1.3, 2.0  # distances from the track, in joint radii; chance gives 1.3 once in 150 fixes
_MEMORY = 300.0  # ranges
_NOMINAL_RANGES = 20.0  # what the nominal sigma is worth at first
_EXCUSED = 5.0  # levels: a learnt sigma covers bias and motion up to this, and anything larger is a fault


@kernel
def checked(verdict: Verdict, x: Vector, track: Estimate) -> Verdict:
    """One epoch cannot see faults that happen to fit. A fix far from a good track, at x, has met some."""
    error = minus(verdict.solution.position, x)
    distance, flat_distance = separation(error, ORIGIN), math.hypot(error[0], error[1])
    flat_radii = flat_distance / math.hypot(verdict.horizontal_radius, track.horizontal_radius)
    if not (track.good and max(distance / math.hypot(verdict.radius, track.radius), flat_radii) > _WIDENED):
        return verdict
    flags = verdict.flags & ~HEIGHT_ALONE | OFF_TRACK if flat_radii > _FLAGGED else verdict.flags
    flat_radius = max(verdict.horizontal_radius, flat_distance + track.horizontal_radius / 2.0)
    radius = max(verdict.radius, distance + track.horizontal_radius / 2.0, flat_radius)
    return Verdict(verdict.solution, flags, plus_outer(verdict.covariance, 0.25, error), radius, flat_radius)


@kernel
def learn_sigma(target: Record, leader: Record, setting: Record, observations: Records, x: Vector) -> None:
    """A fix knows nothing of bias or motion, so its sigma is how far the clear ranges are from fitting x."""
    noise = level_squared(leader)
    for observation in observations:
        error = (observation.range - separation(x, place_of(observation))) / observation.sigma
        squared = min(error * error, _EXCUSED**2 * noise)
        target.misfit_evidence = min(target.misfit_evidence + observation.clear, _MEMORY)
        target.misfit += observation.clear * (squared - target.misfit) / max(target.misfit_evidence, 1.0)
    variance = min(max(target.misfit, noise), setting.loosest)
    target.fix_variance = variance ** min(target.misfit_evidence / _NOMINAL_RANGES, 1.0)
