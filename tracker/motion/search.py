"""Where else could the target be? A robust search over each sensor's newest range, ignoring the path.

It starts from the epoch's fix, its alternative, and the crossings of the shortest ranges' circles. So two
clear ranges are enough to propose the right place, and a mirror image is always among the proposals.
"""

import math
from typing import NamedTuple

from tracker.compiled import Record, Records, kernel, variable
from tracker.motion import tuning
from tracker.motion.confinement import height_prior, is_flat
from tracker.motion.lasting_errors import shared_error
from tracker.motion.state import (
    FIRST_SLOT,
    IN_EARSHOT,
    OFFSET,
    SCALE,
    SLOTS,
    SOLVED,
    VELOCITY,
    blended,
    level_squared,
    moments,
    place_of,
    slot_place,
)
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
    scaled,
    separation,
    solved,
    times,
    trace,
    vector_of,
)
from tracker.solvers.problem import Space, clamped

_CROSSED = 5  # the shortest ranges, which are the least often blocked
STARTS = 2 + _CROSSED * _CROSSED
_STALE = 10.0  # seconds, after which an earlier epoch's range is no help
_STEPS = 6
_UP = (0.0, 0.0, 1.0)


class Proposal(NamedTuple):
    position: Vector
    information: Symmetric  # of the ranges alone, and widened by their misfit, like `spread`
    spread: Symmetric
    cost: float
    spare: int  # ranges beyond those that the fit needs
    offset: float
    offset_variance: float


@kernel
def gather(
    target: Record, hypothesis: Record, newest: float, corrected: bool, borrows: bool, looks: Records
) -> tuple[int, float]:
    """Fill `looks`, shortest first, with the recent ranges: if `corrected`, less the errors that are learnt.

    Their sigmas allow for the target's motion about their mean time. Returns their number and that time.
    """
    count, current, total = 0, 0, 0.0
    for slot in range(target.slots):
        current += target.slot_epoch[slot] == target.epochs
    oldest = (
        2 * IN_EARSHOT if borrows and current < 3 + (target.blind > 0) else 0
    )  # a thin epoch borrows from earlier ones
    for slot in range(target.slots):
        age = target.epochs - target.slot_epoch[slot]
        if age == 0 or (age < oldest and newest - target.slot_time[slot] < _STALE):
            distance = target.slot_range[slot] - corrected * blended(hypothesis, FIRST_SLOT + slot)
            distance -= corrected * shared_error(hypothesis, distance)
            at = count
            while at > 0 and looks[at - 1].range > distance:
                looks[at] = looks[at - 1]
                at -= 1
            look, count = looks[at], count + 1
            look.x, look.y, look.z = slot_place(target, slot)
            look.range, look.time, look.slot = distance, target.slot_time[slot], slot
            total += look.time - newest
    time, (velocity, doubt) = newest + total / max(count, 1), moments(hypothesis, variable(VELOCITY))
    p = hypothesis.calm.covariance
    for look in looks[:count]:
        smear = (dot(velocity, velocity) + trace(doubt)) * (look.time - time) ** 2 / 2.0
        shared = p[OFFSET, OFFSET] + look.range * (2.0 * p[OFFSET, SCALE] + look.range * p[SCALE, SCALE])
        own = level_squared(hypothesis) * hypothesis.noise[look.slot] * target.slot_sigma[look.slot] ** 2
        look.sigma = math.sqrt(own + smear + corrected * max(shared, 0.0))
    return count, time


@kernel
def misfit(looks: Records, x: Vector, doubt: float, floats: bool) -> tuple[float, float]:
    """About −2 ln(likelihood), with `doubt` added to each variance. Reading long is easier to excuse.

    If the ranges share an offset that `floats`, each is tried as the one that shows it. Returns that offset
    too.
    """
    lowest, best = math.inf, 0.0
    for shown in looks[: min(len(looks), SLOTS) if floats else 1]:
        total, offset = 0.0, shown.range - separation(x, place_of(shown)) if floats else 0.0
        for look in looks:
            error = look.range - offset - separation(x, place_of(look))
            squared, most = error * error / (look.sigma**2 + doubt), _most_cost(error)
            total += squared if squared < most else most + math.log(squared / most)
        if total < lowest:
            lowest, best = total, offset
    return lowest, best


@kernel
def _most_cost(error: float) -> float:
    return tuning.LONG_COST if error > 0.0 else tuning.SHORT_COST


@kernel
def start_point(
    target: Record, leader: Record, setting: Record, looks: Records, fixes: tuple[Vector, Vector], number: int
) -> Vector:
    """One of the STARTS, or NaN. Where the ranges cannot tell the height, it is the leader's."""
    z = blended(leader, variable(2))
    if number >= 2:
        one, other = (number - 2) // _CROSSED, (number - 2) % _CROSSED
        return (
            _crossing(looks[one], looks[other], z, one < other) if max(one, other) < len(looks) else NOWHERE
        )
    x, y, fitted = fixes[number]
    if setting.height == SOLVED:
        z = target.plane + leader.side * abs(fitted - target.plane) if is_flat(target, leader) else fitted
    return x, y, z


@kernel
def _crossing(one: Record, other: Record, z: float, left: bool) -> Vector:
    """Where two ranges' circles meet at height z, or come closest."""
    x, y = other.x - one.x, other.y - one.y
    apart = math.sqrt(x * x + y * y)
    if apart < one.sigma:
        return NOWHERE
    first, second = max(one.range**2 - (z - one.z) ** 2, 0.0), max(other.range**2 - (z - other.z) ** 2, 0.0)
    ahead = (first - second + apart * apart) / (2.0 * apart)
    aside = math.sqrt(max(first - ahead * ahead, 0.0)) * (1.0 if left else -1.0)
    return one.x + (ahead * x - aside * y) / apart, one.y + (ahead * y + aside * x) / apart, z


@kernel
def refine(target: Record, setting: Record, looks: Records, x: Vector, offset_variance: float) -> Proposal:
    """Gauss-Newton from x, within the bounds, with robust weights and a heavy-tailed prior on height.

    Given an `offset_variance`, it trusts every range instead, and fits a common offset with that prior.
    """
    usual_z, z_variance = height_prior(target, setting)
    space, robust = (
        Space(setting.unknowns, vector_of(setting.low), vector_of(setting.high)),
        offset_variance == 0.0,
    )
    offset, total, squares, lean, information, held = 0.0, 1.0, 0.0, ORIGIN, ZERO, ZERO
    offset = misfit(looks, x, 0.0, setting.floats)[1]
    for step in range(_STEPS if robust else 2 * _STEPS):
        total = 1.0 / offset_variance if not robust else 1e-300 if setting.floats else math.inf
        information, pull, lean, excess, squares = ZERO, ORIGIN, ORIGIN, 0.0, 0.0
        for look in looks:
            line = minus(x, place_of(look))
            distance = math.sqrt(dot(line, line)) + 1e-9
            direction = scaled(1.0 / distance, (line[0], line[1], line[2] * (setting.height == SOLVED)))
            error, weight = look.range - distance - offset, 1.0 / look.sigma**2
            squares += weight * error * error
            weight /= 1.0 + robust * (weight * error * error / _most_cost(error)) ** 2
            information = plus_outer(information, weight, direction)
            pull, lean = moved(pull, weight * error, direction), moved(lean, weight, direction)
            total, excess = total + weight, excess + weight * error
        # The offset is eliminated: for any move, its best value is the weighted mean of what remains.
        information, pull = plus_outer(information, -1.0 / total, lean), moved(pull, -excess / total, lean)
        rise = (usual_z - x[2]) * (setting.height == SOLVED)
        firmness = 1.0 / (z_variance + rise * rise + 1e-12) if setting.height == SOLVED else 0.0
        held = plus_identity(plus_outer(information, firmness, _UP), 1.0 / target.reach**2)
        move = solved(held, moved(pull, firmness * rise, _UP))[1]
        longest = 0.3 * max(target.reach - offset, looks[0].sigma) * (robust or step > 0)
        move = scaled(min(1.0, longest / (separation(move, ORIGIN) + 1e-300)), move)
        x, offset = clamped(moved(x, 1.0, move), space), offset + (excess - dot(lean, move)) / total
    spare = len(looks) - setting.unknowns - (not robust or setting.floats)
    cost = misfit(looks, x, 0.0, setting.floats)[0] if robust else squares
    information = times(1.0 / max(cost / max(spare, 1) / 2.0, 1.0), information)
    spread = inverted(plus_identity(information, 1.0 / target.reach**2))
    through_position = dot(lean, solved(held, lean)[1]) / (total * total)
    return Proposal(x, information, spread, cost, spare, offset, 1.0 / total + through_position)
