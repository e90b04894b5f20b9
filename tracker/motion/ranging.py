"""Applying one range to a hypothesis: an extended Kalman update whose noise is a mixture.

The sensor's place comes with each observation, and the common offset is a state like any other.
"""

import math

from tracker.compiled import Floats, Record, kernel, variable
from tracker.motion import tuning
from tracker.motion.explanations import chances_for, explain, note_faults
from tracker.motion.gaussian import along, correct, project
from tracker.motion.lasting_errors import withhold
from tracker.motion.state import (
    FIRST_SLOT,
    OFFSET,
    PLACE,
    SCALE,
    SLOTS,
    VELOCITY,
    block,
    place_of,
    size_of,
    three,
)
from tracker.motion.variances import learn_white
from tracker.solvers.algebra import applied, dot, minus, moved, scaled, trace


@kernel
def apply_range(target: Record, hypothesis: Record, observation: Record, lag: float) -> float:
    """Update both beliefs, their chances and what is known of the sensor. Returns the range's likelihood.

    `lag` is negative for a range from before the hypothesis's time.
    """
    slot, size, chances = observation.slot, size_of(target), chances_for(target, hypothesis, observation)
    white = hypothesis.white.value * hypothesis.noise[slot] * observation.sigma**2
    if slot == SLOTS:  # this sensor's lasting error has no state, and would otherwise seem to average out
        white += tuning.UNSLOTTED * (hypothesis.slow.value * observation.sigma**2 + _usual_own(hypothesis))
    total = clear = blocked = stray = mean_error = score = information = 0.0
    for belief in (hypothesis.calm, hypothesis.brisk):
        x = moved(three(belief, variable(PLACE)), lag, three(belief, variable(VELOCITY)))
        line, doubt, p = minus(x, place_of(observation)), block(belief, variable(PLACE)), belief.covariance
        distance = math.sqrt(dot(line, line)) + 1e-12
        direction = scaled(1.0 / distance, line)
        project(belief, direction, lag)
        gain = belief.gain
        for k in range(size):
            gain[k] += (
                p[OFFSET, k] + distance * p[SCALE, k] + (p[FIRST_SLOT + slot, k] if slot < SLOTS else 0.0)
            )
        # Doubt across the line of sight blurs the range, because its sphere is curved. The blur is bounded,
        # since it is much the same for every range, and would otherwise drown those that could end the doubt.
        across = max(trace(doubt) - dot(direction, applied(doubt, direction)), 0.0)
        blur = min(0.5 * (across / distance) ** 2, across, 2.0 * chances.level**2)
        predicted = max(along(gain, direction, lag) + _lasting(gain, distance, slot), 0.0)
        spread = predicted + white + blur - hypothesis.agility * lag**3
        error = observation.range - distance - _lasting(belief.mean, distance, slot)

        found = explain(error, spread, chances)
        withhold(hypothesis, belief, size)
        correct(belief, size, found.slope, found.curvature)
        belief.chance = chance = belief.chance * found.likelihood + 1e-300
        total, mean_error = total + chance, mean_error + chance * error
        clear, blocked = clear + chance * found.clear, blocked + chance * found.blocked
        stray += chance * found.stray
        score += chance * found.surprise * white / spread
        information += chance * found.clear * (white / spread) ** 2
    hypothesis.calm.chance /= total
    hypothesis.brisk.chance /= total
    observation.clear = clear / total
    if slot < SLOTS:  # the shared slot's sensors have nothing in common to learn
        note_faults(hypothesis, slot, blocked / total, stray / total, mean_error / total)
        learn_white(hypothesis, slot, score / total, information / total)
    return total


@kernel
def _usual_own(hypothesis: Record) -> float:
    """The mean square of the sensors' own offsets."""
    total = 0.0
    for slot in range(SLOTS):
        total += hypothesis.own[slot] ** 2
    return total / SLOTS


@kernel
def _lasting(state: Floats, distance: float, slot: int) -> float:
    """The lasting errors' part of hᵀ state."""
    return float(
        state[OFFSET] + distance * state[SCALE] + (state[FIRST_SLOT + slot] if slot < SLOTS else 0.0)
    )
