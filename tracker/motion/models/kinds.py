"""The kinds of observation, and the one place that chooses between their models."""

import math

import numpy as np

from tracker.compiled import Record, Records, inlined, kernel
from tracker.motion import tuning
from tracker.motion.models import angle, arrival, distance, height, ranging
from tracker.motion.models.model import Linear
from tracker.motion.state import place_of
from tracker.solvers.algebra import NOWHERE, ROUNDING, Vector, scaled, separation

RANGE, ARRIVAL, HEIGHT, AZIMUTH, ELEVATION = range(5)
_TRAITS = ranging.TRAITS, arrival.TRAITS, height.TRAITS, angle.TRAITS, angle.TRAITS

# For each kind.
IS_SIGHTING = np.array([each.is_sighting for each in _TRAITS])
IS_PATH = np.array([each.is_path for each in _TRAITS])
IS_ANGLE = np.array([each.is_angle for each in _TRAITS])
SHARES_OFFSET = np.array([each.shares_offset for each in _TRAITS])
TELLS_DISTANCE = IS_PATH & ~SHARES_OFFSET


@inlined
def predict(track: Record, belief: Record, observation: Record, slot: int, gradient: Record) -> float:
    """The value that a belief expects. It sets the gradient of that."""
    gradient.count = 0
    if observation.kind == HEIGHT:
        return height.predict(track, belief, observation, gradient)
    if IS_ANGLE[observation.kind]:
        return angle.predict(track, belief, observation, observation.kind == AZIMUTH, gradient)
    if observation.kind == ARRIVAL:
        return arrival.predict(track, belief, observation, slot, gradient)
    return ranging.predict(track, belief, observation, slot, gradient)


@inlined
def linearise(sighting: Record, x: Vector) -> Linear:
    """An observation or a look at x, in its own unit."""
    if IS_ANGLE[sighting.kind]:
        return angle.linearise(sighting, sighting.kind == AZIMUTH, x)
    return distance.linearise(sighting.value, place_of(sighting), x)


@kernel
def metres_in_unit(observation: Record, x: Vector, reach: float) -> float:
    """How far a target at x moves for each unit of a sighting's value."""
    if IS_PATH[observation.kind]:
        return 1.0
    return max(separation(x, place_of(observation)), tuning.NEAREST * reach, ROUNDING)


@inlined
def in_metres(look: Record, x: Vector) -> Linear:
    """A look at x, so that those of any kinds can be summed."""
    own = linearise(look, x)
    return Linear(look.metres * own.residual, scaled(look.metres, own.slope), own.length)


@kernel
def crossing(one: Record, other: Record, offset: float, z: float) -> Vector:
    """Where two looks alone put the target at height z, or NaN."""
    if IS_PATH[one.kind] and IS_PATH[other.kind]:
        return distance.crossing(one, other, offset, z)
    if one.kind == AZIMUTH and other.kind == AZIMUTH:
        return angle.with_azimuth(one, other, z)
    if one.kind == AZIMUTH and other.kind == ELEVATION:
        return angle.with_elevation(one, other, z)
    if one.kind == AZIMUTH and IS_PATH[other.kind]:
        return angle.with_distance(one, other, other.value - offset, z, -1.0)
    if IS_PATH[one.kind] and other.kind == AZIMUTH:
        return angle.with_distance(other, one, one.value - offset, z, 1.0)
    return NOWHERE


@inlined
def angles_among(values: Records) -> int:
    count = 0
    for value in values:
        count += IS_ANGLE[value.kind]
    return count


@inlined
def offsets_of(values: Records) -> int:
    """How many unknowns these observations or looks add to the position's. One round has one emission."""
    count = 0
    for value in values:
        count |= SHARES_OFFSET[value.kind]
    return count


@kernel
def measured_height(observations: Records) -> float:
    """NaN if there is none."""
    z = math.nan
    for observation in observations:
        if observation.kind == HEIGHT:
            z = observation.value
    return z
