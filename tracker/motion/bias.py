"""Learning the ranges' common offset, common scale, and each sensor's own offset.

Only the disagreement among one epoch's ranges teaches: the position is fitted afresh each time.
Biases in the motion filter's own state would also be fitted to make the path smooth, and drift.
Multipath repeats until the target moves, so all ranges from one station count as one look.
"""

import math

from tracker.compiled import Floats, Record, Records, kernel, variable
from tracker.motion.measurement import BLOCKED_PRIOR
from tracker.motion.state import BIASES, FIRST_SLOT, OFFSET, SCALE, SLOTS, blended
from tracker.solvers.algebra import (
    ORIGIN,
    Symmetric,
    Vector,
    applied,
    dot,
    inverted,
    minus,
    moved,
    plus_outer,
    plus_times,
    scaled,
    separation,
)
from tracker.solvers.problem import Space

# In sigmas: the antenna delay of the target's radio, that of one sensor, and multipath at one spot.
_COMMON_OFFSET, _OWN_OFFSET, _MULTIPATH = 1.5, 0.5, 0.6
_STATION_SIZE = 5.0  # sigmas of travel over which multipath changes
_FREE_POSITION = 30.0  # sigmas: as good as unknown
# Most systems know their propagation speed to within a percent; one in five is off by several.
_USUAL_SCALE, _ODD_SCALE, _ODD_SHARE = 0.007, 0.05, 0.2
_FORGETTING = 0.0005  # for each station
_USEFUL_VISITS = 100  # later ranges from the same station add next to nothing
_IN_EARSHOT = 6  # epochs


@kernel
def assign_slot(target: Record, observation: Record, sigma: float) -> None:
    """Find the sensor's slot. A new one takes a free slot, or one long out of earshot, or the shared one."""
    if target.slots == 0:
        for i in range(BIASES):
            target.bias[i] = target.correction[i] = 0.0
            for j in range(BIASES):
                target.bias_covariance[i, j] = 0.0
        target.bias_covariance[OFFSET, OFFSET] = (_COMMON_OFFSET * sigma) ** 2
        target.bias_covariance[SCALE, SCALE] = _ODD_SCALE**2
        target.scale_doubt = (_USUAL_SCALE / _ODD_SCALE) ** 2
        target.noise[SLOTS], target.blocked[SLOTS] = 1.0, BLOCKED_PRIOR
    slot = oldest = 0
    while slot < target.slots and target.slot_sensor[slot] != observation.sensor:
        oldest = slot if target.slot_epoch[slot] < target.slot_epoch[oldest] else oldest
        slot += 1
    if slot == target.slots:
        if slot < SLOTS:
            target.slots += 1
        elif target.epochs - target.slot_epoch[oldest] > _IN_EARSHOT:
            slot = oldest
        if slot < SLOTS:
            index = FIRST_SLOT + slot
            for k in range(BIASES):
                target.bias_covariance[index, k] = target.bias_covariance[k, index] = 0.0
            target.bias_covariance[index, index] = (_OWN_OFFSET * sigma) ** 2
            target.bias[index] = target.correction[index] = 0.0
            target.slot_sensor[slot], target.slot_count[slot], target.repeats[slot] = observation.sensor, 0, 0
            target.noise[slot], target.blocked[slot] = 1.0, BLOCKED_PRIOR
    observation.slot = slot
    target.slot_epoch[slot], target.slot_sigma[slot] = target.epochs, observation.sigma
    place = target.slot_place[slot]
    place[0], place[1], place[2] = observation.x, observation.y, observation.z


@kernel
def _position_variance(space: Space, axis: int, sigma: float, doubt: float) -> float:
    if axis >= space.unknowns:
        return 0.0
    return min((_FREE_POSITION * sigma) ** 2 + 9.0 * doubt, (space.high[axis] - space.low[axis]) ** 2 / 12.0)


@kernel
def learn_bias(
    target: Record, observations: Records, space: Space, sigma: float, doubt: float, gain: Floats
) -> None:
    """One Kalman update for each clear range. `doubt` is the track's variance; `gain` is scratch."""
    x, velocity = blended(target, variable(0)), blended(target, variable(3))
    bias, p, station, size = target.bias, target.bias_covariance, target.station, FIRST_SLOT + target.slots
    if separation(x, (station[0], station[1], station[2])) > _STATION_SIZE * sigma + 2.0 * math.sqrt(doubt):
        station[0], station[1], station[2] = x
        target.visits = 0
        for i in range(OFFSET, size):
            bias[i] *= math.sqrt(1.0 - _FORGETTING)
            for j in range(OFFSET, size):
                p[i, j] *= 1.0 - _FORGETTING
            prior = _ODD_SCALE if i == SCALE else sigma * (_COMMON_OFFSET if i == OFFSET else _OWN_OFFSET)
            p[i, i] += _FORGETTING * prior * prior
    if target.visits >= _USEFUL_VISITS:
        return
    target.visits += 1
    # The track has absorbed the bias, so its position may weigh no more than the repeated ranges do.
    for axis in range(3):
        for k in range(size):
            p[axis, k] = p[k, axis] = 0.0
        bias[axis], p[axis, axis] = 0.0, _position_variance(space, axis, sigma, doubt) * target.visits**2

    for observation in observations:
        if observation.slot == SLOTS or observation.clear < 0.01:
            continue
        own = FIRST_SLOT + observation.slot
        line = minus(
            moved(x, observation.time - target.time, velocity), (observation.x, observation.y, observation.z)
        )
        distance = math.sqrt(dot(line, line)) + 1e-12
        u = scaled(1.0 / distance, line)
        for k in range(size):
            gain[k] = dot(u, (p[0, k], p[1, k], p[2, k])) + p[OFFSET, k] + distance * p[SCALE, k] + p[own, k]
        # With this variance, k visits together weigh 1 / (lasting + fresh / k).
        fresh, lasting = (
            target.noise[observation.slot] * observation.sigma**2,
            (_MULTIPATH * observation.sigma) ** 2,
        )
        variance = (lasting * target.visits + fresh) * (lasting * (target.visits - 1) + fresh) / fresh
        share = 1.0 / (_effect(gain, u, distance, own) + variance / observation.clear)
        error = observation.range - distance - _effect(bias, u, distance, own)
        for i in range(size):
            bias[i] += share * error * gain[i]
            for j in range(size):
                p[i, j] -= share * (gain[i] * gain[j])
    _choose_scale(target)


@kernel
def _effect(vector: Floats, u: Vector, distance: float, own: int) -> float:
    return dot(u, (vector[0], vector[1], vector[2])) + vector[OFFSET] + distance * vector[SCALE] + vector[own]


@kernel
def _choose_scale(target: Record) -> None:
    """The filter runs on the scale's wide prior. Average that with the narrow one, by their evidence."""
    bias, p = target.bias, target.bias_covariance
    variance = p[SCALE, SCALE]
    narrowing = 1.0 / (variance + 1.0 / (_USUAL_SCALE**-2 - _ODD_SCALE**-2))
    narrowed = variance * (1.0 - variance * narrowing)
    evidence = (
        _ODD_SCALE
        / _USUAL_SCALE
        * math.sqrt(narrowed / variance)
        * math.exp(-0.5 * bias[SCALE] ** 2 * narrowing)
    )
    usual = evidence / (evidence + _ODD_SHARE / (1.0 - _ODD_SHARE))
    target.scale_doubt = 1.0 - usual * narrowing * variance
    for k in range(FIRST_SLOT + target.slots):
        target.correction[k] = bias[k] - usual * narrowing * p[SCALE, k] * bias[SCALE]


@kernel
def with_lasting_errors(
    target: Record, space: Space, sigma: float, c: Symmetric, leverage: Floats
) -> Symmetric:
    """Add to `c` what no averaging removes: multipath, and the bias not yet learnt. `leverage` is scratch."""
    x, p, size = blended(target, variable(0)), target.bias_covariance, FIRST_SLOT + target.slots
    doubt = c[0] + c[3] + c[5]
    floor = 1e-12 * sigma * sigma
    information = (
        1.0 / (_position_variance(space, variable(0), sigma, doubt) + floor),
        0.0,
        0.0,
        1.0 / (_position_variance(space, variable(1), sigma, doubt) + floor),
        0.0,
        1.0 / (_position_variance(space, variable(2), sigma, doubt) + floor),
    )
    for k in range(3 * size):
        leverage[k] = 0.0
    for slot in range(target.slots):
        if target.epochs - target.slot_epoch[slot] < _IN_EARSHOT:
            place = target.slot_place[slot]
            line = minus(x, (place[0], place[1], place[2]))
            distance = math.sqrt(dot(line, line)) + 1e-12
            weight = (1.0 - target.blocked[slot]) / (
                max(target.noise[slot], 1.0) * target.slot_sigma[slot] ** 2
            )
            information = plus_outer(information, weight / (distance * distance), line)
            for axis in range(3):
                pull = weight * line[axis] / distance
                leverage[3 * (FIRST_SLOT + slot) + axis] = pull
                leverage[3 * OFFSET + axis] += pull
                leverage[3 * SCALE + axis] += pull * distance

    # Multipath adds a share of J⁻¹. Each bias moves the fit by J⁻¹ times its pull.
    inverse = inverted(information)
    c, via_scale = plus_times(c, _MULTIPATH**2, inverse), ORIGIN
    for i in range(OFFSET, size):
        pull, partner = (leverage[3 * i], leverage[3 * i + 1], leverage[3 * i + 2]), ORIGIN
        for j in range(OFFSET, size):
            partner = moved(partner, p[i, j], (leverage[3 * j], leverage[3 * j + 1], leverage[3 * j + 2]))
        a, b = applied(inverse, pull), applied(inverse, partner)
        c = plus_times(c, 1.0, (a[0] * b[0], a[0] * b[1], a[0] * b[2], a[1] * b[1], a[1] * b[2], a[2] * b[2]))
        via_scale = b if i == SCALE else via_scale
    c = plus_outer(c, (target.scale_doubt - 1.0) / p[SCALE, SCALE], via_scale)
    return c if space.unknowns == 3 else (c[0], c[1], 0.0, c[3], 0.0, 0.0)
