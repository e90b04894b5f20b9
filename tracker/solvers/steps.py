"""The paper's methods, each as its starting point or its single step."""

import math

from tracker.compiled import Records, kernel
from tracker.solvers.algebra import ORIGIN, Vector, dot, moved, scaled
from tracker.solvers.problem import cost, derivatives, in_use, sensor_of, sight
from tracker.solvers.subproblem import solve_subproblem


@kernel
def ls_point(rows: Records, unknowns: int, toward: Vector) -> Vector:
    """LS (1.3): the global minimiser of Σ w (r² − d²)²."""
    for row in rows:
        row.omega, row.beta = row.weight, row.range * row.range
    return solve_subproblem(rows, unknowns, toward)


@kernel
def swls_step(rows: Records, unknowns: int, x: Vector) -> Vector:
    """SWLS (3.3), (3.5): the subproblem with β = d r(x) and ω = w / r(x)²."""
    for row in rows:
        r = sight(row, x)[1]
        row.omega, row.beta = row.weight / (r * r), row.range * r
    return solve_subproblem(rows, unknowns, x)


@kernel
def sfp_step(rows: Records, x: Vector) -> Vector:
    """SFP (2.4), in the form (2.5): x − ∇f / (2 Σ w)."""
    return moved(x, -1.0 / in_use(rows)[1], derivatives(rows, x)[1])


@kernel
def init_point(rows: Records) -> Vector:
    """INIT (2.19): from the best sensor, downhill to a point that beats every sensor (2.13)."""
    best, lowest, reach = ORIGIN, math.inf, 0.0
    for row in rows:
        if row.weight > 0.0:
            value = cost(rows, sensor_of(row))
            if value < lowest:
                best, lowest, reach = sensor_of(row), value, row.range
    count, total = in_use(rows)
    # Dividing by the mean weight gives the paper's direction in any unit of length.
    direction = scaled(-2.0 * count / total, derivatives(rows, best)[1])
    if dot(direction, direction) <= (1e-12 * reach) ** 2:
        direction = reach, reach, 0.0
    length = 1.0
    for _ in range(60):
        x = moved(best, length, direction)
        if cost(rows, x) < lowest:
            return x
        length /= 2.0
    return best  # the target is on this sensor
