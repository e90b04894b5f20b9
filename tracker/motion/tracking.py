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
from tracker.motion.hypotheses.fitting import (
    Misfit,
    Regression,
    inside,
    leans_on_angles,
    left_over,
    misfit,
    placed,
    regress,
)
from tracker.motion.hypotheses.learning import learn_scatter, learn_total, note_mapping
from tracker.motion.hypotheses.looks import gather, map_looks, remember
from tracker.motion.hypotheses.rivals import casting_vote, find_rivals, usurper
from tracker.motion.levels import first_variance, start_levels
from tracker.motion.mapped.atlas import Atlas
from tracker.motion.mapped.staleness import review_map
from tracker.motion.models.kinds import IS_SIGHTING, angles_among, measured_height, offsets_of
from tracker.motion.paths import begin_path, confine, forget_motion, note_gauge
from tracker.motion.placing import is_adrift, is_placed
from tracker.motion.state import PLACE, free_axes, mean_of, moments
from tracker.motion.update import update
from tracker.solvers.algebra import NOWHERE, TINY, Vector, trace


class Hint(NamedTuple):
    """What the epoch's own fix suggests."""

    fixes: tuple[Vector, Vector]  # its position and its alternative, or NaN
    variance: float  # of its residuals, in stated ones, or zero
    radius: float  # horizontal, or NaN
    may_teach: bool  # its values are news to the site


class _Check(NamedTuple):
    """How the updated track stands with the looks."""

    looks: int  # how many there are, in the scratch space
    x: Vector
    own: Misfit
    fit: Regression


@kernel
def follow(
    track: Record, setting: Record, atlas: Atlas, observations: Records, hint: Hint, scratch: Record
) -> Estimate:
    """The sightings come first among the `observations`, in order of time. There is at least one."""
    count = 0
    for observation in observations:
        count += IS_SIGHTING[observation.kind]
    heard = observations[:count]
    start = heard[0].time
    span = heard[count - 1].time - start
    elapsed = max(start + span - track.heard_at, 0.0) if track.age else 0.0
    middle = _predict(track, setting, heard, hint, elapsed, scratch)
    track.heard_at = max(track.heard_at, start + span) if track.age else start + span

    fixes = hint.fixes
    if not _apply(track, setting, atlas, observations, heard, fixes, scratch):
        return NO_TRACK
    check = _check(track, setting, atlas, heard, scratch)
    looks = scratch.looks[: check.looks]
    learn_total(track, setting, looks, check.own.offset, free_axes(track, setting) + offsets_of(looks))
    near, far = find_rivals(track, setting, atlas, looks, fixes, check.own)
    vote = casting_vote(track, heard, check.x, check.own, far)
    elsewhere = usurper(track, setting, looks, check.own, near, far, vote)
    if track.odds == 0.0:  # a track that is being outvoted is no judge of the scatter
        _learn_scatter(track, setting, looks, check.fit)
    is_due = track.epochs < tuning.YOUNG_EPOCHS or track.epochs % tuning.CALIBRATION_EPOCHS == 0
    if is_due and math.isnan(elsewhere[0]) and _are_plain_ranges(looks):
        elsewhere = recalibrate(track, setting, looks, check.x, middle)

    if not math.isnan(elsewhere[0]):  # a rival or a new calibration has won, and a new path takes this epoch
        begin_path(track, setting, elsewhere, start, span)
        fixes = elsewhere, NOWHERE
        if not _apply(track, setting, atlas, observations, heard, fixes, scratch):
            return NO_TRACK
        check = _check(track, setting, atlas, heard, scratch)
        looks = scratch.looks[: check.looks]
        near, far = find_rivals(track, setting, atlas, looks, fixes, check.own)
    adapt(track, elapsed)
    if len(atlas.sheets):
        note_mapping(track, atlas, looks)
        if hint.may_teach:
            review_map(track, setting, atlas, looks, check.x)
    information = placed(check.fit, offsets_of(looks))
    return estimate(track, setting, atlas, looks, information, check.own, near, far, hint.radius)


@kernel
def _are_plain_ranges(looks: Records) -> bool:
    """Only those can show a large offset or scale. Peers that are out of place would seem to have one."""
    for look in looks:
        if look.shared > 0.0:
            return False
    return not (offsets_of(looks) or angles_among(looks))


@kernel
def _predict(
    track: Record, setting: Record, heard: Records, hint: Hint, elapsed: float, scratch: Record
) -> Vector:
    """To the epoch's start. Returns the middle of the sensors, at the height where a target usually is."""
    start = heard[0].time
    span = heard[len(heard) - 1].time - start
    place, before = moments(track, variable(PLACE))
    last_seen = place if track.age else hint.fixes[0]
    track.epochs += 1
    for observation in heard:
        observation.change = math.nan
    remember(track, setting, heard)
    had_paths = track.has_paths
    x, y, _ = take_measure(track, setting, last_seen)
    middle = inside(setting, (x, y, usual_height(track, setting)[0]))
    if not track.has_paths:
        start_levels(track, 1.0)
    elif not (track.age and had_paths):
        start_levels(track, first_variance(track, setting, hint.variance))
    if not track.age:
        begin_path(track, setting, middle, start, span)
        return middle
    mix(track, elapsed, scratch.gain[:])
    advance(track, setting, start)
    doubt = moments(track, variable(PLACE))[1]
    if is_adrift(track, doubt) and not is_adrift(track, before):
        # Values from before such a gap would agree with any place. The new ones keep their `change` from
        # those, or else an error that lasts would count in full once more.
        track.looks_used = 0
        track.knows_its_side = False
        track.lost_in = track.epochs
        remember(track, setting, heard)
    if not trace(doubt) < (2.0 * track.reach) ** 2:  # after a long gap
        forget_motion(track, setting, last_seen, span)
    return middle


@kernel
def _apply(
    track: Record,
    setting: Record,
    atlas: Atlas,
    observations: Records,
    heard: Records,
    fixes: tuple[Vector, Vector],
    scratch: Record,
) -> bool:
    """Update the filter. False if the target could not be placed."""
    note_gauge(track, setting, measured_height(observations))
    revise_units(track, scratch.gain[:])
    if not is_placed(track, setting, atlas, heard, fixes, scratch):
        return False
    update(track, setting, atlas, observations, scratch)
    confine(track, setting, scratch.gain[:])
    track.age += 1
    return True


@kernel
def _check(track: Record, setting: Record, atlas: Atlas, heard: Records, scratch: Record) -> _Check:
    looks = scratch.looks[: gather(track, setting, heard, scratch.looks[:])]
    x = mean_of(track, variable(PLACE))
    map_looks(atlas, looks, x, 0.0)
    own = misfit(looks, x, 0.0)
    # Where most looks disagree with the track, it cannot say which of them are sound.
    doubt = track.reach**2 * (2 * own.agreeing <= len(looks))
    return _Check(len(looks), x, own, regress(track, setting, looks, x, own.offset, doubt))


@kernel
def _learn_scatter(track: Record, setting: Record, looks: Records, fit: Regression) -> None:
    ones, _, errors, _, _, cost = left_over(track, fit)
    offsets = offsets_of(looks)
    if leans_on_angles(track, setting, looks):  # the misfit is the angles' own
        track.scatter.value = min(track.scatter.value, track.total.value)
        return
    cost -= offsets * errors**2 / max(ones, TINY)
    learn_scatter(track, cost, fit.witnesses - (free_axes(track, setting) + offsets))
