"""How well a position explains the looks, and the position that explains them best.

This is an M-estimator with a redescending loss. A look's cost is its squared error in variances, up to the
cost of a fault, and hardly more. So costs count the sensors that agree, and no sensor can veto a position. A
path that reads long is easier to excuse.
"""

import math
from typing import NamedTuple

from tracker.compiled import Record, Records, inlined, kernel, like, variable
from tracker.motion import tuning
from tracker.motion.lanes import Lanes, block_of, block_of_ones, lane, load_block, store, with_lane
from tracker.motion.models.kinds import IS_PATH, SHARES_OFFSET, angles_among, in_metres, offsets_of
from tracker.motion.state import BLOCK, free_axes, has_free_height
from tracker.solvers.algebra import (
    ORIGIN,
    TINY,
    UP,
    ZERO,
    Symmetric,
    Vector,
    applied,
    dot,
    inverted,
    moved,
    plus_identity,
    plus_outer,
    scaled,
    separation,
)


class Misfit(NamedTuple):
    cost: float
    offset: float  # that the paths share, if it is unknown
    agreeing: int
    is_refuted: bool  # by a value that no obstacle can explain
    is_obstructed: bool  # a path reads longer than chance ever makes it


MISFIT = like(Misfit(0.0, 0.0, 0, False, False))


class Regression(NamedTuple):
    """The weighted sums that fit a move, and the paths' offset and scale, to the errors e with slopes u."""

    information: Symmetric  # Σ w uuᵀ
    pull: Vector  # Σ w e u
    lean: Vector  # Σ w u, over the paths,
    stretch: Vector  # and Σ w distance u
    products: Symmetric  # of (1, distance, e), where the 1 is of the paths alone
    witnesses: float  # the number of looks, each by its share of its weight


@kernel
def error_of(look: Record, residual: float, offset: float) -> float:
    return float(residual - offset * IS_PATH[look.kind])


@inlined
def trust(look: Record, error: float, variance: float) -> float:
    """The share of its weight that a value keeps."""
    return float(_kept_share(error, variance, _fault_cost(look, error)))


@inlined
def _fault_cost(look: Record, error: float) -> float:
    return tuning.LONG_COST if error > 0.0 and IS_PATH[look.kind] else tuning.SHORT_COST


@inlined
def _kept_share(error: Lanes, variance: Lanes, fault: Lanes) -> Lanes:
    """For floats, or for lanes."""
    faults = error * error / variance / fault
    return 1.0 / (1.0 + faults * faults) + TINY


@kernel
def leans_on_angles(track: Record, setting: Record, looks: Records) -> bool:
    """Whether there are angles, without which the paths would have none to spare."""
    angles = angles_among(looks)
    return bool(angles > 0 and len(looks) - angles <= free_axes(track, setting) + offsets_of(looks))


@kernel
def least_variance(looks: Records) -> float:
    """That of the best look. Old or doubted ones may have far more."""
    precision = 0.0
    for look in looks:
        precision = max(precision, look.precision)
    return 1.0 / precision


@kernel
def misfit(looks: Records, x: Vector, doubt: float) -> Misfit:
    """`doubt` is added to each variance. Each look that shares an unknown offset is tried as the true one."""
    for look in looks:
        look.error = in_metres(look, x).residual
    offset = 0.0
    lowest = math.inf
    for look in looks[: len(looks) * offsets_of(looks)]:
        if SHARES_OFFSET[look.kind]:
            found, centre = _about(looks, look.error, doubt)
            if found.cost < lowest:
                lowest = found.cost
                offset = centre
    return _about(looks, offset, doubt)[0]


@kernel
def _about(looks: Records, offset: float, doubt: float) -> tuple[Misfit, float]:
    """The misfit with this offset, and the mean error of the paths that agree with it."""
    cost = excess = 0.0
    total = TINY
    agreeing = 0
    is_refuted = is_obstructed = False
    for look in looks:
        error = error_of(look, look.error, offset)
        reads_long = error > 0.0 and IS_PATH[look.kind]
        precision = look.if_short if error < 0.0 else look.precision
        precision /= 1.0 + doubt * precision
        squared = precision * error * error
        fault = tuning.LONG_COST if reads_long else tuning.SHORT_COST
        agrees = squared < fault
        cost += squared if agrees else fault + math.log(squared / fault)
        agreeing += agrees
        is_refuted |= not (agrees or reads_long)
        is_obstructed |= reads_long and squared > tuning.IMPOSSIBLE_COST
        if agrees and IS_PATH[look.kind]:
            total += precision
            excess += precision * error
    return Misfit(cost, offset, agreeing, is_refuted, is_obstructed), offset + excess / total


@kernel
def regress(
    track: Record, setting: Record, looks: Records, x: Vector, offset: float, doubt: float
) -> Regression:
    """A look counts for less as its error passes that of a fault, with `doubt` added to its variance."""
    is_z_free = has_free_height(track, setting)
    # Each sum is an entry of Σ w vvᵀ, where v = (u, 1, distance, e). These are its rows.
    by_x = by_y = by_z = by_one = by_length = by_error = 0.0 * block_of_ones()
    witnesses = 0.0
    for first in range(0, len(looks), BLOCK):  # most of the time goes on divisions, which lanes share
        block = looks[first : first + BLOCK]
        errors = precisions = faults = block_of_ones()
        for at, look in enumerate(block):
            residual, u, length = in_metres(look, x)
            error = error_of(look, residual, offset)
            on_offset = 1.0 * IS_PATH[look.kind]
            store(look.terms[:], block_of((u[0], u[1], u[2] * is_z_free, on_offset, length, error)))
            errors = with_lane(errors, at, error)
            precisions = with_lane(precisions, at, look.precision)
            faults = with_lane(faults, at, _fault_cost(look, error))
        shares = _kept_share(errors, 1.0 / precisions + doubt, faults)
        weights = shares * precisions
        for at, look in enumerate(block):
            terms = load_block(look.terms[:], variable(0))
            weighted = lane(weights, at) * terms
            witnesses += lane(shares, at)
            by_x = by_x + lane(weighted, 0) * terms
            by_y = by_y + lane(weighted, 1) * terms
            by_z = by_z + lane(weighted, 2) * terms
            by_one = by_one + lane(weighted, 3) * terms
            by_length = by_length + lane(weighted, 4) * terms
            by_error = by_error + lane(weighted, 5) * terms
    information = _triangle(by_x, by_y, by_z, variable(0))
    products = _triangle(by_one, by_length, by_error, variable(3))
    return Regression(information, _of_u(by_error), _of_u(by_one), _of_u(by_length), products, witnesses)


@inlined
def _of_u(row: Lanes) -> Vector:
    return lane(row, 0), lane(row, 1), lane(row, 2)


@inlined
def _triangle(a: Lanes, b: Lanes, c: Lanes, at: int) -> Symmetric:
    """Of three rows, from the column `at` on."""
    return lane(a, at), lane(a, at + 1), lane(a, at + 2), lane(b, at + 1), lane(b, at + 2), lane(c, at + 2)


@kernel
def left_over(track: Record, fit: Regression) -> Symmetric:
    """The products of (1, distance, e) that no move explains: the Schur complement of the move."""
    inverse = inverted(_held(track, fit.information))
    of_lean = applied(inverse, fit.lean)
    of_stretch = applied(inverse, fit.stretch)
    of_pull = applied(inverse, fit.pull)
    products = fit.products
    return (
        products[0] - dot(fit.lean, of_lean),
        products[1] - dot(fit.lean, of_stretch),
        products[2] - dot(fit.lean, of_pull),
        products[3] - dot(fit.stretch, of_stretch),
        products[4] - dot(fit.stretch, of_pull),
        products[5] - dot(fit.pull, of_pull),
    )


@kernel
def _total(fit: Regression) -> float:
    """Σ w, over the paths."""
    return fit.products[0] + TINY


@kernel
def placed(fit: Regression, offsets: int) -> Symmetric:
    """The information on the position alone, where the paths share this many unknown offsets: none or one."""
    return plus_outer(fit.information, -1.0 * offsets / _total(fit), fit.lean)


@kernel
def _held(track: Record, information: Symmetric) -> Symmetric:
    """With the weak prior that keeps a move finite: the reach, and less of it in height."""
    flat = plus_identity(information, 1.0 / track.reach**2)
    return plus_outer(flat, 1.0 / (tuning.HEIGHT_DOUBT * track.reach) ** 2, UP)


@kernel
def refine(
    track: Record, setting: Record, looks: Records, x: Vector, doubt: float, offsets: int
) -> tuple[Vector, float, Symmetric]:
    """Gauss-Newton from x, within the bounds. Returns the position, the offset, and the information on x.

    The `doubt` of the start is narrowed step by step (graduated non-convexity), so that the fit finds the
    values that agree.
    """
    offset = misfit(looks, x, doubt).offset if offsets_of(looks) else 0.0
    height = x[2]
    information = ZERO
    for step in range(tuning.REFINING_STEPS):
        narrowing = tuning.NARROWING**step
        fit = regress(track, setting, looks, x, offset, doubt / narrowing)
        information = placed(fit, offsets)
        excess = fit.products[2]  # Σ w e, over the paths
        pull = moved(fit.pull, -1.0 * offsets * excess / _total(fit), fit.lean)
        pull = moved(pull, (height - x[2]) / (tuning.HEIGHT_DOUBT * track.reach) ** 2, UP)
        move = applied(inverted(_held(track, information)), pull)
        move = scaled(1.0 / (1.0 + 2.0 * separation(move, ORIGIN) / track.reach), move)
        x = inside(setting, moved(x, 1.0, move))
        offset += offsets * (excess - dot(fit.lean, move)) / _total(fit)
        is_settled = dot(move, applied(information, move)) < tuning.SETTLED_COST
        if is_settled and doubt < least_variance(looks) * narrowing:
            break
    return x, offset, information


@kernel
def inside(setting: Record, x: Vector) -> Vector:
    low, high = setting.low, setting.high
    return min(max(x[0], low[0]), high[0]), min(max(x[1], low[1]), high[1]), min(max(x[2], low[2]), high[2])
