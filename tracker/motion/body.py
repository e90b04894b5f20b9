"""What a body does between its ranges: it is told its motion, goes on by dead reckoning, and has a yaw."""

import cmath
import math
from typing import NamedTuple

from tracker.compiled import Record, kernel, variable
from tracker.motion import tuning
from tracker.motion.dynamics.driven import forget_heading, pair, steers_by_course
from tracker.motion.dynamics.velocity import advance, agility_of, drive_all, hold, usual_agility
from tracker.motion.kalman import reset
from tracker.motion.models.heading import direction
from tracker.motion.state import FIRST_SLOT, GYRO, HEADING, MODELS, STATES, TURN, VELOCITY, WHEEL


class Bearing(NamedTuple):
    yaw: float  # NaN until it is known
    yaw_sigma: float
    yaw_rate: float
    driven: complex  # the velocity that the wheels explain
    agility: float  # with which it may depart from that before it next reports, or zero


@kernel
def make_body(track: Record) -> None:
    """Its path is kept. What it had learnt of each sensor makes room."""
    if not track.is_body:
        track.is_body = True
        track.slots_used = 0
        for belief in track.beliefs:
            for index in range(FIRST_SLOT, STATES):
                reset(belief, index, 0.0, 0.0)
        forget_heading(track)


@kernel
def tell_motion(
    track: Record, setting: Record, time: float, speed: complex, yaw_rate: float, hold_for: float
) -> None:
    """Each is the mean since the last was told, or NaN. The track may have gone on by the last meanwhile."""
    odometry = track.odometry
    if not track.age or setting.still or (odometry.told > time and odometry.until > track.time):
        return
    is_standing = _stands(odometry, time, speed, yaw_rate)
    yaw_rate = 0.0 if is_standing else yaw_rate
    if time > odometry.until or not (odometry.has_speed or odometry.has_gyro):
        advance(track, setting, time)
    else:
        since = max(track.time - odometry.told, 0.0)
        further = 0j
        angle = 0.0
        if odometry.has_speed and not math.isnan(speed.real):
            further = (speed - odometry.speed) * since
        if odometry.has_gyro and not math.isnan(yaw_rate):
            angle = (yaw_rate - odometry.yaw_rate) * since
        if further != 0j or angle:
            drive_all(track, further, angle, 0.0)
    hold(track, speed, yaw_rate, is_standing)
    odometry.told = time
    odometry.until = time + hold_for
    advance(track, setting, time)


@kernel
def _stands(odometry: Record, time: float, speed: complex, yaw_rate: float) -> bool:
    """The detector of a zero-velocity update. Without a rate of turn, it may be turning on the spot."""
    if math.isnan(yaw_rate):
        return False
    share = min(max(time - odometry.told, 0.0) / tuning.STANDING_TIME, 1.0)
    odometry.turning += share * (yaw_rate - odometry.turning)
    return bool(speed == 0j and abs(odometry.turning) < tuning.STANDING_TURN * tuning.BIAS)


@kernel
def known_heading(track: Record) -> complex:
    """Of length one, or else zero."""
    yaw, variance = direction(track, variable(HEADING))
    return cmath.rect(1.0, yaw) if variance < tuning.KNOWN_YAW**2 else 0j


@kernel
def _unmeasured_turn(track: Record) -> float:
    """The deviation of a turn that may have begun since the last range, however calm the body was."""
    is_measured = track.odometry.has_gyro or track.odometry.has_yaw
    return float(tuning.TURN * max(track.time - track.heard_at, 0.0) * (not is_measured))


@kernel
def unmeasured_move(track: Record) -> float:
    """The variance of the move that such a turn, or an unmeasured change of speed, has added."""
    dark = max(track.time - track.heard_at, 0.0)
    if track.odometry.has_speed:
        return float((abs(track.odometry.speed) * dark * min(_unmeasured_turn(track) / 2.0, 1.0)) ** 2 / 2.0)
    return usual_agility(track) * dark**3 / 3.0


@kernel
def bearing_of(track: Record, unseen: float, dissent: float) -> Bearing:
    """`unseen` is the deviation of the errors that look like a move of one tag.

    `dissent` is the angle to another yaw that cannot be ruled out, which two sigmas must reach.
    """
    odometry = track.odometry
    yaw_rate = 0.0
    driven = 0j
    for belief in track.beliefs:
        yaw_rate += belief.chance * (odometry.yaw_rate * (1.0 + belief.mean[GYRO]) + belief.mean[TURN])
        heading = pair(belief, variable(HEADING))
        driven += belief.chance * odometry.speed * (1.0 + belief.mean[WHEEL]) * heading
    yaw_rate *= not odometry.is_standing
    yaw, variance = direction(track, VELOCITY if steers_by_course(track) else HEADING)
    variance += (dissent / 2.0) ** 2 + _unmeasured_turn(track) ** 2
    is_known = variance < tuning.KNOWN_YAW**2
    if track.span > 0.0:  # the wheels' path shows the yaw over a longer base than the tags do
        variance += (unseen / (2.0 * track.span + tuning.WHEELBASE * track.reach * odometry.has_speed)) ** 2
    agility = agility_of(track, variable(MODELS - 1)) * odometry.has_speed
    return Bearing(yaw if is_known else math.nan, math.sqrt(variance), yaw_rate, driven, agility)
