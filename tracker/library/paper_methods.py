"""The paper's methods, one function each, exactly as it states them.

They take `sensors` (m, n) and `ranges` (m,). `sigma`, one number or one for each sensor, weights
the ranges; its default gives the paper's unweighted cost. `target_height` fixes z for 3-D sensors.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tracker.compiled import Floats, Records, array_of, entry, variable
from tracker.errors import InputError
from tracker.library.locate import as_floats, check_layout, point
from tracker.solvers import problem, steps
from tracker.solvers.algebra import Vector, dot, minus, moved
from tracker.solvers.subproblem import solve_subproblem

_LS, _SUBPROBLEM, _INIT, _SWLS, _SFP = range(5)


class Iterate(NamedTuple):
    position: Floats
    cost: float
    iterations: int
    converged: bool


def ls(
    sensors: ArrayLike, ranges: ArrayLike, sigma: ArrayLike = 1.0, *, target_height: float | None = None
) -> Floats:
    """LS (1.3): the global minimiser of Σ w (r² − d²)²."""
    return _run(_LS, sensors, ranges, sigma, target_height)[0].position


def subproblem(
    sensors: ArrayLike, beta: ArrayLike, omega: ArrayLike = 1.0, *, target_height: float | None = None
) -> Floats:
    """The subproblem (3.4): a global minimiser of Σ ω (r² − β)², the hard case included."""
    weights = as_floats(omega, "omega")
    if not (weights > 0).all():
        raise InputError("omega must be positive")
    return _run(_SUBPROBLEM, sensors, beta, weights**-0.5, target_height)[0].position


def init(
    sensors: ArrayLike, ranges: ArrayLike, sigma: ArrayLike = 1.0, *, target_height: float | None = None
) -> Floats:
    """INIT (2.19): a point whose cost is below the cost at every sensor."""
    return _run(_INIT, sensors, ranges, sigma, target_height)[0].position


def in_region(
    sensors: ArrayLike,
    ranges: ArrayLike,
    position: ArrayLike,
    sigma: ArrayLike = 1.0,
    *,
    target_height: float | None = None,
) -> bool:
    """Whether `position` lies in region R (3.8), from which SWLS is sure to descend."""
    here, limit = _run(_SFP, sensors, ranges, sigma, target_height, position)
    return here.cost < limit


def swls(
    sensors: ArrayLike,
    ranges: ArrayLike,
    start: ArrayLike,
    sigma: ArrayLike = 1.0,
    *,
    target_height: float | None = None,
    tolerance: float = 1e-5,
    max_iterations: int = 1000,
) -> Iterate:
    """Plain SWLS (3.3) from `start`, until |∇f| < `tolerance`."""
    return _run(_SWLS, sensors, ranges, sigma, target_height, start, tolerance, max_iterations)[0]


def sfp(
    sensors: ArrayLike,
    ranges: ArrayLike,
    start: ArrayLike,
    sigma: ArrayLike = 1.0,
    *,
    target_height: float | None = None,
    tolerance: float = 1e-5,
    max_iterations: int = 100_000,
) -> Iterate:
    """SFP (2.4) from `start`, until |∇f| < `tolerance`."""
    return _run(_SFP, sensors, ranges, sigma, target_height, start, tolerance, max_iterations)[0]


def _run(
    method: int,
    sensors: ArrayLike,
    values: ArrayLike,
    sigma: ArrayLike,
    target_height: float | None,
    start: ArrayLike | None = None,
    tolerance: float = 0.0,
    max_iterations: int = 0,
) -> tuple[Iterate, float]:
    places, numbers, sigmas = (
        as_floats(sensors, "sensors"),
        as_floats(values, "ranges"),
        as_floats(sigma, "sigma"),
    )
    check_layout(places, numbers[None], target_height)
    size = places.shape[1]
    unknowns = size if target_height is None else 2
    if not (np.isfinite(places).all() and np.isfinite(numbers).all()):
        raise InputError("sensors and ranges must be finite numbers")
    if method != _SUBPROBLEM and (numbers < 0).any():
        raise InputError("ranges must not be negative")
    if sigmas.shape not in ((1,), numbers.shape) or not (np.isfinite(sigmas) & (sigmas > 0)).all():
        raise InputError("sigma must be positive: one number, or one for each sensor")
    ends = np.zeros((2, 3))  # the origin to work from, and the start
    ends[0, :size] = places[0]
    if target_height is not None:
        ends[:, 2] = target_height
    first = np.full(size, math.nan) if start is None else as_floats(start, "start")
    if first.shape not in ((size,), (unknowns,)) or (start is not None and not np.isfinite(first).all()):
        raise InputError(f"the point must be {size} finite coordinates")
    ends[1, :unknowns] = first[:unknowns]
    rows = np.zeros(len(places), problem.ROW)
    position, value, iterations, converged, limit = load()(
        method,
        places,
        numbers,
        sigmas * np.ones(len(places)),
        ends,
        unknowns,
        tolerance,
        max_iterations,
        rows,
    )
    return Iterate(np.array(position[:size]), value, iterations, converged), limit


@functools.cache
def load() -> Callable[..., tuple[Vector, float, int, bool, float]]:
    flat, table = array_of(float), array_of(float, 2)
    return entry(_apply, int, table, flat, flat, table, int, float, int, array_of(problem.ROW), nogil=True)


def _apply(
    method: int,
    sensors: Floats,
    values: Floats,
    sigmas: Floats,
    ends: Floats,
    unknowns: int,
    tolerance: float,
    max_iterations: int,
    rows: Records,
) -> tuple[Vector, float, int, bool, float]:
    origin = point(ends, variable(0))
    x = minus(point(ends, variable(1)), origin)
    for index in range(len(rows)):
        problem.place(rows[index], point(sensors, index), origin, unknowns, values[index], sigmas[index])
        rows[index].omega, rows[index].beta = sigmas[index] ** -2.0, values[index]
    if method == _LS:
        x = steps.ls_point(rows, unknowns, x)
    elif method == _SUBPROBLEM:
        x = solve_subproblem(rows, unknowns, x)
    elif method == _INIT:
        x = steps.init_point(rows)
    iterations = 0
    while True:
        value, half_gradient, _ = problem.derivatives(rows, x)
        converged = 4.0 * dot(half_gradient, half_gradient) < tolerance * tolerance
        if converged or iterations >= max_iterations:
            return moved(origin, 1.0, x), value, iterations, converged, problem.region_limit(rows)
        x = steps.swls_step(rows, unknowns, x) if method == _SWLS else steps.sfp_step(rows, x)
        iterations += 1
