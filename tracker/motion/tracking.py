"""One epoch of the track: predict, apply each value at its own time, and then ask what else could be true."""

import math
from typing import NamedTuple

from tracker.compiled import Record, Records, kernel, variable
from tracker.motion import tuning
from tracker.motion.calibration import recalibrate
from tracker.motion.dynamics.interaction import adapt, mix
from tracker.motion.dynamics.lasting import revise_units
from tracker.motion.dynamics.velocity import advance
from tracker.motion.earshot import take_measure, usual_height
from tracker.motion.estimate import NO_TRACK, Estimate, estimate
from tracker.motion.hypotheses.fitting import inside, misfit, placed, regress
from tracker.motion.hypotheses.looks import gather, remember
from tracker.motion.hypotheses.rivals import find_rivals, usurper
from tracker.motion.levels import first_variance, learn_scatter, learn_total, start_levels
from tracker.motion.paths import begin_path, confine, forget_motion, note_gauge
from tracker.motion.placing import is_adrift, is_placed
from tracker.motion.state import ARRIVAL, HEIGHT, PLACE, moments, unknowns
from tracker.motion.update import update
from tracker.solvers.algebra import NOWHERE, TINY, Vector, trace


class Hint(NamedTuple):
    """What the epoch's own fix suggests."""

    fixes: tuple[Vector, Vector]  # its position and its alternative, or NaN
    variance: float  # of its residuals, in stated ones, or zero
    radius: float  # horizontal, or NaN


@kernel
def follow(track: Record, setting: Record, observations: Records, hint: Hint, scratch: Record) -> Estimate:
    """`observations` are of one kind and in order of time, but for a measured height, which comes last."""
    last = observations[len(observations) - 1]
    heard, height = (
        observations[: len(observations) - (last.kind == HEIGHT)],
        last.value if last.kind == HEIGHT else math.nan,
    )
    start, span, floats = heard[0].time, heard[len(heard) - 1].time - heard[0].time, heard[0].kind == ARRIVAL
    elapsed, fixes = max(start + span - track.heard_at, 0.0) if track.age else 0.0, hint.fixes
    middle = _predict(track, setting, heard, hint, elapsed, scratch)

    may_begin_again, track.heard_at = True, max(track.heard_at, start + span) if track.age else start + span
    while True:
        note_gauge(track, setting, height)
        revise_units(track, scratch.gain[:])
        if not is_placed(track, setting, heard, fixes, scratch):
            return NO_TRACK
        update(track, setting, observations, scratch.gradient, scratch.gain[:])
        confine(track, setting, scratch.gain[:])
        track.age += 1

        looks = scratch.looks[: gather(track, setting, heard[0].kind, scratch.looks[:])]
        x, doubt = moments(track, variable(PLACE))
        own, needed = misfit(looks, x, 0.0), unknowns(track, setting, floats)
        # Where most looks disagree with the track, it cannot say which of them are sound.
        fit = regress(track, setting, looks, x, own.offset, track.reach**2 * (2 * own.agreeing <= len(looks)))
        if may_begin_again:
            learn_total(track, setting, looks, own.offset, needed)
        near, far = find_rivals(track, setting, looks, fixes, x, doubt, own)
        elsewhere = usurper(track, setting, looks, own, near, far) if may_begin_again else NOWHERE
        if may_begin_again and track.odds == 0.0:  # a track that is being outvoted is no judge of the scatter
            learn_scatter(
                track,
                fit.left[5] - floats * fit.left[2] ** 2 / max(fit.left[0], TINY),
                fit.witnesses - needed,
            )
        is_due = track.epochs < 2 * tuning.WIDE or track.epochs % tuning.RECENT == 0
        if may_begin_again and is_due and math.isnan(elsewhere[0]) and not floats:
            elsewhere = recalibrate(track, setting, looks, x, middle)
        if math.isnan(elsewhere[0]):
            adapt(track, elapsed)
            return estimate(track, setting, looks, placed(fit, floats), own, near, far, hint.radius)
        begin_path(track, setting, elsewhere, start, span)
        may_begin_again, fixes = False, (elsewhere, NOWHERE)


@kernel
def _predict(
    track: Record, setting: Record, heard: Records, hint: Hint, elapsed: float, scratch: Record
) -> Vector:
    """To the epoch's start. Returns the middle of the sensors, at the height where a target usually is."""
    start, span = heard[0].time, heard[len(heard) - 1].time - heard[0].time
    place, before = moments(track, variable(PLACE))
    last_seen = place if track.age else hint.fixes[0]
    track.epochs += 1
    remember(track, setting, heard)
    x, y, _ = take_measure(track, setting, last_seen)
    middle = inside(setting, (x, y, usual_height(track, setting)[0]))
    if not track.age:
        start_levels(track, first_variance(track, setting, hint.variance))
        begin_path(track, setting, middle, start, span)
        return middle
    mix(track, elapsed, scratch.gain[:])
    advance(track, setting, start)
    doubt = moments(track, variable(PLACE))[1]
    if is_adrift(track, doubt) and not is_adrift(track, before):
        # Values from before such a gap would agree with any place.
        track.looks_used, track.knows_its_side, track.lost_in = 0, False, track.epochs
        remember(track, setting, heard)
    if not trace(doubt) < (2.0 * track.reach) ** 2:  # after a long gap
        forget_motion(track, setting, last_seen, span)
    return middle
