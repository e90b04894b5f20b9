"""How large the errors of a target's azimuths and elevations are. Each kind has its own levels, in radians².

The whole error is learnt from the filter's innovations. The white part is learnt from the steps between a
sensor's values, which owe nothing to the track's place. What is left lasts, and may look like a move.
"""

import math

from tracker.compiled import Record, kernel
from tracker.motion import tuning
from tracker.motion.levels import learn
from tracker.motion.models.kinds import ELEVATION


@kernel
def aim_of(track: Record, kind: int) -> Record:
    aim = track.aims[int(kind == ELEVATION)]
    if not aim.total.value:
        aim.total.value = tuning.FIRST_ANGLE**2
        aim.white.value = tuning.WHITE_SHARE * aim.total.value
    return aim


@kernel
def lasting_part(aim: Record) -> float:
    return float(max(aim.total.value - aim.white.value, tuning.LEAST_SHARE * aim.total.value))


@kernel
def innovation_variance(aim: Record, doubt: float) -> float:
    """`doubt` is the prediction's. The filter has already followed some of an error that lasts."""
    followed = min(doubt, aim.total.value / 2.0) * lasting_part(aim) / aim.total.value
    return float(aim.total.value + doubt - 2.0 * followed)


@kernel
def thinning(aim: Record, gap: float) -> float:
    """How many values, this many seconds apart, are worth one independent value.

    That is (1 + ρ) / (1 − ρ) for a first-order autoregression, whose ρ is the share that lasts.
    """
    most = max(2.0 * tuning.ANGLE_TIME / abs(gap), 1.0)  # infinite for two values with one stamp
    return float(min(2.0 * aim.total.value / aim.white.value - 1.0, most))


@kernel
def unseen_share(aim: Record) -> float:
    """Of the whole variance: that of the errors which look like a change of position.

    They are taken to be as large as the lasting errors that show.
    """
    return float(lasting_part(aim) / aim.total.value)


@kernel
def learn_aim(aim: Record, score: float, information: float, step: float) -> None:
    """`step` is from its sensor's last value, less what the motion explains, or NaN."""
    learn(aim.total, score, information)
    aim.total.value = min(max(aim.total.value, tuning.ANGLES[0] ** 2), tuning.ANGLES[1] ** 2)
    squared = step**2 / 2.0 / aim.white.value
    if not math.isnan(step):
        weight = 1.0 / (1.0 + (squared / tuning.LEVEL_CLIP) ** 2)
        learn(aim.white, weight * (squared - 1.0) / 2.0, weight / 2.0)
    aim.white.value = min(max(aim.white.value, tuning.LEAST_SHARE * aim.total.value), aim.total.value)
