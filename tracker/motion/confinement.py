"""Where the target can be: within the bounds, at a bounded height, and on one side of flat sensors.

Near the sensors' plane a range depends on the height h above it only through h². A Gaussian that straddles
the plane then has no slope to learn from. So where the sensors are too flat to tell the sides apart, a belief
is cut at the plane and keeps its own side, where h², which the ranges do measure, has a slope.
"""

import math

from tracker.compiled import Record, kernel, variable
from tracker.motion import tuning
from tracker.motion.gaussian import correct, select
from tracker.motion.state import HIDDEN, KNOWN, blended, level_squared, size_of


@kernel
def usual_side(target: Record, setting: Record) -> float:
    """Sensors are usually overhead, unless the bounds leave more room above them."""
    return 1.0 if setting.high[2] - target.plane > target.plane - setting.low[2] else -1.0


@kernel
def is_flat(target: Record, hypothesis: Record) -> bool:
    return bool(target.thickness**2 < 0.25 * level_squared(hypothesis) * target.sigma**2)


@kernel
def height_prior(target: Record, setting: Record) -> tuple[float, float]:
    """The mean and variance of z before any range is heard."""
    if setting.height == KNOWN:
        return 0.0, 0.0
    if setting.height == HIDDEN:
        doubt = min(tuning.HIDDEN_HEIGHT, 0.1 * target.reach)
        return -tuning.FOLD * doubt, doubt * doubt
    low, high = setting.low[2], setting.high[2]
    if (high - low) ** 2 / 12.0 < tuning.HEIGHT_DOUBT**2:
        return (low + high) / 2.0, (high - low) ** 2 / 12.0
    doubt = max(tuning.HEIGHT_DOUBT, target.thickness)
    return min(max(target.plane + usual_side(target, setting) * 0.5, low), high), doubt * doubt


@kernel
def confine(target: Record, hypothesis: Record, setting: Record) -> None:
    size, z = size_of(target), variable(2)
    for belief in (hypothesis.calm, hypothesis.brisk):
        for axis in range(setting.unknowns):
            if belief.mean[axis] < setting.low[axis]:
                _cut(belief, size, axis, setting.low[axis], 1.0)
            elif belief.mean[axis] > setting.high[axis]:
                _cut(belief, size, axis, setting.high[axis], -1.0)
        height, variance = belief.mean[z] - target.plane, belief.covariance[z, z]
        if variance > 4.0 * target.thickness**2 and hypothesis.side * height < tuning.FOLD * math.sqrt(
            variance
        ):
            _cut(belief, size, z, target.plane, hypothesis.side)
        # A height that nothing measures stays about as doubtful as it began.
        most = max(
            height_prior(target, setting)[1],
            0.25 * height * height,
            25.0 * level_squared(hypothesis) * target.sigma**2,
        )
        variance = belief.covariance[z, z]
        if variance > most:
            _reshape(belief, size, z, belief.mean[z], most)
    if (blended(hypothesis, z) - target.plane) * hypothesis.side < 0.0:
        hypothesis.side = -hypothesis.side


@kernel
def _cut(belief: Record, size: int, axis: int, edge: float, side: float) -> None:
    """Keep the part of the belief that lies on one `side` of `edge`: a truncated normal's moments."""
    variance = belief.covariance[axis, axis]
    deviation = math.sqrt(variance)
    if deviation > 0.0:
        beyond = side * (edge - belief.mean[axis]) / deviation
        if beyond > 4.0:
            inside = 1.0 / beyond
        else:
            inside = (
                math.sqrt(2.0 / math.pi) * math.exp(-0.5 * beyond**2) / math.erfc(beyond / math.sqrt(2.0))
                - beyond
            )
        share = max(1.0 - inside * (inside + beyond), 0.25)
        _reshape(belief, size, axis, edge + side * inside * deviation, share * variance)


@kernel
def _reshape(belief: Record, size: int, axis: int, mean: float, variance: float) -> None:
    """Give one coordinate this mean and variance. The other states follow as far as they depend on it."""
    select(belief, axis)
    before = belief.gain[axis]
    correct(belief, size, (mean - belief.mean[axis]) / before, (before - variance) / (before * before))
