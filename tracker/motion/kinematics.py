"""Motion: a calm and a brisk model, mixed by how well each predicts (an IMM).

Their process noises sit either side of an agility that moves towards whichever model is winning,
so neither a pallet nor a drone needs tuning.
"""

import math

from tracker.compiled import Record, kernel, variable
from tracker.motion.state import KINEMATICS, MODELS, blended
from tracker.solvers.algebra import ZERO, Symmetric, Vector, minus, plus_outer
from tracker.solvers.problem import Space

_FIRST_AGILITY = 0.3  # m²/s³: walking
_LEAST_AGILITY, _MOST_AGILITY = 1e-3, 1e3
_MODEL_RATIO = 30.0
_SOJOURN = 3.0  # seconds that a manoeuvre, or the calm between two, lasts
_ACCELERATION_TIME = 2.0  # seconds for which an acceleration persists
_ADAPTATION_TIME = 20.0
_VERTICAL = 0.2  # gravity makes most things far less agile up and down than sideways
_FIRST_SPEED = 2.0  # m/s


@kernel
def start_motion(target: Record, unknowns: int, x: Vector, c: Symmetric, speed: float, time: float) -> None:
    """`speed` is how fast the fixes have been moving, or zero."""
    target.held, target.time, target.born, target.dissent = 1, time, time, 0
    first = math.log(_FIRST_AGILITY)
    target.log_agility = max(target.log_agility, first) if target.slots else first
    for model in range(MODELS):
        mean, p = target.mean[model], target.covariance[model]
        target.chance[model] = 1.0 / MODELS
        for i in range(KINEMATICS):
            mean[i] = x[i] if i < 3 else 0.0
            for j in range(KINEMATICS):
                p[i, j] = 0.0
        for i in range(unknowns):
            p[3 + i, 3 + i] = (_FIRST_SPEED**2 + speed**2) * (_VERTICAL if i == 2 else 1.0)
            for j in range(unknowns):
                p[i, j] = c[i + j + (min(i, j) > 0)]


@kernel
def mix(target: Record, elapsed: float) -> None:
    """Each model takes over the share of the other's belief that may have switched to it."""
    switch = (1.0 - math.exp(-elapsed / _SOJOURN)) / 2.0 + 1e-9
    calm, brisk = target.chance[0], target.chance[1]
    target.chance[0], target.chance[1] = calm + switch * (brisk - calm), brisk + switch * (calm - brisk)
    to_calm, to_brisk = switch * brisk / target.chance[0], switch * calm / target.chance[1]
    mean, p = target.mean, target.covariance
    for i in range(KINEMATICS):
        for j in range(KINEMATICS):
            gap = p[1, i, j] - p[0, i, j]
            spread = (mean[1, i] - mean[0, i]) * (mean[1, j] - mean[0, j])
            p[0, i, j] += to_calm * (gap + (1.0 - to_calm) * spread)
            p[1, i, j] += to_brisk * ((1.0 - to_brisk) * spread - gap)
    for i in range(KINEMATICS):
        gap = mean[1, i] - mean[0, i]
        mean[0, i] += to_calm * gap
        mean[1, i] -= to_brisk * gap


@kernel
def predict(target: Record, unknowns: int, dt: float) -> None:
    """White noise drives the velocity, beside an acceleration that fades (Singer's model)."""
    kept = math.exp(-dt / _ACCELERATION_TIME)
    to_speed = _ACCELERATION_TIME * (1.0 - kept)
    to_place = _ACCELERATION_TIME * (dt - to_speed)
    agility = math.exp(target.log_agility) / math.sqrt(_MODEL_RATIO)
    for model in range(MODELS):
        mean, p = target.mean[model], target.covariance[model]
        for x in range(unknowns):
            v, a = x + 3, x + 6
            mean[x] += dt * mean[v] + to_place * mean[a]
            mean[v] += to_speed * mean[a]
            mean[a] *= kept
            for k in range(KINEMATICS):
                p[x, k] += dt * p[v, k] + to_place * p[a, k]
                p[v, k] += to_speed * p[a, k]
                p[a, k] *= kept
            for k in range(KINEMATICS):
                p[k, x] += dt * p[k, v] + to_place * p[k, a]
                p[k, v] += to_speed * p[k, a]
                p[k, a] *= kept
            q = agility * (_VERTICAL if x == 2 else 1.0)
            p[x, x] += q * dt**3 / 3.0
            p[x, v] += q * dt * dt / 2.0
            p[v, x] = p[x, v]
            p[v, v] += q * dt
            p[a, a] += q * (1.0 - kept * kept) * 2.0 / _ACCELERATION_TIME
        agility *= _MODEL_RATIO


@kernel
def adapt(target: Record, elapsed: float) -> None:
    """Slowly, but at once when only the brisk model can follow: a parked target may bolt."""
    evidence = math.log((target.chance[1] + 1e-4) / (target.chance[0] + 1e-4))
    memory = min(_ADAPTATION_TIME, target.time - target.born + _SOJOURN)
    change = (
        (1.0 - math.exp(-elapsed / memory)) * math.log(_MODEL_RATIO) * (target.chance[1] - target.chance[0])
    )
    change += 0.1 * max(evidence - 2.0, 0.0)
    target.log_agility = min(
        max(target.log_agility + change, math.log(_LEAST_AGILITY)), math.log(_MOST_AGILITY)
    )


@kernel
def confine(target: Record, space: Space) -> None:
    """Move each model to its likeliest state within the bounds."""
    for model in range(MODELS):
        mean, p = target.mean[model], target.covariance[model]
        for axis in range(space.unknowns):
            beyond = mean[axis] - min(max(mean[axis], space.low[axis]), space.high[axis])
            if beyond != 0.0:
                for k in range(KINEMATICS):
                    mean[k] -= beyond * p[k, axis] / p[axis, axis]
        for axis in range(space.unknowns):  # in a corner, one move can undo another
            mean[axis] = min(max(mean[axis], space.low[axis]), space.high[axis])


@kernel
def position_covariance(target: Record) -> Symmetric:
    c, middle = ZERO, blended(target, variable(0))
    for model in range(MODELS):
        w, mean, p = target.chance[model], target.mean[model], target.covariance[model]
        c = plus_outer(c, w, minus((mean[0], mean[1], mean[2]), middle))
        c = (
            c[0] + w * p[0, 0],
            c[1] + w * p[0, 1],
            c[2] + w * p[0, 2],
            c[3] + w * p[1, 1],
            c[4] + w * p[1, 2],
            c[5] + w * p[2, 2],
        )
    return c
