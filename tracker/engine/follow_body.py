"""The step's part for bodies: their motion, their tags' epochs, and their tracks through an outage."""

import math

from tracker.compiled import Floats, Record, array_of, kernel, part, variable
from tracker.engine.follow import write_track
from tracker.engine.records import EPOCH, FIX, MOTION, TARGET, WORKSPACE
from tracker.engine.rig import check_tag, without_position
from tracker.motion.body import bearing_of, make_body, tell_motion
from tracker.motion.dynamics.velocity import advance
from tracker.motion.estimate import Estimate
from tracker.motion.integrity import Doubt
from tracker.motion.state import HEADING, PLACE, VELOCITY, has_free_height, moments
from tracker.quality.uncertainty import horizontal, radius_95
from tracker.solvers.algebra import plus_times

_SIGMAS = 2.45  # in a 95% radius


@part(WORKSPACE, TARGET, TARGET, EPOCH, array_of(float), FIX, FIX)
def ready_body(
    work: Record, body: Record, tag: Record, epoch: Record, detail: Floats, tag_fix: Record, fix: Record
) -> tuple[bool, bool]:
    """For an epoch that is MOTION or CARRIED. Returns if it has observations, and if its rig is in doubt."""
    make_body(body.track)
    if epoch.role == MOTION:
        tell_motion(body.track, body.frame.setting, epoch.start, detail[0], detail[1], detail[2])
        return False, False
    arm, number, fix.time = complex(detail[0], detail[1]), int(detail[3]), tag_fix.time - epoch.ahead
    x, y, _ = moments(body.track, variable(HEADING))[0]
    is_in_doubt = check_tag(body.rig, number, arm, complex(x, y), tag_fix)
    if body.rig.marks[number].is_loose or not work.heard:
        without_position(fix.verdict[:])
        return False, is_in_doubt
    for at in range(len(fix.verdict)):
        fix.verdict[at] = tag_fix.verdict[at]
    body.track.span = max(body.track.span, abs(arm))
    for observation in work.observations[: work.heard]:
        observation.arm = arm
        observation.z += tag.frame.origin[2] - body.frame.origin[2] - detail[2]
    return True, is_in_doubt


@part(TARGET, EPOCH, bool, FIX)
def finish_body(body: Record, epoch: Record, is_in_doubt: bool, fix: Record) -> None:
    """Give the track its yaw and the wheels' velocity. Without ranges, it first goes on by its motion."""
    track, rig = body.track, body.rig
    if not math.isnan(fix.track_time):
        c, p = fix.track_covariance, moments(track, variable(PLACE))[1]
        for at, cell in enumerate((0, 1, 2, 4, 5, 8)):
            rig.excess[at] = c[cell] - p[at]
        rig.radius, rig.horizontal_radius = fix.track_radius, fix.track_horizontal_radius
        rig.good = fix.track_good > 0.0 and not is_in_doubt
        fix.track_good = rig.good
    elif track.age and rig.radius > 0.0:
        advance(track, body.frame.setting, fix.time)
        estimate = _coasting(body)
        if not estimate.doubt.horizontal_radius < track.reach:
            return
        write_track(fix, track.time + epoch.ahead, estimate, body.frame)
    else:
        return
    bearing = bearing_of(track, rig.horizontal_radius / _SIGMAS)
    fix.track_yaw, fix.track_yaw_sigma, fix.track_yaw_rate = bearing.yaw, bearing.yaw_sigma, bearing.yaw_rate
    fix.track_is_driven, fix.track_agility = track.odometry.has_speed, max(fix.track_agility, bearing.agility)
    fix.track_velocity[0] += bearing.driven.real
    fix.track_velocity[1] += bearing.driven.imag
    unaimed = abs(track.odometry.speed) * min(bearing.yaw_sigma, 1.0) / math.sqrt(2.0)
    for axis in range(2):
        fix.track_velocity_sigma[axis] = math.hypot(fix.track_velocity_sigma[axis], unaimed)


@kernel
def _coasting(body: Record) -> Estimate:
    track, rig, e, setting = body.track, body.rig, body.rig.excess, body.frame.setting
    (x, p), (velocity, v) = moments(track, variable(PLACE)), moments(track, variable(VELOCITY))
    covariance = plus_times(p, 1.0, (e[0], e[1], e[2], e[3], e[4], e[5]))
    covariance = covariance if has_free_height(track, setting) else horizontal(covariance)
    flat = max(radius_95(horizontal(covariance)), rig.horizontal_radius)
    doubt = Doubt(covariance, max(radius_95(covariance), rig.radius, flat), flat)
    sigmas = math.sqrt(max(v[0], 0.0)), math.sqrt(max(v[3], 0.0)), math.sqrt(max(v[5], 0.0))
    return Estimate(x, velocity, doubt, doubt, rig.good and flat < track.reach / 2.0, sigmas, track.agility)
