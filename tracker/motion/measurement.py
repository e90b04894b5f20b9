"""Applying one range. There is no gate: a range is weighed as a mixture of four explanations.

clear    Gaussian, with the variance learnt for its sensor
blocked  too long by any amount, so it only says that the target is no further away
short    a few sigmas short, which mostly means that the track is wrong
wild     anything at all
"""

import math

from tracker.compiled import Floats, Record, kernel
from tracker.motion.state import FIRST_SLOT, KINEMATICS, MODELS, OFFSET, SCALE, SLOTS
from tracker.solvers.algebra import dot, scaled

BLOCKED_PRIOR = 0.3
_BLOCKED_MEMORY = 0.1  # an obstacle stays for about ten ranges
_PRIOR_SHARE = 0.2  # however a sensor has behaved, its path can clear, or close, at any time
_TAIL_SPAN = 3.0  # the excess is log-uniform, over about three e-folds
_SHORT, _SHORT_SIGMAS = 0.005, 4.0
_WILD, _WILD_SIGMAS = 0.002, 50.0
# A stated sigma includes slow errors, which look like motion, so it is never trusted below half.
_LEAST_NOISE, _MOST_NOISE = 0.25, 25.0
_NOISE_MEMORY = 100
_GAUSS = 1.0 / math.sqrt(2.0 * math.pi)


@kernel
def unbiased(target: Record, observation: Record) -> float:
    own = target.correction[FIRST_SLOT + observation.slot] if observation.slot < SLOTS else 0.0
    return (observation.range - target.correction[OFFSET] - own) / (1.0 + target.correction[SCALE])


@kernel
def apply_range(target: Record, observation: Record, typical_range: float, gain: Floats) -> None:
    """Update both models and their chances, and what is known of the sensor. `gain` is scratch."""
    slot, measured = observation.slot, unbiased(target, observation)
    variance = target.noise[slot] * observation.sigma**2
    blocked = target.blocked[slot] + _PRIOR_SHARE * (BLOCKED_PRIOR - target.blocked[slot])
    odds = (
        blocked / (1.0 - blocked) * max(measured, observation.sigma) / typical_range
    )  # long paths meet more
    blocked = odds / (1.0 + odds)
    lag = min(observation.time - target.time, 0.0)
    total = clear_share = blocked_share = noise_evidence = 0.0
    for model in range(MODELS):
        mean, p = target.mean[model], target.covariance[model]
        line = (
            mean[0] + lag * mean[3] - observation.x,
            mean[1] + lag * mean[4] - observation.y,
            mean[2] + lag * mean[5] - observation.z,
        )
        distance = math.sqrt(dot(line, line)) + 1e-12
        u = scaled(1.0 / distance, line)
        for k in range(KINEMATICS):
            gain[k] = dot(u, (p[0, k] + lag * p[3, k], p[1, k] + lag * p[4, k], p[2, k] + lag * p[5, k]))
        along = dot(u, (gain[0] + lag * gain[3], gain[1] + lag * gain[4], gain[2] + lag * gain[5]))
        # Doubt across the line of sight blurs the range too, because its sphere is curved.
        across = max(p[0, 0] + p[1, 1] + p[2, 2] - along, 0.0)
        spread = along + variance + min(0.5 * (across / distance) ** 2, across)
        error = measured - distance
        likelihood, slope, curvature, if_clear, if_blocked = _mixture(error, spread, variance, blocked)
        for i in range(KINEMATICS):
            mean[i] += slope * gain[i]
            for j in range(KINEMATICS):
                p[i, j] -= curvature * (gain[i] * gain[j])
        chance = target.chance[model]
        target.chance[model] *= likelihood
        total += chance * likelihood
        clear_share += chance * if_clear
        blocked_share += chance * if_blocked
        noise_evidence += chance * if_clear * variance / spread * (error * error / spread - 1.0)
    for model in range(MODELS):
        target.chance[model] /= total
    observation.clear = clear_share / total
    target.blocked[slot] += _BLOCKED_MEMORY * (blocked_share / total - target.blocked[slot])
    target.slot_count[slot] += 1
    noise = target.noise[slot] * (
        1.0 + noise_evidence / total / min(target.slot_count[slot] + 3, _NOISE_MEMORY)
    )
    target.noise[slot] = min(max(noise, _LEAST_NOISE), _MOST_NOISE)


@kernel
def _mixture(
    error: float, spread: float, variance: float, blocked: float
) -> tuple[float, float, float, float, float]:
    """The likelihood, its log's slope and curvature in the prediction, and its clear and blocked parts."""
    sigma, width = math.sqrt(variance), math.sqrt(spread)
    pull = error / spread
    clear = (1.0 - blocked) * _GAUSS / width * math.exp(-0.5 * error * pull)
    first, second = clear * pull, clear * (1.0 / spread - pull * pull)

    # Only the tail's edge pulls. Its slope would draw the track after the same obstacle at every range.
    edge = (error - sigma) / width
    height = blocked / (_TAIL_SPAN * (max(error, 0.0) + sigma + width))
    tail, rim = (
        height * 0.5 * math.erfc(-edge / math.sqrt(2.0)),
        height * _GAUSS * math.exp(-0.5 * edge * edge),
    )
    first, second = first - rim / width, second + rim * edge / spread

    total = clear + tail + _WILD / (abs(error) + _WILD_SIGMAS * sigma)
    if error < 0.0:
        wide = spread + _SHORT_SIGMAS**2 * variance
        short = _SHORT * _GAUSS / math.sqrt(wide) * math.exp(-0.5 * error * error / wide)
        total += short
        first, second = first + short * error / wide, second + short * (1.0 / wide - (error / wide) ** 2)
    slope = first / total
    return total, slope, min(max(second / total + slope * slope, 0.0), 1.0 / spread), clear, tail
