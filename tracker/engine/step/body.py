"""Bodies: their odometry, their tags' rounds, and their tracks through an outage."""

import math

from tracker.compiled import Record, Records, array_of, kernel, part, variable
from tracker.engine.records import FIX, ROUND, ROW, SPEED, YAW_RATE
from tracker.engine.state import FRAME, TARGET
from tracker.engine.step.rig import check_tag
from tracker.engine.step.track import write_track
from tracker.engine.step.workspace import WORKSPACE
from tracker.flags import TOO_FEW_RANGES
from tracker.motion import tuning
from tracker.motion.body import bearing_of, make_body, tell_motion
from tracker.motion.dynamics.velocity import advance
from tracker.motion.estimate import Estimate, deviations
from tracker.motion.integrity import Doubt
from tracker.motion.state import HEADING, PLACE, VELOCITY, has_free_height, mean_of, moments
from tracker.quality.assessment import FLAG_CODE
from tracker.quality.uncertainty import SIGMAS_IN_RADIUS, horizontal, radius_95
from tracker.solvers.algebra import plus_times


@part(FRAME, TARGET, array_of(ROW))
def take_odometry(frame: Record, body: Record, rows: Records) -> None:
    """Its rows are of one moment. One that has lapsed is NaN."""
    speed = yaw_rate = time = lasts = math.nan
    for row in rows:
        if row.kind == SPEED:
            speed = row.value
            time = row.time
            lasts = row.lasts
        elif row.kind == YAW_RATE:
            yaw_rate = row.value
    make_body(body.track)
    tell_motion(body.track, frame.setting, time, speed, yaw_rate, lasts)


@part(WORKSPACE, TARGET, ROUND, float, FIX, FIX, returns=bool)
def take_tag(work: Record, body: Record, epoch: Record, lift: float, tag_fix: Record, fix: Record) -> bool:
    """The tag's verdict and observations become the body's, unless it is loose.

    It returns whether the rig is in doubt. `lift` is the z of the tag's origin less that of the body's.
    """
    make_body(body.track)
    arm = complex(epoch.arm_x, epoch.arm_y)
    x, y, _ = mean_of(body.track, variable(HEADING))
    is_in_doubt = check_tag(body.rig, epoch.tag_number, arm, complex(x, y), tag_fix)
    if body.rig.marks[epoch.tag_number].is_loose or not work.heard:
        fix.verdict[FLAG_CODE] = TOO_FEW_RANGES
        work.heard = 0
        return is_in_doubt
    for at in range(len(fix.verdict)):
        fix.verdict[at] = tag_fix.verdict[at]
    body.track.span = max(body.track.span, abs(arm))
    for observation in work.observations[: work.heard]:
        observation.arm = arm
        observation.z += lift - epoch.arm_z
    return is_in_doubt


@part(FRAME, TARGET, bool, FIX)
def finish_body(frame: Record, body: Record, is_in_doubt: bool, fix: Record) -> None:
    """Give the track its yaw and the wheels' velocity. Without ranges, it first goes on by its motion."""
    track = body.track
    rig = body.rig
    if not math.isnan(fix.track_time):
        own = moments(track, variable(PLACE))[1]
        for at, cell in enumerate((0, 1, 2, 4, 5, 8)):  # the upper triangle
            rig.excess[at] = fix.track_covariance[cell] - own[at]
        rig.radius = fix.track_radius
        rig.horizontal_radius = fix.track_horizontal_radius
        fix.track_good = rig.good = fix.track_good > 0.0 and not is_in_doubt
    elif track.age and rig.radius > 0.0:
        advance(track, frame.setting, fix.time)
        estimate = _coasting(frame.setting, body)
        if not estimate.doubt.horizontal_radius < track.reach:
            return
        write_track(fix, track.time, estimate, frame)
    else:
        return
    bearing = bearing_of(track, rig.horizontal_radius / SIGMAS_IN_RADIUS)
    fix.track_yaw = bearing.yaw
    fix.track_yaw_sigma = bearing.yaw_sigma
    fix.track_yaw_rate = bearing.yaw_rate
    fix.track_is_driven = track.odometry.has_speed
    fix.track_agility = max(fix.track_agility, bearing.agility)
    fix.track_velocity[0] += bearing.driven.real
    fix.track_velocity[1] += bearing.driven.imag
    unaimed = abs(track.odometry.speed) * min(bearing.yaw_sigma, 1.0) / math.sqrt(2.0)
    for axis in range(2):
        fix.track_velocity_sigma[axis] = math.hypot(fix.track_velocity_sigma[axis], unaimed)


@kernel
def _coasting(setting: Record, body: Record) -> Estimate:
    track = body.track
    rig = body.rig
    x, own = moments(track, variable(PLACE))
    velocity, velocity_doubt = moments(track, variable(VELOCITY))
    xx, xy, xz, yy, yz, zz = rig.excess
    covariance = plus_times(own, 1.0, (xx, xy, xz, yy, yz, zz))
    covariance = covariance if has_free_height(track, setting) else horizontal(covariance)
    flat = max(radius_95(horizontal(covariance)), rig.horizontal_radius)
    doubt = Doubt(covariance, max(radius_95(covariance), rig.radius, flat), flat)
    is_good = rig.good and flat < tuning.GOOD_RADIUS * track.reach
    return Estimate(x, velocity, doubt, doubt, is_good, deviations(velocity_doubt), track.agility)
