"""The part that ranges and arrivals share: the distance from the sensor, as the site's scale stretches it."""

import math

from tracker.compiled import Record, inlined, kernel, variable
from tracker.motion import tuning
from tracker.motion.kalman import add_term
from tracker.motion.models.model import Linear, add_place_terms, tag_place
from tracker.motion.state import SCALE, place_of
from tracker.solvers.algebra import TINY, Vector, dot, minus, scaled, separation, vector_of


@inlined
def distance(track: Record, belief: Record, observation: Record, gradient: Record) -> float:
    """When the value was measured. The gradient gains its terms.

    They are first-estimates Jacobians, taken at a pivot that stays put while the target does. Taken at an
    estimate that jitters, they would seem to tell a standing target's place from its sensors' errors, and the
    two would drift apart.
    """
    x = tag_place(track, belief, observation)
    length = separation(x, place_of(observation))
    away = minus(x, vector_of(belief.pivot))
    if not dot(away, away) < min(track.units.common, tuning.PIVOT_SHARE * length) ** 2:
        belief.pivot[0], belief.pivot[1], belief.pivot[2] = x
    line = minus(vector_of(belief.pivot), place_of(observation))
    apart = math.sqrt(dot(line, line) + TINY)
    # Peers' ranges have no scale. With one, a group could swell while all its scales shrank to match.
    unit = 0.0 if observation.shared > 0.0 else track.units.scale
    factor = 1.0 + track.calibration.scale + unit * belief.mean[SCALE]
    add_place_terms(track, observation, scaled(factor / apart, line), gradient)
    add_term(gradient, variable(SCALE), unit * apart)
    return float(factor * length)


@inlined
def linearise(value: float, sensor: Vector, x: Vector) -> Linear:
    line = minus(x, sensor)
    length = math.sqrt(dot(line, line) + TINY)
    return Linear(value - length, scaled(1.0 / length, line), length)


@kernel
def crossing(one: Record, other: Record, offset: float, z: float) -> Vector:
    """Where two looks' circles meet at height z, to the left of the line between their sensors."""
    x, y = other.x - one.x, other.y - one.y
    first = max((one.value - offset) ** 2 - (z - one.z) ** 2, 0.0)
    second = max((other.value - offset) ** 2 - (z - other.z) ** 2, 0.0)
    ahead = ((first - second) / (x * x + y * y) + 1.0) / 2.0
    aside = math.sqrt(max(first / (x * x + y * y) - ahead * ahead, 0.0))
    return one.x + ahead * x - aside * y, one.y + ahead * y + aside * x, z
