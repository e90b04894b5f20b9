"""Beginning a path, and keeping it where the target can be."""

import math

from tracker.compiled import Floats, Record, kernel, variable
from tracker.motion import tuning
from tracker.motion.dynamics.driven import forget_heading
from tracker.motion.dynamics.velocity import mobility
from tracker.motion.earshot import usual_height
from tracker.motion.kalman import constrain, reset, reshape
from tracker.motion.state import COMMON, FIRST_SLOT, KNOWN, MODELS, PLACE, STATES, VELOCITY, size_of
from tracker.solvers.algebra import Vector


@kernel
def begin_path(track: Record, setting: Record, x: Vector, start: float, span: float) -> None:
    """Forget the path, and the errors that were learnt along it."""
    track.age = 0
    track.odds = 0.0
    track.slots_used = 0
    track.has_emission = False
    track.time = start
    for belief in track.beliefs:
        for index in range(COMMON, STATES):
            reset(belief, index, 0.0, 1.0 * (index < FIRST_SLOT))
    forget_motion(track, setting, x, span)


@kernel
def forget_motion(track: Record, setting: Record, x: Vector, span: float) -> None:
    """The target is within reach of x. Nobody polls so slowly that it goes far in an epoch's `span`."""
    crossing = tuning.CROSSING_TIME * max(span, 1.0)
    speed = track.reach / crossing
    z_doubt = usual_height(track, setting)[1]
    least = tuning.FIRST_AGILITY * speed**2 / crossing
    track.agility = max(track.agility, least * (tuning.DRIVEN if track.odometry.has_speed else 1.0))
    if track.is_body:
        forget_heading(track)
    track.placed = track.epochs
    track.knows_its_side = False
    track.is_gauged = False
    for belief in track.beliefs:
        belief.chance = 1.0 / MODELS
        for axis in range(3):
            reset(belief, PLACE + axis, x[axis], (track.reach if axis < 2 else z_doubt) ** 2)
            reset(belief, VELOCITY + axis, 0.0, speed**2 * mobility(track, setting, axis))


@kernel
def note_gauge(track: Record, setting: Record, height: float) -> None:
    """A measured `height` frees a z that the site had fixed. Once it is NaN again, the site's holds again."""
    was_gauged = track.is_gauged
    track.is_gauged = not math.isnan(height)
    if track.is_gauged != was_gauged and (track.is_gauged or setting.height == KNOWN):
        climb = (track.reach / tuning.CROSSING_TIME) ** 2 * mobility(track, setting, variable(2))
        z = height if track.is_gauged else 0.0
        for belief in track.beliefs:
            reset(belief, variable(PLACE + 2), z, track.is_gauged * track.sigma**2)
            reset(belief, variable(VELOCITY + 2), 0.0, climb)


@kernel
def confine(track: Record, setting: Record, gain: Floats) -> None:
    """Within the bounds. A height that nothing measures stays about as doubtful as it began."""
    most = usual_height(track, setting)[1] ** 2
    size = size_of(track)
    z = variable(PLACE + 2)
    for belief in track.beliefs:
        for axis in range(3 - track.is_gauged):
            constrain(belief, size, gain, PLACE + axis, setting.low[axis], setting.high[axis])
        if belief.covariance[z, z] > most and not track.is_gauged:
            reshape(belief, size, gain, z, belief.mean[z], most)
