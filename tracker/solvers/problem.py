"""One epoch's problem, and its cost f(x) = Σ w (r − d)², equation (1.2) with weights.

Points always have three coordinates. With two unknowns z is zero everywhere, and a sensor's
height above the target's plane enters as `lift`: r² = |x − a|² + lift.

Arrival times give ranges that all share an unknown offset b. Their rows `float`: at each x, b takes its best
value, the weighted mean of d − r, and the cost and its derivatives are those with b eliminated.
"""

import math
from typing import NamedTuple

import numpy as np

from tracker.compiled import Record, Records, kernel
from tracker.solvers.algebra import (
    ORIGIN,
    ZERO,
    Symmetric,
    Vector,
    dot,
    minus,
    moved,
    plus_identity,
    plus_outer,
    scaled,
)

ROW = np.dtype(
    [
        ("x", "f8"),
        ("y", "f8"),
        ("z", "f8"),
        ("lift", "f8"),
        ("range", "f8"),
        ("precision", "f8"),  # 1/sigma², or zero for a range that is no measurement
        ("weight", "f8"),  # the precision, or zero while the range is left out
        ("omega", "f8"),  # ω and β of the subproblem
        ("beta", "f8"),
        ("blamed_by", "i8"),  # the exclusion search: a bit for each trial that left this range out,
        ("trial_score", "f8"),  # and the score of the trial with this row's number
        ("floats", "?"),
    ],
    align=True,
)

# Keeps 1/r and its square finite for a point exactly on a sensor.
_LEAST_SQUARED_DISTANCE = 1e-60


class Space(NamedTuple):
    """Where the target can be."""

    unknowns: int
    low: Vector
    high: Vector


@kernel
def unbounded(unknowns: int) -> Space:
    return Space(unknowns, (-math.inf, -math.inf, -math.inf), (math.inf, math.inf, math.inf))


@kernel
def seen_from(origin: Vector, space: Space) -> Space:
    return Space(space.unknowns, minus(space.low, origin), minus(space.high, origin))


@kernel
def clamped(x: Vector, space: Space) -> Vector:
    low, high = space.low, space.high
    return min(max(x[0], low[0]), high[0]), min(max(x[1], low[1]), high[1]), min(max(x[2], low[2]), high[2])


@kernel
def place(row: Record, sensor: Vector, origin: Vector, unknowns: int, distance: float, sigma: float) -> None:
    """Fill a row. Working from a nearby `origin` keeps map coordinates accurate."""
    height = sensor[2] - origin[2]
    row.x, row.y = sensor[0] - origin[0], sensor[1] - origin[1]
    row.z, row.lift = (height, 0.0) if unknowns == 3 else (0.0, height * height)
    usable = 0.0 <= distance < 1e15
    row.range, row.floats = distance if usable else 0.0, False
    row.precision = row.weight = 1.0 / (sigma * sigma) if usable else 0.0


@kernel
def sensor_of(row: Record) -> Vector:
    return row.x, row.y, row.z


@kernel
def sight(row: Record, x: Vector) -> tuple[Vector, float]:
    """x − a and r for one sensor."""
    offset = x[0] - row.x, x[1] - row.y, x[2] - row.z
    return offset, math.sqrt(dot(offset, offset) + row.lift + _LEAST_SQUARED_DISTANCE)


@kernel
def in_use(rows: Records) -> tuple[int, float]:
    """How many ranges are in use, and their total weight."""
    count, total = 0, 0.0
    for row in rows:
        count += row.weight > 0.0
        total += row.weight
    return count, total


@kernel
def common(rows: Records, x: Vector) -> tuple[float, Vector]:
    """The offset b at x, and the weighted mean direction from the sensors. Both are zero for ranges."""
    if not rows[0].floats:
        return 0.0, ORIGIN
    total, excess, lean = 1e-300, 0.0, ORIGIN
    for row in rows:
        offset, r = sight(row, x)
        total, excess = total + row.weight, excess + row.weight * (row.range - r)
        lean = moved(lean, row.weight / r, offset)
    return excess / total, scaled(1.0 / total, lean)


@kernel
def recentre(rows: Records, x: Vector) -> float:
    """Take the offset at x out of the ranges, so that they can be read as distances. Returns it."""
    b = common(rows, x)[0]
    for row in rows:
        row.range -= b
    return b


@kernel
def cost(rows: Records, x: Vector) -> float:
    total, b = 0.0, common(rows, x)[0] if rows[0].floats else 0.0
    for row in rows:
        total += row.weight * (sight(row, x)[1] - row.range + b) ** 2
    return total


@kernel
def derivatives(rows: Records, x: Vector) -> tuple[float, Vector, Symmetric]:
    """f, half its gradient (2.3) and half its Hessian."""
    total, gradient, hessian, isotropic, b = 0.0, ORIGIN, ZERO, 0.0, 0.0
    if rows[0].floats:
        b, lean = common(rows, x)
        hessian = plus_outer(ZERO, -in_use(rows)[1], lean)
    for row in rows:
        offset, r = sight(row, x)
        inverse, d = 1.0 / r, row.range - b
        pull = row.weight * (r - d) * inverse
        total += row.weight * (r - d) ** 2
        gradient = moved(gradient, pull, offset)
        hessian = plus_outer(hessian, row.weight * d * inverse * inverse * inverse, offset)
        isotropic += pull
    return total, gradient, plus_identity(hessian, isotropic)


@kernel
def information(rows: Records, x: Vector) -> tuple[Symmetric, float]:
    """The Fisher information, and the bend Σ w / 4r²: a step t departs from linear by a cost of bend·t⁴."""
    matrix, total = ZERO, 0.0
    if rows[0].floats:
        matrix = plus_outer(ZERO, -in_use(rows)[1], common(rows, x)[1])
    for row in rows:
        offset, r = sight(row, x)
        weight = row.weight / (r * r)
        matrix = plus_outer(matrix, weight, offset)
        total += weight
    return matrix, total / 4.0


@kernel
def spare(rows: Records, unknowns: int) -> int:
    """How many more ranges are in use than a position needs."""
    return int(in_use(rows)[0] - unknowns - rows[0].floats)


@kernel
def region_limit(rows: Records) -> float:
    """Region R (3.8) is where the cost is below min(w d²) / 4."""
    least = math.inf
    for row in rows:
        if row.weight > 0.0:
            least = min(least, row.weight * row.range * row.range)
    return least / 4.0
