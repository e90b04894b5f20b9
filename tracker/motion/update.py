"""Applying an epoch's observations to every model's belief, each at its own time."""

import math

from tracker.compiled import Floats, Record, Records, kernel, variable
from tracker.motion import tuning
from tracker.motion.dynamics.driven import lever_of
from tracker.motion.dynamics.lasting import slot_for
from tracker.motion.dynamics.velocity import advance
from tracker.motion.kalman import correct, project
from tracker.motion.levels import lasting_variance, learn, white_variance
from tracker.motion.models.arrival import predict_arrival
from tracker.motion.models.heading import normalise
from tracker.motion.models.height import predict_height
from tracker.motion.models.range import predict_range
from tracker.motion.noise import explain
from tracker.motion.state import ARRIVAL, HEIGHT, VELOCITY, moments, size_of
from tracker.solvers.algebra import TINY


@kernel
def predict(track: Record, belief: Record, observation: Record, slot: int, gradient: Record) -> float:
    gradient.count = 0
    if observation.kind == HEIGHT:
        return predict_height(track, belief, observation, gradient)
    if observation.kind == ARRIVAL:
        return predict_arrival(track, belief, observation, slot, gradient)
    return predict_range(track, belief, observation, slot, gradient)


@kernel
def update(track: Record, setting: Record, observations: Records, gradient: Record, gain: Floats) -> None:
    velocity = moments(track, variable(VELOCITY))[0]
    for observation in observations:
        advance(track, setting, observation.time)
        if observation.kind == HEIGHT:
            _apply_gaussian(track, observation, gradient, gain)
        else:
            if track.is_body:
                observation.lever = lever_of(track, observation.arm, observation.time)
            slot = slot_for(
                track, observation, math.hypot(velocity[0], velocity[1]) + abs(track.odometry.speed)
            )
            _apply_mixture(track, observation, slot, gradient, gain)
    if track.is_body:
        normalise(track, gradient, gain)


@kernel
def _apply_gaussian(track: Record, observation: Record, gradient: Record, gain: Floats) -> None:
    for belief in track.beliefs:
        error = observation.value - predict(track, belief, observation, variable(-1), gradient)
        spread = project(belief, gradient, gain) + observation.sigma**2
        correct(belief, size_of(track), gain, error / spread, 1.0 / spread)


@kernel
def _apply_mixture(track: Record, observation: Record, slot: int, gradient: Record, gain: Floats) -> None:
    """It also weighs the models, and learns the white noise and whether the sensor is blocked."""
    stated = observation.sigma**2 if slot < 0 else track.slots[slot].sigma ** 2
    widened, blocked = observation.sigma**2 - stated, _chance_of_blocked(track, observation, slot)
    # What a sender adds to a sigma is mostly a blocked path, which lasts. So that part counts twice.
    noise, whole = stated * white_variance(track) + 2.0 * widened, stated * track.total.value + widened
    if slot < 0:  # its lasting error has no state, and would otherwise seem to average out
        noise += stated * lasting_variance(track) * tuning.RECENT
    total = clear = long = score = information = 0.0
    for belief in track.beliefs:
        error = observation.value - predict(track, belief, observation, slot, gradient)
        doubt = project(belief, gradient, gain)
        spread = doubt + noise
        found = explain(error, spread, math.sqrt(whole), blocked)
        # A faulty sensor's slight pull would add up without end, so the wild tail has none.
        slope, curvature = found.slope - found.wild_slope, min(max(found.curvature, 0.0), 1.0 / spread)
        if error < 0.0 and error * error > tuning.JUMP * spread:  # nor has an obstacle, far on its wrong side
            slope = found.clear * error / spread
        if (
            observation.trust > 0.0 and doubt > tuning.MARGIN * whole
        ):  # too vague to judge the value by itself
            curvature = 1.0 / (spread + whole * (1.0 / observation.trust - 1.0))
            slope = error * curvature
        correct(belief, size_of(track), gain, slope, curvature)
        chance = belief.chance = belief.chance * found.density**tuning.TEMPER + TINY
        total, clear, long = total + chance, clear + chance * found.clear, long + chance * found.blocked
        if error < 0.0:  # only those that read short count, twice over, since obstacles swell the others
            score += 2.0 * chance * found.clear * (error * error / spread - 1.0) * noise / spread
            information += 2.0 * chance * found.clear * (noise / spread) ** 2
    for belief in track.beliefs:
        belief.chance /= total
    observation.clear = clear / total
    if slot >= 0:
        track.slots[slot].blocked = long / total
        share = stated * white_variance(track) / noise / total  # a sigma that was widened is taken as it is
        learn(track.white, share * score, share * information)


@kernel
def _chance_of_blocked(track: Record, observation: Record, slot: int) -> float:
    """Long paths meet more obstacles, and obstacles last."""
    length = track.reach if observation.kind == ARRIVAL else max(observation.value, observation.sigma)
    chance = tuning.BLOCKED * length / (tuning.BLOCKED * length + (1.0 - tuning.BLOCKED) * track.reach)
    return float(chance + tuning.STAYS * (track.slots[slot].blocked - chance) if slot >= 0 else chance)
