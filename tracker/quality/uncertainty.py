"""The covariance and the 95% radius, also where the ranges are far from linear."""

import math

from tracker.compiled import Records, kernel
from tracker.solvers.algebra import (
    ORIGIN,
    ZERO,
    Symmetric,
    Vector,
    applied,
    dot,
    eigen,
    inverted,
    minus,
    moved,
    padded,
    plus_identity,
    plus_outer,
    scaled,
    separation,
    solved,
    times,
    trace,
)
from tracker.solvers.problem import cost, derivatives, in_use, information

CHI2_95 = (3.8415, 5.9915, 7.8147)  # for one, two and three degrees of freedom
SIGMAS_IN_RADIUS = 2.45  # of a circular error in the plane
WEAK_DILUTION = 10.0  # a direction is weak when its error is this many times a range's
_NOTICEABLE_BEND = 0.25  # in cost, at the edge of the 95% interval


@kernel
def horizontal(c: Symmetric) -> Symmetric:
    return c[0], c[1], 0.0, c[3], 0.0, 0.0


@kernel
def radius_95(c: Symmetric) -> float:
    """The radius that holds 95% of a Gaussian: a chi-square with the same first three moments."""
    x, y, z = (c[0], c[1], c[2]), (c[1], c[3], c[4]), (c[2], c[4], c[5])
    first = trace(c)
    second = dot(x, x) + dot(y, y) + dot(z, z)
    third = dot(x, applied(c, x)) + dot(y, applied(c, y)) + dot(z, applied(c, z))
    if not third > 0.0:
        return 0.0
    scale = third / second
    freedom = second / (scale * scale)
    one, two, three = CHI2_95
    quantile = one + (freedom - 1.0) * (two - one + (freedom - 2.0) * (three - 2.0 * two + one) / 2.0)
    return math.sqrt(first + scale * (quantile - freedom))


@kernel
def uncertainty(
    rows: Records, unknowns: int, x: Vector, value: float, noise: float
) -> tuple[Symmetric, bool]:
    """The covariance at the minimum x, for variances `noise` times those stated, and whether it is weak.

    Along an axis where the linear model fails, the spread is measured by following the cost's valley.
    """
    matrix, bend = information(rows, x)
    matrix, (used, total), rise = padded(matrix, unknowns), in_use(rows), CHI2_95[0] * noise
    # Usually even the sum of the variances is small, and then no axis needs a closer look.
    c = inverted(matrix)
    c = c if unknowns == 3 else horizontal(c)
    spread = trace(c)
    is_strong = solved(matrix, ORIGIN)[0] and spread * total / used < WEAK_DILUTION**2
    if is_strong and bend * (rise * spread) ** 2 < _NOTICEABLE_BEND * noise:
        return times(noise, c), False
    values, axes = eigen(matrix)
    covariance = ZERO
    for axis in range(unknowns):
        direction = axes[axis] if unknowns == 3 or axes[axis][2] == 0.0 else axes[2]
        reach_squared = rise / max(values[axis], 1e-12 * total)
        if bend * reach_squared**2 < _NOTICEABLE_BEND * noise:
            covariance = plus_outer(covariance, reach_squared / CHI2_95[0], direction)
            continue
        stride = min(math.sqrt(reach_squared), max(2.0 * (rise / bend) ** 0.25, math.sqrt(rise / total)))
        one = _valley_end(rows, x, direction, stride, value + rise)
        other = _valley_end(rows, x, scaled(-1.0, direction), stride, value + rise)
        end = one if dot(one, one) > dot(other, other) else other
        covariance = plus_outer(covariance, 1.0 / CHI2_95[0], end)
        # Valleys may curve onto one another. No axis is known better than all ranges together allow.
        covariance = plus_outer(
            covariance, max(noise / total - dot(end, direction) ** 2 / CHI2_95[0], 0.0), direction
        )
    return covariance, values[0] * WEAK_DILUTION**2 < total / used


@kernel
def _valley_end(rows: Records, x: Vector, direction: Vector, stride: float, level: float) -> Vector:
    """How far from x, setting out along `direction`, the cost can stay below `level`."""
    here, reached = x, 0.0
    total = in_use(rows)[1]
    for _ in range(40):
        ahead = moved(here, stride, direction)
        for _ in range(2):  # Gauss-Newton, across the direction of travel only
            matrix = plus_outer(
                plus_identity(information(rows, ahead)[0], 1e-6 * total), 1e6 * total, direction
            )
            ahead = minus(ahead, solved(matrix, derivatives(rows, ahead)[1])[1])
        length = separation(ahead, here)
        if cost(rows, ahead) <= level and separation(ahead, x) > reached and length < 2.0 * stride:
            direction = scaled(1.0 / length, minus(ahead, here))
            here, reached = ahead, separation(ahead, x)
            stride *= 1.2
        else:
            stride /= 3.0
            if stride < 0.04 * reached:
                break
    return minus(moved(here, stride, direction), x)
