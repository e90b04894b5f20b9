"""The errors that averaging leaves: an offset and a scale for all, and each sensor's offset and multipath.

Multipath is a Gauss-Markov process in the distance that the target or the sensor travels.
"""

import math

from tracker.compiled import Floats, Record, inlined, kernel, variable
from tracker.motion import tuning
from tracker.motion.kalman import add_term, change_prior, fade, reset
from tracker.motion.levels import lasting_variance, level_of
from tracker.motion.state import (
    COMMON,
    EMISSION,
    FIRST_SLOT,
    SCALE,
    end_of_slots,
    first_slot,
    place_of,
    size_of,
)
from tracker.solvers.algebra import separation, vector_of


@kernel
def revise_units(track: Record, gain: Floats) -> None:
    """The priors follow the learnt levels. A system that is precise over a long way knows its scale."""
    units = track.units
    level = level_of(track)
    common = (tuning.COMMON + tuning.MAPPED_COMMON * track.mapped) * level
    scale = min(tuning.SCALE, tuning.SCALE_LEVELS * level / track.reach)
    units.common = _revised(track, gain, variable(COMMON), variable(SCALE), units.common, common)
    units.scale = _revised(track, gain, variable(SCALE), variable(FIRST_SLOT), units.scale, scale)
    lasting = math.sqrt(lasting_variance(track))
    units.lasting = _revised(track, gain, first_slot(track), end_of_slots(track), units.lasting, lasting)


@kernel
def _revised(track: Record, gain: Floats, first: int, end: int, held: float, wanted: float) -> float:
    if not track.age:
        return wanted
    if held / tuning.PRIOR_STEP < wanted < tuning.PRIOR_STEP * held:
        return held
    for belief in track.beliefs:
        for index in range(first, end):
            change_prior(belief, size_of(track), gain, index, wanted / held)
    return wanted


@kernel
def loosen(track: Record, kept: float) -> None:
    """Forget all but this share of what was learnt of the common offset, and of each sensor's own."""
    size = size_of(track)
    for belief in track.beliefs:
        fade(belief, size, variable(COMMON), kept, 1.0 - kept * kept)
        for own in range(first_slot(track), end_of_slots(track), 2):
            fade(belief, size, own, kept, 1.0 - kept * kept)


@inlined
def passing_deviation(track: Record, slot: int) -> float:
    return float(track.slots[slot].sigma * track.units.lasting * math.sqrt(1.0 - tuning.OWN_SHARE))


@inlined
def sensor_error(track: Record, belief: Record, slot: int, gradient: Record) -> float:
    """The gradient gains its terms. A sensor without a slot has none."""
    if slot < 0:
        return 0.0
    own = first_slot(track) + 2 * slot
    of_own = track.slots[slot].sigma * track.units.lasting * math.sqrt(tuning.OWN_SHARE)
    of_passing = passing_deviation(track, slot)
    add_term(gradient, own, of_own)
    add_term(gradient, own + 1, of_passing)
    return float(of_own * belief.mean[own] + of_passing * belief.mean[own + 1])


@kernel
def slot_for(track: Record, observation: Record, speed: float) -> int:
    """The sensor's slot, brought up to the observation's time. -1 if all are taken by sensors in earshot."""
    found = oldest = 0
    while found < track.slots_used and track.slots[found].sensor != observation.sensor:
        oldest = found if track.slots[found].epoch < track.slots[oldest].epoch else oldest
        found += 1
    is_new = found == track.slots_used
    if found == (EMISSION - first_slot(track)) // 2:
        if track.epochs - track.slots[oldest].epoch < tuning.SLOT_EPOCHS:
            return -1
        found = oldest
    elif is_new:
        track.slots_used += 1
    slot = track.slots[found]
    own = first_slot(track) + 2 * found
    if is_new:
        slot.sensor = observation.sensor
        slot.sigma = observation.sigma
        slot.blocked = tuning.BLOCKED
        for belief in track.beliefs:
            reset(belief, own, 0.0, 1.0)
            reset(belief, own + 1, 0.0, 1.0)
    else:
        elapsed = max(observation.time - slot.time, 0.0)
        travel = speed * elapsed + separation(place_of(observation), vector_of(slot.place))
        kept = math.exp(-travel / (tuning.TRAVEL * level_of(track)))
        for belief in track.beliefs:
            fade(belief, size_of(track), own + 1, kept, 1.0 - kept * kept)
    # A sender that widens a sigma doubts that one value, and not the sensor's lasting errors.
    slot.sigma = min(slot.sigma, observation.sigma)
    slot.epoch = track.epochs
    slot.time = observation.time
    slot.place[0], slot.place[1], slot.place[2] = place_of(observation)
    return found
