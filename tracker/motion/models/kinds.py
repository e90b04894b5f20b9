"""The kinds of observation, and the one place that chooses between their models."""

import math

import numpy as np

from tracker.compiled import Record, Records, inlined, kernel
from tracker.motion.models import arrival, distance, height, ranging
from tracker.motion.models.model import Linear
from tracker.motion.state import place_of
from tracker.solvers.algebra import NOWHERE, ORIGIN, Vector, scaled, separation

RANGE, ARRIVAL, HEIGHT = range(3)
_TRAITS = ranging.TRAITS, arrival.TRAITS, height.TRAITS

# For each kind.
IS_SIGHTING = np.array([each.is_sighting for each in _TRAITS])
IS_PATH = np.array([each.is_path for each in _TRAITS])
SHARES_OFFSET = np.array([each.shares_offset for each in _TRAITS])
TELLS_DISTANCE = IS_PATH & ~SHARES_OFFSET


@inlined
def predict(track: Record, belief: Record, observation: Record, slot: int, gradient: Record) -> float:
    """The value that a belief expects. It sets the gradient of that."""
    gradient.count = 0
    if observation.kind == HEIGHT:
        return height.predict(track, belief, observation, gradient)
    if observation.kind == ARRIVAL:
        return arrival.predict(track, belief, observation, slot, gradient)
    return ranging.predict(track, belief, observation, slot, gradient)


@kernel
def linearise(kind: int, value: float, sensor: Vector, x: Vector) -> Linear:
    """A sighting at x, in its own unit."""
    return distance.linearise(value, sensor, x)


@kernel
def metres_in_unit(observation: Record, x: Vector) -> float:
    """How far a target at x moves for each unit of a sighting's value."""
    if IS_PATH[observation.kind]:
        return 1.0
    return 1.0 / separation(linearise(observation.kind, 0.0, place_of(observation), x).slope, ORIGIN)


@inlined
def in_metres(look: Record, x: Vector) -> Linear:
    """A look at x, so that those of any kinds can be summed."""
    own = linearise(look.kind, look.value, place_of(look), x)
    return Linear(look.metres * own.residual, scaled(look.metres, own.slope), own.length)


@kernel
def crossing(one: Record, other: Record, offset: float, z: float) -> Vector:
    """Where two looks alone put the target at height z, or NaN."""
    if IS_PATH[one.kind] and IS_PATH[other.kind]:
        return distance.crossing(one, other, offset, z)
    return NOWHERE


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
