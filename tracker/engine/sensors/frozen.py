"""Sensors that repeat one value while their target moves.

A target has a few watches, for which its sensors take turns, and a sensor keeps its watch while it repeats.
So a frozen sensor is found however many are heard. Once the target has moved, the repeats are idle: they
tell the track nothing, and it leaves them out. Once they also disagree with it, the fixes leave them out too.
"""

from tracker.compiled import Record, Records, kernel, variable
from tracker.engine.records import WATCHES
from tracker.motion.hypotheses.looks import shared_errors
from tracker.motion.levels import level_of
from tracker.motion.state import PLACE, RANGE, moments, place_of
from tracker.solvers.algebra import separation, vector_of

_REPEATS = 4
_FAR = 5.0  # times a range's error
_PATIENCE = 4  # epochs for which a watch waits for its sensor


@kernel
def watch_of(target: Record, sensor: int) -> Record:
    return target.watches[sensor % WATCHES]


@kernel
def without_repeats(target: Record, observations: Records, sensors: Records, now: float) -> int:
    """Move the observations that are news to the front, and return their number."""
    track, count = target.track, 0
    x, far, (offset, factor) = (
        moments(track, variable(PLACE))[0],
        _FAR * level_of(track),
        shared_errors(track),
    )
    for index in range(len(observations)):
        heard = observations[index]
        watch, is_idle = watch_of(target, heard.sensor), False
        if heard.kind != RANGE or not track.age:
            pass
        elif watch.repeats and watch.sensor == heard.sensor:
            watch.repeats, watch.epoch = watch.repeats + 1 if watch.value == heard.value else 0, track.epochs
            is_idle = watch.repeats > _REPEATS and (
                watch.is_idle or separation(x, vector_of(watch.place)) > far
            )
            disagrees = abs(heard.value - offset - factor * separation(x, place_of(heard))) > far
            watch.is_idle, watch.is_frozen = is_idle, is_idle and (watch.is_frozen or disagrees)
        elif not watch.repeats or track.epochs - watch.epoch > _PATIENCE:
            watch.sensor, watch.value, watch.repeats, watch.epoch = heard.sensor, heard.value, 1, track.epochs
            watch.place[0], watch.place[1], watch.place[2] = x
            watch.is_idle = watch.is_frozen = False
        if not is_idle:
            observations[count], count = observations[index], count + 1
    for watch in target.watches:
        if count == 0:  # if no value changes, it is the track that has moved, not the target
            watch.repeats, watch.is_frozen = 0, False
        elif watch.is_frozen and watch.epoch == track.epochs:
            sensors[watch.sensor].health.frozen_at = now
    return count or len(observations)
