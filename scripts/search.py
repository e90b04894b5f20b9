"""A multi-start search that shares nothing with the product: plain Levenberg-Marquardt in NumPy."""

import numpy as np

from tracker.arrays import Floats


def costs(points: Floats, sensors: Floats, ranges: Floats, weights: Floats) -> Floats:
    """`points` (k, s, n) against k problems."""
    distances = np.linalg.norm(points[:, :, None] - sensors[:, None], axis=3)
    return np.asarray((weights[:, None] * (distances - ranges[:, None]) ** 2).sum(axis=2))


def lowest_costs(
    sensors: Floats, ranges: Floats, weights: Floats, chance: np.random.Generator, starts: int = 24
) -> Floats:
    """The best that descents from random points on the sensors' spheres reach, for each of k problems."""
    count, width, size = sensors.shape
    directions, chosen = chance.normal(size=(count, starts, size)), np.arange(starts) % width
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    points = sensors[:, chosen] + ranges[:, chosen, None] * directions
    values, damping = costs(points, sensors, ranges, weights), np.full((count, starts), 1e-2)
    for _ in range(50):
        lines = points[:, :, None] - sensors[:, None]
        distances = np.linalg.norm(lines, axis=3, keepdims=True) + 1e-300
        pulls = (weights[:, None, :, None] * lines / distances).swapaxes(2, 3)
        ridge = (damping * weights.sum(axis=1)[:, None])[..., None, None] * np.eye(size)
        steps = np.linalg.solve(
            pulls @ (lines / distances) + ridge, pulls @ (distances - ranges[:, None, :, None])
        )
        trial = costs(points - steps[..., 0], sensors, ranges, weights)
        better = trial < values
        points, values = points - better[..., None] * steps[..., 0], np.minimum(trial, values)
        damping = np.where(better, damping / 4, damping * 5).clip(1e-12, 1e6)
    return np.asarray(values.min(axis=1))
