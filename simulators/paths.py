"""Smooth closed paths, with stops and jumps."""

import itertools

import numpy as np
from scipy.interpolate import CubicSpline

from simulators.scenario import Target
from tracker.arrays import Floats
from tracker.site.model import Site

_BRAKING = 1.0  # seconds


class Path:
    def __init__(self, target: Target, site: Site, period: float, chance: np.random.Generator) -> None:
        self._target, self._height, self._period = target, site.target_height, period
        self._box = site.corners or (-np.inf, np.inf)
        points = [point for point, _ in itertools.groupby(target.waypoints or _random_points(site, chance))]
        loop = np.array(points if len(points) > 1 and points[0] == points[-1] else [*points, points[0]])
        chords = np.linalg.norm(np.diff(loop, axis=0), axis=1).clip(1e-9)
        self._curve = CubicSpline(np.r_[0, chords.cumsum()], loop, bc_type="periodic")
        self._levels = loop[:, 2] if site.floors else None  # a spline would swing through the slabs
        self._head_start = chance.uniform(0, chords.sum()) if target.count > 1 else 0.0

    def at(self, times: Floats) -> Floats:
        """Positions, with the shape of `times` and one more axis."""
        points = self._curve(self._along(times)).clip(*self._box)
        if self._levels is not None:
            points[..., 2] = np.interp(self._along(times) % self._curve.x[-1], self._curve.x, self._levels)
        if self._height is None:
            return np.asarray(points)
        return np.concatenate([points, np.full((*times.shape, 1), self._height)], axis=-1)

    def yaws(self, times: Floats) -> Floats:
        """It points along its path."""
        tangents = self._curve(self._along(times), 1)
        return np.asarray(np.arctan2(tangents[..., 1], tangents[..., 0]))

    def _along(self, times: Floats) -> Floats:
        laps, phase = np.divmod(times, self._period)
        return np.asarray(
            self._head_start + laps * self._travelled(np.array(self._period)) + self._travelled(phase)
        )

    def _travelled(self, time: Floats) -> Floats:
        stood = sum(_ramp(time - at) - _ramp(time - at - seconds) for at, seconds in self._target.stops)
        jumped = sum(metres * (time >= at) for at, metres in self._target.jumps)
        return np.asarray(self._target.speed * (time - stood) + jumped)


def _ramp(time: Floats) -> Floats:
    """The integral of a smooth step, so that a target brakes and sets off without a jolt."""
    share = (time / _BRAKING).clip(0, 1)
    return _BRAKING * share**3 * (1 - share / 2) + (time - _BRAKING).clip(0)


def _random_points(site: Site, chance: np.random.Generator) -> list[tuple[float, ...]]:
    """Round the middle of the bounds, or of the box around the sensors."""
    places = np.array(site.positions)[:, : site.unknowns]
    corners = np.array([places.min(axis=0), places.max(axis=0)])
    if site.corners is not None:
        corners = np.where(np.isfinite(site.corners), site.corners, corners)
    shares = chance.uniform(0.15, 0.85, (6, site.unknowns))
    shares = shares[np.argsort(np.arctan2(*(shares[:, :2] - shares[:, :2].mean(axis=0)).T))]
    return list(map(tuple, corners[0] + shares * (corners[1] - corners[0])))
