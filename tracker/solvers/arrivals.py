"""The best point for arrival times, whose ranges share an unknown offset.

Once the distance to the first sensor to hear is guessed, the offset is known and the problem is the paper's.
So LS is solved along a ladder of such guesses, from beside that sensor to far outside the array, and Newton's
method descends from each dip in the cost along it, from the previous fix, and from the best point's mirror
image.
"""

import math

from tracker.compiled import Records, kernel, variable
from tracker.flags import LS, WARM
from tracker.solvers.algebra import ORIGIN, ZERO, Vector, dot, eigen, minus, moved, padded, plus_outer, trace
from tracker.solvers.descent import polish
from tracker.solvers.ladder import (
    MOST_CANDIDATES,
    Solution,
    add_candidate,
    choose,
    lowest,
    position_of,
)
from tracker.solvers.problem import Space, cost, in_use, recentre, sensor_of, spare
from tracker.solvers.steps import ls_point

_NEAREST, _FARTHEST = 0.06, 12.0  # the ladder's ends, in sizes of the array
_RUNGS, _RUNGS_WITH_FEW = 8, 24  # with hardly a spare arrival, two solutions are common and may lie close
_HORIZON = 100.0  # sizes of the array; along a bearing the cost may fall for ever
_FLAT = 0.03  # the thinnest spread's share of the whole, in variance, below which a mirror image may fit


@kernel
def solve_arrivals(rows: Records, space: Space, previous: Vector, candidates: Records) -> Solution:
    """Leaves the rows' ranges as distances from the point that it returns."""
    centre, first, scatter = ORIGIN, rows[0], ZERO
    used = in_use(rows)[0]
    for row in rows:
        if row.weight > 0.0:
            centre = moved(centre, 1.0 / used, sensor_of(row))
            first = row if first.weight == 0.0 or row.range < first.range else first
    for row in rows:
        scatter = plus_outer(scatter, (row.weight > 0.0) / used, minus(sensor_of(row), centre))
    size = math.sqrt(trace(scatter)) + 1.0 / math.sqrt(first.weight)
    reach = (_HORIZON * size, _HORIZON * size, _HORIZON * size)
    within = Space(space.unknowns, minus(centre, reach), moved(centre, 1.0, reach))

    count = variable(0)
    if not math.isnan(previous[0]):
        count = add_candidate(candidates, count, polish(rows, within, previous), variable(WARM))
    rungs = _RUNGS if spare(rows, space.unknowns) > 2 else _RUNGS_WITH_FEW
    guess, step = _NEAREST * size, (_FARTHEST / _NEAREST) ** (1.0 / (rungs - 1))
    x, value, is_falling = centre, math.inf, True
    for rung in range(rungs + 1):
        ahead, ahead_value = x, math.inf
        if rung < rungs:
            shift = math.sqrt(guess * guess + first.lift) - first.range
            for row in rows:
                row.range += shift
            ahead, guess = ls_point(rows, space.unknowns, previous), guess * step
            ahead_value = cost(rows, ahead)
        if is_falling and not ahead_value < value and count < MOST_CANDIDATES // 2 - 1:
            count = add_candidate(candidates, count, polish(rows, within, x), variable(LS))
        x, value, is_falling = ahead, ahead_value, ahead_value < value

    best = lowest(candidates, variable(0), count)
    x, (spreads, axes) = position_of(candidates, best), eigen(padded(scatter, space.unknowns))
    if spreads[0] < _FLAT * size * size or rungs > _RUNGS:
        height = dot(minus(x, centre), axes[0])
        # On the sensors' plane the cost has no slope across it, so a point there is pushed off.
        mirror = moved(x, -height - math.copysign(max(abs(height), _NEAREST * size), height), axes[0])
        count = add_candidate(candidates, count, polish(rows, within, mirror), candidates[best].start)
    solution = choose(rows, space, previous, candidates, count, variable(0))
    recentre(rows, solution.position)
    return solution
