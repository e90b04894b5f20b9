"""Why a range differs from its prediction. There is no gate: its error is a mixture of these.

clear    Gaussian, with the variance learnt for its sensor
blocked  too long by any amount, so it only says that the target is no further away
stray    Cauchy, or anything at all: a spike, a faulty sensor, or a sign that the track is wrong
as before  off by about as much as this sensor's last faulty range, which is then no fresh evidence

Obstacles and faults last, so each sensor's recent ranges set the chances for its next.
"""

import math
from typing import NamedTuple

from tracker.compiled import Record, kernel
from tracker.motion import tuning
from tracker.motion.state import level_squared

_GAUSS = 1.0 / math.sqrt(2.0 * math.pi)


class Chances(NamedTuple):
    """Before the range is looked at."""

    blocked: float
    stray: float
    as_before: float
    excess: float  # of the last faulty ranges
    level: float


class Explanation(NamedTuple):
    likelihood: float
    slope: float  # and curvature, of the log-likelihood in the prediction
    curvature: float
    clear: float  # the shares of the likelihood
    blocked: float
    stray: float
    surprise: float  # the squared error in variances, less one: it says whether the noise is understated


@kernel
def chances_for(target: Record, hypothesis: Record, observation: Record) -> Chances:
    usual, slot = hypothesis.usually_blocked, observation.slot
    blocked = usual + tuning.BLOCKED_STAYS * (hypothesis.blocked[slot] - usual)
    odds = (
        blocked / (1.0 - blocked) * max(observation.range, observation.sigma) / target.reach
    )  # long paths meet more
    stray = tuning.STRAY + 0.5 * hypothesis.stray[slot]
    blocked = (1.0 - stray) * odds / (1.0 + odds)
    again = tuning.PERSISTS * hypothesis.blocked[slot]
    level = math.sqrt(level_squared(hypothesis)) * observation.sigma
    return Chances(
        blocked * (1.0 - again),
        stray,
        blocked * again + 0.5 * hypothesis.stray[slot],
        hypothesis.excess[slot],
        level,
    )


@kernel
def explain(error: float, spread: float, chances: Chances) -> Explanation:
    """Weigh an `error` whose variance, if the range is clear, is `spread`.

    `first` and `second` sum the likelihood's first derivative, and minus its second, in the prediction.
    """
    width, pull, level = math.sqrt(spread), error / spread, chances.level
    share = max(1.0 - chances.blocked - chances.stray - chances.as_before, 0.01)
    clear = share * _GAUSS / width * math.exp(-0.5 * error * pull)
    first, second = clear * pull, clear * (1.0 / spread - pull * pull)

    # The excess is log-uniform. Only the tail's edge pulls: its slope would draw the track after an obstacle.
    edge = (error - level) / width
    height = chances.blocked / (tuning.TAIL_SPAN * (max(error, 0.0) + level + width))
    blocked = height * 0.5 * math.erfc(-edge / math.sqrt(2.0))
    rim = height * _GAUSS * math.exp(-0.5 * edge * edge)
    first, second = first - rim / width, second + rim * edge / spread

    half_width = tuning.STRAY_WIDTH * max(width, level)
    wide = half_width * half_width + error * error
    cauchy = chances.stray * half_width / (math.pi * wide)
    first += cauchy * 2.0 * error / wide
    second += cauchy * (2.0 / wide - (2.0 * error / wide) ** 2)
    stray = cauchy + tuning.WILD / (abs(error) + tuning.WILD_WIDTH * level + 10.0 * width)

    loose = spread + level * level + (tuning.EXCESS_CHANGE * chances.excess) ** 2
    as_before = (
        chances.as_before * _GAUSS / math.sqrt(loose) * math.exp(-0.5 * (error - chances.excess) ** 2 / loose)
    )
    if chances.excess < 0.0:
        stray += as_before
    else:
        blocked += as_before

    total = clear + blocked + stray + 1e-300
    slope = first / total
    curvature = min(max(second / total + slope * slope, 0.0), 1.0 / spread)
    surprise = (clear * (error * pull - 1.0) + cauchy * (2.0 * error * error / wide - 1.0)) / total
    return Explanation(total, slope, curvature, clear / total, blocked / total, stray / total, surprise)


@kernel
def note_faults(hypothesis: Record, slot: int, blocked: float, stray: float, error: float) -> None:
    """`blocked` and `stray` are the shares of one range's explanation."""
    hypothesis.ranges += 1
    hypothesis.blocked[slot] += tuning.BLOCKED_RATE * (blocked - hypothesis.blocked[slot])
    hypothesis.stray[slot] += tuning.STRAY_RATE * (stray - hypothesis.stray[slot])
    hypothesis.excess[slot] += 0.5 * (blocked + stray) * (error - hypothesis.excess[slot])
    usual = hypothesis.usually_blocked
    usual += (blocked - usual) / min(hypothesis.ranges + 10.0, tuning.BLOCKED_MEMORY)
    hypothesis.usually_blocked = min(max(usual, tuning.LEAST_BLOCKED), tuning.MOST_BLOCKED)
