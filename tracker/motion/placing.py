"""Readying a belief for an epoch, where it is too vague to be linearised or to judge values one at a time.

The search then places the target from the looks, and says how far each value agrees with the others.
"""

import math

from tracker.compiled import Record, Records, array_of, kernel, part, variable
from tracker.motion import tuning
from tracker.motion.earshot import usual_height
from tracker.motion.hypotheses.fitting import error_of, misfit, trust
from tracker.motion.hypotheses.looks import as_look, gather, map_looks, shared_errors
from tracker.motion.hypotheses.rivals import upside_down
from tracker.motion.hypotheses.search import FIXES, Rival, search
from tracker.motion.kalman import add_term, correct, project, reset
from tracker.motion.levels import level_of
from tracker.motion.mapped.atlas import ATLAS, Atlas
from tracker.motion.models.kinds import angles_among, in_metres, offsets_of
from tracker.motion.paths import forget_motion
from tracker.motion.state import (
    EMISSION,
    OBSERVATION,
    PLACE,
    SCRATCH,
    SETTING,
    TRACK,
    VELOCITY,
    moments,
    size_of,
    three,
)
from tracker.quality.uncertainty import horizontal
from tracker.solvers.algebra import Symmetric, Vector, dot, eigen, minus, trace


@kernel
def is_adrift(track: Record, doubt: Symmetric) -> bool:
    """`doubt` is the covariance of its position."""
    return not track.age or trace(horizontal(doubt)) > tuning.ADRIFT * track.reach**2


@part(TRACK, SETTING, ATLAS, array_of(OBSERVATION), FIXES, SCRATCH, returns=bool)
def is_placed(
    track: Record,
    setting: Record,
    atlas: Atlas,
    heard: Records,
    fixes: tuple[Vector, Vector],
    scratch: Record,
) -> bool:
    """False if the epoch's values must wait for others, since the target is lost and they are too few."""
    x, doubt = moments(track, variable(PLACE))
    level = level_of(track)
    offsets = offsets_of(heard)
    spread = trace(horizontal(doubt))
    is_lost = is_adrift(track, doubt)
    is_vague = is_lost or spread > tuning.VAGUE * level**2
    for observation in heard:
        observation.trust = 0.0
    if not (is_vague or offsets):
        return True
    looks = scratch.looks[: gather(track, setting, heard, scratch.looks[:])]
    map_looks(atlas, looks, x, 0.0)
    may_hear_more = is_lost and track.epochs - track.lost_in < tuning.LOOK_EPOCHS and not angles_among(looks)
    if len(looks) < 2 + offsets + may_hear_more:
        return not (is_lost or offsets)
    if is_vague:
        near, far = search(track, setting, atlas, looks, fixes, x, doubt)
        found = near if near.cost < far.cost + tuning.DISTINCT_COST else far
        if math.isnan(found.position[0]):
            return False
        if track.is_undecided and found.cost != near.cost:  # it was on the wrong side, and has not moved
            forget_motion(track, setting, found.position, heard[len(heard) - 1].time - heard[0].time)
            is_lost = True
        map_looks(atlas, looks, found.position, 0.0)
        if is_lost or found.agreeing == len(looks):
            offset = misfit(looks, found.position, 0.0).offset
            _weigh(track, setting, atlas, heard, found.position, offset, scratch.weighed[:])
        if is_lost or spread > level * max(track.reach, tuning.BENDING * level):  # the ranges would bend
            _narrow(track, _on_its_side(track, setting, looks, found, x), scratch)
        x, doubt = moments(track, variable(PLACE))
    if offsets:  # the emission's offset starts where most arrivals put it, and wide of their noise
        offset = misfit(looks, x, trace(doubt)).offset * shared_errors(track)[1]
        track.has_emission = True
        for belief in track.beliefs:
            reset(belief, variable(EMISSION), offset, tuning.OFFSET_PRIOR * (trace(doubt) + level**2))
    return True


@kernel
def _weigh(
    track: Record, setting: Record, atlas: Atlas, heard: Records, x: Vector, offset: float, single: Records
) -> None:
    """`single` has room for one look."""
    look = single[0]
    motion = moments(track, variable(VELOCITY))
    shared = shared_errors(track)
    for observation in heard:
        as_look(track, setting, observation, x, motion, shared, look)
        map_looks(atlas, single, x, 0.0)
        error = error_of(look, in_metres(look, x).residual, offset)
        observation.trust = trust(look, error, 1.0 / look.precision)


@kernel
def _on_its_side(track: Record, setting: Record, looks: Records, found: Rival, x: Vector) -> Rival:
    """Where the sensors are too level to tell above from below, the target stays on the side where it was."""
    other = upside_down(track, setting, looks, found.position, found.cost)
    z = x[2] if track.age else usual_height(track, setting)[0]
    if not abs(other[2] - z) < abs(found.position[2] - z):
        return found
    xx, xy, xz, yy, yz, zz = found.information
    return Rival(
        other, (xx, xy, -xz, yy, -yz, zz), found.cost, found.agreeing, found.is_refuted, found.mapped
    )


@kernel
def _narrow(track: Record, found: Rival, scratch: Record) -> None:
    """Keep the part of each belief in a window about the place found, so wide that no value counts twice."""
    precisions, axes = eigen(found.information)
    gradient = scratch.gradient
    gain = scratch.gain[:]
    total = 0.0
    for belief in track.beliefs:
        if not track.age:
            belief.mean[PLACE], belief.mean[PLACE + 1], belief.mean[PLACE + 2] = found.position
        for axis in range(3):
            if precisions[axis] * track.reach**2 > 1.0:
                gradient.count = 0
                for index in range(3):
                    add_term(gradient, PLACE + index, axes[axis][index])
                error = dot(axes[axis], minus(found.position, three(belief, variable(PLACE))))
                spread = project(belief, gradient, gain) + tuning.WINDOW / precisions[axis]
                correct(belief, size_of(track), gain, error / spread, 1.0 / spread)
                cost = min(error * error / spread, tuning.IMPOSSIBLE_COST)
                belief.chance *= math.exp(-cost / 2.0) / math.sqrt(spread)
        total += belief.chance
    for belief in track.beliefs:
        belief.chance /= total
