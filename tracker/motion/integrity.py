"""The track's radius and status. The radius is a protection level, by solution separation as in ARAIM.

It covers the filter's own doubt, the lasting errors that look like a move, and each place that the raw values
cannot rule out.
"""

import math
from typing import NamedTuple

from tracker.compiled import kernel
from tracker.motion import tuning
from tracker.quality.uncertainty import horizontal, radius_95
from tracker.solvers.algebra import (
    Symmetric,
    Vector,
    inverted,
    minus,
    plus_identity,
    plus_outer,
    plus_times,
    times,
    trace,
)

_ONE_SIDED = 1.645 / 2.448  # of a 95% radius: as far as 95% of the errors go in one given direction


class Doubt(NamedTuple):
    covariance: Symmetric
    radius: float
    horizontal_radius: float


@kernel
def unseen_variance(scatter: float, white: float, is_stated: bool) -> float:
    """Of the lasting errors that look like a change of position, in stated variances like the arguments.

    They are about as large as the lasting errors that do show, and never far below what the site states.
    """
    return max(tuning.UNSEEN**2 * (scatter - tuning.WHITE_SHARE * white), tuning.LEAST_LEVEL * is_stated)


@kernel
def with_unseen_errors(
    covariance: Symmetric, geometry: Symmetric, variance: float, has_height: bool
) -> Doubt:
    """Carry unseen errors of this `variance` through the geometry Σuuᵀ, where u are the sensors' directions.

    Where the geometry says nothing it is the path that has placed the target, and they add little.
    """
    covariance = covariance if has_height else horizontal(covariance)
    most = tuning.MOST_UNSEEN * (trace(covariance) + variance)
    unseen = inverted(plus_identity(times(1.0 / variance, geometry), 1.0 / most))
    covariance = plus_times(covariance, 1.0, unseen if has_height else horizontal(unseen))
    return Doubt(covariance, radius_95(covariance), radius_95(horizontal(covariance)))


@kernel
def widened(doubt: Doubt, factor: float) -> Doubt:
    return Doubt(times(factor**2, doubt.covariance), factor * doubt.radius, factor * doubt.horizontal_radius)


@kernel
def covering(doubt: Doubt, own: Doubt, x: Vector, other: Vector) -> Doubt:
    """Reach another place that cannot be ruled out, if it is not NaN, with a margin of the `own` doubt."""
    if math.isnan(other[0]):
        return doubt
    gap = minus(other, x)
    flat = math.hypot(gap[0], gap[1])
    return Doubt(
        plus_outer(doubt.covariance, 1.0 / 2.0**2, gap),
        max(doubt.radius, math.hypot(flat, gap[2]) + own.radius),
        max(doubt.horizontal_radius, flat + _ONE_SIDED * own.horizontal_radius),
    )


@kernel
def is_good(own: Doubt, whole: Doubt, reach: float, agreeing: int, quorum: float) -> bool:
    """No other place remains, the doubt is small beside the site, and enough of the sensors agree."""
    is_alone = whole.horizontal_radius < tuning.ALONE_RADII * own.horizontal_radius
    return is_alone and whole.horizontal_radius < tuning.GOOD_RADIUS * reach and agreeing >= quorum
