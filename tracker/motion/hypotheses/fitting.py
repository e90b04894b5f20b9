"""How well a position explains the looks, and the position that explains them best.

A look's cost is its squared error in variances, up to the cost of a fault, and hardly more. So costs count
the sensors that agree, and no sensor can veto a position. A value that reads long is easier to excuse.
"""

import math
from typing import NamedTuple

from tracker.compiled import Record, Records, kernel
from tracker.motion import tuning
from tracker.motion.state import has_free_height, place_of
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
    minus,
    moved,
    plus_identity,
    plus_outer,
    scaled,
    separation,
)

_STEPS = 8


class Misfit(NamedTuple):
    cost: float
    offset: float  # that the looks share, if they float
    agreeing: int
    is_refuted: bool  # by a value that reads short, which no obstacle can explain
    is_obstructed: bool  # a value reads longer than chance ever makes it


class Regression(NamedTuple):
    """The weighted sums that fit a move, an offset and a scale to the looks' errors e, with directions u."""

    information: Symmetric  # Σ w uuᵀ
    lean: Vector  # Σ w u
    pull: Vector  # Σ w e u
    total: float  # Σ w
    excess: float  # Σ w e
    left: Symmetric  # the products of (1, distance, e) that no move explains
    witnesses: float  # the number of looks, each by its share of its weight


@kernel
def fault_cost(error: float) -> float:
    return tuning.LONG_COST if error > 0.0 else tuning.SHORT_COST


@kernel
def trust(error: float, variance: float) -> float:
    """The share of its weight that a value keeps."""
    return 1.0 / (1.0 + (error * error / variance / fault_cost(error)) ** 2) + TINY


@kernel
def least_variance(looks: Records) -> float:
    """That of the best look. Old or doubted ones may have far more."""
    precision = 0.0
    for look in looks:
        precision = max(precision, look.precision)
    return 1.0 / precision


@kernel
def misfit(looks: Records, x: Vector, doubt: float) -> Misfit:
    """`doubt` is added to each variance. If the looks float, each is tried as the true offset."""
    for look in looks:
        look.error = look.value - separation(x, place_of(look))
    if not looks[0].floats:
        return _about(looks, 0.0, doubt)[0]
    lowest, offset = math.inf, 0.0
    for look in looks:
        found, centre = _about(looks, look.error, doubt)
        if found.cost < lowest:
            lowest, offset = found.cost, centre
    return _about(looks, offset, doubt)[0]


@kernel
def _about(looks: Records, offset: float, doubt: float) -> tuple[Misfit, float]:
    """The misfit with this offset, and the mean error of the looks that agree with it."""
    cost, agreeing, total, excess, is_refuted, is_obstructed = 0.0, 0, TINY, 0.0, False, False
    for look in looks:
        error = look.error - offset
        precision = look.if_short if error < 0.0 else look.precision
        precision /= 1.0 + doubt * precision
        squared, most = precision * error * error, fault_cost(error)
        agrees = squared < most
        cost += squared if agrees else most + math.log(squared / most)
        agreeing, is_refuted = agreeing + agrees, is_refuted or (error < 0.0 and not agrees)
        is_obstructed |= error > 0.0 and squared > tuning.JUMP
        total, excess = total + agrees * precision, excess + agrees * precision * error
    return Misfit(cost, offset, agreeing, is_refuted, is_obstructed), offset + excess / total


@kernel
def regress(
    track: Record, setting: Record, looks: Records, x: Vector, offset: float, doubt: float
) -> Regression:
    """A look counts for less as its error passes that of a fault, with `doubt` added to its variance."""
    is_z_free = has_free_height(track, setting)
    information, sums, lean, stretch, pull, count = ZERO, ZERO, ORIGIN, ORIGIN, ORIGIN, 0.0
    for look in looks:
        line = minus(x, place_of(look))
        length = math.sqrt(dot(line, line) + TINY)
        u, error = scaled(1.0 / length, (line[0], line[1], line[2] * is_z_free)), look.value - length - offset
        share = trust(error, 1.0 / look.precision + doubt)
        weight, count = share * look.precision, count + share
        information, sums = plus_outer(information, weight, u), plus_outer(sums, weight, (1.0, length, error))
        lean, stretch, pull = (
            moved(lean, weight, u),
            moved(stretch, weight * length, u),
            moved(pull, weight * error, u),
        )
    inverse = inverted(_held(track, information))
    of_lean, of_stretch, of_pull = applied(inverse, lean), applied(inverse, stretch), applied(inverse, pull)
    left = (
        sums[0] - dot(lean, of_lean),
        sums[1] - dot(lean, of_stretch),
        sums[2] - dot(lean, of_pull),
        sums[3] - dot(stretch, of_stretch),
        sums[4] - dot(stretch, of_pull),
        sums[5] - dot(pull, of_pull),
    )
    return Regression(information, lean, pull, sums[0] + TINY, sums[2], left, count)


@kernel
def placed(fit: Regression, floats: bool) -> Symmetric:
    """The information on the position alone."""
    return plus_outer(fit.information, -1.0 * floats / fit.total, fit.lean)


@kernel
def _held(track: Record, information: Symmetric) -> Symmetric:
    """With the weak prior that keeps a move finite: the reach, and less of it in height."""
    return plus_outer(
        plus_identity(information, track.reach**-2.0), (tuning.HEIGHT_DOUBT * track.reach) ** -2.0, UP
    )


@kernel
def refine(
    track: Record, setting: Record, looks: Records, x: Vector, doubt: float, floats: bool
) -> tuple[Vector, float, Symmetric]:
    """Gauss-Newton from x, within the bounds. Returns the position, the offset, and the information on x.

    The `doubt` of the start is narrowed step by step, so that the fit finds the values that agree.
    """
    offset, height, information = misfit(looks, x, doubt).offset, x[2], ZERO
    for step in range(_STEPS):
        fit = regress(track, setting, looks, x, offset, doubt / _STEPS**step)
        information, pull = (
            placed(fit, floats),
            moved(fit.pull, -1.0 * floats * fit.excess / fit.total, fit.lean),
        )
        pull = moved(pull, (height - x[2]) / (tuning.HEIGHT_DOUBT * track.reach) ** 2, UP)
        move = applied(inverted(_held(track, information)), pull)
        move = scaled(1.0 / (1.0 + 2.0 * separation(move, ORIGIN) / track.reach), move)
        x = inside(setting, moved(x, 1.0, move))
        offset += floats * (fit.excess - dot(fit.lean, move)) / fit.total
        if (
            dot(move, applied(information, move)) < 1.0 / tuning.WIDE
            and doubt < least_variance(looks) * _STEPS**step
        ):
            break
    return x, offset, information


@kernel
def inside(setting: Record, x: Vector) -> Vector:
    low, high = setting.low, setting.high
    return min(max(x[0], low[0]), high[0]), min(max(x[1], low[1]), high[1]), min(max(x[2], low[2]), high[2])
