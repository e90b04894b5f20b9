"""What the track tells the fixes: how large a range's error is, and which fix cannot be right.

It never moves a fix's position.
"""

import math

from tracker.compiled import Record, Records, kernel, part, variable
from tracker.engine.records import FIX
from tracker.engine.state import FRAME, TARGET
from tracker.engine.step.twins import cover_twins, note_place
from tracker.engine.step.workspace import WORKSPACE
from tracker.flags import HEIGHT_ALONE, OFF_TRACK, OUTLIER_EXCLUDED
from tracker.motion import tuning
from tracker.motion.dynamics.driven import lever_of
from tracker.motion.models.kinds import IS_PATH, SHARES_OFFSET, angles_among
from tracker.motion.state import EMISSION, HEADING, mean_of, place_of
from tracker.quality.assessment import COVARIANCE, FLAG_CODE, HORIZONTAL_RADIUS, POSITION, RADIUS
from tracker.solvers.algebra import ORIGIN, Vector, minus, moved, separation, vector_of


@part(WORKSPACE, FRAME, TARGET, FIX)
def cross_check(work: Record, frame: Record, target: Record, fix: Record) -> None:
    track = target.track
    x = moved(vector_of(work.track_position), fix.time - track.time, vector_of(fix.track_velocity))
    if track.is_body:
        along, across, _ = mean_of(track, variable(HEADING))
        back = lever_of(track, 0j, fix.time) * complex(along, across)
        x = x[0] + back.real, x[1] + back.imag, x[2]
    own = minus(vector_of(fix.verdict[POSITION:]), vector_of(frame.origin))
    if work.variance > 0.0 or not angles_among(work.observations[: work.heard]):  # reflections jump too
        note_place(target.twins, fix, work.variance, target.fix_variance or 1.0)
    if target.twins.are_seen:
        cover_twins(target.twins, fix)
    _check_fix(fix, minus(own, x), work.own_radius, track.reach)
    _learn_sigma(frame, target, work.observations[: work.heard], x)


@kernel
def _check_fix(fix: Record, error: Vector, own_radius: float, reach: float) -> None:
    """One epoch cannot see faults that happen to fit. A fix that is far from a good track has met some.

    So may one that left a range out, even if it has put the track in doubt. And a sigma that has grown to
    cover a large bias does not excuse a fix that is off by a good part of the site.
    """
    verdict = fix.verdict[:]
    distance = separation(error, ORIGIN)
    flat_distance = math.hypot(error[0], error[1])
    radii = distance / math.hypot(verdict[RADIUS], fix.track_radius)
    flat_radii = flat_distance / math.hypot(verdict[HORIZONTAL_RADIUS], own_radius)
    if fix.track_good > 0.0 and flat_distance > max(
        tuning.OFF_TRACK_REACH * reach, tuning.OFF_TRACK_RADII * own_radius
    ):
        verdict[FLAG_CODE] = int(verdict[FLAG_CODE]) & ~HEIGHT_ALONE | OFF_TRACK
    is_judged = fix.track_good > 0.0 or int(verdict[FLAG_CODE]) & OUTLIER_EXCLUDED != 0
    if is_judged and max(radii, flat_radii) > tuning.WIDENED_RADII:
        if flat_radii > tuning.OFF_TRACK_RADII:
            verdict[FLAG_CODE] = int(verdict[FLAG_CODE]) & ~HEIGHT_ALONE | OFF_TRACK
        margin = own_radius / 2.0
        verdict[HORIZONTAL_RADIUS] = max(verdict[HORIZONTAL_RADIUS], flat_distance + margin)
        verdict[RADIUS] = max(verdict[RADIUS], distance + margin, verdict[HORIZONTAL_RADIUS])
        for cell in range(9):
            verdict[COVARIANCE + cell] += 0.25 * error[cell // 3] * error[cell % 3]


@kernel
def _learn_sigma(frame: Record, target: Record, heard: Records, x: Vector) -> None:
    """A fix knows nothing of bias or motion, so its sigma is how far the clear ranges are from fitting x."""
    noise = target.track.total.value
    emission = 0.0
    for belief in target.track.beliefs:
        emission += belief.chance * belief.mean[EMISSION]
    for observation in heard:
        if IS_PATH[observation.kind] and not observation.is_void:  # an echo's sigma is widened on purpose
            length = observation.value - observation.expected - emission * SHARES_OFFSET[observation.kind]
            error = (length - separation(x, place_of(observation))) / observation.sigma
            squared = min(error * error, tuning.EXCUSED_LEVELS**2 * noise)
            target.misfit_evidence = min(target.misfit_evidence + observation.clear, tuning.MEMORY)
            target.misfit += observation.clear * (squared - target.misfit) / max(target.misfit_evidence, 1.0)
    variance = min(max(target.misfit, noise), frame.loosest)
    target.fix_variance = variance ** min(target.misfit_evidence / tuning.NOMINAL_RANGES, 1.0)
