"""A body's heading has length one. That is a pseudo-measurement, once its direction is known."""

import cmath
import math

from tracker.compiled import Floats, Record, kernel, variable
from tracker.motion import tuning
from tracker.motion.dynamics.driven import loosen_heading, pair
from tracker.motion.kalman import add_term, correct, project
from tracker.motion.state import HEADING, moments, size_of
from tracker.solvers.algebra import TINY


@kernel
def _angle_variance(mean: complex, xx: float, xy: float, yy: float) -> float:
    """Infinite while the vector cannot be told from zero."""
    x, y = mean.real, mean.imag
    squared = abs(mean) ** 2 + TINY
    if xx + yy > 2.0 * tuning.KNOWN_YAW**2 * squared:
        return math.inf
    return max(y * y * xx - 2.0 * x * y * xy + x * x * yy, 0.0) / squared**2


@kernel
def direction(track: Record, first: int) -> tuple[float, float]:
    """The angle of two states over all models, and its variance."""
    (x, y, _), p = moments(track, first)
    return cmath.phase(complex(x, y)), _angle_variance(complex(x, y), p[0], p[1], p[3])


@kernel
def measure_yaw(track: Record, heading: complex, variance: float, gradient: Record, gain: Floats) -> None:
    """It is a measurement of both parts of the heading."""
    for belief in track.beliefs:
        for axis, value in enumerate((heading.real, heading.imag)):
            gradient.count = 0
            add_term(gradient, HEADING + axis, 1.0)
            spread = project(belief, gradient, gain) + variance
            correct(
                belief, size_of(track), gain, (value - belief.mean[HEADING + axis]) / spread, 1.0 / spread
            )


@kernel
def normalise(track: Record, gradient: Record, gain: Floats) -> None:
    """A heading that has shrunk has explained away a motion that did not happen, and is in doubt."""
    x, y = HEADING, HEADING + 1
    for belief in track.beliefs:
        heading = pair(belief, variable(HEADING))
        p = belief.covariance
        variance = _angle_variance(heading, p[x, x], p[x, y], p[y, y])
        missing = 1.0 - abs(heading) ** 2 - p[x, x] - p[y, y]
        if missing > tuning.SHRUNKEN_HEADING and track.odometry.has_speed:
            loosen_heading(track, belief, 1.0, missing / 2.0)
        elif variance < tuning.KNOWN_YAW**2:
            gradient.count = 0
            add_term(gradient, variable(x), heading.real / abs(heading))
            add_term(gradient, variable(y), heading.imag / abs(heading))
            spread = project(belief, gradient, gain) + variance + TINY
            correct(belief, size_of(track), gain, (1.0 - abs(heading)) / spread, 1.0 / spread)
