"""A multi-start search for the places that explain the looks.

It starts from the epoch's fix, its alternative, the mirror images, and the places that pairs of looks
propose, as in RANSAC. So any two sound values lead to the right place, whichever others are at fault.
"""

import math
from typing import NamedTuple

import numpy as np

from tracker.compiled import Record, Records, array_of, kernel, like, part
from tracker.motion import tuning
from tracker.motion.hypotheses.fitting import inside, least_variance, misfit, refine
from tracker.motion.hypotheses.looks import map_looks, mapped_share, sheets_among
from tracker.motion.hypotheses.scanning import scan_walk
from tracker.motion.mapped.atlas import ATLAS, Atlas
from tracker.motion.models.kinds import IS_PATH, crossing, offsets_of
from tracker.motion.state import LOOK, SETTING, TRACK, has_free_height, place_of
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

_SINGLE_STARTS = 4  # the fix, its alternative, and the two mirror images
_STARTS = _SINGLE_STARTS + tuning.CROSSED_RANGES**2


class Rival(NamedTuple):
    position: Vector
    information: Symmetric
    cost: float
    agreeing: int
    is_refuted: bool
    mapped: float  # how far the map of errors applies there


NO_RIVAL = Rival(NOWHERE, ZERO, math.inf, 0, True, 0.0)
FIXES = like((NOWHERE, NOWHERE))  # the type of an epoch's position and its alternative


@part(
    TRACK,
    SETTING,
    ATLAS,
    array_of(LOOK),
    FIXES,
    like(NOWHERE),
    like(ZERO),
    returns=like((NO_RIVAL, NO_RIVAL)),
)
def search(
    track: Record,
    setting: Record,
    atlas: Atlas,
    looks: Records,
    fixes: tuple[Vector, Vector],
    x: Vector,
    doubt: Symmetric,
) -> tuple[Rival, Rival]:
    """The best place that agrees with x, given its `doubt`, and the best that is distinct from it.

    Each place is judged by the errors that the map expects there. The looks are left as they are at x.
    """
    _sort(looks)
    near = far = NO_RIVAL
    offset = misfit(looks, x, 0.0).offset
    noise = least_variance(looks)
    same_place = math.sqrt(2.0 * tuning.DISTINCT_COST * noise)
    is_mapped = sheets_among(looks) > 0
    vagueness = _vagueness(looks) if is_mapped else 0.0
    start = first = x
    tried = -math.inf  # the cost of the last start
    for turn in range(tuning.REFINED_STARTS):
        start_doubt = tuning.START_DOUBT * noise if turn else min(trace(doubt), track.reach**2)
        if is_mapped and turn:
            map_looks(atlas, looks, start, 0.0)
            start_doubt = min(start_doubt, tuning.MAPPED_START_DOUBT * least_variance(looks))
        reached = start
        information = ZERO
        for _ in range(tuning.MAPPED_REFINEMENTS if is_mapped else 1):
            map_looks(atlas, looks, reached, start_doubt)
            reached, _, information = refine(track, setting, looks, reached, start_doubt, offsets_of(looks))
            start_doubt = min(start_doubt / tuning.START_DOUBT, tuning.START_DOUBT * noise)
        map_looks(atlas, looks, reached, 0.0)
        found = misfit(looks, reached, 0.0)
        spread = inverted(plus_identity(information, track.reach**-2.0))
        cost = found.cost + (_vagueness(looks) - vagueness if is_mapped else 0.0)
        rival = Rival(reached, information, cost, found.agreeing, found.is_refuted, mapped_share(looks))
        if _apart(reached, x, plus_times(doubt, 1.0, spread)) < tuning.DISTINCT_COST:
            near = rival if rival.cost < near.cost else near
        elif rival.cost < far.cost:
            far = rival
        if turn == 0:
            first = reached

        start = scan_walk(atlas, looks, x[2]) if is_mapped and turn == 0 else NOWHERE
        map_looks(atlas, looks, x, 0.0)
        if not math.isnan(start[0]):
            continue
        lowest = math.inf
        for number in range(_STARTS if turn + 1 < tuning.REFINED_STARTS else 0):
            point = _start(track, looks, fixes, x, offset, number)
            if math.isnan(point[0]):
                continue
            z = point[2] if has_free_height(track, setting) else x[2]
            point = inside(setting, (point[0], point[1], z))
            if min(separation(point, first), separation(point, reached)) > same_place:
                cost = misfit(looks, point, noise).cost
                if tried < cost < lowest:
                    start = point
                    lowest = cost
        if math.isnan(start[0]):
            break
        tried = lowest
    return near, far


@kernel
def _vagueness(looks: Records) -> float:
    """The rest of −2 ln of the likelihood. It differs by place only where the map's variances do."""
    total = -tuning.OFF_WALK_COST * mapped_share(looks)
    for look in looks:
        total -= math.log(look.precision)
    return total


@kernel
def _apart(one: Vector, other: Vector, doubt: Symmetric) -> float:
    """The squared Mahalanobis distance."""
    gap = minus(one, other)
    return dot(gap, solved(doubt, gap)[1])


@kernel
def _sort(looks: Records) -> None:
    """The paths come first, and of those the shortest."""
    for end in range(1, len(looks)):
        for at in range(end, 0, -1):
            one, other = looks[at - 1], looks[at]
            if not IS_PATH[other.kind] or (IS_PATH[one.kind] and one.value <= other.value):
                break
            words = looks[at - 1 : at + 1].view(np.int64)
            half = len(words) // 2
            for word in range(half):
                words[word], words[half + word] = words[half + word], words[word]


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
    one, other = divmod(number - _SINGLE_STARTS, tuning.CROSSED_RANGES)
    if one == other or max(one, other) >= len(looks):
        return NOWHERE
    return crossing(looks[one], looks[other], offset, x[2])


@kernel
def mirror_image(looks: Records, x: Vector) -> Vector:
    """Across the upright plane that the sensors are nearest to."""
    centre = ORIGIN
    for look in looks:
        centre = moved(centre, 1.0 / len(looks), place_of(look))
    scatter = ZERO
    for look in looks:
        scatter = plus_outer(scatter, 1.0, minus(place_of(look), centre))
    xx, xy, _, yy, _, _ = scatter
    angle = math.atan2(2.0 * xy, xx - yy) / 2.0
    across = -math.sin(angle), math.cos(angle), 0.0
    return moved(x, -2.0 * dot(minus(x, centre), across), across)
