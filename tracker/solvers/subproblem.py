"""The weighted subproblem (3.4), minimise Σ ω (r² − β)², solved globally.

With ω summing to one and p = a − ā about the ω-weighted centroid, let b = |p|² + lift − β,
S = 2 Σ ω p pᵀ and g = Σ ω b p. The minimiser is y = (S + λI)⁻¹ g, where λ = |y|² + Σ ω b and
S + λI is positive semidefinite.
"""

import math

from tracker.compiled import Records, kernel
from tracker.solvers.algebra import ORIGIN, ZERO, Vector, dot, eigen, minus, moved, padded, plus_outer, scaled
from tracker.solvers.problem import sensor_of

_ROUNDING = 1e-14
_NUDGE = 1e-30


@kernel
def solve_subproblem(rows: Records, unknowns: int, toward: Vector) -> Vector:
    """The minimiser for the rows' `omega` and `beta`; of several, the one nearest `toward`."""
    total, centroid = 0.0, ORIGIN
    for row in rows:
        total += row.omega
        centroid = moved(centroid, row.omega, sensor_of(row))
    share = 1.0 / total
    centroid = scaled(share, centroid)
    scatter, g, mean_b = ZERO, ORIGIN, 0.0
    for row in rows:
        omega, p = row.omega * share, minus(sensor_of(row), centroid)
        b = omega * (dot(p, p) + row.lift - row.beta)
        scatter = plus_outer(scatter, 2.0 * omega, p)
        g = moved(g, b, p)
        mean_b += b
    spread = scatter[0] + scatter[3] + scatter[5]
    size = spread + abs(mean_b)
    if size == 0.0:
        return centroid

    values, axes = eigen(padded(scatter, unknowns))
    gaps = 0.0, values[1] - values[0], values[2] - values[0]
    g = dot(g, axes[0]), dot(g, axes[1]), dot(g, axes[2])
    noise = _ROUNDING * size * math.sqrt(spread)
    if abs(g[0]) <= noise:
        gaps, g = _hard_case(gaps, g, axes, minus(toward, centroid), unknowns, spread, size)
    t = _secular_root(gaps, g, mean_b + values[0], values[0])
    for axis in range(3):
        centroid = moved(centroid, g[axis] / (gaps[axis] + t), axes[axis])
    return centroid


@kernel
def _hard_case(
    gaps: Vector,
    g: Vector,
    axes: tuple[Vector, Vector, Vector],
    toward: Vector,
    unknowns: int,
    spread: float,
    size: float,
) -> tuple[Vector, Vector]:
    """Flat layouts leave g no part along the flat axes. A part far below rounding picks the side."""
    noise = _ROUNDING * size * math.sqrt(spread)
    second = gaps[1] <= _ROUNDING * spread and abs(g[1]) <= noise
    third = unknowns == 3 and spread == 0.0
    side = dot(toward, axes[0]), second * dot(toward, axes[1]), third * dot(toward, axes[2])
    if not dot(side, side) > 0.0:
        side = -1.0 if axes[0][2] > 0.0 else 1.0, 0.0, 0.0  # sensors are usually overhead
    side = scaled(_NUDGE * size * math.sqrt(size / dot(side, side)), side)
    return (
        (0.0, 0.0 if second else gaps[1], gaps[2]),
        (side[0], side[1] if second else g[1], side[2] if third else g[2]),
    )


@kernel
def _secular_root(gaps: Vector, g: Vector, shift: float, guess: float) -> float:
    """The t > 0 with |y|² = t − shift, for y = g / (gaps + t).

    Counting t from the pole keeps it accurate when it is tiny. |y|² + shift − t is convex and
    1/|y| − 1/√(t − shift) is concave, so Newton's step on either lands left of the root: the
    first is quick far from the pole, the second near it, and the larger is always safe.
    """
    # For any k > 0 the root has t ≤ k or |y| ≤ |g| / k. That bounds |y|², and so t from below.
    k = gaps[2] + abs(shift) + 1e-100
    longest = math.sqrt(max(k - min(shift, 0.0), dot(g, g) / (k * k)))
    floor = max(
        abs(g[0]) / longest, abs(g[1]) / longest - gaps[1], abs(g[2]) / longest - gaps[2], shift, 1e-100
    )
    t = max(guess, floor)
    for _ in range(200):
        inverse = 1.0 / t, 1.0 / (gaps[1] + t), 1.0 / (gaps[2] + t)
        squares = (g[0] * inverse[0]) ** 2, (g[1] * inverse[1]) ** 2, (g[2] * inverse[2]) ** 2
        length, slope, room = squares[0] + squares[1] + squares[2], dot(squares, inverse), t - shift
        step = (length - room) / (2.0 * slope + 1.0)
        if length > 1.1 * room > 0.0:
            ratio = math.sqrt(length / room)
            step = max(step, length * (ratio - 1.0) / (slope + 0.5 * ratio**3))
        t = max(t + step, floor)
        if abs(step) <= 1e-8 * t:  # convergence is quadratic: what remains is rounding
            break
    return t
