"""Sensors that repeat one value while their target moves.

A target has a few watches, for which its sensors take turns, and a sensor keeps its watch while it repeats.
So a frozen sensor is found however many are heard. Once the target has moved, the repeats are idle: they
tell the track nothing, and it leaves them out. Once they also disagree with it, the fixes leave them out too.
"""

from tracker.compiled import Record, Records, kernel, variable
from tracker.engine.state import WATCHES
from tracker.motion import tuning
from tracker.motion.hypotheses.looks import shared_errors
from tracker.motion.levels import is_precise, level_of, white_variance
from tracker.motion.models.kinds import TELLS_DISTANCE
from tracker.motion.state import PLACE, mean_of, place_of
from tracker.solvers.algebra import Vector, separation, vector_of


@kernel
def is_frozen(target: Record, sensor: int, value: float) -> bool:
    watch = target.watches[sensor % WATCHES]
    return bool(watch.is_frozen and watch.sensor == sensor and watch.value == value)


@kernel
def _may_be_stuck(target: Record, heard: Record, x: Vector) -> bool:
    """Whether its values have kept within their noise while the target has moved far.

    So do those of a sound sensor that is being passed, and leaving one out does harm. The track is only told.
    """
    track = target.track
    rut = target.ruts[heard.sensor % WATCHES]
    is_near = (heard.value - rut.value) ** 2 < (tuning.STUCK_NOISE * heard.sigma) ** 2 * white_variance(track)
    rut.strays = 0 if is_near else rut.strays + 1
    is_settled = rut.count > tuning.REPEATS
    if rut.sensor != heard.sensor or rut.strays > is_settled or not 0 < rut.count <= track.age:
        rut.sensor = heard.sensor
        rut.place[0], rut.place[1], rut.place[2] = x
        rut.count = rut.strays = 0
    rut.count += 1
    if rut.count <= tuning.REPEATS:
        rut.value += (heard.value - rut.value) / rut.count
        return False
    return separation(x, vector_of(rut.place)) > tuning.STUCK_LEVELS * level_of(track) and is_precise(track)


@kernel
def without_repeats(target: Record, observations: Records, sensors: Records, now: float) -> int:
    """Move the observations that are news to the front, and return their number."""
    track = target.track
    x = mean_of(track, variable(PLACE))
    far = tuning.FROZEN_LEVELS * level_of(track)
    offset, factor = shared_errors(track)
    count = 0
    for index in range(len(observations)):
        heard = observations[index]
        watch = target.watches[heard.sensor % WATCHES]
        is_idle = False
        if not (TELLS_DISTANCE[heard.kind] and track.age):
            pass
        elif watch.repeats and watch.sensor == heard.sensor:
            watch.repeats = watch.repeats + 1 if watch.value == heard.value else 0
            watch.epoch = track.epochs
            has_moved = watch.is_idle or separation(x, vector_of(watch.place)) > far
            disagrees = abs(heard.value - offset - factor * separation(x, place_of(heard))) > far
            is_idle = watch.is_idle = watch.repeats > tuning.REPEATS and has_moved
            watch.is_frozen = is_idle and (watch.is_frozen or disagrees)
        elif not watch.repeats or track.epochs - watch.epoch > tuning.WATCH_EPOCHS:
            watch.sensor = heard.sensor
            watch.value = heard.value
            watch.repeats = 1
            watch.epoch = track.epochs
            watch.place[0], watch.place[1], watch.place[2] = x
            watch.is_idle = watch.is_frozen = False
        if TELLS_DISTANCE[heard.kind] and not is_idle and _may_be_stuck(target, heard, x):
            track.misled_in = track.epochs + 1
        if not is_idle:
            observations[count] = observations[index]
            count += 1
    for watch in target.watches:
        if count == 0:  # if no value changes, it is the track that has moved, not the target
            watch.repeats = 0
            watch.is_frozen = False
        elif watch.is_frozen and watch.epoch == track.epochs:
            sensors[watch.sensor].health.frozen_at = now
    return count or len(observations)
