"""One epoch from ranges to verdict: solve, test, exclude, and state the doubt."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from tracker.compiled import Floats, Records, kernel, variable
from tracker.flags import (
    AMBIGUOUS,
    HEIGHT_ALONE,
    HIGH_RESIDUAL,
    NO_REDUNDANCY,
    NOT_CONVERGED,
    OUT_OF_BOUNDS,
    OUTLIER_EXCLUDED,
    TOO_FEW_RANGES,
    WEAK_GEOMETRY,
)
from tracker.quality.exclusion import agrees, drop_culprits, drop_impossible
from tracker.quality.uncertainty import WEAK_DILUTION, horizontal, radius_95, uncertainty
from tracker.solvers.algebra import NOWHERE, ZERO, Symmetric, Vector, moved, plus_identity, separation
from tracker.solvers.either import fit
from tracker.solvers.ladder import Solution
from tracker.solvers.problem import Space, clamped, in_use, sight, spare

# A verdict as one row of numbers, which Python can take in a single call.
FLAG_CODE, START, ITERATIONS, CERTIFIED, RADIUS, HORIZONTAL_RADIUS, RMS, COST, POSITION = range(9)
ALTERNATIVE = POSITION + 3
COVARIANCE = ALTERNATIVE + 3
VERDICT_SIZE = COVARIANCE + 9


class Verdict(NamedTuple):
    solution: Solution
    flags: int
    covariance: Symmetric
    radius: float
    horizontal_radius: float


@functools.lru_cache(maxsize=64)
def residual_limits(false_alarm_rate: float, most_ranges: int) -> Floats:
    """The largest acceptable cost for each number of degrees of freedom."""
    return np.asarray(chdtri(np.maximum(np.arange(most_ranges + 2), 1), false_alarm_rate))


@kernel
def assess(
    rows: Records,
    space: Space,
    previous: Vector,
    limits: Floats,
    exclude: bool,
    candidates: Records,
) -> Verdict:
    """Rows that were left out end with weight zero."""
    offered = in_use(rows)[0]
    screened = searched = not exclude
    while True:
        used = in_use(rows)[0]
        if used == 0 or spare(rows, space.unknowns) < 0:
            nothing = Solution(NOWHERE, math.nan, -1, 0, 0, False, NOWHERE)
            return Verdict(nothing, variable(TOO_FEW_RANGES), ZERO, math.nan, math.nan)
        # Each pass climbs the ladder anew, so that a spike has no say in the start.
        solution = fit(rows, space, previous, candidates)
        passed = agrees(rows, space, solution, limits)
        if not passed and not screened:
            screened = True
            if drop_impossible(rows):
                continue
        if not passed and not searched:
            searched = True
            if drop_culprits(rows, space, previous, solution, limits, candidates):
                continue
        break

    noise = 1.0 if passed else max(1.0, solution.cost / max(spare(rows, space.unknowns), 1))
    covariance, weak = uncertainty(rows, space.unknowns, solution.position, solution.cost, noise)
    radius = radius_95(covariance)
    if not 0.0 < radius < math.inf:  # ranges so absurd that rounding has swamped the geometry
        radius, weak = 2.0 * _longest(rows), True
        covariance = plus_identity(ZERO, radius * radius / 4.0)
    flags = solution.flags | WEAK_GEOMETRY * weak | NO_REDUNDANCY * (spare(rows, space.unknowns) == 0)
    flags |= OUTLIER_EXCLUDED * (used < offered) if passed else HIGH_RESIDUAL
    x, other, flat_radius = solution.position, solution.alternative, radius
    if space.unknowns == 3:
        flat_radius = min(radius_95(horizontal(covariance)), radius)
        flags |= HEIGHT_ALONE * _doubts_height_alone(rows, space, solution, flags, covariance, flat_radius)
    if flags & AMBIGUOUS:
        radius += separation(x, other)
        flat_radius += math.hypot(x[0] - other[0], x[1] - other[1])
    return Verdict(solution, flags, covariance, radius, flat_radius)


@kernel
def _doubts_height_alone(
    rows: Records, space: Space, solution: Solution, flags: int, c: Symmetric, flat_radius: float
) -> bool:
    """Whether each reason for doubt is absent when only x and y are looked at."""
    x, other, (used, total) = solution.position, solution.alternative, in_use(rows)
    inside = clamped(x, space)
    longest_axis = (c[0] + c[3]) / 2.0 + math.hypot((c[0] - c[3]) / 2.0, c[1])
    return not (
        flags & (HIGH_RESIDUAL | NO_REDUNDANCY | NOT_CONVERGED)
        or (flags & AMBIGUOUS and math.hypot(x[0] - other[0], x[1] - other[1]) > flat_radius)
        or (flags & WEAK_GEOMETRY and longest_axis * total / used > WEAK_DILUTION**2)
        or (flags & OUT_OF_BOUNDS and math.hypot(x[0] - inside[0], x[1] - inside[1]) > 0.0)
    )


@kernel
def _longest(rows: Records) -> float:
    longest = 0.0
    for row in rows:
        if row.weight > 0.0:
            longest = max(longest, abs(row.range) + 1.0 / math.sqrt(row.weight))
    return longest


def vector_at(table: Floats, first: int, size: int) -> Floats:
    return table[..., first : first + size]


def matrix_at(table: Floats, first: int, size: int) -> Floats:
    return vector_at(table, first, 9).reshape(*table.shape[:-1], 3, 3)[..., :size, :size]


@kernel
def write_vector(out: Floats, at: int, v: Vector) -> None:
    out[at], out[at + 1], out[at + 2] = v


@kernel
def write_matrix(out: Floats, at: int, s: Symmetric) -> None:
    write_vector(out, at, (s[0], s[1], s[2]))
    write_vector(out, at + 3, (s[1], s[3], s[4]))
    write_vector(out, at + 6, (s[2], s[4], s[5]))


@kernel
def write_verdict(
    out: Floats,
    residuals: Floats,
    rows: Records,
    ranges: Floats,
    verdict: Verdict,
    origin: Vector,
    bounds: Space,
) -> None:
    """`ranges` are as offered: NaN where one is missing. A range that is no number has no residual."""
    solution, flags, squares = verdict.solution, verdict.flags, 0.0
    for index in range(len(rows)):
        row = rows[index]
        residual = row.range - sight(row, solution.position)[1]
        residuals[index] = residual if row.precision > 0.0 else math.nan
        squares += residual * residual * (row.weight > 0.0)
        if (
            row.precision == 0.0
            and not math.isnan(ranges[index])
            and not flags & (HIGH_RESIDUAL | TOO_FEW_RANGES)
        ):
            flags |= OUTLIER_EXCLUDED
    out[FLAG_CODE], out[START], out[ITERATIONS] = flags, solution.start, solution.iterations
    out[CERTIFIED], out[RADIUS], out[COST] = solution.certified, verdict.radius, solution.cost
    out[HORIZONTAL_RADIUS] = verdict.horizontal_radius
    out[RMS] = math.sqrt(squares / in_use(rows)[0])
    position = moved(origin, 1.0, solution.position)  # rounding may carry it just past a bound
    write_vector(
        out,
        variable(POSITION),
        position if flags & (OUT_OF_BOUNDS | TOO_FEW_RANGES) else clamped(position, bounds),
    )
    write_vector(out, variable(ALTERNATIVE), moved(origin, 1.0, solution.alternative))
    write_matrix(out, variable(COVARIANCE), verdict.covariance)
