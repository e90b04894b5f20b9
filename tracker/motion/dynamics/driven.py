"""A body turns, and is driven along its heading by its wheels.

The velocity in its state is then only what the wheels leave unexplained. The models of motion differ in that
and in the gyro's noise, so both are learnt. The briskest is as free as a target without wheels, and takes
over when they slip. Points of the plane are complex numbers here, so that a product is a rotation.
"""

import cmath
import math

from tracker.compiled import Record, kernel, variable
from tracker.motion import tuning
from tracker.motion.kalman import fade, reset, rotate, shear
from tracker.motion.state import GYRO, HEADING, MODELS, PLACE, POSES, TURN, VELOCITY, WHEEL, size_of


@kernel
def pair(belief: Record, first: int) -> complex:
    return complex(belief.mean[first], belief.mean[first + 1])


@kernel
def forget_heading(track: Record) -> None:
    track.odometry.poses_used = 0
    for belief in track.beliefs:
        for index in range(HEADING, TURN):
            reset(belief, index, 0.0, 0.5)
        reset(belief, variable(WHEEL), 0.0, tuning.WHEEL**2)
        reset(belief, variable(GYRO), 0.0, tuning.GYRO**2)
    forget_turn(track)


@kernel
def release_heading(track: Record) -> None:
    """The yaw may be anything, but the tags are where they were."""
    for belief in track.beliefs:
        loosen_heading(track, belief, 0.0, 0.5)
        reset(belief, variable(WHEEL), 0.0, tuning.WHEEL**2)
        reset(belief, variable(GYRO), 0.0, tuning.GYRO**2)
    forget_turn(track)


@kernel
def loosen_heading(track: Record, belief: Record, kept: float, variance: float) -> None:
    """heading = kept × heading + noise, as the body turns about the middle of its tags."""
    size = size_of(track)
    _along_heading(belief, size, variable(PLACE), track.centre)
    for index in range(HEADING, TURN):
        fade(belief, size, index, kept, variance)
    _along_heading(belief, size, variable(PLACE), -track.centre)


@kernel
def forget_turn(track: Record) -> None:
    for belief in track.beliefs:
        reset(belief, variable(TURN), 0.0, (tuning.BIAS if track.odometry.has_gyro else tuning.TURN) ** 2)


@kernel
def steers_by_course(track: Record) -> bool:
    """With one tag and no wheels, nothing shows the heading but the direction of travel."""
    odometry = track.odometry
    return bool(odometry.has_gyro and not (odometry.has_speed or odometry.has_yaw) and track.span == 0.0)


@kernel
def is_steered(track: Record) -> bool:
    """Its odometry gives its whole path, and is not slipping."""
    return bool(
        track.odometry.has_speed and track.odometry.has_gyro and track.beliefs[MODELS - 1].chance < 0.5
    )


@kernel
def push(belief: Record, size: int, first: int, ahead: complex) -> None:
    """Add this much, in the body's frame and as the wheels count it, to the position or the velocity."""
    of_scale = ahead * pair(belief, variable(HEADING))
    _along_heading(belief, size, first, ahead * (1.0 + belief.mean[WHEEL]))
    shear(belief, size, first, variable(WHEEL), of_scale.real)
    shear(belief, size, first + 1, variable(WHEEL), of_scale.imag)


@kernel
def _along_heading(belief: Record, size: int, first: int, step: complex) -> None:
    heading = pair(belief, variable(HEADING))
    for axis in range(2):
        part = -1j if axis else 1.0 + 0j  # the real part of a product with it is that axis
        belief.mean[first + axis] += (part * step * heading).real
        shear(belief, size, first + axis, variable(HEADING), (part * step).real)
        shear(belief, size, first + axis, variable(HEADING + 1), (part * step * 1j).real)


@kernel
def drive(track: Record, model: int, distance: complex, angle: float, dt: float, agility: float) -> None:
    """The unicycle model: along an arc, as the wheels and the gyro count it."""
    belief = track.beliefs[model]
    size = size_of(track)
    has_gyro = track.odometry.has_gyro
    # A body that stands does not turn, whatever its gyro's bias. Only its tags could show that it was turned.
    turning = 0.0 if track.odometry.is_standing else dt
    wandering = dt if model == MODELS - 1 and track.tags > 1 else turning
    turned = angle * (1.0 + belief.mean[GYRO]) + belief.mean[TURN] * turning
    if distance != 0j:
        push(belief, size, variable(PLACE), chord_of(distance, turned))
    wander = agility * wandering * (tuning.SLIP_TIME / (tuning.WHEELBASE * track.reach)) ** 2 * has_gyro
    first = VELOCITY if steers_by_course(track) else HEADING
    kept = 1.0 if first == VELOCITY else math.exp(-wander / 2.0)
    rotate(belief, size, first, cmath.rect(kept, turned))
    across = 1j * pair(belief, first)
    for axis, slope in enumerate((across.real, across.imag)):
        shear(belief, size, first + axis, variable(TURN), slope * turning)
        shear(belief, size, first + axis, variable(GYRO), slope * angle)

    # A random turn adds to the second moment what the mean has lost.
    p = belief.covariance
    x, y = first, first + 1
    if kept > tuning.LOST_HEADING:
        noise = 1.0 / kept**2 - 1.0
        xx = noise * (p[y, y] + across.real**2)
        xy = noise * (across.real * across.imag - p[x, y])
        yy = noise * (p[x, x] + across.imag**2)
    else:
        xx, xy, yy = 0.5, 0.0, 0.5
    p[x, x] += xx
    p[y, y] += yy
    p[x, y] = p[y, x] = p[x, y] + xy

    kept = math.exp(-dt / (tuning.BIAS_TIME if has_gyro else tuning.TURN_TIME))
    briskness = model - (MODELS - 1) / 2
    if track.odometry.has_speed or track.odometry.has_yaw:  # a robot turns sharply after any calm
        briskness = max(briskness, 0.0)
    usual = tuning.BIAS**2 if has_gyro else tuning.TURN**2 * tuning.TURN_RATIO**briskness
    fade(belief, size, variable(TURN), kept, (1.0 - kept**2) * usual)


@kernel
def chord_of(distance: complex, angle: float) -> complex:
    """Of an arc, in the body's frame at its start."""
    return distance * cmath.rect(math.sin(angle / 2.0) / (angle / 2.0) if angle else 1.0, angle / 2.0)


@kernel
def reckon(track: Record, distance: complex, angle: float) -> None:
    """Follow the odometry's own path up to the track's time."""
    odometry = track.odometry
    pose = odometry.pose
    pose.place += cmath.rect(1.0, pose.yaw) * chord_of(distance, angle)
    pose.time = track.time
    pose.yaw += angle
    used = odometry.poses_used
    if not used or track.time > odometry.poses[(used - 1) % POSES].time + tuning.POSE_STEP:
        kept = odometry.poses[used % POSES]
        odometry.poses_used = used + 1
        kept.time, kept.place, kept.yaw = pose.time, pose.place, pose.yaw


@kernel
def lever_of(track: Record, arm: complex, time: float) -> complex:
    """Where a tag was at that time, in the body's present frame, as far as the odometry tells."""
    odometry = track.odometry
    now = odometry.pose
    later_time, place, yaw = now.time, now.place, now.yaw
    for back in range(min(odometry.poses_used, POSES)):
        if later_time <= time:
            break
        earlier = odometry.poses[(odometry.poses_used - 1 - back) % POSES]
        if earlier.time < later_time:
            share = min((later_time - time) / (later_time - earlier.time), 1.0)
            place += share * (earlier.place - place)
            yaw += share * (earlier.yaw - yaw)
            later_time = earlier.time
    return complex((place - now.place + arm * cmath.rect(1.0, yaw)) * cmath.rect(1.0, -now.yaw))
