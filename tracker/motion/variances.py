"""Learning how large the white noise and the multipath are, by recursive maximum likelihood.

Both count in units of the stated variance, so a site's sigma is a starting point for the track and no more.
"""

import math

from tracker.compiled import Record, kernel
from tracker.motion import tuning
from tracker.motion.state import FIRST_SLOT


@kernel
def first_variance(target: Record, setting: Record, fix_variance: float) -> float:
    """A range's variance before any is learnt. `fix_variance` is what the first fix's residuals suggest."""
    by_length = 0.0 if setting.sigma_stated else (tuning.FIRST_RELATIVE * target.reach / target.sigma) ** 2
    return float(max(min(fix_variance, tuning.FIRST_EXCESS), by_length, 1.0))


@kernel
def learn_white(hypothesis: Record, slot: int, score: float, information: float) -> None:
    """`score` and `information` are one range's, for the logarithm of the white variance, and doubled."""
    _step(hypothesis.white, score, information, tuning.NOISE_MEMORY)
    own = hypothesis.noise[slot]
    towards_the_rest = 0.2 * (1.0 - own * own) / (1.0 + own * own)
    hypothesis.noise[slot] = min(
        max(own * (1.0 + (score + towards_the_rest) / tuning.SENSOR_MEMORY), 0.3), 100.0
    )


@kernel
def learn_slow(target: Record, hypothesis: Record, changes: float) -> None:
    """Compare how far the multipath states have been moved with how far they should have been.

    Only those that read short count, twice over, since obstacles swell the others.
    """
    belief = hypothesis.calm if hypothesis.calm.chance > 0.5 else hypothesis.brisk
    score = information = 0.0
    for slot in range(target.slots):
        index, prior = FIRST_SLOT + slot, hypothesis.slow_prior * target.slot_sigma[slot] ** 2
        explained = max(1.0 - belief.covariance[index, index] / prior, 0.0)
        score += 2.0 * min(min(belief.mean[index] - hypothesis.own[slot], 0.0) ** 2 / prior, 9.0) - explained
        information += explained * explained
    fresh, slow, white = min(changes + 1.0 / (target.epochs + 3.0), 1.0), hypothesis.slow, hypothesis.white
    _step(slow, fresh * score, fresh * information, tuning.SLOW_MEMORY)

    white.value = min(
        max(white.value, tuning.LEAST_WHITE, min(tuning.RIPPLE * slow.value, tuning.MOST_RIPPLE)),
        1.0 + (0.2 * target.reach / target.sigma) ** 2,
    )
    most = min(tuning.MOST_SLOW * white.value, max(white.value, 1.0))
    slow.value = min(max(slow.value, tuning.LEAST_SLOW * white.value, tuning.LEAST_MULTIPATH), most)
    rise = slow.value - hypothesis.slow_prior
    if rise > 0.0:  # the states have been freer than was thought
        hypothesis.slow_prior = slow.value
        for slot in range(target.slots):
            index, more = FIRST_SLOT + slot, rise * target.slot_sigma[slot] ** 2
            hypothesis.calm.covariance[index, index] += more
            hypothesis.brisk.covariance[index, index] += more


@kernel
def _step(variance: Record, score: float, information: float, memory: float) -> None:
    """Fisher scoring in the logarithm. Old evidence is let go while scores keep one sign (Kesten's rule)."""
    weight = min(information, 1.0)
    variance.trend += 0.1 * weight * (min(score / (information + 1e-9), 3.0) - variance.trend)
    variance.evidence = min(variance.evidence + information, memory)
    variance.evidence *= 1.0 - weight * min(max(abs(variance.trend) - 0.6, 0.0), 0.5)
    variance.value *= math.exp(min(max(score / (variance.evidence + tuning.FIRST_EVIDENCE), -0.7), 0.7))
