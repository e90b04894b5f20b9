"""One name for the two solvers."""

from tracker.compiled import Records, kernel
from tracker.solvers.algebra import Vector
from tracker.solvers.arrivals import solve_arrivals
from tracker.solvers.ladder import Solution, solve
from tracker.solvers.problem import Space


@kernel
def fit(rows: Records, space: Space, previous: Vector, candidates: Records) -> Solution:
    if rows[0].floats:
        return solve_arrivals(rows, space, previous, candidates)
    return solve(rows, space, previous, candidates)
