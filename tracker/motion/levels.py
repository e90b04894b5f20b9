"""How large the errors are. A site's sigma is where the track starts, and the rest is learnt as it is used.

Obstacles only lengthen a path, so the error of a clear value is learnt from the values that read short. The
scatter of them all is learnt apart from it, for the checks that must allow for obstacles too.
"""

import math

from tracker.compiled import Record, Records, kernel
from tracker.motion import tuning
from tracker.solvers.algebra import ROUNDING


@kernel
def level_of(track: Record) -> float:
    """The whole error of a clear value, in metres."""
    return float(track.sigma * math.sqrt(track.total.value))


@kernel
def white_variance(track: Record) -> float:
    """In stated variances, like the next two. Multipath has faster parts, so it is never a small share."""
    return float(max(track.white.value, tuning.WHITE_SHARE * track.total.value))


@kernel
def lasting_variance(track: Record) -> float:
    return float(max(track.total.value - white_variance(track), tuning.LASTING_SHARE * track.total.value))


@kernel
def look_variance(track: Record) -> float:
    return float(max(track.total.value, track.scatter.value))


@kernel
def first_variance(track: Record, setting: Record, seen: float) -> float:
    """`seen` is that of the first fix's residuals, or zero. It is vague, and too large is the safer."""
    if setting.sigma_stated:
        guess = tuning.USUAL_LEVEL
    else:
        guess = (tuning.FIRST_SIGMA * track.reach / track.sigma) ** 2
        guess = min(max(tuning.WIDE * seen, guess / tuning.WIDE), guess) if seen > 0.0 else guess
    return float(min(max(guess, seen), tuning.WIDE**2 * guess))


@kernel
def start_levels(track: Record, variance: float) -> None:
    track.total.value = track.scatter.value = variance
    track.white.value = tuning.WHITE_SHARE * variance
    track.total.evidence = track.scatter.evidence = track.white.evidence = 0.0


@kernel
def learn(level: Record, score: float, information: float) -> None:
    """One step of Fisher scoring in the logarithm. For a squared error u in variances, they are u − 1 and 1.

    The evidence counts half, so that a first guess that is far out is soon forgotten.
    """
    level.evidence = min(level.evidence + information / 2.0, tuning.MEMORY)
    level.value *= math.exp(min(max(score / (level.evidence + tuning.RECENT), -1.0), 1.0))


@kernel
def learn_scatter(track: Record, cost: float, spare: float) -> None:
    """The looks' own best fit has this `cost`, with this many to `spare`."""
    if spare > 0.5:
        cost *= look_variance(track) / track.scatter.value
        learn(track.scatter, min(cost, tuning.MARGIN * spare) - spare, spare)


@kernel
def learn_total(track: Record, setting: Record, looks: Records, offset: float, unknowns: int) -> None:
    """Each look holds its error at the track, whose `unknowns` have absorbed a part of those."""
    unit, short, count = look_variance(track), 0.0, len(looks) - unknowns / 2.0
    for look in looks:
        squared = min(look.error - offset, 0.0) ** 2 * look.precision * unit / track.total.value
        short += 2.0 * squared / (1.0 + (squared / tuning.WIDE) ** 2)
    if count > 0.5:
        learn(track.total, (short - count) / 2.0, count / 2.0)

    # Errors far beyond both the stated sigma and the white noise are those of obstacles.
    stated = min(tuning.LEAST_LEVEL, 2.0 * track.scatter.value) * setting.sigma_stated
    least = max(stated, (ROUNDING * track.reach / track.sigma) ** 2)
    loosest = max((2.0 * tuning.HEIGHT_DOUBT * track.reach / track.sigma) ** 2, 1.0)
    track.scatter.value = min(max(track.scatter.value, tuning.LASTING_SHARE * least), loosest)
    track.white.value = min(max(track.white.value, tuning.LASTING_SHARE * track.total.value), loosest)
    total = min(track.total.value, max(track.white.value / tuning.WHITE_SHARE, tuning.USUAL_LEVEL))
    track.total.value = max(total, track.white.value, tuning.LASTING_SHARE * track.scatter.value, least)
