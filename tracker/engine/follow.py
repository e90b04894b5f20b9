"""The second part of the step: the track, and what it tells of the fix and the sensors."""

import math

from tracker.compiled import Record, Records, array_of, kernel, part, variable
from tracker.engine.cross_check import check_fix, learn_sigma
from tracker.engine.records import CARRIED, EPOCH, FIX, SENSOR, TARGET, WORKSPACE
from tracker.engine.sensors.frozen import without_repeats
from tracker.motion.dynamics.driven import lever_of
from tracker.motion.estimate import Estimate
from tracker.motion.state import HEADING, HEIGHT, moments
from tracker.motion.tracking import Hint, follow
from tracker.quality.assessment import (
    ALTERNATIVE,
    COST,
    HORIZONTAL_RADIUS,
    POSITION,
    write_matrix,
    write_vector,
)
from tracker.solvers.algebra import minus, moved, vector_of
from tracker.solvers.problem import Space, clamped

_EXACT = 0.01  # a measured height's sigma, in those of a range


@part(WORKSPACE, array_of(SENSOR), TARGET, EPOCH, int, int, FIX)
def follow_epoch(
    work: Record, sensors: Records, target: Record, epoch: Record, usable: int, spare: int, fix: Record
) -> None:
    """A body that is CARRIED takes the observations as its tag's track has left them."""
    out, origin = fix.verdict[:], vector_of(target.frame.origin)
    fixes = minus(vector_of(out[POSITION:]), origin), minus(vector_of(out[ALTERNATIVE:]), origin)
    if epoch.role != CARRIED:
        if not math.isnan(fixes[0][0]):
            target.previous[0], target.previous[1], target.previous[2] = fixes[0]
            target.has_previous = True
        work.heard = without_repeats(target, work.observations[:usable], sensors, epoch.now)
        work.variance = out[COST] / spare * (target.fix_variance or 1.0) if spare > 0 else 0.0
    heard, last, height = (
        work.observations[: work.heard],
        work.observations[work.heard],
        (epoch.height if epoch.role == CARRIED else work.height) - origin[2],
    )
    last.kind, last.value, last.time, last.sigma = HEIGHT, height, fix.time, _EXACT * heard[0].sigma
    hint = Hint(fixes, work.variance, out[HORIZONTAL_RADIUS])
    observations = work.observations[: work.heard + (not math.isnan(height))]
    track = follow(target.track, target.frame.setting, observations, hint, work.scratch)
    if not math.isnan(track.position[0]):
        write_track(fix, target.track.time + epoch.ahead, track, target.frame)
        if epoch.role != CARRIED:
            x = moved(track.position, fix.time - target.track.time, track.velocity)
            if target.track.is_body:
                along, across, _ = moments(target.track, variable(HEADING))[0]
                back = lever_of(target.track, 0j, fix.time) * complex(along, across)
                x = x[0] + back.real, x[1] + back.imag, x[2]
            check_fix(out, minus(fixes[0], x), track)
            learn_sigma(target, heard, x)


@kernel
def write_track(fix: Record, time: float, track: Estimate, frame: Record) -> None:
    fix.track_time, fix.track_good, fix.track_agility = time, track.good, track.agility
    fix.track_radius, fix.track_horizontal_radius = track.doubt.radius, track.doubt.horizontal_radius
    bounds, first = Space(frame.unknowns, vector_of(frame.least), vector_of(frame.most)), variable(0)
    write_vector(
        fix.track_position[:], first, clamped(moved(vector_of(frame.origin), 1.0, track.position), bounds)
    )
    write_vector(fix.track_velocity[:], first, track.velocity)
    write_vector(fix.track_velocity_sigma[:], first, track.velocity_sigma)
    write_matrix(fix.track_covariance[:], first, track.doubt.covariance)
