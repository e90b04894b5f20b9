"""A multi-start search that shares nothing with the product: plain Levenberg-Marquardt in NumPy."""

import numpy as np

from tracker.arrays import Floats


def costs(points: Floats, sensors: Floats, ranges: Floats, weights: Floats, floats: bool = False) -> Floats:
    """`points` (k, s, n) against k problems. With `floats`, each problem's ranges share an unknown offset."""
    distances = np.linalg.norm(points[:, :, None] - sensors[:, None], axis=3)
    errors = _centred((distances - ranges[:, None])[..., None], weights, floats)[..., 0]
    return np.asarray((weights[:, None] * errors**2).sum(axis=2))


def _centred(values: Floats, weights: Floats, floats: bool) -> Floats:
    shares = (weights / weights.sum(axis=1, keepdims=True))[:, None, :, None]
    return values - (shares * values).sum(axis=2, keepdims=True) if floats else values


def lowest_costs(
    sensors: Floats,
    ranges: Floats,
    weights: Floats,
    chance: np.random.Generator,
    starts: int = 24,
    floats: bool = False,
) -> Floats:
    """The best that descents from random points on the sensors' spheres reach, for each of k problems."""
    count, width, size = sensors.shape
    directions, chosen = chance.normal(size=(count, starts, size)), np.arange(starts) % width
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    radii = 20.0 * chance.lognormal(-0.7, 1.0, (count, starts)) if floats else ranges[:, chosen]
    points = sensors[:, chosen] + radii[..., None] * directions
    values, damping = costs(points, sensors, ranges, weights, floats), np.full((count, starts), 1e-2)
    for _ in range(50):
        lines = points[:, :, None] - sensors[:, None]
        distances = np.linalg.norm(lines, axis=3, keepdims=True) + 1e-300
        slopes = _centred(lines / distances, weights, floats)
        pulls = (weights[:, None, :, None] * slopes).swapaxes(2, 3)
        ridge = (damping * weights.sum(axis=1)[:, None])[..., None, None] * np.eye(size)
        steps = np.linalg.solve(pulls @ slopes + ridge, pulls @ (distances - ranges[:, None, :, None]))
        trial = costs(points - steps[..., 0], sensors, ranges, weights, floats)
        better = trial < values
        points, values = points - better[..., None] * steps[..., 0], np.minimum(trial, values)
        damping = np.where(better, damping / 4, damping * 5).clip(1e-12, 1e6)
    return np.asarray(values.min(axis=1))
