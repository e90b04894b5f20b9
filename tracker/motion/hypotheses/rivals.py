"""Weighing the places that the search finds against the track.

A rival is only a place and its cost. It widens the radius for as long as it cannot be ruled out, and it
replaces the track once most sensors have agreed with it, and not with the track, for long enough.
"""

import math

from tracker.compiled import Record, Records, kernel, variable
from tracker.motion import tuning
from tracker.motion.dynamics.driven import is_steered
from tracker.motion.hypotheses.fitting import Misfit, inside, least_variance, misfit
from tracker.motion.hypotheses.looks import map_looks, sheets_among
from tracker.motion.hypotheses.search import NO_RIVAL, Rival, mirror_image, search
from tracker.motion.levels import is_precise, look_variance
from tracker.motion.mapped.atlas import Atlas
from tracker.motion.models.kinds import linearise, offsets_of
from tracker.motion.state import PLACE, free_axes, has_free_height, moments
from tracker.solvers.algebra import NOWHERE, Vector, separation


@kernel
def _unknowns(track: Record, setting: Record, looks: Records) -> int:
    return free_axes(track, setting) + offsets_of(looks)


@kernel
def peers_among(looks: Records) -> bool:
    shared = 0.0
    for look in looks:
        shared += look.shared
    return shared > 0.0


@kernel
def find_rivals(
    track: Record, setting: Record, atlas: Atlas, looks: Records, fixes: tuple[Vector, Vector], own: Misfit
) -> tuple[Rival, Rival]:
    """As `search`, if the track is obstructed or fails a chi-square test, or there may be a twin."""
    count = len(looks)
    is_thin = count <= _unknowns(track, setting, looks) + 1
    has_twin = (offsets_of(looks) > 0 or peers_among(looks)) and (is_thin or not math.isnan(fixes[1][0]))
    misfits = own.is_obstructed or own.cost > count + tuning.MISFIT_DEVIATIONS * math.sqrt(2.0 * count)
    # Beyond the taught walk, obstacles can excuse a wrong place well enough to pass that test.
    is_due = track.odds > 0.0 or track.age < tuning.YOUNG_EPOCHS or track.epochs % tuning.SCAN_EPOCHS == 0
    may_be_on_walk = is_due and track.mapped < 0.5 and sheets_among(looks) > 0
    if count < 2 or not (has_twin or misfits or may_be_on_walk):
        return NO_RIVAL, NO_RIVAL
    x, doubt = moments(track, variable(PLACE))
    return search(track, setting, atlas, looks, fixes, x, doubt)


@kernel
def casting_vote(track: Record, heard: Records, x: Vector, own: Misfit, far: Rival) -> float:
    """By how much the values that are no evidence favour a far place that the evidence cannot tell from x.

    They choose which of the two the track is at. The other stays within its radius.
    """
    vote = 0.0
    for value in heard[: len(heard) * (far.cost < own.cost + tuning.RIVAL_COST)]:
        if value.is_void:
            variance = look_variance(track) * value.sigma**2 + value.misplacement
            vote += min(linearise(value, x).residual ** 2 / variance, tuning.SHORT_COST)
            vote -= min(linearise(value, far.position).residual ** 2 / variance, tuning.SHORT_COST)
    return vote


@kernel
def usurper(
    track: Record, setting: Record, looks: Records, own: Misfit, near: Rival, far: Rival, vote: float
) -> Vector:
    """Add this epoch's evidence to a CUSUM test. Returns where the track must begin again, or NaN."""
    if vote > tuning.RIVAL_COST:
        track.odds += vote - tuning.RIVAL_COST
        return far.position if track.odds > tuning.JUMP_COST else NOWHERE
    best = near if near.cost < far.cost + tuning.RIVAL_COST else far
    count = len(looks)
    needed = _unknowns(track, setting, looks)
    is_witnessed = best.agreeing == count or best.agreeing > max(tuning.MAJORITY * count, needed)
    is_outvoted = 2 * own.agreeing <= count or (own.agreeing < best.agreeing == count and track.is_undecided)
    is_outvoted |= best.mapped > track.mapped + 0.5
    gain = own.cost - best.cost if is_witnessed and is_outvoted else 0.0
    # Obstacles can excuse values that read long for many epochs, so evidence of that kind alone fades.
    kept = 1.0 if count > needed and (own.is_refuted or track.is_undecided) else tuning.EXCUSED_SHARE
    track.odds = max(kept * track.odds + gain - tuning.RIVAL_COST, 0.0)
    return best.position if track.odds > tuning.JUMP_COST else NOWHERE


@kernel
def is_open(
    track: Record,
    setting: Record,
    looks: Records,
    x: Vector,
    own: Misfit,
    near: Rival,
    far: Rival,
    radius: float,
) -> bool:
    """Whether the far place cannot be ruled out: it costs about as little, or has as many witnesses.

    If the track itself needs a blocked path, then blocked paths are no evidence against the far place. Only
    a value that reads short there rules it out. But some place always fits three values, so one blocked path
    among precise ones, which have two to spare, is no such need.
    """
    if far.cost == math.inf:
        return False
    lowest = min(own.cost, near.cost)
    is_checked = far.agreeing > _unknowns(track, setting, looks)
    enough = _unknowns(track, setting, looks) + 1
    is_lone_fault = own.agreeing == len(looks) - 1 > enough >= far.agreeing and is_precise(track)
    if is_checked and not far.is_refuted and own.is_obstructed and not is_lone_fault:
        return True
    if track.knows_its_side and separation(far.position, mirror_image(looks, x)) < radius:
        return far.cost < lowest - tuning.RIVAL_COST
    is_witnessed = is_checked and far.agreeing >= max(own.agreeing, len(looks) - 1)
    return far.cost < lowest + tuning.RIVAL_COST or is_witnessed


@kernel
def open_mirror(
    track: Record, setting: Record, atlas: Atlas, looks: Records, x: Vector, cost: float, radius: float
) -> Vector:
    """The track's mirror image, or NaN if that is ruled out.

    Sensors in a line cannot rule it out. But a track that has once been surely placed knows its side of
    them, until it comes near enough to have crossed. Odometry would show that it had.
    """
    mirror = inside(setting, mirror_image(looks, x))
    is_far = separation(mirror, x) > 2.0 * radius
    if track.knows_its_side and (is_far or is_steered(track)):
        return NOWHERE
    map_looks(atlas, looks, mirror, 0.0)
    noise = least_variance(looks) + _most_misplaced(looks)
    limit = cost + tuning.RIVAL_COST
    track.knows_its_side = is_far and misfit(looks, mirror, tuning.SURE_SIDE_DOUBT * noise).cost > limit
    is_ruled_out = track.knows_its_side or misfit(looks, mirror, tuning.MIRROR_DOUBT * noise).cost > limit
    map_looks(atlas, looks, x, 0.0)
    return NOWHERE if is_ruled_out else mirror


@kernel
def _most_misplaced(looks: Records) -> float:
    variance = 0.0
    for look in looks:
        variance = max(variance, look.misplacement)
    return variance


@kernel
def upside_down(track: Record, setting: Record, looks: Records, x: Vector, cost: float) -> Vector:
    """The mirror image of x in the sensors' level, or NaN if that is ruled out."""
    other = x[0], x[1], 2.0 * track.plane - x[2]
    is_possible = has_free_height(track, setting) and inside(setting, other) == other
    return other if is_possible and misfit(looks, other, 0.0).cost < cost + tuning.RIVAL_COST else NOWHERE
