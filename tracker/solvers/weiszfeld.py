"""Weiszfeld's method (2.2) for the geometric median."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tracker.errors import InputError


def weiszfeld(points: ArrayLike, weights: ArrayLike = 1.0) -> NDArray[np.float64]:
    """The point that minimises Σ ω |x − a| over `points` (m, n)."""
    cloud = np.asarray(points, float)
    if cloud.ndim != 2 or not len(cloud) or not np.isfinite(cloud).all():
        raise InputError("points must be finite numbers of shape (m, n)")
    omega = np.broadcast_to(np.asarray(weights, float), len(cloud))
    centre = np.average(cloud, axis=0, weights=omega)
    cloud, x = cloud - centre, np.zeros_like(centre)
    tolerance = 1e-12 * np.abs(cloud).max()
    for _ in range(5000):
        distances = np.linalg.norm(cloud - x, axis=1)
        away = distances > tolerance
        shares = omega[away] / distances[away]
        pull = shares @ (cloud[away] - x)
        # On one of the points the paper's step is undefined: that point holds back as much as it weighs.
        strength, held = np.linalg.norm(pull), omega[~away].sum()
        if strength <= held:
            break
        step = (1.0 - held / strength) * pull / shares.sum()
        x = x + step
        if np.linalg.norm(step) <= tolerance:
            break
    return np.asarray(centre + x)
