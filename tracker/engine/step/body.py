"""Bodies: their odometry, their tags' rounds, and their tracks through an outage."""

import math

from tracker.compiled import Floats, Record, Records, array_of, kernel, part, variable
from tracker.engine.records import FIX, ROUND, ROW, SIDEWAYS_SPEED, SPEED, YAW, YAW_RATE
from tracker.engine.state import FRAME, TARGET
from tracker.engine.step.rig import check_tag, fit_rig
from tracker.engine.step.track import write_track
from tracker.engine.step.workspace import WORKSPACE
from tracker.engine.step.yaw_check import (
    check_chord,
    check_rig,
    dissent_of,
    drop_unseen_yaw,
    gyro_factor,
    reckon_paths,
    take_yaw,
)
from tracker.flags import TOO_FEW_RANGES
from tracker.motion import tuning
from tracker.motion.body import bearing_of, make_body, tell_motion, unmeasured_move
from tracker.motion.dynamics.velocity import advance
from tracker.motion.estimate import Estimate, deviations
from tracker.motion.integrity import Doubt
from tracker.motion.state import HEADING, PLACE, VELOCITY, has_free_height, mean_of, moments
from tracker.quality.assessment import FLAG_CODE
from tracker.quality.uncertainty import SIGMAS_IN_RADIUS, horizontal, radius_95
from tracker.solvers.algebra import LEVEL_PLANE, plus_times


@part(WORKSPACE, FRAME, TARGET, array_of(ROW))
def take_odometry(work: Record, frame: Record, body: Record, rows: Records) -> None:
    """Its rows are of one moment. One that has lapsed is NaN."""
    forwards = yaw_rate = yaw = time = lasts = math.nan
    sideways = 0.0
    for row in rows:
        if row.kind == SPEED:
            forwards = row.value
            time = row.time
            lasts = row.lasts
        elif row.kind == SIDEWAYS_SPEED and not math.isnan(row.value):
            sideways = row.value
        elif row.kind == YAW_RATE:
            yaw_rate = row.value
        elif row.kind == YAW:
            yaw = row.value
    track = body.track
    check = body.rig.check
    speed = complex(forwards, sideways)
    make_body(track)
    tell_motion(track, frame.setting, time, speed, gyro_factor(check) * yaw_rate, lasts)
    if track.age and track.odometry.told == time:
        reckon_paths(check, track, time, speed, yaw_rate)
        if not math.isnan(yaw):
            take_yaw(check, track, work.scratch, time, yaw)


@part(TARGET, int, complex, FIX, FIX)
def check_body(body: Record, tag_number: int, arm: complex, tag_fix: Record, fix: Record) -> None:
    """After the body's track has taken a round of this tag."""
    track = body.track
    check = body.rig.check
    if not track.age or math.isnan(tag_fix.track_time):
        return
    if not math.isnan(fix.track_time):
        _note_lead(body, body.rig.marks[tag_number], tag_fix, fix)
    tags = fit_rig(body.rig, track, track.time)
    # Each tag has lasting errors of its own, which only its own track can learn. Only wheels know better.
    body.rig.shift = 0j if track.odometry.has_speed else tags.lead
    if body.rig.shift != 0j and fix.track_good > 0.0:
        by_tags = math.hypot(tags.radius, abs(track.centre) * min(2.0 * tags.sigma, 1.0))
        _set_radius(fix, min(math.hypot(fix.track_horizontal_radius, abs(tags.lead)), by_tags))
    if drop_unseen_yaw(check, track) and not math.isnan(fix.track_time):
        _set_radius(fix, max(fix.track_horizontal_radius, abs(arm) + tag_fix.track_horizontal_radius))
    if tags.sigma < tuning.KNOWN_YAW:
        check_rig(check, track, tags.heading, tags.sigma, track.time)
    if tag_fix.track_good > 0.0:
        check_chord(check, track, tag_number, arm, tag_fix)


@kernel
def _note_lead(body: Record, mark: Record, tag_fix: Record, fix: Record) -> None:
    """How far a tag's own track lies from where its body's track has the tag."""
    x, y, _ = mean_of(body.track, variable(HEADING))
    lag = tag_fix.track_time - fix.track_time
    carried = _flat(fix.track_position[:]) + lag * _flat(fix.track_velocity[:]) + mark.arm * complex(x, y)
    lead = _flat(tag_fix.track_position[:]) - carried if mark.is_good and fix.track_good > 0.0 else 0j
    mark.lead += min(abs(mark.time - mark.led_at) / tuning.LEAD_TIME, 1.0) * (lead - mark.lead)
    mark.led_at = mark.time


@kernel
def _flat(vector: Floats) -> complex:
    return complex(vector[0], vector[1])


@kernel
def _set_radius(fix: Record, radius: float) -> None:
    """The horizontal one, which the covariance follows."""
    before = fix.track_horizontal_radius
    fix.track_radius = math.sqrt(max(fix.track_radius**2 - before**2, 0.0) + radius**2)
    fix.track_horizontal_radius = radius
    for cell in range(9):
        fix.track_covariance[cell] *= (radius / before) ** ((cell // 3 < 2) + (cell % 3 < 2))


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
    if not body.track.age:
        body.track.centre = arm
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
        rig.reach += (track.reach - rig.reach) / min(track.age, tuning.MEMORY)
        rig.radius = fix.track_radius
        rig.horizontal_radius = fix.track_horizontal_radius
        fix.track_good = rig.good = fix.track_good > 0.0 and not is_in_doubt
    elif track.age and rig.radius > 0.0:
        advance(track, frame.setting, fix.time)
        own = plus_times(moments(track, variable(PLACE))[1], unmeasured_move(track), LEVEL_PLANE)
        if not radius_95(horizontal(own)) < max(track.reach, rig.reach):
            return
        write_track(fix, track.time, _coasting(frame.setting, body), frame)
    else:
        return
    fix.track_position[0] += rig.shift.real
    fix.track_position[1] += rig.shift.imag
    dissent = dissent_of(rig.check, track)
    bearing = bearing_of(track, rig.horizontal_radius / SIGMAS_IN_RADIUS, dissent)
    if dissent > tuning.CONTRADICTION:
        _set_radius(fix, fix.track_horizontal_radius + track.span * min(dissent, 2.0))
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
    covariance = plus_times(covariance, unmeasured_move(track), LEVEL_PLANE)
    covariance = covariance if has_free_height(track, setting) else horizontal(covariance)
    flat = max(radius_95(horizontal(covariance)), rig.horizontal_radius)
    doubt = Doubt(covariance, max(radius_95(covariance), rig.radius, flat), flat)
    is_good = rig.good and flat < tuning.GOOD_RADIUS * track.reach
    return Estimate(x, velocity, doubt, doubt, is_good, deviations(velocity_doubt), track.agility)
