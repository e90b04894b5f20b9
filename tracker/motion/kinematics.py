"""Motion: a calm and a brisk belief, mixed by how well each predicts (interacting multiple models).

In both the velocity is constant but for white noise. Their process noises sit either side of an agility that
moves towards whichever is winning, so neither a pallet nor a drone needs tuning. A climb does not last, and a
`still` target has no motion at all.
"""

import math

from tracker.compiled import Record, kernel
from tracker.motion import tuning
from tracker.motion.gaussian import reset
from tracker.motion.state import SOLVED, STATES, VELOCITY
from tracker.solvers.algebra import Vector


@kernel
def mobility(setting: Record, axis: int) -> float:
    """The share of the process noise that an axis gets."""
    if setting.still:
        return 0.0
    return 1.0 if axis < 2 else tuning.VERTICAL * (setting.height == SOLVED)


@kernel
def start_motion(hypothesis: Record, setting: Record, x: Vector, doubt: Vector) -> None:
    """Forget the path: the target is about x, with variances `doubt`, and either slow or fast."""
    hypothesis.agility = max(hypothesis.agility, tuning.FIRST_AGILITY)
    hypothesis.age, hypothesis.epochs, hypothesis.novelty = 0.0, 0, 1.0
    hypothesis.calm.chance, hypothesis.brisk.chance = 1.0 - tuning.HIGH_SPEED_SHARE, tuning.HIGH_SPEED_SHARE
    for belief, speed in ((hypothesis.calm, tuning.USUAL_SPEED), (hypothesis.brisk, tuning.HIGH_SPEED)):
        for axis in range(3):
            reset(belief, axis, x[axis], doubt[axis])
            reset(belief, VELOCITY + axis, 0.0, speed * speed * mobility(setting, axis))


@kernel
def mix(hypothesis: Record, size: int, elapsed: float) -> None:
    """Each belief takes over the share of the other that may have switched to it."""
    switch = (1.0 - math.exp(-min(elapsed / tuning.SOJOURN, 1.0 / tuning.SOJOURN_EPOCHS))) / 2.0 + 1e-9
    calm, brisk = hypothesis.calm, hypothesis.brisk
    from_calm, from_brisk = switch * calm.chance, switch * brisk.chance
    calm.chance += from_brisk - from_calm
    brisk.chance += from_calm - from_brisk
    to_calm, to_brisk = from_brisk / calm.chance, from_calm / brisk.chance
    apart = calm.gain
    for k in range(STATES):
        apart[k] = brisk.mean[k] - calm.mean[k]
        calm.mean[k] += to_calm * apart[k]
        brisk.mean[k] -= to_brisk * apart[k]
    for i in range(size):
        for k in range(STATES):
            gap, spread = brisk.covariance[i, k] - calm.covariance[i, k], apart[i] * apart[k]
            calm.covariance[i, k] += to_calm * (gap + (1.0 - to_calm) * spread)
            brisk.covariance[i, k] += to_brisk * ((1.0 - to_brisk) * spread - gap)


@kernel
def advance(hypothesis: Record, size: int, setting: Record, dt: float) -> None:
    if dt > 0.0:
        apart = math.sqrt(tuning.MODEL_RATIO)
        _predict(hypothesis.calm, size, setting, hypothesis.agility / apart, dt)
        _predict(hypothesis.brisk, size, setting, hypothesis.agility * apart, dt)


@kernel
def _predict(belief: Record, size: int, setting: Record, agility: float, dt: float) -> None:
    """m = Fm and P = FPFᵀ + Q, one axis at a time, where F = [[1, carried], [0, kept]]."""
    mean, p = belief.mean, belief.covariance
    for x in range(3):
        v, q, kept, carried = x + VELOCITY, agility * mobility(setting, x), 1.0, dt
        if q == 0.0:
            continue
        if x == 2:
            kept = math.exp(-dt / tuning.CLIMB_TIME)
            carried = tuning.CLIMB_TIME * (1.0 - kept)
        mean[x] += carried * mean[v]
        mean[v] *= kept
        for k in range(size):
            p[x, k] += carried * p[v, k]
            p[v, k] *= kept
        for k in range(size):
            p[k, x] += carried * p[k, v]
            p[k, v] *= kept
        p[x, x] += q * carried * carried * dt / 3.0
        p[x, v] += q * carried * carried / 2.0
        p[v, x] = p[x, v]
        p[v, v] += q * carried


@kernel
def adapt(hypothesis: Record, elapsed: float) -> None:
    """Slowly, but faster on a new path, and at once when only the brisk belief can follow."""
    calm, brisk = hypothesis.calm.chance, hypothesis.brisk.chance
    hypothesis.age += elapsed
    hypothesis.epochs += 1
    rate = min(
        elapsed / min(tuning.ADAPTATION_TIME, hypothesis.age + tuning.SOJOURN),
        1.0 / min(tuning.ADAPTATION_EPOCHS, hypothesis.epochs + 1.0),
    )
    change = 2.0 * rate * math.log(tuning.MODEL_RATIO) * (brisk - tuning.BRISK_SHARE)
    change *= tuning.SETTLING if change < 0.0 else 1.0
    change += tuning.BOLT_RATE * max(math.log((brisk + 1e-4) / (calm + 1e-4)) - 2.0, 0.0)
    agility = hypothesis.agility * math.exp(change)
    hypothesis.agility = min(max(agility, tuning.LEAST_AGILITY), tuning.MOST_AGILITY)
