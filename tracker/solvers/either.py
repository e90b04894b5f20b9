"""One name for the two solvers. The type of the scratch chooses between them, when the caller is compiled."""

from typing import Any

from numba.extending import overload

from tracker.compiled import OPTIONS, Records, array_of
from tracker.solvers.algebra import Vector
from tracker.solvers.arrivals import solve_arrivals
from tracker.solvers.ladder import CANDIDATE, Solution, solve
from tracker.solvers.problem import Space


def scratch_type(floats: bool) -> Any:
    """For arrival times the same array is declared with any layout. Code for ranges never meets that.

    Another record would not do as the mark. numba names compiled code after a record's serial number in its
    own process, so the two solvers, compiled side by side, would get the same name.
    """
    return array_of(CANDIDATE).copy(layout="A" if floats else "C")


def fit(rows: Records, space: Space, previous: Vector, candidates: Records) -> Solution:
    raise TypeError("only compiled code can call this")


@overload(fit, jit_options=OPTIONS, strict=False)
def _fit(rows: Any, space: Any, previous: Any, candidates: Any) -> Any:
    solver = solve_arrivals if candidates.layout == "A" else solve
    return lambda rows, space, previous, candidates: solver(rows, space, previous, candidates)
