"""The steps of a Kalman filter on one belief, with mean m and covariance P over its first `size` states."""

import math

from tracker.compiled import Floats, Record, inlined, kernel
from tracker.motion.lanes import blocks_of, load, load_block, store, store_block
from tracker.motion.state import BLOCK, STATES


@inlined
def add_term(gradient: Record, index: int, value: float) -> None:
    if value != 0.0:
        count = gradient.count
        gradient.index[count] = index
        gradient.value[count] = value
        gradient.count = count + 1


@inlined
def project(belief: Record, gradient: Record, gain: Floats) -> float:
    """Set the gain g = Ph for the gradient h, and return the prediction's variance hᵀPh."""
    total = 0.0 * load(belief.mean[:])
    for term in range(gradient.count):
        total = total + gradient.value[term] * load(belief.covariance[gradient.index[term]])
    store(gain, total)
    variance = 0.0
    for term in range(gradient.count):
        variance += gradient.value[term] * gain[gradient.index[term]]
    return max(variance, 0.0)


@kernel
def correct(belief: Record, size: int, gain: Floats, slope: float, curvature: float) -> None:
    """The one scalar update: m += slope g and P -= curvature ggᵀ.

    These are the slope and curvature of the measurement's log-likelihood in its prediction. For Gaussian
    noise they are ν/S and 1/S, with innovation ν and its variance S. For any other this is Masreliez's
    update, which matches the first two moments. The gain is used up.
    """
    store(belief.mean[:], load(belief.mean[:]) + slope * load(gain))
    sign = -1.0 if curvature > 0.0 else 1.0
    store(gain, math.sqrt(abs(curvature)) * load(gain))  # for both factors, which keeps P exactly symmetric
    factors = blocks_of(sign * load(gain))
    for i in range(size):
        row = belief.covariance[i]
        own = gain[i]
        for block in range(STATES // BLOCK):  # a constant count, so that it is unrolled
            first = BLOCK * block
            if first < size:
                store_block(row, first, load_block(row, first) + own * factors[block])


@kernel
def reshape(belief: Record, size: int, gain: Floats, index: int, mean: float, variance: float) -> None:
    """Give one state this mean and this variance. The others follow as far as they depend on it."""
    before = belief.covariance[index, index]
    if before > 0.0:
        store(gain, load(belief.covariance[index]))
        correct(belief, size, gain, (mean - belief.mean[index]) / before, (before - variance) / before**2)


@kernel
def constrain(belief: Record, size: int, gain: Floats, index: int, low: float, high: float) -> None:
    """PDF truncation: a state that has left its bounds goes to the mean of the tail that is inside them."""
    mean = belief.mean[index]
    variance = belief.covariance[index, index]
    if not low <= mean <= high and variance > 0.0:
        beyond = max(low - mean, mean - high)
        inside = min(variance / (beyond + math.sqrt(math.pi * variance / 2.0)), (high - low) / 2.0)
        reshape(belief, size, gain, index, low + inside if mean < low else high - inside, variance / 2.0)


@kernel
def fade(belief: Record, size: int, index: int, kept: float, variance: float) -> None:
    """x = kept x + noise, where the noise has this variance."""
    p = belief.covariance
    belief.mean[index] *= kept
    store(p[index], kept * load(p[index]))
    for k in range(size):
        p[k, index] *= kept
    p[index, index] += variance


@kernel
def shear(belief: Record, size: int, index: int, other: int, slope: float) -> None:
    """P = FPFᵀ, where F is the identity but for this slope of one state in another. The mean stays."""
    p = belief.covariance
    store(p[index], load(p[index]) + slope * load(p[other]))
    for k in range(size):
        p[k, index] += slope * p[k, other]


@kernel
def rotate(belief: Record, size: int, x: int, factor: complex) -> None:
    """Multiply two states, taken as one complex number."""
    m = belief.mean
    p = belief.covariance
    y = x + 1
    turned = factor * complex(m[x], m[y])
    m[x], m[y] = turned.real, turned.imag
    for k in range(STATES):
        turned = factor * complex(p[x, k], p[y, k])
        p[x, k], p[y, k] = turned.real, turned.imag
    for k in range(size):
        turned = factor * complex(p[k, x], p[k, y])
        p[k, x], p[k, y] = turned.real, turned.imag


@kernel
def change_prior(belief: Record, size: int, gain: Floats, index: int, ratio: float) -> None:
    """For a state that counts in its prior's deviation: as if that had always been `ratio` times as large."""
    fade(belief, size, index, 1.0 / ratio, 0.0)
    variance = belief.covariance[index, index]
    growth = 1.0 / max(1.0 + (1.0 - ratio**2) * variance, variance)
    reshape(belief, size, gain, index, growth * belief.mean[index], growth * variance)


@kernel
def reset(belief: Record, index: int, mean: float, variance: float) -> None:
    """Make one state independent of the rest."""
    for k in range(STATES):
        belief.covariance[index, k] = belief.covariance[k, index] = 0.0
    belief.mean[index] = mean
    belief.covariance[index, index] = variance
