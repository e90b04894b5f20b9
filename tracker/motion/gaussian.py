"""The steps of a Kalman filter on one belief, with mean m and covariance P over its first `size` states."""

import math

from tracker.compiled import Floats, Record, kernel
from tracker.motion.state import STATES, VELOCITY
from tracker.solvers.algebra import Vector, dot


@kernel
def project(belief: Record, size: int, direction: Vector, lag: float, gain: Floats) -> None:
    """gain = Ph, for the row h that reads the position `lag` seconds on, along `direction`."""
    p, (x, y, z) = belief.covariance, direction
    for k in range(size):
        gain[k] = x * p[0, k] + y * p[1, k] + z * p[2, k]
    if lag != 0.0:
        for k in range(size):
            gain[k] += lag * (x * p[VELOCITY, k] + y * p[VELOCITY + 1, k] + z * p[VELOCITY + 2, k])


@kernel
def along(state: Floats, direction: Vector, lag: float) -> float:
    """hᵀ state, for the same row."""
    velocity = state[VELOCITY], state[VELOCITY + 1], state[VELOCITY + 2]
    return dot(direction, (state[0], state[1], state[2])) + lag * dot(direction, velocity)


@kernel
def correct(belief: Record, size: int, gain: Floats, slope: float, curvature: float) -> None:
    """m += slope Ph and P -= curvature PhhᵀP.

    These are the slope and curvature of the measurement's log-likelihood in its prediction. For Gaussian
    noise they are ν/S and 1/S, with innovation ν and its variance S; for any other they match the first two
    moments.
    """
    p, mean = belief.covariance, belief.mean
    for i in range(size):
        mean[i] += slope * gain[i]
        share = gain[i]
        for j in range(size):
            p[i, j] -= curvature * (share * gain[j])


@kernel
def weigh(
    belief: Record, size: int, direction: Vector, lag: float, value: float, variance: float, gain: Floats
) -> float:
    """Multiply by a bell of height one about `value`, along `direction`. Returns the mass that remains."""
    project(belief, size, direction, lag, gain)
    spread, error = (
        max(along(gain, direction, lag), 0.0) + variance,
        value - along(belief.mean, direction, lag),
    )
    correct(belief, size, gain, error / spread, 1.0 / spread)
    return math.sqrt(variance / spread) * math.exp(-0.5 * error * error / spread)


@kernel
def reset(belief: Record, index: int, mean: float, variance: float) -> None:
    """Make one state independent of the rest."""
    for k in range(STATES):
        belief.covariance[index, k] = belief.covariance[k, index] = 0.0
    belief.mean[index], belief.covariance[index, index] = mean, variance


@kernel
def fade(belief: Record, size: int, index: int, kept: float, mean: float, variance: float) -> None:
    """One step of a Gauss-Markov state that tends to this mean and variance."""
    p = belief.covariance
    belief.mean[index] = mean + kept * (belief.mean[index] - mean)
    for k in range(size):
        p[index, k] *= kept
        p[k, index] *= kept
    p[index, index] += (1.0 - kept * kept) * variance


@kernel
def turn(belief: Record, size: int, angle: float) -> None:
    """Turn the doubt about position and velocity anticlockwise about the vertical."""
    p, cosine, sine = belief.covariance, math.cos(angle), math.sin(angle)
    for x in range(0, 2 * VELOCITY, VELOCITY):
        y = x + 1
        for k in range(size):
            p[x, k], p[y, k] = cosine * p[x, k] - sine * p[y, k], sine * p[x, k] + cosine * p[y, k]
        for k in range(size):
            p[k, x], p[k, y] = cosine * p[k, x] - sine * p[k, y], sine * p[k, x] + cosine * p[k, y]
