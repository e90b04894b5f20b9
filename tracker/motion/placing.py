"""Readying a belief for an epoch, where it is too vague to be linearised or to judge values one at a time.

The search then places the target from the looks, and says how far each value agrees with the others.
"""

import math

from tracker.compiled import Record, Records, kernel, variable
from tracker.motion import tuning
from tracker.motion.earshot import usual_height
from tracker.motion.hypotheses.fitting import misfit, trust
from tracker.motion.hypotheses.looks import as_look, gather, shared_errors
from tracker.motion.hypotheses.rivals import upside_down
from tracker.motion.hypotheses.search import Rival, search
from tracker.motion.kalman import add_term, correct, project, reset
from tracker.motion.levels import level_of
from tracker.motion.paths import forget_motion
from tracker.motion.state import ARRIVAL, EMISSION, PLACE, VELOCITY, moments, place_of, size_of, three
from tracker.quality.uncertainty import horizontal
from tracker.solvers.algebra import Symmetric, Vector, dot, eigen, minus, separation, trace


@kernel
def is_adrift(track: Record, doubt: Symmetric) -> bool:
    """`doubt` is the covariance of its position."""
    return not track.age or trace(horizontal(doubt)) > track.reach**2 / tuning.WIDE


@kernel
def is_placed(
    track: Record, setting: Record, heard: Records, fixes: tuple[Vector, Vector], scratch: Record
) -> bool:
    """False if the epoch's values must wait for others, since the target is lost and they are too few."""
    (x, doubt), level, floats = moments(track, variable(PLACE)), level_of(track), heard[0].kind == ARRIVAL
    spread = trace(horizontal(doubt))
    is_lost = is_adrift(track, doubt)
    is_vague = is_lost or spread > tuning.MARGIN * level**2
    for observation in heard:
        observation.trust = 0.0
    if not (is_vague or floats):
        return True
    looks = scratch.looks[: gather(track, setting, heard[0].kind, scratch.looks[:])]
    if len(looks) < 2 + floats + (is_lost and track.epochs - track.lost_in < tuning.RECENT):
        return not (is_lost or floats)
    if is_vague:
        near, far = search(track, setting, looks, fixes, x, doubt)
        found = near if near.cost < far.cost + tuning.SHORT_COST else far
        if math.isnan(found.position[0]):
            return False
        if (
            track.is_undecided and found.cost != near.cost
        ):  # it was on the wrong side, and has not moved there
            forget_motion(track, setting, found.position, heard[len(heard) - 1].time - heard[0].time)
            is_lost = True
        if is_lost or found.agreeing == len(looks):
            _weigh(track, heard, found.position, misfit(looks, found.position, 0.0).offset, scratch.look)
        if is_lost or spread > level * max(track.reach, tuning.WIDE * level):  # the ranges would bend
            _narrow(track, _on_its_side(track, setting, looks, found, x), scratch)
        x, doubt = moments(track, variable(PLACE))
    if floats:  # the emission's offset starts where most arrivals put it, and wide of their noise
        offset = misfit(looks, x, trace(doubt)).offset * shared_errors(track)[1]
        for belief in track.beliefs:
            reset(belief, variable(EMISSION), offset, tuning.WIDE * (trace(doubt) + level**2))
    return True


@kernel
def _weigh(track: Record, heard: Records, x: Vector, offset: float, look: Record) -> None:
    motion, shared = moments(track, variable(VELOCITY)), shared_errors(track)
    for observation in heard:
        as_look(track, observation, motion, shared, look)
        observation.trust = trust(look.value - separation(x, place_of(look)) - offset, 1.0 / look.precision)


@kernel
def _on_its_side(track: Record, setting: Record, looks: Records, found: Rival, x: Vector) -> Rival:
    """Where the sensors are too level to tell above from below, the target stays on the side where it was."""
    other = upside_down(track, setting, looks, found.position, found.cost)
    z = x[2] if track.age else usual_height(track, setting)[0]
    if not abs(other[2] - z) < abs(found.position[2] - z):
        return found
    xx, xy, xz, yy, yz, zz = found.information
    return Rival(other, (xx, xy, -xz, yy, -yz, zz), found.cost, found.agreeing, found.is_refuted)


@kernel
def _narrow(track: Record, found: Rival, scratch: Record) -> None:
    """Keep the part of each belief in a window about the place found, so wide that no value counts twice."""
    (precisions, axes), gradient, gain, total = (
        eigen(found.information),
        scratch.gradient,
        scratch.gain[:],
        0.0,
    )
    for belief in track.beliefs:
        if not track.age:
            belief.mean[PLACE], belief.mean[PLACE + 1], belief.mean[PLACE + 2] = found.position
        for axis in range(3):
            if precisions[axis] * track.reach**2 > 1.0:
                gradient.count = 0
                for index in range(3):
                    add_term(gradient, PLACE + index, axes[axis][index])
                error = dot(axes[axis], minus(found.position, three(belief, variable(PLACE))))
                spread = project(belief, gradient, gain) + tuning.WIDE / precisions[axis]
                correct(belief, size_of(track), gain, error / spread, 1.0 / spread)
                belief.chance *= math.exp(-min(error * error / spread, tuning.JUMP) / 2.0) / math.sqrt(spread)
        total += belief.chance
    for belief in track.beliefs:
        belief.chance /= total
