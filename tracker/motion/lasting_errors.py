"""The errors that averaging does not remove, as states of the filter.

    range = (1 + scale) × distance + common offset + the sensor's multipath + white noise

Multipath is a Gauss-Markov process in the distance travelled, about the sensor's own offset, so a target that
stands learns nothing new about it. The offset and the scale are all but constant, and their priors have heavy
tails.

A filter can also "learn" these errors by making the path smoother, and then they drift. So each takes only a
share of its correction (a partial-update Schmidt filter), and least where the geometry cannot check it,
and none once the target has stood for a while.
"""

import math

from tracker.compiled import Record, kernel, variable
from tracker.motion import tuning
from tracker.motion.earshot import geometry, is_recent
from tracker.motion.gaussian import correct, reset, select, shrink
from tracker.motion.state import (
    FIRST_SLOT,
    OFFSET,
    PLACE,
    SCALE,
    SLOTS,
    VELOCITY,
    blended,
    level_squared,
    moments,
    size_of,
)
from tracker.quality.uncertainty import horizontal
from tracker.solvers.algebra import Vector, dot, plus_identity, scaled, solved, trace


@kernel
def start_errors(target: Record, hypothesis: Record, variance: float) -> None:
    """Forget what was learnt, and take the kit to be calibrated. `variance` is a range's, in stated ones."""
    white, slow = hypothesis.white, hypothesis.slow
    white.value, slow.value = (1.0 - tuning.FIRST_SLOW_SHARE) * variance, tuning.FIRST_SLOW_SHARE * variance
    hypothesis.novelty = 1.0
    white.evidence = white.trend = slow.evidence = slow.trend = 0.0
    hypothesis.slow_prior, hypothesis.usually_blocked, hypothesis.ranges = slow.value, tuning.LEAST_BLOCKED, 0
    for index in range(OFFSET, SCALE + 1):
        hypothesis.priors[index - OFFSET] = prior = _usual_variance(target, hypothesis, index)
        reset(hypothesis.calm, index, 0.0, prior)
        reset(hypothesis.brisk, index, 0.0, prior)
    for slot in range(SLOTS + 1):
        start_slot(target, hypothesis, slot)


@kernel
def doubt_calibration(target: Record, hypothesis: Record, offset: float, variance: float) -> None:
    """After `start_errors`: ranges of the usual length read `offset` too long, by an offset or by a scale."""
    scale_variance, distance = tuning.ODD_SCALE**2, max(target.reach - offset, 0.0)
    hypothesis.priors[0] += offset * offset + variance + distance * distance * scale_variance
    hypothesis.priors[1] = scale_variance
    for belief in (hypothesis.calm, hypothesis.brisk):
        p = belief.covariance
        belief.mean[OFFSET], p[SCALE, SCALE] = offset, scale_variance
        p[OFFSET, OFFSET] += variance + distance * distance * scale_variance
        p[OFFSET, SCALE] = p[SCALE, OFFSET] = -distance * scale_variance


@kernel
def restart_slot(target: Record, hypothesis: Record, slot: int) -> None:
    """Forget what belongs to the place, and keep the sensor's own offset."""
    hypothesis.noise[slot], hypothesis.blocked[slot] = 1.0, hypothesis.usually_blocked
    hypothesis.stray[slot] = hypothesis.excess[slot] = 0.0
    if slot < SLOTS:
        variance = hypothesis.slow_prior * target.slot_sigma[slot] ** 2
        reset(hypothesis.calm, FIRST_SLOT + slot, hypothesis.own[slot], variance)
        reset(hypothesis.brisk, FIRST_SLOT + slot, hypothesis.own[slot], variance)


@kernel
def start_slot(target: Record, hypothesis: Record, slot: int) -> None:
    hypothesis.own[slot] = hypothesis.looks[slot] = 0.0
    restart_slot(target, hypothesis, slot)


@kernel
def shared_error(hypothesis: Record, measured: float) -> float:
    """What the offset and the scale have added to a range."""
    offset, scale = blended(hypothesis, variable(OFFSET)), blended(hypothesis, variable(SCALE))
    return measured - (measured - offset) / (1.0 + scale)


@kernel
def turnover(target: Record, hypothesis: Record, elapsed: float) -> float:
    """How many times the multipath has changed in `elapsed` seconds."""
    velocity, doubt = moments(hypothesis, variable(VELOCITY))
    speed = math.sqrt(max(dot(velocity, velocity) - trace(doubt), 0.0))
    length = tuning.MULTIPATH_LENGTH * math.sqrt(level_squared(hypothesis)) * target.sigma
    return float(elapsed * speed / length)


@kernel
def drift(target: Record, hypothesis: Record, changes: float) -> None:
    """The lasting errors' prediction step."""
    size, kept, wander = size_of(target), math.exp(-changes), min(changes, 1.0) / tuning.COMMON_MEMORY
    hypothesis.novelty = min(hypothesis.novelty * (1.0 - 1.0 / tuning.VISITS) + tuning.NOVELTY * changes, 1.0)
    hypothesis.slow_prior += (1.0 - kept * kept) * (hypothesis.slow.value - hypothesis.slow_prior)
    faults_kept = math.exp(-changes * tuning.FAULTS_FADE)  # obstacles are left behind too
    for slot in range(target.slots):
        looks = (1.0 - kept) * (1.0 - hypothesis.blocked[slot]) * is_recent(target, slot)
        hypothesis.looks[slot] = min(hypothesis.looks[slot] + looks, tuning.COMMON_MEMORY)
        surprise = blended(hypothesis, FIRST_SLOT + slot) - hypothesis.own[slot]
        hypothesis.own[slot] += looks * surprise / (hypothesis.looks[slot] + tuning.OWN_LOOKS)
        hypothesis.excess[slot] *= faults_kept
        hypothesis.blocked[slot] *= faults_kept
    for belief in (hypothesis.calm, hypothesis.brisk):
        shrink(belief, size, kept)
        for slot in range(target.slots):
            index, own = FIRST_SLOT + slot, hypothesis.own[slot]
            variance = hypothesis.slow.value * target.slot_sigma[slot] ** 2
            belief.mean[index] = own + kept * (belief.mean[index] - own)
            belief.covariance[index, index] += (1.0 - kept * kept) * variance
        belief.covariance[OFFSET, OFFSET] += wander * level_squared(hypothesis) * target.sigma**2
        belief.covariance[SCALE, SCALE] += 0.01 * wander * hypothesis.priors[1]


@kernel
def note_insight(target: Record, hypothesis: Record) -> Vector:
    """Insight comes from the share of a common error that no horizontal move can absorb.

    Returns the mean direction from the sensors, whose length is 0 among them and 1 far outside.
    """
    total, lean, information = geometry(target, hypothesis, moments(hypothesis, variable(PLACE))[0])
    lean = lean[0], lean[1], 0.0
    absorbed = dot(lean, solved(plus_identity(horizontal(information), 1e-6), lean)[1])
    shown = max(1.0 - absorbed / (total + 1e-9), 0.0)
    hypothesis.insight = shown / (shown + tuning.INSIGHT)
    return scaled(1.0 / (total + 1e-9), lean)


@kernel
def withhold(hypothesis: Record, belief: Record, size: int) -> None:
    """A part of each state's correction by a range. The motion and a floating offset take all of theirs."""
    insight, novelty, poor = hypothesis.insight, hypothesis.novelty, tuning.MULTIPATH_POOR_SHARE
    multipath = poor + insight * (tuning.MULTIPATH_SHARE - poor)
    for k in range(OFFSET + hypothesis.floats, size):
        belief.withheld[k] = (1.0 - novelty * (insight if k < FIRST_SLOT else multipath)) * belief.gain[k]


@kernel
def revise_priors(target: Record, hypothesis: Record, first: int) -> None:
    """Most kits have next to no offset or error of scale, and some have a lot: a Student prior on each.

    One step of expectation maximisation moves the Gaussian prior's variance towards the estimate's square.
    A change of prior precision is a measurement of zero with that precision, which may be negative.
    """
    size = size_of(target)
    for index in range(first, SCALE + 1):
        prior = hypothesis.priors[index - OFFSET]
        doubt = max(hypothesis.calm.covariance[index, index], hypothesis.brisk.covariance[index, index])
        seen = blended(hypothesis, index) ** 2 + doubt
        wanted = (tuning.TAILS * _usual_variance(target, hypothesis, index) + seen) / (tuning.TAILS + 1.0)
        wanted = min(wanted, tuning.ODD_SCALE**2) if index == SCALE else wanted
        rate = 0.5 * hypothesis.novelty * (hypothesis.insight if wanted > prior else 1.0)
        change = max(rate * (1.0 / wanted - 1.0 / prior), min(1.0 / wanted - 1.0 / doubt, 0.0), -0.5 / doubt)
        if abs(change) * prior > 0.02:
            hypothesis.priors[index - OFFSET] = 1.0 / (1.0 / prior + change)
            for belief in (hypothesis.calm, hypothesis.brisk):
                select(belief, index)
                curvature = change / (1.0 + change * belief.gain[index])
                correct(belief, size, -belief.mean[index] * curvature, curvature)


@kernel
def _usual_variance(target: Record, hypothesis: Record, index: int) -> float:
    unit = level_squared(hypothesis) * target.sigma**2
    if index == OFFSET:
        return float(tuning.COMMON_OFFSET**2 * unit)
    return float(min(tuning.USUAL_SCALE**2, tuning.SCALE_LEVELS**2 * unit / target.reach**2))
