"""The constant-velocity model. The density of its white-noise acceleration is the agility."""

import math

import numpy as np

from tracker.compiled import Record, kernel, part, variable
from tracker.motion import tuning
from tracker.motion.dynamics.driven import drive, forget_turn, push, reckon
from tracker.motion.lanes import load, store
from tracker.motion.state import MODELS, SETTING, SOLVED, TRACK, TURN, VELOCITY, size_of

# Of each model, over that of the middle one.
AGILITIES = tuning.AGILITY_RATIO ** (np.arange(MODELS) - (MODELS - 1) / 2)


@kernel
def mobility(track: Record, setting: Record, axis: int) -> float:
    """The share of the agility that an axis gets."""
    if setting.still:
        return 0.0
    return 1.0 if axis < 2 else tuning.VERTICAL * (setting.height == SOLVED or track.is_gauged)


@kernel
def usual_agility(track: Record) -> float:
    return float(track.reach**2 / tuning.CROSSING_TIME**3)


@kernel
def agility_of(track: Record, model: int) -> float:
    agility = track.agility * AGILITIES[model]
    is_free = track.odometry.has_speed and model == MODELS - 1
    return float(max(agility, tuning.SLIP_AGILITY * usual_agility(track) * is_free))


@part(TRACK, SETTING, float)
def advance(track: Record, setting: Record, time: float) -> None:
    odometry = track.odometry
    for is_lapsing in (True, False):
        if is_lapsing and not ((odometry.has_speed or odometry.has_gyro) and time > odometry.until):
            continue
        dt = (odometry.until if is_lapsing else time) - track.time
        if dt > 0.0:
            track.time += dt
            _coast(track, setting, dt)
            if track.is_body:
                drive_all(track, odometry.speed * dt, odometry.yaw_rate * dt, dt)
        if is_lapsing:
            hold(track, complex(math.nan), math.nan, False)
    track.time = max(track.time, time)


@kernel
def drive_all(track: Record, distance: complex, angle: float, dt: float) -> None:
    turn = 0.0
    for model in range(MODELS):
        drive(track, model, distance, angle, dt, agility_of(track, model))
        turn += track.beliefs[model].chance * track.beliefs[model].mean[TURN]
    reckon(track, distance, angle + turn * dt * (not track.odometry.is_standing))


@kernel
def hold(track: Record, speed: complex, yaw_rate: float, is_standing: bool) -> None:
    """Go by these from now on. Without one, which is then NaN, the state must explain that motion again."""
    odometry = track.odometry
    has_speed = not math.isnan(speed.real)
    has_gyro = not math.isnan(yaw_rate)
    if has_speed != odometry.has_speed:
        for belief in track.beliefs:
            push(belief, size_of(track), variable(VELOCITY), -speed if has_speed else odometry.speed)
        track.agility = tuning.FIRST_AGILITY * usual_agility(track) * (tuning.DRIVEN if has_speed else 1.0)
    had_gyro = odometry.has_gyro
    odometry.has_speed = has_speed
    odometry.has_gyro = has_gyro
    odometry.speed = speed if has_speed else 0j
    odometry.is_standing = is_standing
    odometry.yaw_rate = yaw_rate if has_gyro else 0.0
    if has_gyro != had_gyro:
        forget_turn(track)


@kernel
def _coast(track: Record, setting: Record, dt: float) -> None:
    """m = Fm and P = FPFᵀ + Q, axis by axis, where F = [[1, carried], [0, kept]]. A climb or a slip fades."""
    size = size_of(track)
    climb_kept = math.exp(-dt / tuning.CLIMB_TIME)
    for model in range(MODELS):
        agility = agility_of(track, model)
        mean = track.beliefs[model].mean
        p = track.beliefs[model].covariance
        for x in range(3):
            v = x + VELOCITY
            q = agility * mobility(track, setting, x)
            if q == 0.0:
                continue
            kept = 1.0
            carried = dt
            if not track.is_gauged if x == 2 else track.odometry.has_speed:
                lasts = tuning.CLIMB_TIME if x == 2 else tuning.SLIP_TIME
                kept = climb_kept if x == 2 else math.exp(-dt / lasts)
                carried = lasts * (1.0 - kept)
            mean[x], mean[v] = mean[x] + carried * mean[v], kept * mean[v]
            store(p[x], load(p[x]) + carried * load(p[v]))
            store(p[v], kept * load(p[v]))
            for k in range(size):
                p[k, x], p[k, v] = p[k, x] + carried * p[k, v], kept * p[k, v]
            p[x, x] += q * carried * carried * dt / 3.0
            p[x, v] = p[v, x] = p[x, v] + q * carried * carried / 2.0
            p[v, v] += q * carried
