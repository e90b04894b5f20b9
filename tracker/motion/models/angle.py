"""angle = the direction of the target in its sensor's frame + noise

The frame is turned by the sensor's facing about z, and then by its tilt. An azimuth's error is counted along
the circle of its elevation. So it tells less and less near the sensor's own z axis, where it is singular.
"""

import math

from tracker.compiled import Record, kernel
from tracker.motion.models.model import Linear, Traits, add_place_terms, tag_place
from tracker.motion.state import place_of
from tracker.solvers.algebra import NOWHERE, ORIGIN, TINY, Vector, dot, minus, moved, scaled

TRAITS = Traits(is_sighting=True, is_angle=True)


@kernel
def wrapped(angle: float) -> float:
    return (angle + math.pi) % math.tau - math.pi


@kernel
def _axes(sighting: Record) -> tuple[Vector, Vector, Vector]:
    """Ahead, to the left and up."""
    facing = sighting.facing
    tilt = sighting.tilt
    ahead = facing.real * tilt.real, facing.imag * tilt.real, tilt.imag
    up = -facing.real * tilt.imag, -facing.imag * tilt.imag, tilt.real
    return ahead, (-facing.imag, facing.real, 0.0), up


@kernel
def linearise(sighting: Record, is_azimuth: bool, x: Vector) -> Linear:
    ahead, left, up = _axes(sighting)
    line = minus(x, place_of(sighting))
    along, across, above = dot(line, ahead), dot(line, left), dot(line, up)
    flat = math.sqrt(along**2 + across**2 + TINY)
    length = math.sqrt(flat**2 + above**2)
    if is_azimuth:
        residual = wrapped(sighting.value - math.atan2(across, along)) * flat / length
        return Linear(
            residual, scaled(1.0 / (flat * length), moved(scaled(along, left), -across, ahead)), 0.0
        )
    outwards = moved(moved(ORIGIN, along / flat, ahead), across / flat, left)
    slope = scaled(1.0 / length**2, moved(scaled(flat, up), -above, outwards))
    return Linear(sighting.value - math.atan2(above, flat), slope, 0.0)


@kernel
def predict(track: Record, belief: Record, observation: Record, is_azimuth: bool, gradient: Record) -> float:
    own = linearise(observation, is_azimuth, tag_place(track, belief, observation))
    add_place_terms(track, observation, own.slope, gradient)
    return float(observation.value - own.residual)


@kernel
def _trace(azimuth: Record, z: float) -> tuple[complex, complex]:
    """The line in which an azimuth's plane meets the height z: a point of it, and its direction outwards."""
    ahead, left, _ = _axes(azimuth)
    normal = moved(scaled(math.cos(azimuth.value), left), -math.sin(azimuth.value), ahead)
    across = complex(normal[0], normal[1])
    point = complex(azimuth.x, azimuth.y) - across * normal[2] * (z - azimuth.z) / (abs(across) ** 2 + TINY)
    return point, -1j * across / (abs(across) + TINY)


@kernel
def with_azimuth(one: Record, other: Record, z: float) -> Vector:
    """Where two azimuths alone put the target at height z. Like the next two, it may be NaN."""
    point, direction = _trace(one, z)
    other_point, other_direction = _trace(other, z)
    sine = (direction * other_direction.conjugate()).imag
    if abs(sine) < 1e-3:
        return NOWHERE
    found = point + direction * ((other_point - point) * other_direction.conjugate()).imag / sine
    return found.real, found.imag, z


@kernel
def with_distance(azimuth: Record, path: Record, length: float, z: float, side: float) -> Vector:
    """`side` is 1 for the further of the two places, and −1 for the nearer."""
    point, direction = _trace(azimuth, z)
    centre = (complex(path.x, path.y) - point) * direction.conjugate()
    half = math.sqrt(max(length**2 - (z - path.z) ** 2 - centre.imag**2, 0.0))
    found = point + direction * (centre.real + side * half)
    return found.real, found.imag, z


@kernel
def with_elevation(azimuth: Record, elevation: Record, z: float) -> Vector:
    if place_of(azimuth) != place_of(elevation):
        return NOWHERE
    ahead, left, up = _axes(azimuth)
    level = moved(scaled(math.cos(azimuth.value), ahead), math.sin(azimuth.value), left)
    ray = moved(scaled(math.cos(elevation.value), level), math.sin(elevation.value), up)
    if not ray[2] * (z - azimuth.z) > TINY:
        return NOWHERE
    return moved(place_of(azimuth), (z - azimuth.z) / ray[2], ray)
