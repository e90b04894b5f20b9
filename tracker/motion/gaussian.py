"""The steps of a Kalman filter on one belief, with mean m and covariance P over its first `size` states."""

import math

from tracker.compiled import Floats, Record, kernel
from tracker.motion.state import FIRST_SLOT, STATES, VELOCITY
from tracker.solvers.algebra import Vector, dot


@kernel
def project(belief: Record, direction: Vector, lag: float) -> None:
    """The gain g = Ph, for the row h that reads the position `lag` seconds on, along `direction`."""
    p, (x, y, z), v = belief.covariance, direction, VELOCITY
    for k in range(STATES):
        belief.gain[k] = (
            x * p[0, k] + y * p[1, k] + z * p[2, k] + lag * (x * p[v, k] + y * p[v + 1, k] + z * p[v + 2, k])
        )
        belief.withheld[k] = 0.0


@kernel
def select(belief: Record, index: int) -> None:
    """The gain, for the row h that reads one state."""
    for k in range(STATES):
        belief.gain[k], belief.withheld[k] = belief.covariance[index, k], 0.0


@kernel
def along(state: Floats, direction: Vector, lag: float) -> float:
    """hᵀ state, for the row of `project`."""
    velocity = state[VELOCITY], state[VELOCITY + 1], state[VELOCITY + 2]
    return dot(direction, (state[0], state[1], state[2])) + lag * dot(direction, velocity)


@kernel
def correct(belief: Record, size: int, slope: float, curvature: float) -> None:
    """m += slope (g − w) and P -= curvature (ggᵀ − wwᵀ), for the gain g and its withheld part w.

    These are the slope and curvature of the measurement's log-likelihood in its prediction. For Gaussian
    noise they are ν/S and 1/S, with innovation ν and its variance S; for any other they match the first two
    moments.
    """
    p, g, w = belief.covariance, belief.gain, belief.withheld
    for i in range(size):
        belief.mean[i] += slope * (g[i] - w[i])
        gain, withheld = g[i], w[i]
        for k in range(STATES):  # the order of the products keeps P symmetric to the last bit
            p[i, k] -= curvature * (gain * g[k] - withheld * w[k])


@kernel
def weigh(belief: Record, size: int, direction: Vector, lag: float, value: float, variance: float) -> float:
    """Multiply by a bell of height one about `value`, along `direction`. Returns the mass that remains."""
    project(belief, direction, lag)
    error, spread = (
        value - along(belief.mean, direction, lag),
        max(along(belief.gain, direction, lag), 0.0) + variance,
    )
    correct(belief, size, error / spread, 1.0 / spread)
    return math.sqrt(variance / spread) * math.exp(-0.5 * error * error / spread)


@kernel
def reset(belief: Record, index: int, mean: float, variance: float) -> None:
    """Make one state independent of the rest."""
    for k in range(STATES):
        belief.covariance[index, k] = belief.covariance[k, index] = 0.0
    belief.mean[index], belief.covariance[index, index] = mean, variance


@kernel
def shrink(belief: Record, size: int, kept: float) -> None:
    """P = KPK, where the diagonal matrix K keeps this share of the slots' states, and all of the others."""
    p = belief.covariance
    for i in range(size):
        share = kept if i >= FIRST_SLOT else 1.0
        for k in range(STATES):
            p[i, k] *= share * kept if k >= FIRST_SLOT else share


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
