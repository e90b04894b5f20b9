"""The measurement update of an extended Kalman filter, one scalar at a time and each at its own time."""

import math

from tracker.compiled import Floats, Record, Records, array_of, kernel, part, variable
from tracker.motion import tuning
from tracker.motion.aiming import aim_of, innovation_variance, learn_aim, thinning
from tracker.motion.dynamics.driven import lever_of
from tracker.motion.dynamics.lasting import slot_for
from tracker.motion.dynamics.velocity import advance
from tracker.motion.kalman import correct, project
from tracker.motion.lanes import lane, one_for_each_model, with_lane
from tracker.motion.levels import lasting_variance, learn, white_variance
from tracker.motion.mapped.atlas import ATLAS, NOTHING, Atlas, Expectation, with_doubt
from tracker.motion.models.angle import wrapped
from tracker.motion.models.heading import normalise
from tracker.motion.models.kinds import IS_ANGLE, IS_PATH, TELLS_DISTANCE, linearise, predict
from tracker.motion.models.mapped import linearise_map, mapped_error
from tracker.motion.noise import explain, explain_angle
from tracker.motion.state import OBSERVATION, PLACE, SCRATCH, SETTING, TRACK, VELOCITY, mean_of, size_of
from tracker.solvers.algebra import ORIGIN, TINY, Vector, dot


@part(TRACK, SETTING, ATLAS, array_of(OBSERVATION), SCRATCH)
def update(track: Record, setting: Record, atlas: Atlas, observations: Records, scratch: Record) -> None:
    velocity = mean_of(track, variable(VELOCITY))
    horizontal_speed = math.hypot(velocity[0], velocity[1])
    for observation in observations:
        if observation.time > track.time or track.is_body:
            advance(track, setting, observation.time)
        if track.is_body:
            observation.lever = lever_of(track, observation.arm, observation.time)
        if IS_PATH[observation.kind]:
            speed = horizontal_speed + abs(track.odometry.speed)
            slot = slot_for(track, observation, speed)
            expected = NOTHING
            about = ORIGIN
            if observation.sheet:
                expected, about = linearise_map(track, setting, atlas, observation)
            observation.expected = expected.mean
            if observation.misplacement > 0.0:
                expected = with_doubt(expected, observation.misplacement)
            _apply_mixture(track, observation, slot, expected, about, scratch)
        elif IS_ANGLE[observation.kind]:
            _apply_angle(track, observation, velocity, scratch.gradient, scratch.gain[:])
        else:
            _apply_gaussian(track, observation, scratch.gradient, scratch.gain[:])
    if track.is_body:
        normalise(track, scratch.gradient, scratch.gain[:])


@kernel
def _apply_gaussian(track: Record, observation: Record, gradient: Record, gain: Floats) -> None:
    for belief in track.beliefs:
        error = observation.value - predict(track, belief, observation, variable(-1), gradient)
        spread = project(belief, gradient, gain) + observation.sigma**2
        correct(belief, size_of(track), gain, error / spread, 1.0 / spread)


@kernel
def _apply_angle(
    track: Record, observation: Record, velocity: Vector, gradient: Record, gain: Floats
) -> None:
    """As Masreliez's update, for a Gaussian and a wide Cauchy tail that has no pull.

    Its lasting error has no state, so the noise is widened by as much as the values repeat each other.
    """
    aim = aim_of(track, observation.kind)
    repeats = thinning(aim, math.inf if math.isnan(observation.change) else observation.gap)
    noise = repeats * aim.total.value
    total = clear = score = information = 0.0
    for belief in track.beliefs:
        error = observation.value - predict(track, belief, observation, variable(-1), gradient)
        doubt = project(belief, gradient, gain)
        spread = innovation_variance(aim, doubt)
        density, share = explain_angle(error, spread)
        if observation.trust > 0.0 and doubt > tuning.VAGUE * aim.total.value:
            share = observation.trust
        curvature = share * max(1.0 - (1.0 - share) * error**2 / spread, 0.0) / (doubt + noise)
        correct(belief, size_of(track), gain, share * error / (doubt + noise), curvature)
        chance = belief.chance = belief.chance * density ** (0.5 / repeats) + TINY
        total += chance
        clear += chance * share
        score += chance * share * (error**2 / spread - 1.0) * aim.total.value / spread
        information += chance * share * (aim.total.value / spread) ** 2
    for belief in track.beliefs:
        belief.chance /= total
    observation.clear = clear / total
    slope = linearise(observation, mean_of(track, variable(PLACE))).slope
    step = wrapped(observation.change) if observation.gap > 0.0 else math.nan
    learn_aim(
        aim, score / total / 2.0, information / total / 2.0, step - dot(slope, velocity) * observation.gap
    )


@kernel
def _apply_mixture(
    track: Record, observation: Record, slot: int, expected: Expectation, about: Vector, scratch: Record
) -> None:
    """Masreliez's update. It also weighs the models, and learns the white noise and what is blocked."""
    stated = observation.sigma**2 if slot < 0 else track.slots[slot].sigma ** 2
    widened = observation.sigma**2 - stated
    blocked = _chance_of_blocked(track, observation, slot)
    noise = stated * white_variance(track) + tuning.WIDENING * widened
    whole = stated * track.total.value + widened
    if slot < 0:  # its lasting error has no state, and would otherwise seem to average out
        noise += stated * lasting_variance(track) * tuning.UNSLOTTED
    if expected.doubt > 0.0:
        noise += expected.spread + expected.doubt * tuning.UNSLOTTED * (slot < 0)
        whole += expected.spread + expected.doubt
    # Each step is taken for all models before the next, so that the processor can overlap them.
    gradient = scratch.gradient
    errors = doubts = one_for_each_model()
    for model, belief in enumerate(track.beliefs):
        error = observation.value - predict(track, belief, observation, slot, gradient)
        if expected.doubt > 0.0:
            error -= mapped_error(track, belief, observation, slot, expected, about, gradient)
        errors = with_lane(errors, model, error)
        doubts = with_lane(doubts, model, project(belief, gradient, scratch.gains[model]))
    spreads = doubts + noise
    found = explain(errors, spreads, math.sqrt(whole), blocked)
    # A faulty sensor's slight pull would add up without end, so the wild tail has none.
    slopes = found.slope - found.wild_slope
    says = math.sqrt(found.density)  # errors last, so a value has only half its say in which model is right
    precisions = 1.0 / spreads
    surprises = errors * errors / spreads - 1.0
    noise_shares = noise / spreads
    total = clear = long = score = information = 0.0
    for model, belief in enumerate(track.beliefs):
        error = lane(errors, model)
        spread = lane(spreads, model)
        clear_share = lane(found.clear, model)
        slope = lane(slopes, model)
        curvature = min(max(lane(found.curvature, model), 0.0), lane(precisions, model))
        if error * abs(error) < -tuning.IMPOSSIBLE_COST * spread:
            slope = clear_share * error / spread  # nor has an obstacle, far on its wrong side
        is_vague = lane(doubts, model) > tuning.VAGUE * whole
        if observation.trust > 0.0 and is_vague:  # too much so to judge it by itself
            curvature = 1.0 / (spread + whole * (1.0 / observation.trust - 1.0))
            slope = error * curvature
        scratch.slopes[model] = slope
        scratch.curvatures[model] = curvature
        chance = belief.chance = belief.chance * lane(says, model) + TINY
        total += chance
        clear += chance * clear_share
        long += chance * lane(found.blocked, model)
        if error < 0.0:  # only those that read short count, twice over, since obstacles swell the others
            score += 2.0 * chance * clear_share * lane(surprises, model) * noise / spread
            information += 2.0 * chance * clear_share * lane(noise_shares, model) ** 2
    for model, belief in enumerate(track.beliefs):
        correct(
            belief, size_of(track), scratch.gains[model], scratch.slopes[model], scratch.curvatures[model]
        )
        belief.chance /= total
    observation.clear = clear / total
    if slot >= 0:
        track.slots[slot].blocked = long / total
    if slot >= 0 and not observation.is_void:  # an echo agrees with the track that it came from
        share = stated * white_variance(track) / noise / total  # a sigma that was widened is taken as it is
        learn(track.white, share * score, share * information)


@kernel
def _chance_of_blocked(track: Record, observation: Record, slot: int) -> float:
    """Long paths meet more obstacles, and obstacles last."""
    length = max(observation.value, observation.sigma) if TELLS_DISTANCE[observation.kind] else track.reach
    chance = tuning.BLOCKED * length / (tuning.BLOCKED * length + (1.0 - tuning.BLOCKED) * track.reach)
    return float(chance + tuning.STAYS * (track.slots[slot].blocked - chance) if slot >= 0 else chance)
