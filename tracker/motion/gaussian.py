"""The steps of a Kalman filter on one belief, with mean m and covariance P over its first `size` states."""

import math

from tracker.compiled import Record, kernel
from tracker.motion.state import STATES, VELOCITY
from tracker.motion.state_vectors import States, listed, row_of, set_row
from tracker.solvers.algebra import Vector, dot


@kernel
def project(belief: Record, direction: Vector, lag: float) -> States:
    """Ph, for the row h that reads the position `lag` seconds on, along `direction`."""
    p, (x, y, z) = belief.covariance, direction
    gain = x * row_of(p, 0) + y * row_of(p, 1) + z * row_of(p, 2)
    if lag == 0.0:
        return gain
    return gain + lag * (x * row_of(p, VELOCITY) + y * row_of(p, VELOCITY + 1) + z * row_of(p, VELOCITY + 2))


@kernel
def along(state: States, direction: Vector, lag: float) -> float:
    """hᵀ state, for the same row."""
    velocity = state[VELOCITY], state[VELOCITY + 1], state[VELOCITY + 2]
    return dot(direction, (state[0], state[1], state[2])) + lag * dot(direction, velocity)


@kernel
def correct(belief: Record, size: int, gain: States, slope: float, curvature: float) -> None:
    """m += slope g and P -= curvature ggᵀ, for the gain g = Ph.

    These are the slope and curvature of the measurement's log-likelihood in its prediction. For Gaussian
    noise they are ν/S and 1/S, with innovation ν and its variance S; for any other they match the first two
    moments.
    """
    correct_partly(belief, size, gain, 0.0 * gain, slope, curvature)


@kernel
def correct_partly(
    belief: Record, size: int, gain: States, withheld: States, slope: float, curvature: float
) -> None:
    """With a part w of the gain `withheld`: m += slope (g − w) and P -= curvature (ggᵀ − wwᵀ)."""
    p, g, w = belief.covariance, listed(gain), listed(withheld)
    set_row(belief.mean, 0, size, row_of(belief.mean, 0) + slope * (gain - withheld))
    for i in range(size):  # the order of the products keeps P symmetric to the last bit
        set_row(p, i, size, row_of(p, i) - curvature * (g[i] * gain - w[i] * withheld))


@kernel
def weigh(belief: Record, size: int, direction: Vector, lag: float, value: float, variance: float) -> float:
    """Multiply by a bell of height one about `value`, along `direction`. Returns the mass that remains."""
    gain, error = project(belief, direction, lag), value - along(row_of(belief.mean, 0), direction, lag)
    spread = max(along(gain, direction, lag), 0.0) + variance
    correct(belief, size, gain, error / spread, 1.0 / spread)
    return math.sqrt(variance / spread) * math.exp(-0.5 * error * error / spread)


@kernel
def reset(belief: Record, index: int, mean: float, variance: float) -> None:
    """Make one state independent of the rest."""
    for k in range(STATES):
        belief.covariance[index, k] = belief.covariance[k, index] = 0.0
    belief.mean[index], belief.covariance[index, index] = mean, variance


@kernel
def shrink(belief: Record, size: int, kept: States) -> None:
    """P = KPK, for the diagonal matrix K of the shares that are `kept`."""
    p, k = belief.covariance, listed(kept)
    for i in range(size):
        set_row(p, i, size, (k[i] * kept) * row_of(p, i))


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
