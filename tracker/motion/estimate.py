"""What the track publishes: the filter's state, with a doubt that covers what the filter cannot see."""

import math
from typing import NamedTuple

from tracker.compiled import Record, Records, array_of, kernel, like, part, variable
from tracker.motion import tuning
from tracker.motion.aiming import aim_of, unseen_share
from tracker.motion.dynamics.driven import is_steered
from tracker.motion.dynamics.velocity import agility_of
from tracker.motion.hypotheses.fitting import MISFIT, Misfit, leans_on_angles, trust
from tracker.motion.hypotheses.rivals import is_open, open_mirror, upside_down
from tracker.motion.hypotheses.search import NO_RIVAL, Rival
from tracker.motion.integrity import Doubt, covering, is_good, unseen_variance, widened, with_unseen_errors
from tracker.motion.levels import look_variance
from tracker.motion.mapped.atlas import ATLAS, Atlas
from tracker.motion.models.kinds import IS_ANGLE, angles_among, in_metres, offsets_of
from tracker.motion.state import (
    HIDDEN,
    LOOK,
    MODELS,
    PLACE,
    SETTING,
    TRACK,
    VELOCITY,
    free_axes,
    has_free_height,
    moments,
)
from tracker.solvers.algebra import (
    LEVEL_PLANE,
    NOWHERE,
    ORIGIN,
    TINY,
    ZERO,
    Symmetric,
    Vector,
    plus_outer,
    plus_times,
    separation,
    times,
)


class Estimate(NamedTuple):
    position: Vector  # NaN while there is no track
    velocity: Vector
    doubt: Doubt
    own_doubt: Doubt  # if no other place were possible
    good: bool  # horizontally
    velocity_sigma: Vector
    agility: float


_UNKNOWN = Doubt(ZERO, math.nan, math.nan)
NO_TRACK = Estimate(NOWHERE, NOWHERE, _UNKNOWN, _UNKNOWN, False, NOWHERE, math.nan)


@kernel
def deviations(covariance: Symmetric) -> Vector:
    xx, _, _, yy, _, zz = covariance
    return math.sqrt(max(xx, 0.0)), math.sqrt(max(yy, 0.0)), math.sqrt(max(zz, 0.0))


@kernel
def _misplaced_share(looks: Records) -> float:
    """Of the looks' variance. It may look like a move. What the peers have in common is added by itself."""
    share = 0.0
    total = TINY
    for look in looks:
        share += max(look.misplacement - look.shared, 0.0) * look.precision**2
        total += look.precision
    return share / total


@kernel
def _shared_by_peers(looks: Records) -> float:
    """The variance of the shift that the peers have in common, as far as the track rests on them."""
    shared = 0.0
    total = TINY
    for look in looks:
        shared += look.shared * look.precision
        total += look.precision
    return shared / total


@kernel
def _with_angles(
    track: Record, setting: Record, looks: Records, x: Vector, information: Symmetric, share: float
) -> Symmetric:
    """This `share` of a path's variance is unseen. Angles have their own, and are weighed anew by that."""
    for look in looks:
        if IS_ANGLE[look.kind]:
            residual, slope, _ = in_metres(look, x)
            weight = look.precision * trust(look, residual, 1.0 / look.precision)
            further = share / unseen_share(aim_of(track, look.kind)) - 1.0
            u = slope[0], slope[1], slope[2] * has_free_height(track, setting)
            information = plus_outer(information, further * weight, u)
    return information


@kernel
def _owed_to_the_map(looks: Records) -> tuple[float, float]:
    """The share of the looks' variance that is the map's doubt, and the variance of the walk's own shift."""
    share = shift = 0.0
    total = TINY
    for look in looks:
        share += look.mapped_doubt * look.precision**2
        shift += look.mapped_shift * look.precision
        total += look.precision
    return share / total, shift / total


@kernel
def _with_past_rival(track: Record, alone: Doubt, whole: Doubt) -> Doubt:
    """A track that follows a stuck sensor now and then fits all values by chance, and is no better for it."""
    if track.misled_in != track.epochs:
        track.contested = 0.0
    elif whole.horizontal_radius > tuning.ALONE_RADII * alone.horizontal_radius:
        track.contested = min(track.contested + 1.0, tuning.CONTESTED_EPOCHS)
        track.contested_radius = whole.horizontal_radius
    elif track.contested > 0.0:
        track.contested -= tuning.CONTEST_FADING
        if track.contested > tuning.BRIEF_CONTEST:
            return widened(whole, max(track.contested_radius / whole.horizontal_radius, 1.0))
    return whole


@part(
    TRACK,
    SETTING,
    ATLAS,
    array_of(LOOK),
    like(ZERO),
    MISFIT,
    like(NO_RIVAL),
    like(NO_RIVAL),
    float,
    returns=like(NO_TRACK),
)
def estimate(
    track: Record,
    setting: Record,
    atlas: Atlas,
    looks: Records,
    information: Symmetric,
    own: Misfit,
    near: Rival,
    far: Rival,
    fix_radius: float,
) -> Estimate:
    """`information` is that of the looks, and `own` is the track's misfit with them."""
    x, covariance = moments(track, variable(PLACE))
    velocity, velocity_doubt = moments(track, variable(VELOCITY))
    # Paths with none to spare show no lasting error, and the filter's own doubt still holds all of that.
    is_leaning = leans_on_angles(track, setting, looks)
    shown = track.white.value if is_leaning else look_variance(track)
    unseen = unseen_variance(shown, track.white.value, setting.sigma_stated)
    if track.is_body:  # half of those errors are each tag's own
        unseen *= (
            (1.0 + 1.0 / max(track.tags, 1)) / 2.0 * (tuning.DRIVEN_UNSEEN if is_steered(track) else 1.0)
        )
    if len(atlas.sheets):
        share, shift = _owed_to_the_map(looks)
        unseen += share * (tuning.MAP_UNSEEN * look_variance(track) - unseen)
        unseen = max(unseen, tuning.LEAST_LEVEL * setting.sigma_stated)
        covariance = plus_times(covariance, shift, LEVEL_PLANE)
    unseen += _misplaced_share(looks) * look_variance(track)
    if angles_among(looks):
        information = _with_angles(track, setting, looks, x, information, unseen / look_variance(track))
    covariance = plus_times(covariance, _shared_by_peers(looks), LEVEL_PLANE)
    geometry = times(look_variance(track) * track.sigma**2, information)
    alone = with_unseen_errors(covariance, geometry, unseen * track.sigma**2, has_free_height(track, setting))
    if not (alone.horizontal_radius > 0.0 and math.isfinite(alone.radius + separation(velocity, ORIGIN))):
        track.age = track.epochs = track.lost_in = track.looks_used = 0  # absurd input has broken it
        return NO_TRACK

    if track.placed == track.epochs and fix_radius > alone.horizontal_radius:  # it knows no more than its fix
        alone = widened(alone, fix_radius / alone.horizontal_radius)

    mirror = open_mirror(track, setting, atlas, looks, x, own.cost, alone.horizontal_radius)
    whole = covering(alone, alone, x, mirror)
    whole = covering(whole, alone, x, upside_down(track, setting, looks, x, own.cost))
    if near.cost < own.cost:
        whole = covering(whole, alone, x, near.position)
    if is_open(track, setting, looks, x, own, near, far, alone.radius):
        whole = covering(whole, alone, x, far.position)
    whole = _with_past_rival(track, alone, whole)

    # A quorum may need each of so few paths, so one that chance could have made long is left to the radius.
    is_excused = is_leaning and not (own.is_refuted or own.is_obstructed)
    agreeing = len(looks) if is_excused else own.agreeing
    good = is_good(alone, whole, track.reach, agreeing, max(2 + offsets_of(looks), len(looks) / 2))
    # With one to spare, a stuck sensor puts the blame on a sound one, and drags the track by some radii.
    if track.misled_in == track.epochs and own.agreeing == len(looks) - 1 <= free_axes(track, setting) + 1:
        whole = widened(whole, max(tuning.DRAGGED * alone.horizontal_radius / whole.horizontal_radius, 1.0))
    track.is_undecided = not good and (track.is_undecided or not math.isnan(mirror[0]))

    agility = 0.0
    for model in range(0 if setting.still else MODELS):
        agility += track.beliefs[model].chance * agility_of(track, model)
    return Estimate(
        (x[0], x[1], 0.0 if setting.height == HIDDEN and not track.is_gauged else x[2]),
        velocity,
        whole,
        alone,
        good,
        deviations(velocity_doubt),
        agility,
    )
