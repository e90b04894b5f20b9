"""The fix of a round that has angles: the weighted least-squares fit to all that it holds.

The track's search finds the basin, from the ladder's fix where there is one. Values are left out only if all
together fail the chi-square test and the rest pass it. The certificate does not carry over.
"""

import math
from typing import NamedTuple

from tracker.compiled import Record, Records, array_of, kernel, like, part, variable
from tracker.engine.records import AIMED, FIX, MISAIMED, ROW
from tracker.engine.step.workspace import WORKSPACE
from tracker.flags import (
    AMBIGUOUS,
    HEIGHT_ALONE,
    HIGH_RESIDUAL,
    INIT,
    NO_REDUNDANCY,
    OUTLIER_EXCLUDED,
    WEAK_GEOMETRY,
)
from tracker.motion import tuning
from tracker.motion.hypotheses.fitting import error_of, inside, misfit
from tracker.motion.hypotheses.search import Rival, search
from tracker.motion.mapped.atlas import ATLAS, Atlas
from tracker.motion.models.kinds import ARRIVAL, IS_ANGLE, IS_PATH, RANGE, crossing, in_metres, offsets_of
from tracker.motion.state import KNOWN, SOLVED, place_of
from tracker.quality.assessment import (
    ALTERNATIVE,
    CERTIFIED,
    COST,
    COVARIANCE,
    FLAG_CODE,
    HORIZONTAL_RADIUS,
    ITERATIONS,
    POSITION,
    RADIUS,
    RMS,
    START,
    write_matrix,
    write_vector,
)
from tracker.quality.uncertainty import WEAK_DILUTION, horizontal, radius_95
from tracker.solvers.algebra import (
    NOWHERE,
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
    times,
    trace,
    vector_of,
)
from tracker.solvers.problem import Space

_MOST_STEPS = 30
_SETTLED = 1e-10  # of the cost, by which a step changes it
_OUTLIER_COST = 9.0
_RIVAL_COST = 9.21  # odds of 100 to 1
_CROSSED = 8  # looks, of which each pair proposes a start


class _Fit(NamedTuple):
    position: Vector
    offset: float
    information: Symmetric
    cost: float
    spare: int
    steps: int


@part(
    WORKSPACE, ATLAS, array_of(ROW), int, like(NOWHERE), like(Space(3, NOWHERE, NOWHERE)), like(NOWHERE), FIX
)
def fit_angles(
    work: Record,
    atlas: Atlas,
    rows: Records,
    paths: int,
    origin: Vector,
    space: Space,
    previous: Vector,
    fix: Record,
) -> None:
    """It replaces the ladder's verdict on the first `paths` of the problem, and their residuals.

    All places are from the `origin`. Without enough values it leaves the verdict as it is.
    """
    looks = work.joint[: _gather(work, rows, paths, origin, space.unknowns)]
    if len(looks) < space.unknowns + offsets_of(looks):
        return
    verdict = fix.verdict[:]
    fixes = minus(vector_of(verdict[POSITION:]), origin), minus(vector_of(verdict[ALTERNATIVE:]), origin)
    start = _prepare(work, looks, space, fixes[0], previous)
    if math.isnan(start[0]):
        return
    track = work.stand_in
    doubt = plus_identity(ZERO, (tuning.FIRST_ANGLE * track.reach) ** 2)
    near, far = search(track, work.setting, atlas, looks, fixes, start, doubt)
    best, other = (near, far) if near.cost <= far.cost else (far, near)
    if math.isnan(best.position[0]):
        return
    found, flags = _without_outliers(work, looks, best.position, space.unknowns)
    if math.isfinite(found.cost):
        _write(work, looks, found, flags, _alternative(best, other), origin, space.unknowns, fix)
        _settle(work, looks, rows, found)


@kernel
def _gather(work: Record, rows: Records, paths: int, origin: Vector, unknowns: int) -> int:
    """A look's `source` is its row of the problem, or else of the round."""
    count = 0
    for at, path in enumerate(work.problem[:paths]):
        if path.precision > 0.0:
            look = work.joint[count]
            look.kind = ARRIVAL if path.floats else RANGE
            look.source = at
            look.x, look.y, look.z = path.x, path.y, path.z if unknowns == 3 else math.sqrt(path.lift)
            look.value = path.range
            look.metres = 1.0
            look.precision = look.if_short = path.precision
            count += 1
    for observation in work.observations[: work.heard]:
        if IS_ANGLE[observation.kind] and rows[observation.row].use == AIMED:
            look = work.joint[count]
            look.kind = observation.kind
            look.source = observation.row
            look.x, look.y, look.z = observation.x, observation.y, observation.z + work.origin_z - origin[2]
            look.facing = observation.facing
            look.tilt = observation.tilt
            look.value = observation.value
            look.metres = 1.0
            look.precision = 1.0 / observation.sigma**2
            count += 1
    return count


@kernel
def _prepare(work: Record, looks: Records, space: Space, ladder: Vector, previous: Vector) -> Vector:
    """Set up what the search asks of a track, and return the best start, or NaN."""
    setting = work.setting
    setting.height = SOLVED if space.unknowns == 3 else KNOWN
    for axis in range(3):
        setting.low[axis] = space.low[axis] if axis < space.unknowns else 0.0
        setting.high[axis] = space.high[axis] if axis < space.unknowns else 0.0
    plane = 0.0
    for look in looks:
        plane += look.z / len(looks)
    z = (plane if math.isnan(previous[0]) else previous[2]) * (space.unknowns == 3)
    start = NOWHERE
    lowest = math.inf
    crossed = min(len(looks), _CROSSED)
    for number in range(-2, crossed**2):
        point = ladder if number == -2 else previous
        if number >= 0:  # the angles come last, and some must be among them
            one, other = number // crossed, len(looks) - 1 - number % crossed
            point = crossing(looks[one], looks[other], 0.0, z) if one != other else NOWHERE
        if not math.isnan(point[0] + point[1]):
            point = inside(setting, point)
            cost = misfit(looks, point, 0.0).cost
            if cost < lowest:
                start = point
                lowest = cost
    track = work.stand_in
    track.plane = plane
    track.reach = TINY
    for look in looks:
        track.reach += separation(start, place_of(look)) / len(looks)
    for look in looks:
        if IS_ANGLE[look.kind]:
            look.metres = max(separation(start, place_of(look)), tuning.NEAREST * track.reach)
            look.precision = look.if_short = look.precision / look.metres**2
    return start


@kernel
def _without_outliers(work: Record, looks: Records, x: Vector, unknowns: int) -> tuple[_Fit, int]:
    """And its flags. A look that is left out ends with an `if_short` of zero."""
    whole = _least_squares(work, looks, x, unknowns)
    if whole.cost <= work.limits[min(whole.spare, len(work.limits) - 1)]:
        return whole, variable(0)
    offset = misfit(looks, x, 0.0).offset
    for look in looks:
        look.if_short *= error_of(look, look.error, offset) ** 2 * look.precision < _OUTLIER_COST
    rest = _least_squares(work, looks, x, unknowns)
    if rest.spare > 0 and rest.cost <= work.limits[min(rest.spare, len(work.limits) - 1)]:
        return rest, variable(OUTLIER_EXCLUDED)
    for look in looks:
        look.if_short = look.precision
    return whole, variable(HIGH_RESIDUAL)


@kernel
def _least_squares(work: Record, looks: Records, x: Vector, unknowns: int) -> _Fit:
    """Gauss-Newton within the bounds, with any shared offset eliminated. Each look weighs its `if_short`."""
    reach = work.stand_in.reach
    information = ZERO
    cost = offset = 0.0
    used = offsets = 0
    for step in range(_MOST_STEPS):
        information = ZERO
        pull = lean = ORIGIN
        total = excess = cost = 0.0
        used = offsets = 0
        for look in looks:
            residual, slope, _ = in_metres(look, x)
            slope = slope[0], slope[1], slope[2] * (unknowns == 3)
            residual = error_of(look, residual, offset)
            weight = look.if_short
            information = plus_outer(information, weight, slope)
            pull = moved(pull, weight * residual, slope)
            cost += weight * residual**2
            used += weight > 0.0
            if look.kind == ARRIVAL and weight > 0.0:
                offsets = 1
                lean = moved(lean, weight, slope)
                total += weight
                excess += weight * residual
        if offsets:
            information = plus_outer(information, -1.0 / total, lean)
            pull = moved(pull, -excess / total, lean)
            cost -= excess**2 / total
        move = applied(inverted(plus_identity(information, reach**-2.0)), pull)
        move = scaled(1.0 / max(2.0 * separation(move, ORIGIN) / reach, 1.0), move)
        move = minus(inside(work.setting, moved(x, 1.0, move)), x)
        x = moved(x, 1.0, move)
        offset += (excess - dot(lean, move)) / total if offsets else 0.0
        if dot(move, applied(information, move)) < _SETTLED:
            return _Fit(x, offset, information, cost, used - unknowns - offsets, step)
    return _Fit(x, offset, information, cost, used - unknowns - offsets, variable(_MOST_STEPS))


@kernel
def _alternative(best: Rival, other: Rival) -> Vector:
    is_open = other.cost < best.cost + _RIVAL_COST and other.agreeing >= best.agreeing
    return other.position if is_open else NOWHERE


@kernel
def _write(
    work: Record,
    looks: Records,
    found: _Fit,
    flags: int,
    other: Vector,
    origin: Vector,
    unknowns: int,
    fix: Record,
) -> None:
    """A direction is weak if its error is over ten times that of the vaguest value, in metres."""
    reach = work.stand_in.reach
    held = plus_outer(plus_identity(found.information, reach**-2.0), reach**-2.0, UP)
    noise = max(found.cost / max(found.spare, 1), 1.0) if flags & HIGH_RESIDUAL else 1.0
    covariance = times(noise, inverted(held) if unknowns == 3 else horizontal(inverted(held)))
    radius = radius_95(covariance)
    flat_radius = min(radius_95(horizontal(covariance)), radius)
    vaguest = 0.0
    for look in looks:
        vaguest = max(vaguest, 1.0 / look.precision)
    weak = noise * min(WEAK_DILUTION**2 * vaguest, (tuning.GOOD_RADIUS * reach) ** 2)
    flags |= NO_REDUNDANCY * (found.spare <= 0)
    is_flat_sound = not flags & ~OUTLIER_EXCLUDED and trace(horizontal(covariance)) < weak
    flags |= WEAK_GEOMETRY * (trace(covariance) > weak)
    gap = minus(other, found.position)
    if separation(gap, ORIGIN) > radius:
        flags |= AMBIGUOUS
        is_flat_sound &= math.hypot(gap[0], gap[1]) < flat_radius
        radius += separation(gap, ORIGIN)
        flat_radius += math.hypot(gap[0], gap[1])
    verdict = fix.verdict[:]
    if math.isnan(verdict[RADIUS]):
        verdict[START] = INIT
        verdict[ITERATIONS] = 0.0
    verdict[FLAG_CODE] = flags | HEIGHT_ALONE * is_flat_sound
    verdict[ITERATIONS] += found.steps
    verdict[CERTIFIED] = False
    verdict[RADIUS] = radius
    verdict[HORIZONTAL_RADIUS] = flat_radius
    verdict[COST] = found.cost
    verdict[RMS] = _rms(looks, found)
    write_vector(verdict, variable(POSITION), moved(origin, 1.0, found.position))
    write_vector(verdict, variable(ALTERNATIVE), moved(origin, 1.0, other))
    write_matrix(verdict, variable(COVARIANCE), covariance)
    work.spares = found.spare


@kernel
def _rms(looks: Records, found: _Fit) -> float:
    """Of the paths that are used."""
    squares = 0.0
    count = 0
    for look in looks:
        if IS_PATH[look.kind] and look.if_short > 0.0:
            squares += error_of(look, in_metres(look, found.position).residual, found.offset) ** 2
            count += 1
    return math.sqrt(squares / max(count, 1))


@kernel
def _settle(work: Record, looks: Records, rows: Records, found: _Fit) -> None:
    for look in looks:
        residual = error_of(look, in_metres(look, found.position).residual, found.offset)
        if IS_PATH[look.kind]:
            work.residuals[look.source] = residual
            work.problem[look.source].weight = look.if_short
        else:
            rows[look.source].residual = residual / look.metres
            rows[look.source].use = AIMED if look.if_short > 0.0 else MISAIMED
