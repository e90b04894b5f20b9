"""From a starting point to a minimum: SWLS finds the basin, Newton's method its floor.

Both stop on ratios and on the cost, which counts in variances, so no tolerance depends on the unit of length.
"""

import math
from typing import NamedTuple

from tracker.compiled import Records, kernel
from tracker.solvers.algebra import Symmetric, Vector, dot, minus, moved, plus_identity, separation, solved
from tracker.solvers.problem import Space, clamped, cost, derivatives, in_use, unbounded
from tracker.solvers.steps import sfp_step, swls_step

SWLS_LIMIT = 50
NEWTON_LIMIT = 400
_TOLERANCE = 1e-12
_LINEAR = 0.05  # of the shortest range: after a shorter step the cost is as good as quadratic


class Minimum(NamedTuple):
    position: Vector
    cost: float
    iterations: int
    converged: bool


@kernel
def descend(rows: Records, unknowns: int, x: Vector, value: float) -> Minimum:
    """SWLS from x, whose cost is `value`. Outside R its step may climb; SFP's step never does."""
    steps, nearest = 0, math.inf
    for row in rows:
        if row.weight > 0.0:
            nearest = min(nearest, row.range)
    while steps < SWLS_LIMIT:
        steps += 1
        stepped = swls_step(rows, unknowns, x)
        lower = cost(rows, stepped)
        # SWLS covers half of the way that remains, so twice its step usually lands closer.
        doubled = moved(stepped, 1.0, minus(stepped, x))
        doubled_cost = cost(rows, doubled)
        if doubled_cost < lower:
            stepped, lower = doubled, doubled_cost
        if not lower < value + _TOLERANCE:
            stepped = sfp_step(rows, x)
            lower = cost(rows, stepped)
        gain, stride = value - lower, separation(stepped, x)
        x, value = stepped, lower
        if stride < _LINEAR * nearest or not gain > 1.0 + 0.01 * value:
            break
    floor = polish(rows, unbounded(unknowns), x)
    return Minimum(floor.position, floor.cost, steps + floor.iterations, floor.converged)


@kernel
def polish(rows: Records, space: Space, x: Vector) -> Minimum:
    """Damped Newton within the bounds. Unlike SWLS it stays in the basin where it starts."""
    x = clamped(x, space)
    total = in_use(rows)[1]
    value, gradient, hessian = derivatives(rows, x)
    damping, steps = 0.0, 0
    for _ in range(NEWTON_LIMIT):
        slope, curvature = _along_free_axes(space, x, gradient, hessian, total)
        definite, step = solved(plus_identity(curvature, damping), slope)
        if definite:
            trial = clamped(minus(x, step), space)
            if dot(step, slope) <= _TOLERANCE * (1.0 + value):
                return Minimum(trial if dot(step, step) * total < 1e-6 else x, value, steps, True)
            at_trial = derivatives(rows, trial)
            if at_trial[0] < value:
                x, steps, damping = trial, steps + 1, damping / 5.0
                value, gradient, hessian = at_trial
                continue
        damping = max(4.0 * damping, 1e-5 * total)
        if damping > 1e12 * total:  # nothing is lower than the tip of a sensor's cone
            return Minimum(x, value, steps, True)
    return Minimum(x, value, steps, False)


@kernel
def _along_free_axes(
    space: Space, x: Vector, g: Vector, h: Symmetric, stiffness: float
) -> tuple[Vector, Symmetric]:
    """Hold still each coordinate that is known, or that presses against its bound."""
    low, high = space.low, space.high
    a = 1.0 * (x[0] > low[0] if g[0] > 0.0 else x[0] < high[0])
    b = 1.0 * (x[1] > low[1] if g[1] > 0.0 else x[1] < high[1])
    c = 1.0 * (x[2] > low[2] if g[2] > 0.0 else x[2] < high[2]) * (space.unknowns == 3)
    return (a * g[0], b * g[1], c * g[2]), (
        h[0] if a else stiffness,
        a * b * h[1],
        a * c * h[2],
        h[3] if b else stiffness,
        b * c * h[4],
        h[5] if c else stiffness,
    )
