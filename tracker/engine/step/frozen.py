"""Sensors that repeat one value while their target moves.

A target has a few watches, for which its sensors take turns, and a sensor keeps its watch while it repeats.
So a frozen sensor is found however many are heard. Once the target has moved, the repeats are idle: they
tell the track nothing, and it leaves them out. Once they also disagree with it, the fixes leave them out too.
"""

from tracker.compiled import Record, Records, kernel, variable
from tracker.engine.state import WATCHES
from tracker.motion import tuning
from tracker.motion.hypotheses.looks import shared_errors
from tracker.motion.levels import level_of
from tracker.motion.models.kinds import TELLS_DISTANCE
from tracker.motion.state import PLACE, mean_of, place_of
from tracker.solvers.algebra import separation, vector_of


@kernel
def is_frozen(target: Record, sensor: int, value: float) -> bool:
    watch = target.watches[sensor % WATCHES]
    return bool(watch.is_frozen and watch.sensor == sensor and watch.value == value)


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
