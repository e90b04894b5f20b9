"""Weighing the places that the search finds against the track.

A rival is only a place and its cost. It widens the radius for as long as it cannot be ruled out, and it
replaces the track once most sensors have agreed with it, and not with the track, for long enough.
"""

import math

from tracker.compiled import Record, Records, kernel
from tracker.motion import tuning
from tracker.motion.hypotheses.fitting import Misfit, inside, least_variance, misfit
from tracker.motion.hypotheses.search import NO_RIVAL, Rival, mirror_image, search
from tracker.motion.state import has_free_height, unknowns
from tracker.solvers.algebra import NOWHERE, Symmetric, Vector, separation


@kernel
def find_rivals(
    track: Record,
    setting: Record,
    looks: Records,
    fixes: tuple[Vector, Vector],
    x: Vector,
    doubt: Symmetric,
    own: Misfit,
) -> tuple[Rival, Rival]:
    """As `search`, if the track is obstructed or misfits by more than chance, or there may be a twin."""
    count, floats = len(looks), looks[0].floats
    has_twin = floats and (count <= unknowns(track, setting, floats) + 1 or not math.isnan(fixes[1][0]))
    misfits = own.is_obstructed or own.cost > count + 2.0 * math.sqrt(2.0 * count)
    if count < 2 or not (has_twin or misfits):
        return NO_RIVAL, NO_RIVAL
    return search(track, setting, looks, fixes, x, doubt)


@kernel
def usurper(track: Record, setting: Record, looks: Records, own: Misfit, near: Rival, far: Rival) -> Vector:
    """Add this epoch's evidence. Returns the place where the track must begin again, or NaN."""
    best, count = near if near.cost < far.cost + tuning.MARGIN else far, len(looks)
    needed = unknowns(track, setting, looks[0].floats)
    is_witnessed = best.agreeing == count or best.agreeing > max(2 * count / 3, needed)
    is_outvoted = 2 * own.agreeing <= count or (own.agreeing < best.agreeing == count and track.is_undecided)
    gain = own.cost - best.cost if is_witnessed and is_outvoted else 0.0
    # Obstacles can excuse values that read long for many epochs, so evidence of that kind alone fades.
    kept = 1.0 if count > needed and (own.is_refuted or track.is_undecided) else 0.5
    track.odds = max(kept * track.odds + gain - tuning.MARGIN, 0.0)
    return best.position if track.odds > tuning.JUMP else NOWHERE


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

    A track that needs an obstacle itself cannot hold a few more against a place that nothing else refutes.
    """
    lowest, is_checked = min(own.cost, near.cost), far.agreeing > unknowns(track, setting, looks[0].floats)
    if is_checked and not far.is_refuted and own.is_obstructed:
        return True
    if track.knows_its_side and separation(far.position, mirror_image(looks, x)) < radius:
        return far.cost < lowest - tuning.MARGIN
    is_witnessed = is_checked and far.agreeing >= max(own.agreeing, len(looks) - 1)
    return far.cost < lowest + tuning.MARGIN or is_witnessed


@kernel
def open_mirror(
    track: Record, setting: Record, looks: Records, x: Vector, cost: float, radius: float
) -> Vector:
    """The track's mirror image, or NaN if that is ruled out.

    Sensors in a line cannot rule it out. But a track that has once been surely placed knows its side of
    them, until it comes near enough to have crossed.
    """
    mirror, noise = inside(setting, mirror_image(looks, x)), least_variance(looks)
    track.knows_its_side |= misfit(looks, mirror, tuning.WIDE * noise).cost > cost + tuning.MARGIN
    track.knows_its_side &= separation(mirror, x) > 2.0 * radius
    if track.knows_its_side or misfit(looks, mirror, 2.0 * noise).cost > cost + tuning.MARGIN:
        return NOWHERE
    return mirror


@kernel
def upside_down(track: Record, setting: Record, looks: Records, x: Vector, cost: float) -> Vector:
    """The mirror image of x in the sensors' level, or NaN if that is ruled out."""
    other = x[0], x[1], 2.0 * track.plane - x[2]
    is_possible = has_free_height(track, setting) and inside(setting, other) == other
    return other if is_possible and misfit(looks, other, 0.0).cost < cost + tuning.MARGIN else NOWHERE
