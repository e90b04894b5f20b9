"""How well a round's ranges fit a target on one floor, wherever on it that is: Laplace's approximation."""

import math
from typing import NamedTuple

from tracker.compiled import Records, kernel
from tracker.engine.step.floors.slabs import delay_of
from tracker.motion import tuning
from tracker.motion.models.distance import linearise
from tracker.motion.state import place_of
from tracker.solvers.algebra import (
    ORIGIN,
    TINY,
    Symmetric,
    Vector,
    applied,
    dot,
    inverted,
    minus,
    moved,
    plus_outer,
)

_BLOCKED_COST = 8.0  # of a path that is longer than its floor explains
_STEPS = 12


class Guess(NamedTuple):
    """Where the target is before the round, with the variances of that."""

    place: Vector
    flat: float
    upright: float


@kernel
def fit_floor(paths: Records, floor: int, kind: int, guess: Guess, has_offset: bool) -> tuple[float, float]:
    """−2 ln of the likelihood if the slabs' delay is of this `kind`, and the z that fits.

    It is Gauss-Newton with graduated non-convexity. With `has_offset` the paths share an unknown length.
    """
    prior = 1.0 / guess.flat, 0.0, 0.0, 1.0 / guess.flat, 0.0, 1.0 / guess.upright
    x = guess.place
    doubt = guess.flat + guess.upright
    offset = _error(paths, 0, floor, kind, x)[0] if has_offset else 0.0
    information = prior
    for _ in range(_STEPS):
        information = prior
        pull = applied(prior, minus(guess.place, x))
        lean = ORIGIN
        total = excess = 0.0
        for at in range(len(paths)):
            error, variance, slope = _error(paths, at, floor, kind, x)
            error -= offset
            fault = _BLOCKED_COST if error > 0.0 else tuning.SHORT_COST
            weight = 1.0 / (variance + doubt) / (1.0 + (error**2 / (variance + doubt) / fault) ** 2) + TINY
            weight *= 1.0 + doubt / variance  # or the prior would hold a start that is far out
            information = plus_outer(information, weight, slope)
            pull = moved(pull, weight * error, slope)
            lean = moved(lean, weight, slope)
            total += weight
            excess += weight * error
        if has_offset:
            information = plus_outer(information, -1.0 / total, lean)
            pull = moved(pull, -excess / total, lean)
        move = applied(inverted(information), pull)
        damping = 1.0 / max(math.sqrt(move[2] ** 2 / guess.upright + dot(move, move) / (doubt + 1.0)), 1.0)
        x = moved(x, damping, move)
        offset += has_offset * (excess - damping * dot(lean, move)) / total
        if doubt < paths[0].variance and dot(move, applied(information, move)) < 1.0:
            break
        doubt /= tuning.NARROWING / 2.0

    away = minus(x, guess.place)
    cost = dot(away, applied(prior, away)) + math.log(_determinant(information) / _determinant(prior))
    for at in range(len(paths)):
        error, variance, _ = _error(paths, at, floor, kind, x)
        error -= offset
        own = error**2 / variance + math.log(variance / paths[at].variance)
        cost += min(own, _BLOCKED_COST if error > 0.0 else tuning.SHORT_COST)
    return cost, x[2]


@kernel
def _error(paths: Records, at: int, floor: int, kind: int, x: Vector) -> tuple[float, float, Vector]:
    """With its variance and its slope."""
    path = paths[at]
    delay, spread = delay_of(kind, abs(path.floor - floor))
    residual, slope, _ = linearise(path.length - delay, place_of(path), x)
    return residual, path.variance + spread, slope


@kernel
def _determinant(s: Symmetric) -> float:
    xx, xy, xz, yy, yz, zz = s
    return max(xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz), TINY)
