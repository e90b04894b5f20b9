"""What a body does between its ranges: it is told its motion, goes on by dead reckoning, and has a yaw."""

import math
from typing import NamedTuple

from tracker.compiled import Record, kernel, variable
from tracker.motion import tuning
from tracker.motion.dynamics.driven import forget_heading, pair, steers_by_course
from tracker.motion.dynamics.velocity import advance, agility_of, drive_all, hold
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
    track: Record, setting: Record, time: float, speed: float, yaw_rate: float, hold_for: float
) -> None:
    """Each is the mean since the last was told, or NaN. The track may have gone on by the last meanwhile."""
    odometry = track.odometry
    if not track.age or setting.still or (odometry.told > time and odometry.until > track.time):
        return
    if time > odometry.until or not (odometry.has_speed or odometry.has_gyro):
        advance(track, setting, time)
    else:
        since = max(track.time - odometry.told, 0.0)
        further = angle = 0.0
        if odometry.has_speed and not math.isnan(speed):
            further = (speed - odometry.speed) * since
        if odometry.has_gyro and not math.isnan(yaw_rate):
            angle = (yaw_rate - odometry.yaw_rate) * since
        if further or angle:
            drive_all(track, further, angle, 0.0)
    hold(track, speed, yaw_rate)
    odometry.told = time
    odometry.until = time + hold_for
    advance(track, setting, time)


@kernel
def bearing_of(track: Record, unseen: float) -> Bearing:
    """`unseen` is the deviation of the errors that look like a move of one tag."""
    odometry = track.odometry
    yaw_rate = 0.0
    driven = 0j
    for belief in track.beliefs:
        yaw_rate += belief.chance * (odometry.yaw_rate * (1.0 + belief.mean[GYRO]) + belief.mean[TURN])
        heading = pair(belief, variable(HEADING))
        driven += belief.chance * odometry.speed * (1.0 + belief.mean[WHEEL]) * heading
    yaw, variance = direction(track, VELOCITY if steers_by_course(track) else HEADING)
    is_known = variance < tuning.KNOWN_YAW**2
    if track.span > 0.0:  # the wheels' path shows the yaw over a longer base than the tags do
        variance += (unseen / (2.0 * track.span + tuning.WHEELBASE * track.reach * odometry.has_speed)) ** 2
    agility = agility_of(track, variable(MODELS - 1)) * odometry.has_speed
    return Bearing(yaw if is_known else math.nan, math.sqrt(variance), yaw_rate, driven, agility)
