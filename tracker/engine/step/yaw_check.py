"""What else could be true of a body's yaw: the filter's is held against each source that shows it by itself.

The wheels show it by the chord that a tag's own track has travelled, and the rig by where the tags lie. A
source that disagrees widens the published sigma, and a plain contradiction makes the filter learn the yaw
afresh. The same evidence is a likelihood-ratio test between the ways in which a gyro may be misread.
"""

import cmath
import math

import numpy as np

from tracker.compiled import Record, kernel
from tracker.engine.state import GYRO_FACTORS
from tracker.motion import tuning
from tracker.motion.body import known_heading
from tracker.motion.dynamics.driven import chord_of, release_heading
from tracker.motion.models.heading import measure_yaw
from tracker.quality.uncertainty import SIGMAS_IN_RADIUS
from tracker.solvers.algebra import TINY

_FACTORS = np.array(GYRO_FACTORS)
_READINGS = len(GYRO_FACTORS)


@kernel
def gyro_factor(check: Record) -> float:
    return float(_FACTORS[check.reading])


@kernel
def reckon_paths(check: Record, track: Record, time: float, speed: complex, yaw_rate: float) -> None:
    """Follow the odometry as each reading of the gyro has it, and as the filter has it."""
    dt = time - check.time
    has_speed = not math.isnan(speed.real)
    if not 0.0 <= dt <= check.lasts or has_speed != check.has_speed:
        check.chord.is_begun = check.has_last_chord = check.has_bearing = False
        dt = 0.0
    check.time = time
    check.lasts = track.odometry.until - time
    check.has_speed = has_speed
    check.speed = speed if has_speed else 1.0 + 0j  # a direction is then all that a chord has
    check.yaw_rate = 0.0 if math.isnan(yaw_rate) or track.odometry.is_standing else yaw_rate
    for at in range(_READINGS):
        turn = _FACTORS[at] * check.yaw_rate * dt
        check.places[at] += cmath.rect(1.0, check.yaws[at]) * chord_of(check.speed * dt, turn)
        check.yaws[at] += turn
    back = -gyro_factor(check) * check.yaw_rate * (track.time - time + dt / 2.0)
    check.own_place += check.speed * dt * known_heading(track) * cmath.rect(1.0, back)


@kernel
def take_yaw(check: Record, track: Record, scratch: Record, time: float, yaw: float) -> None:
    """A measured yaw is used unless it has lately disagreed with all the rest."""
    measured = cmath.rect(1.0, yaw + track.odometry.yaw_rate * (track.time - time))
    elapsed = abs(time - check.yaw_time) if track.odometry.has_yaw else math.inf
    check.yaw_time = time
    heading = known_heading(track)
    if heading != 0j and not _is_alone(track):
        share = min(elapsed, tuning.YAW_TIME) / tuning.YAW_GAP_TIME
        check.yaw_gap += share * (measured / heading - 1.0 - check.yaw_gap)
    check.ignores_yaw = abs(check.yaw_gap) > tuning.YAW_GAP / (1.0 + check.ignores_yaw)
    if not _has_rig(track):
        _weigh_bearing(check, track, cmath.rect(1.0, yaw), tuning.MEASURED_YAW, time)
    track.odometry.has_yaw = True
    if not check.ignores_yaw and elapsed > 0.0:
        variance = tuning.MEASURED_YAW**2 * max(tuning.YAW_TIME / elapsed, 1.0)
        measure_yaw(track, measured, variance, scratch.gradient, scratch.gain[:])


@kernel
def _has_rig(track: Record) -> bool:
    return bool(track.tags > 1)


@kernel
def _is_alone(track: Record) -> bool:
    """Nothing but a measured yaw shows it."""
    return not (_has_rig(track) or track.odometry.has_speed)


@kernel
def drop_unseen_yaw(check: Record, track: Record) -> bool:
    """One tag shows no yaw by itself, though a filter would find one that makes the path smoother.

    Returns whether that is so.
    """
    is_sent = track.odometry.has_yaw and abs(track.time - check.yaw_time) < tuning.YAW_GAP_TIME
    odometry = track.odometry
    is_driven = odometry.has_speed and (odometry.has_gyro or odometry.speed != 0j)
    if _has_rig(track) or is_driven or is_sent:
        check.shown_at = track.time
        check.was_shown = True
        return False
    lasts = tuning.GYRO_ALONE if track.odometry.has_gyro else tuning.YAW_GAP_TIME
    is_carried = abs(track.time - check.shown_at) < lasts
    is_unseen = track.span > 0.0 and not (check.was_shown and is_carried and known_heading(track) != 0j)
    if is_unseen:
        release_heading(track)
    return bool(is_unseen)


@kernel
def check_rig(check: Record, track: Record, bearing: complex, sigma: float, time: float) -> None:
    """`bearing` is the heading that the tags' own tracks show, give or take `sigma`."""
    _weigh_bearing(check, track, bearing, sigma, time)
    heading = known_heading(track)
    if heading != 0j:
        share = min(abs(time - check.rig_time) / tuning.YAW_TIME, 0.5)
        check.rig_gap += share * (bearing / heading - 1.0 - check.rig_gap)
        gap = abs(cmath.phase(1.0 + check.rig_gap))
        check.rig_dissent = gap * (gap > SIGMAS_IN_RADIUS * sigma)
        if check.rig_dissent > tuning.CONTRADICTION:
            check.yaw_gap = -1.0 * track.odometry.has_yaw
    check.rig_time = time


@kernel
def check_chord(check: Record, track: Record, tag: int, arm: complex, fix: Record) -> None:
    """`fix` has a good track of this tag."""
    chord = check.chord
    time = fix.track_time
    lag = time - check.time
    if not abs(lag) <= check.lasts or not check.lasts > 0.0:
        chord.is_begun = False
        return
    is_waiting = abs(time - chord.seen_at) < tuning.FRESH_TAG
    if chord.is_begun and tag != chord.tag and is_waiting:
        return
    heading = known_heading(track)
    place = complex(fix.track_position[0], fix.track_position[1])
    own_place = check.own_place + (check.speed * lag + arm) * heading
    chord.seen_at = time
    chord.is_aimed &= heading != 0j
    if chord.is_begun and tag == chord.tag:
        doubt = math.hypot(fix.track_horizontal_radius, chord.radius)
        seen = place - chord.place
        told = own_place - chord.own_place if chord.is_aimed and check.has_speed else seen
        length = max(abs(seen), abs(told))
        is_disputed = abs(seen - told) > tuning.DISPUTE_RADII * doubt + tuning.DRIFT * length
        if not (is_disputed or length > tuning.CHORD_RADII * doubt):
            return
        if track.odometry.has_gyro and (check.has_speed or not (_has_rig(track) or track.odometry.has_yaw)):
            _weigh_chord(check, track, seen, doubt / SIGMAS_IN_RADIUS, arm, lag)
        if chord.is_aimed and check.has_speed:
            has_rolled = 2.0 * abs(check.own_place - chord.own_origin) > abs(told)
            _judge_wheels(check, track, seen / (told + TINY) if has_rolled else 0j, is_disputed)
    else:
        check.has_last_chord = False
    chord.is_begun = True
    chord.tag = tag
    chord.place = place
    chord.radius = fix.track_horizontal_radius
    chord.own_place = own_place
    chord.own_origin = check.own_place
    chord.is_aimed = known_heading(track) != 0j
    for at in range(_READINGS):
        chord.places[at] = _reckoned(check, at, arm, lag)


@kernel
def _judge_wheels(check: Record, track: Record, ratio: complex, is_disputed: bool) -> None:
    """`ratio` is the chord that was seen over the one that the wheels foretold, or zero if they stood.

    One of the right length shows the yaw's error. Any other means a slip or a lift, in which the body may
    have turned unseen.
    """
    is_turned = abs(math.log(abs(ratio) + TINY)) < tuning.DRIFT * (1.0 + abs(cmath.phase(ratio)))
    if is_turned:
        check.wheel_dissent += (1.0 if is_disputed else 0.5) * (cmath.phase(ratio) - check.wheel_dissent)
        conflict = abs(cmath.phase(ratio / (1.0 + check.rig_gap + TINY))) * _has_rig(track)
        check.conflict += (0.5 if conflict > check.conflict else tuning.PARDON) * (conflict - check.conflict)
    is_contradicted = is_turned and abs(check.wheel_dissent) > tuning.CONTRADICTION
    if is_disputed or is_contradicted:
        release_heading(track)
        check.wheel_dissent *= _has_rig(track)  # or else only the wheels will show the next yaw
    if is_contradicted and track.odometry.has_yaw:
        check.yaw_gap = -1.0


@kernel
def _reckoned(check: Record, reading: int, arm: complex, lag: float) -> complex:
    turn = _FACTORS[reading] * check.yaw_rate * lag
    ahead = chord_of(check.speed * lag, turn) + arm * cmath.rect(1.0 * check.has_speed, turn)
    return complex(check.places[reading] + cmath.rect(1.0, check.yaws[reading]) * ahead)


@kernel
def _weigh_chord(check: Record, track: Record, seen: complex, sigma: float, arm: complex, lag: float) -> None:
    """Under the right reading, the odometry's path lies turned in the site as at the last chord."""
    for at in range(_READINGS):
        told = _reckoned(check, at, arm, lag) - check.chord.places[at] + TINY
        if not check.has_speed:
            told *= abs(seen) / abs(told)
        if check.has_last_chord:
            _add_cost(check, at, abs(seen - check.last_chords[at] * told) ** 2 / (2.0 * sigma**2))
        check.last_chords[at] = cmath.rect(1.0, cmath.phase(seen / told))
    check.has_last_chord = True
    _choose_reading(check, track)


@kernel
def _weigh_bearing(check: Record, track: Record, bearing: complex, sigma: float, time: float) -> None:
    """Once the body or its gyro has turned by more than the noise."""
    lag = time - check.time
    if not (track.odometry.has_gyro and abs(lag) <= check.lasts):
        return
    sigma = math.sqrt(2.0) * max(sigma, tuning.MEASURED_YAW)
    if check.has_bearing and abs(time - check.bearing_time) < tuning.YAW_GAP_TIME:
        seen = cmath.phase(bearing / check.bearing)
        told = _yaw_at(check, check.reading, lag) - check.bearing_yaws[check.reading]
        if max(abs(seen), abs(told)) < min(SIGMAS_IN_RADIUS * sigma, 1.0):
            return
        for at in range(_READINGS):
            miss = cmath.phase(cmath.rect(1.0, _yaw_at(check, at, lag) - check.bearing_yaws[at] - seen))
            _add_cost(check, at, (miss / sigma) ** 2)
        _choose_reading(check, track)
    check.has_bearing = True
    check.bearing = bearing
    check.bearing_time = time
    for at in range(_READINGS):
        check.bearing_yaws[at] = _yaw_at(check, at, lag)


@kernel
def _yaw_at(check: Record, reading: int, lag: float) -> float:
    return float(check.yaws[reading] + _FACTORS[reading] * check.yaw_rate * lag)


@kernel
def _add_cost(check: Record, reading: int, cost: float) -> None:
    check.costs[reading] += min(cost, tuning.CHORD_COST)


@kernel
def _choose_reading(check: Record, track: Record) -> None:
    """Costs count from the best one's. They are bounded, so a gyro that is mended is soon believed again."""
    best = check.reading
    for at in range(_READINGS):
        best = at if check.costs[at] < check.costs[best] else best
    least = check.costs[best]
    for at in range(_READINGS):
        check.costs[at] = min(check.costs[at] - least, 3.0 * tuning.MISREAD_COST)
    if check.costs[check.reading] > tuning.MISREAD_COST:
        check.reading = best
        check.wheel_dissent = 0.0
        release_heading(track)


@kernel
def dissent_of(check: Record, track: Record) -> float:
    """The radians by which some source disagrees with the filter's yaw."""
    conflict = math.pi * (check.is_misshapen or check.conflict > tuning.CONTRADICTION)
    return float(max(abs(check.wheel_dissent), check.rig_dissent * _has_rig(track), conflict))
