"""Each sensor's running statistics, gathered as its ranges are used."""

import math

from tracker.compiled import Record, kernel
from tracker.motion.state import SLOTS

_MEMORY = 50  # ranges
_FROZEN_REPEATS, _FROZEN_SIGMAS = 5, 5.0


@kernel
def note_range(health: Record, row: Record, residual: float, now: float) -> None:
    """`residual` is NaN where the epoch had no spare range: it would be zero whatever the fault."""
    health.ranges += 1
    health.heard_at = now
    health.invalid += row.precision == 0.0
    health.excluded += row.weight == 0.0
    health.excluded_share += ((row.weight == 0.0) - health.excluded_share) / min(health.ranges, _MEMORY)
    if not math.isnan(residual):
        health.residuals += 1
        rate = 1.0 / min(health.residuals, _MEMORY)
        # Clipped, so that one spike moves neither figure much while a lasting fault soon shows in full.
        limit = 3.0 * math.sqrt(health.variance + 1.0 / row.precision)
        surprise = min(max(residual - health.bias, -limit), limit)
        health.bias += rate * surprise
        health.variance += rate * ((1.0 - rate) * surprise * surprise - health.variance)


@kernel
def is_frozen(target: Record, observation: Record, distance: float, doubt: float) -> bool:
    """Whether the sensor repeats one value although its `distance` to the target has surely changed."""
    slot = observation.slot
    if slot == SLOTS:
        return False
    if target.repeats[slot] == 0:
        target.first_distance[slot] = distance
    moved = abs(distance - target.first_distance[slot]) > _FROZEN_SIGMAS * observation.sigma + doubt
    if not (moved and target.repeats[slot] >= _FROZEN_REPEATS):
        return False
    changing = 0  # if no range changes, it is the track that has moved, not the target
    for other in range(target.slots):
        changing += target.repeats[other] < target.repeats[slot]
    return changing > 0
