"""Where a reference has been moved to, from the steps in its arrivals at sensors whose clocks are known."""

from typing import NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.library.locate import locate_arrivals
from tracker.quality.uncertainty import SIGMAS_IN_RADIUS

_LEAST_MOVE = 1.5  # radii of the place that is found


class Relocated(NamedTuple):
    place: tuple[float, ...]
    variance: float


def relocated(before: tuple[float, ...], sensors: Floats, steps: Floats, sigmas: Floats) -> Relocated | None:
    """None unless a move at the same height explains the `steps`. Those that are NaN are left out."""
    is_known = np.isfinite(steps)
    lengths = np.linalg.norm(sensors - before, axis=1) + steps
    height = before[2] if len(before) == 3 else None
    fix = locate_arrivals(
        sensors[is_known], lengths[is_known], 1.0, sigmas[is_known], before, target_height=height
    )
    if fix.status != "good" or np.linalg.norm(fix.position - before) < _LEAST_MOVE * fix.horizontal_radius:
        return None
    return Relocated(tuple(fix.position.tolist()), (fix.horizontal_radius / SIGMAS_IN_RADIUS) ** 2)
