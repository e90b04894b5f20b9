"""What a building's slabs do to a signal, as a mixture of kinds whose weights are learnt by online EM.

All targets teach it. It lasts through silence and a step of the clock, and through a reload that keeps the
floors. A restart forgets it.
"""

import math

import numpy as np

from tracker.compiled import Floats, Record, Records, kernel
from tracker.engine.state import DELAYS, LEAKS

_LEAST_WEIGHT = 0.02  # of each kind, since one building may have an atrium too
_FIRST_EVIDENCE = 3.0  # seconds of one target that the even first weights are worth,
_MEMORY = 200.0  # and that the learnt ones rest on
_DELAY_SPREAD = 0.7  # of a delay: its deviation
_FURTHEST = 4  # floors apart, beyond which hearing gets no rarer
_OWN_SHARES = np.array([0.3, 0.7, 0.95])  # of a floor's sensors in reach that may hear a target on it
_DELAYS = np.array(DELAYS)

# For each of those shares, each kind of leak, and each number of slabs in the way.
_CHANCES = _OWN_SHARES[:, None, None] * np.array(LEAKS)[:, None] ** np.arange(_FURTHEST + 1)
_LOG_HEARD = np.log(_CHANCES)
_LOG_UNHEARD = np.log1p(-_CHANCES)


@kernel
def log_sum(one: float, other: float) -> float:
    larger = max(one, other)
    return larger + math.log1p(math.exp(min(one, other) - larger)) if larger > -math.inf else larger


@kernel
def weigh_hearing(floors: Records, floor: int, logs: Floats) -> None:
    """Each kind of leak's log-likelihood for which sensors in reach have heard a target on this floor."""
    for leak in range(len(logs)):
        logs[leak] = -math.inf
        for share in range(len(_OWN_SHARES)):
            total = 0.0
            for at, each in enumerate(floors):
                apart = min(abs(at + 1 - floor), _FURTHEST)
                total += each.heard * _LOG_HEARD[share, leak, apart]
                total += (each.in_reach - each.heard) * _LOG_UNHEARD[share, leak, apart]
            logs[leak] = log_sum(logs[leak], total)


@kernel
def delay_of(kind: int, slabs: int) -> tuple[float, float]:
    """The mean and the variance of the metres by which a range reads long."""
    return float(slabs * _DELAYS[kind]), float((slabs * _DELAY_SPREAD * _DELAYS[kind]) ** 2)


@kernel
def marginalise(learnt: Floats, logs: Floats) -> float:
    """Turn each kind's log-likelihood into its posterior chance. Returns −2 ln of the whole likelihood."""
    total = -math.inf
    for kind in range(len(logs)):
        logs[kind] += math.log(max(1.0 / len(logs) + learnt[kind], _LEAST_WEIGHT))
        total = log_sum(total, logs[kind])
    for kind in range(len(logs)):
        logs[kind] = math.exp(logs[kind] - total)
    return -2.0 * total


@kernel
def usual_delay(chances: Floats) -> tuple[float, float]:
    """As `delay_of` for one slab, over all kinds."""
    mean = square = 0.0
    for kind in range(len(chances)):
        delay, variance = delay_of(kind, 1)
        mean += chances[kind] * delay
        square += chances[kind] * (delay**2 + variance)
    return mean, max(square - mean**2, 0.0)


@kernel
def learn_slabs(slabs: Record, floor: Record, share: float) -> None:
    """From a round that is surely on this floor, and is worth this `share` of a second."""
    slabs.evidence = min(slabs.evidence + share, _MEMORY)
    rate = share / (slabs.evidence + _FIRST_EVIDENCE)
    for learnt, chances in ((slabs.leaks[:], floor.leaks[:]), (slabs.delays[:], floor.delays[:])):
        for kind in range(len(chances)):
            learnt[kind] += rate * (chances[kind] - 1.0 / len(chances) - learnt[kind])
