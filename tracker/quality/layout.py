"""What a layout of sensors can give, worked out before any range is measured."""

import math
from typing import NamedTuple

import numpy as np

from tracker.compiled import Floats
from tracker.locating import locate_many
from tracker.results import Fixes
from tracker.site import Site

_HAND_HEIGHT = 1.5  # how far below flat sensors to look when the site says nothing about height
_FLAT = 10.0  # sigmas


class Coverage(NamedTuple):
    """Fixes from exact ranges on a grid: `axes` are the x, y and z values, and z varies fastest."""

    axes: list[Floats]
    points: Floats
    fixes: Fixes

    def on_grid(self, values: Floats) -> Floats:
        """As (x, y, z), with one z level in a 2-D site."""
        return np.reshape(values, (len(self.axes[0]), len(self.axes[1]), -1))

    def flagged(self, flag: str) -> Floats:
        return np.array([flag in flags for flags in self.fixes.flags], float)


def extent(site: Site) -> float:
    return float(np.linalg.norm(np.ptp(site.positions, axis=0)))


def looks_like_degrees(site: Site) -> bool:
    ground = np.array(site.positions)[:, :2]
    return bool(np.ptp(ground, axis=0).max() < 0.05 and 0.5 < np.abs(ground).max() <= 180.0)


def thickness(site: Site) -> Floats:
    """The sensors' spread along their principal axes, widest first, in the unknown coordinates."""
    places = np.array(site.positions)[:, : site.unknowns]
    spread = np.linalg.svd(places - places.mean(axis=0), compute_uv=False) / math.sqrt(len(places))
    return np.pad(spread, (0, site.unknowns - len(spread)))


def coverage(site: Site, cells: int = 60) -> Coverage:
    """Over the bounds, or else the box around the sensors."""
    places, sigma = np.array(site.positions), float(np.median(site.sigmas))
    low, high = places.min(axis=0), places.max(axis=0)
    for axis in range(site.size):
        if site.bounds is not None and axis < len(site.bounds.min):
            low[axis], high[axis] = site.bounds.min[axis], site.bounds.max[axis]
        elif axis == 2 and high[2] - low[2] < _FLAT * sigma:
            low[2], high[2] = low[2] - _HAND_HEIGHT - 0.5, low[2] - _HAND_HEIGHT + 0.5
        elif axis < 2 and high[axis] - low[axis] < extent(site) / 4 + sigma:
            low[axis], high[axis] = (
                low[axis] - extent(site) / 4 - sigma,
                high[axis] + extent(site) / 4 + sigma,
            )
    counts = (cells, cells, 3)
    axes = [
        low[axis] + (np.arange(counts[axis]) + 0.5) / counts[axis] * (high - low)[axis]
        for axis in range(site.size)
    ]
    if site.target_height is not None:
        axes[2] = np.array([site.target_height])
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, site.size)
    ranges = np.linalg.norm(points[:, None] - places, axis=2)
    fixes = locate_many(
        places, ranges, site.sigmas, points, target_height=site.target_height, bounds=site.corners
    )
    return Coverage(axes, points, fixes)
