"""The ladder: a warm start, else LS, else INIT; then the search for rivals and the choice among them."""

from typing import NamedTuple

import numpy as np

from tracker.compiled import Records, kernel, variable
from tracker.flags import AMBIGUOUS, INIT, LS, NOT_CONVERGED, OUT_OF_BOUNDS, OUTSIDE_REGION, WARM
from tracker.solvers.algebra import (
    NOWHERE,
    ORIGIN,
    Vector,
    dot,
    eigen,
    minus,
    moved,
    plus_identity,
    separation,
    solved,
)
from tracker.solvers.certificate import lower_bound
from tracker.solvers.descent import Minimum, descend, polish
from tracker.solvers.problem import Space, clamped, cost, in_use, region_limit, unbounded
from tracker.solvers.steps import init_point, ls_point

# A cost this much higher makes a point a hundred times less likely: 2 ln 100.
RIVAL_MARGIN = 9.21
_SAME_COST = 1e-9
_EXACT = 1e-10
_CLOSE_BY = 0.25  # of the distance to the other position

CANDIDATE = np.dtype(
    [
        ("x", "f8"),
        ("y", "f8"),
        ("z", "f8"),
        ("cost", "f8"),
        ("start", "i8"),
        ("iterations", "i8"),
        ("converged", "?"),
    ],
    align=True,
)
MOST_CANDIDATES = 12  # three starts and three mirror images, each also held within the bounds


class Solution(NamedTuple):
    position: Vector
    cost: float
    start: int
    iterations: int
    flags: int
    certified: bool
    alternative: Vector


@kernel
def solve(rows: Records, space: Space, previous: Vector, candidates: Records) -> Solution:
    """The best point for the ranges in use. `previous` is NaN without an earlier fix."""
    unknowns, limit = space.unknowns, region_limit(rows)
    x, start, flags = previous, variable(WARM), variable(0)
    value = cost(rows, x)
    if not value < limit:
        x, start = ls_point(rows, unknowns, previous), LS
        value = cost(rows, x)
    if not value < limit:
        x, start, flags = init_point(rows), INIT, OUTSIDE_REGION
        value = cost(rows, x)
    found = descend(rows, unknowns, x, value)

    bound = lower_bound(rows, unknowns, found.position, found.cost, RIVAL_MARGIN)
    alone = bound.proves and solved(plus_identity(bound.matrix, -bound.enough), ORIGIN)[0]
    if alone and clamped(found.position, space) == found.position:
        flags |= NOT_CONVERGED * (not found.converged)
        return Solution(found.position, found.cost, start, found.iterations, flags, True, NOWHERE)

    count = add_candidate(candidates, variable(0), found, start)
    if not alone:
        count = _add_rivals(rows, unknowns, previous, candidates, count)
    return choose(rows, space, previous, candidates, count, flags)


@kernel
def add_candidate(candidates: Records, count: int, found: Minimum, start: int) -> int:
    slot = candidates[count]
    slot.x, slot.y, slot.z = found.position
    slot.cost, slot.start, slot.iterations, slot.converged = (
        found.cost,
        start,
        found.iterations,
        found.converged,
    )
    return count + 1


@kernel
def position_of(candidates: Records, index: int) -> Vector:
    return candidates[index].x, candidates[index].y, candidates[index].z


@kernel
def lowest(candidates: Records, first: int, end: int) -> int:
    """A later candidate wins only if it is strictly lower."""
    best = first
    for index in range(first + 1, end):
        if candidates[index].cost < candidates[best].cost * (1.0 - _SAME_COST) - _SAME_COST:
            best = index
    return best


@kernel
def _add_rivals(rows: Records, unknowns: int, previous: Vector, candidates: Records, count: int) -> int:
    """Descend from LS, and from the mirror image along each axis that the bound leaves open."""
    if candidates[0].start != LS:
        x = ls_point(rows, unknowns, previous)
        count = add_candidate(candidates, count, descend(rows, unknowns, x, cost(rows, x)), variable(LS))
    best = lowest(candidates, variable(0), count)
    x = position_of(candidates, best)
    bound = lower_bound(rows, unknowns, x, candidates[best].cost, RIVAL_MARGIN)
    values, axes = eigen(bound.matrix)
    for axis in range(3):
        if not values[axis] > bound.enough and (unknowns == 3 or axes[axis][2] == 0.0):
            mirror = moved(x, -2.0 * dot(minus(x, bound.centroid), axes[axis]), axes[axis])
            count = add_candidate(
                candidates, count, polish(rows, unbounded(unknowns), mirror), candidates[best].start
            )
    return count


@kernel
def choose(
    rows: Records, space: Space, previous: Vector, candidates: Records, count: int, flags: int
) -> Solution:
    """The bounds decide first, then the cost, then the previous fix."""
    free = lowest(candidates, variable(0), count)
    for index in range(count):
        x = position_of(candidates, index)
        candidates[count + index] = candidates[index]
        if clamped(x, space) != x:
            add_candidate(candidates, count + index, polish(rows, space, x), candidates[index].start)
            candidates[count + index].iterations += candidates[index].iterations
    used, total = in_use(rows)
    # Residuals beyond the stated noise show that the noise is larger, and rivals closer, than stated.
    noise = max(1.0, candidates[free].cost / (used - space.unknowns + RIVAL_MARGIN))
    margin = RIVAL_MARGIN * noise
    first, best = count, lowest(candidates, count, 2 * count)
    if candidates[best].cost > candidates[free].cost + margin:
        first, best, flags = 0, free, flags | OUT_OF_BOUNDS

    x, rival, rival_cost = position_of(candidates, best), -1, candidates[best].cost + margin
    for index in range(first, first + count):
        other, value = position_of(candidates, index), candidates[index].cost
        apart = separation(x, other) ** 2 * total / used > 4.0  # by two sigmas, with a ridge between
        if value < rival_cost and apart and cost(rows, moved(x, 0.5, minus(other, x))) > value:
            rival, rival_cost = index, value
    alternative = NOWHERE
    if rival >= 0:
        flags |= AMBIGUOUS
        # A previous fix settles a tie from anywhere, but outweighs cost only from close by the rival.
        ratio = separation(previous, position_of(candidates, rival)) / separation(previous, x)
        weight = max(1.0 - (ratio / _CLOSE_BY) ** 2, _SAME_COST)
        if ratio < 1.0 and rival_cost - candidates[best].cost < weight * margin:
            best, rival = rival, best
        x, alternative = position_of(candidates, best), position_of(candidates, rival)

    chosen = candidates[best]
    # The bound does not hold with a floating offset. Then only a cost of zero is a proof.
    certified = (
        chosen.cost < _EXACT
        if rows[0].floats
        else lower_bound(rows, space.unknowns, x, chosen.cost, 0.0).proves
    )
    flags |= NOT_CONVERGED * (not chosen.converged)
    return Solution(x, chosen.cost, chosen.start, chosen.iterations, flags, certified, alternative)
