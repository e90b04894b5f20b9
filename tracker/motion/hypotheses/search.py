"""The search for the places that explain the looks.

It starts from the epoch's fix, its alternative, the mirror images, and the crossings of the shortest ranges'
circles. So any two sound ranges propose the right place, whichever of the others are at fault.
"""

import math
from typing import NamedTuple

from tracker.compiled import Record, Records, kernel
from tracker.motion import tuning
from tracker.motion.hypotheses.fitting import inside, least_variance, misfit, refine
from tracker.motion.state import has_free_height, place_of
from tracker.solvers.algebra import (
    NOWHERE,
    ORIGIN,
    ZERO,
    Symmetric,
    Vector,
    dot,
    inverted,
    minus,
    moved,
    plus_identity,
    plus_outer,
    plus_times,
    separation,
    solved,
    trace,
)

_CROSSED = 5  # the shortest ranges, which are the least often blocked
_REFINED = 4  # of the starts, the best first


class Rival(NamedTuple):
    position: Vector
    information: Symmetric
    cost: float
    agreeing: int
    is_refuted: bool


NO_RIVAL = Rival(NOWHERE, ZERO, math.inf, 0, True)


@kernel
def search(
    track: Record, setting: Record, looks: Records, fixes: tuple[Vector, Vector], x: Vector, doubt: Symmetric
) -> tuple[Rival, Rival]:
    """The best place that agrees with x, given its `doubt`, and the best that is distinct from it."""
    _sort(looks)
    near, far, offset, noise = NO_RIVAL, NO_RIVAL, misfit(looks, x, 0.0).offset, least_variance(looks)
    start, tried, first, same = x, -math.inf, x, math.sqrt(2.0 * tuning.SHORT_COST * noise)
    for turn in range(_REFINED):
        wide = tuning.WIDE * noise if turn else min(trace(doubt), track.reach**2)
        reached, _, information = refine(track, setting, looks, start, wide, looks[0].floats)
        found, spread = misfit(looks, reached, 0.0), inverted(plus_identity(information, track.reach**-2.0))
        rival = Rival(reached, information, found.cost, found.agreeing, found.is_refuted)
        if _apart(reached, x, plus_times(doubt, 1.0, spread)) < tuning.SHORT_COST:
            near = rival if rival.cost < near.cost else near
        elif rival.cost < far.cost:
            far = rival
        start, lowest, first = NOWHERE, math.inf, first if turn else reached
        for number in range(4 + _CROSSED**2 if turn + 1 < _REFINED else 0):
            point = _start(track, looks, fixes, x, offset, number)
            if math.isnan(point[0]):
                continue
            point = inside(
                setting, (point[0], point[1], point[2] if has_free_height(track, setting) else x[2])
            )
            if min(separation(point, first), separation(point, reached)) > same:
                cost = misfit(looks, point, noise).cost
                start, lowest = (point, cost) if tried < cost < lowest else (start, lowest)
        if math.isnan(start[0]):
            break
        tried = lowest
    return near, far


@kernel
def _apart(one: Vector, other: Vector, doubt: Symmetric) -> float:
    """The squared Mahalanobis distance."""
    gap = minus(one, other)
    return dot(gap, solved(doubt, gap)[1])


@kernel
def _sort(looks: Records) -> None:
    """Shortest first."""
    for end in range(1, len(looks)):
        for at in range(end, 0, -1):
            one, other = looks[at - 1], looks[at]
            if one.value <= other.value:
                break
            shorter, longer = (
                (*place_of(other), other.value, other.precision, other.if_short),
                (*place_of(one), one.value, one.precision, one.if_short),
            )
            one.x, one.y, one.z, one.value, one.precision, one.if_short = shorter
            other.x, other.y, other.z, other.value, other.precision, other.if_short = longer


@kernel
def _start(
    track: Record, looks: Records, fixes: tuple[Vector, Vector], x: Vector, offset: float, number: int
) -> Vector:
    if number < 2:
        return fixes[number]
    if number == 2:
        return mirror_image(looks, x)
    if number == 3:
        return x[0], x[1], 2.0 * track.plane - x[2]
    one, other = divmod(number - 4, _CROSSED)
    if one == other or max(one, other) >= len(looks):
        return NOWHERE
    return _crossing(looks[one], looks[other], offset, x[2])


@kernel
def _crossing(one: Record, other: Record, offset: float, z: float) -> Vector:
    """Where two ranges' circles meet at height z, to the left of the line between their sensors."""
    x, y = other.x - one.x, other.y - one.y
    first = max((one.value - offset) ** 2 - (z - one.z) ** 2, 0.0)
    second = max((other.value - offset) ** 2 - (z - other.z) ** 2, 0.0)
    ahead = ((first - second) / (x * x + y * y) + 1.0) / 2.0
    aside = math.sqrt(max(first / (x * x + y * y) - ahead * ahead, 0.0))
    return one.x + ahead * x - aside * y, one.y + ahead * y + aside * x, z


@kernel
def mirror_image(looks: Records, x: Vector) -> Vector:
    """Across the upright plane that the sensors are nearest to."""
    centre, scatter = ORIGIN, ZERO
    for look in looks:
        centre = moved(centre, 1.0 / len(looks), place_of(look))
    for look in looks:
        scatter = plus_outer(scatter, 1.0, minus(place_of(look), centre))
    angle = math.atan2(2.0 * scatter[1], scatter[0] - scatter[3]) / 2.0
    across = -math.sin(angle), math.cos(angle), 0.0
    return moved(x, -2.0 * dot(minus(x, centre), across), across)
