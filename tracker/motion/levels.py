"""How large the errors are. A site's sigma is where the track starts, and the rest is learnt as it is used.

Obstacles only lengthen a path, so the error of a clear value is learnt from the values that read short. The
scatter of them all is learnt apart from it, for the checks that must allow for obstacles too.
"""

import math

from tracker.compiled import Record, kernel
from tracker.motion import tuning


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
def is_precise(track: Record) -> bool:
    """Its values scatter so little beside the reach that they seldom agree by chance."""
    return bool(track.sigma * math.sqrt(look_variance(track)) < tuning.PRECISE * track.reach)


@kernel
def first_variance(track: Record, setting: Record, seen: float) -> float:
    """`seen` is that of the first fix's residuals, or zero. It is vague, and too large is the safer."""
    if setting.sigma_stated:
        guess = tuning.USUAL_LEVEL
    else:
        guess = (tuning.FIRST_SIGMA * track.reach / track.sigma) ** 2
        if seen > 0.0:
            guess = min(max(tuning.FIRST_FIX_DOUBT * seen, guess / tuning.FIRST_FIX_DOUBT), guess)
    return float(min(max(guess, seen), tuning.LEVEL_LEAP * guess))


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
    level.value *= math.exp(min(max(score / (level.evidence + tuning.LEVEL_EVIDENCE), -1.0), 1.0))
