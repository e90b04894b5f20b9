"""The velocity is constant but for white noise, whose density is the agility."""

import math

from tracker.compiled import Record, kernel
from tracker.motion import tuning
from tracker.motion.state import MODELS, SOLVED, STATES, VELOCITY, size_of


@kernel
def mobility(track: Record, setting: Record, axis: int) -> float:
    """The share of the agility that an axis gets."""
    if setting.still:
        return 0.0
    return 1.0 if axis < 2 else tuning.VERTICAL * (setting.height == SOLVED or track.is_gauged)


@kernel
def agility_of(track: Record, model: int) -> float:
    return float(track.agility * tuning.AGILITY_RATIO ** (model - (MODELS - 1) / 2))


@kernel
def advance(track: Record, setting: Record, time: float) -> None:
    """m = Fm and P = FPFᵀ + Q, axis by axis, where F = [[1, carried], [0, kept]]. A climb does not last."""
    dt = time - track.time
    if not dt > 0.0:
        return
    track.time, size = time, size_of(track)
    for model in range(MODELS):
        mean, p, agility = (
            track.beliefs[model].mean,
            track.beliefs[model].covariance,
            agility_of(track, model),
        )
        for x in range(3):
            v, q, kept, carried = x + VELOCITY, agility * mobility(track, setting, x), 1.0, dt
            if q == 0.0:
                continue
            if x == 2 and not track.is_gauged:
                kept = math.exp(-dt / tuning.CLIMB_TIME)
                carried = tuning.CLIMB_TIME * (1.0 - kept)
            mean[x], mean[v] = mean[x] + carried * mean[v], kept * mean[v]
            for k in range(STATES):
                p[x, k], p[v, k] = p[x, k] + carried * p[v, k], kept * p[v, k]
            for k in range(size):
                p[k, x], p[k, v] = p[k, x] + carried * p[k, v], kept * p[k, v]
            p[x, x] += q * carried * carried * dt / 3.0
            p[x, v] = p[v, x] = p[x, v] + q * carried * carried / 2.0
            p[v, v] += q * carried
