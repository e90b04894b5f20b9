"""Each sensor's running statistics, gathered as its ranges are used."""

import math

from tracker.compiled import Record, kernel
from tracker.solvers.algebra import TINY

_MEMORY = 50  # ranges


@kernel
def note_range(health: Record, row: Record, residual: float, now: float, is_judged: bool) -> None:
    """`residual` is NaN where the epoch had no spare range: it would be zero whatever the fault.

    An epoch without a position, as before the clocks are known, is no judge of its sensors.
    """
    health.ranges += 1
    health.heard_at = now
    health.invalid += row.precision == 0.0
    health.excluded += row.weight == 0.0
    if is_judged and (row.weight == 0.0 or health.excluded_share > TINY):  # a denormal is slow
        health.excluded_share += ((row.weight == 0.0) - health.excluded_share) / _MEMORY
    if not math.isnan(residual):
        health.residuals += 1
        rate = 1.0 / min(health.residuals, _MEMORY)
        surprise = residual - health.bias
        if surprise * surprise > 8.0 * health.variance:  # a smaller one is within any limit
            # Clipped, so that one spike moves neither figure much while a lasting fault soon shows in full.
            limit = 3.0 * math.sqrt(health.variance + 1.0 / row.precision)
            surprise = min(max(surprise, -limit), limit)
        health.bias += rate * surprise
        health.variance += rate * ((1.0 - rate) * surprise * surprise - health.variance)
