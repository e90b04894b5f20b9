"""The track takes the observations that the fit has left, and is written into the fix."""

import math

from tracker.compiled import Record, Records, array_of, kernel, part, variable
from tracker.engine.records import FIX
from tracker.engine.state import FRAME, SENSOR, TARGET
from tracker.engine.step.frozen import without_repeats
from tracker.engine.step.workspace import WORKSPACE
from tracker.motion import tuning
from tracker.motion.estimate import Estimate
from tracker.motion.mapped.atlas import ATLAS, Atlas
from tracker.motion.models.kinds import HEIGHT
from tracker.motion.tracking import Hint, follow
from tracker.quality.assessment import ALTERNATIVE, HORIZONTAL_RADIUS, POSITION, write_matrix, write_vector
from tracker.solvers.algebra import minus, moved, vector_of
from tracker.solvers.problem import Space, clamped


@part(WORKSPACE, array_of(SENSOR), FRAME, TARGET, float, FIX)
def screen(work: Record, sensors: Records, frame: Record, target: Record, now: float, fix: Record) -> None:
    """Keep the fix as the next one's start, and keep frozen values from the track."""
    if not math.isnan(fix.verdict[POSITION]):
        for axis in range(3):
            target.previous[axis] = fix.verdict[POSITION + axis] - frame.origin[axis]
        target.has_previous = True
    work.heard = without_repeats(target, work.observations[: work.heard], sensors, now)


@part(WORKSPACE, ATLAS, FRAME, TARGET, float, bool, FIX)
def follow_round(
    work: Record, atlas: Atlas, frame: Record, target: Record, height: float, is_news: bool, fix: Record
) -> None:
    """`height` is NaN unless it was measured. Values that no track has yet had are news."""
    verdict = fix.verdict[:]
    origin = vector_of(frame.origin)
    fixes = minus(vector_of(verdict[POSITION:]), origin), minus(vector_of(verdict[ALTERNATIVE:]), origin)
    count = work.heard
    if not math.isnan(height):
        gauged = work.observations[count]
        gauged.kind = HEIGHT
        gauged.sheet = 0
        gauged.shared = 0.0
        gauged.value = height - origin[2]
        gauged.time = fix.time
        gauged.sigma = tuning.MEASURED_HEIGHT * work.observations[0].sigma
        count += 1
    hint = Hint(fixes, work.variance, verdict[HORIZONTAL_RADIUS], is_news)
    estimate = follow(target.track, frame.setting, atlas, work.observations[:count], hint, work.scratch)
    if not math.isnan(estimate.position[0]):
        write_track(fix, target.track.time, estimate, frame)
        write_vector(work.track_position[:], variable(0), estimate.position)
        work.own_radius = estimate.own_doubt.horizontal_radius


@kernel
def write_track(fix: Record, time: float, track: Estimate, frame: Record) -> None:
    fix.track_time = time
    fix.track_good = track.good
    fix.track_agility = track.agility
    fix.track_radius = track.doubt.radius
    fix.track_horizontal_radius = track.doubt.horizontal_radius
    bounds = Space(frame.unknowns, vector_of(frame.least), vector_of(frame.most))
    position = clamped(moved(vector_of(frame.origin), 1.0, track.position), bounds)
    first = variable(0)
    write_vector(fix.track_position[:], first, position)
    write_vector(fix.track_velocity[:], first, track.velocity)
    write_vector(fix.track_velocity_sigma[:], first, track.velocity_sigma)
    write_matrix(fix.track_covariance[:], first, track.doubt.covariance)
    fix.track_height_variance = fix.track_covariance[8]
