"""A proof, in O(m), that a stationary point is the global minimum.

Every x + δ whose cost is at most L has f(x + δ) − f(x) ≥ ∇f·δ + δᵀMδ, where

    M = μI + 4 Σ κ (a − ā)(a − ā)ᵀ,   μ = Σ w (1 − d/r),   κ = w d / (r (r + d + √(L/w))²)

and ā is the κ-weighted centroid. docs/method.md derives it.
"""

import math
from typing import NamedTuple

from tracker.compiled import Records, kernel
from tracker.solvers.algebra import (
    ORIGIN,
    ZERO,
    Symmetric,
    Vector,
    dot,
    moved,
    padded,
    plus_identity,
    plus_outer,
    solved,
)
from tracker.solvers.problem import sight


class Bound(NamedTuple):
    matrix: Symmetric  # M
    centroid: Vector  # ā
    proves: bool  # nothing is lower than x
    enough: float  # along an eigenvector of M with a smaller eigenvalue, a rival may hide


@kernel
def lower_bound(rows: Records, unknowns: int, x: Vector, value: float, slack: float) -> Bound:
    """The bound for L = value + slack, where `value` is the cost at x."""
    level = math.sqrt(value + slack)
    mu, total, total_kappa, bend = 0.0, 0.0, 0.0, 0.0
    gradient, first_moment, scatter = ORIGIN, ORIGIN, ZERO
    for row in rows:
        if row.weight > 0.0:
            offset, r = sight(row, x)
            inverse = 1.0 / r
            kappa = row.weight * row.range * inverse / (r + row.range + level / math.sqrt(row.weight)) ** 2
            pull = row.weight * (1.0 - row.range * inverse)
            mu += pull
            total += row.weight
            total_kappa += kappa
            bend += row.weight * inverse * inverse / 4.0
            gradient = moved(gradient, pull, offset)
            first_moment = moved(first_moment, kappa, offset)
            scatter = plus_outer(scatter, 4.0 * kappa, offset)
    share = 1.0 / total_kappa if total_kappa > 0.0 else 0.0
    rounding = 1e-10 * (total + scatter[0] + scatter[3] + scatter[5])
    scatter = plus_outer(scatter, -4.0 * share, first_moment)
    matrix = padded(plus_identity(scatter, mu - rounding), unknowns)
    definite, step = solved(matrix, gradient)
    # The gradient that remains could buy at most gᵀM⁻¹g of cost.
    proves = definite and dot(step, gradient) <= 1e-10 * (1.0 + value)
    # Points within `slack` lie within t = √(slack/λ). While bend·t⁴ < slack/4 the ranges are
    # close to linear over that whole ellipsoid, which leaves no room for a second basin.
    return Bound(matrix, moved(x, -share, first_moment), proves, 2.0 * math.sqrt(slack * bend))
