"""The search for the layouts that fit a network of distances."""

import collections
import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.sparse.csgraph import shortest_path

from tracker.analysis.rigidity import rigidity_matrix
from tracker.arrays import Floats
from tracker.errors import InputError

_STARTS = 40
_WRONG = 3.5  # sigmas beyond which a distance counts as wrong
_READS_SHORT = 4.0  # extra cost for a wrong distance that is short: blocked paths read long
Mask = NDArray[np.bool_]


class Layout(NamedTuple):
    cost: float
    points: Floats
    kept: Mask


class Network:
    def __init__(
        self, baselines: Sequence[tuple[str, str, float]], sigma: float, size: int, heights: dict[str, float]
    ) -> None:
        self.names = list(dict.fromkeys(name for *pair, _ in baselines for name in pair))
        index, readings = {name: at for at, name in enumerate(self.names)}, collections.defaultdict(list)
        for one, other, metres in baselines:
            readings[tuple(sorted((index[one], index[other])))].append(metres)
        # Repeats share their multipath, so they weed out spikes but do not shrink sigma.
        self.lengths = np.array([_agreed(values, sigma) for values in readings.values()])
        self.pairs, self.sigma, self.size = np.array(list(readings)), sigma, size
        if heights and set(heights) != set(self.names):
            odd = sorted(set(heights) ^ set(self.names))
            raise InputError(f"--height is needed for every sensor and no other: check {', '.join(odd)}")
        self.heights = np.array([heights.get(name, 0.0) for name in self.names])
        self._lifts = np.diff(self.heights[self.pairs]).ravel() ** 2

    def misfits(self, points: Floats) -> Floats:
        """Measured minus fitted, in sigmas."""
        return (self.lengths - self._sight(points)[1]) / self.sigma

    def slopes(self, points: Floats) -> Floats:
        lines, distances = self._sight(points)
        return rigidity_matrix(self.pairs, -lines / (self.sigma * distances[:, None]), len(self.names))

    def layouts(self) -> list[Layout]:
        """Every distinct fit that many starts find, the best first."""
        found = [self._settled(start) for start in self._starts()]
        best = min(found, key=lambda layout: layout.cost)
        found += [self._settled(points, kept) for points, kept in self._neighbours(best)]
        return sorted(found, key=lambda layout: layout.cost)

    def _sight(self, points: Floats) -> tuple[Floats, Floats]:
        lines = points[self.pairs[:, 0]] - points[self.pairs[:, 1]]
        return lines, np.sqrt((lines**2).sum(axis=1) + self._lifts + 1e-18)

    def _starts(self) -> Iterator[Floats]:
        """Classical scaling of the shortest paths; later starts lose some distances and gain noise."""
        count, chance = len(self.names), np.random.default_rng(0)
        for attempt in range(_STARTS):
            graph = np.zeros((count, count))
            stretch = 1.0 + 9.0 * (chance.random(len(self.pairs)) < 0.2) * (attempt > 0)
            graph[*self.pairs.T] = np.sqrt((self.lengths**2 - self._lifts).clip(self.sigma**2)) * stretch
            centring = np.eye(count) - 1.0 / count
            values, axes = np.linalg.eigh(
                -0.5 * centring @ shortest_path(graph, directed=False) ** 2 @ centring
            )
            points = axes[:, -self.size :] * np.sqrt(values[-self.size :].clip(0))
            yield points + chance.normal(0, self.sigma + 0.5 * attempt / _STARTS * points.std(), points.shape)

    def _neighbours(self, best: Layout) -> Iterator[tuple[Floats, Mask]]:
        """Each sensor mirrored through those that it hears, and each other choice of a distance to blame."""
        for sensor in range(len(self.names)):
            own = (self.pairs == sensor).any(axis=1)
            others = best.points[self.pairs[own].sum(axis=1) - sensor]
            normal = np.linalg.svd(others - others.mean(axis=0))[2][-1]
            points = best.points.copy()
            points[sensor] -= 2 * ((points[sensor] - others.mean(axis=0)) @ normal) * normal
            yield points, best.kept
        for wrong in np.flatnonzero(~best.kept):
            kept = best.kept.copy()
            kept[wrong] = True
            slopes = self.slopes(best.points) * kept[:, None]
            unfitted = np.eye(len(kept)) - slopes @ np.linalg.pinv(slopes, 1e-6)
            likeness = np.abs(unfitted[wrong]) / np.sqrt(unfitted.diagonal().clip(1e-9))
            for other in np.argsort(-likeness)[:4]:
                yield best.points, kept & (np.arange(len(kept)) != other)

    def _settled(self, points: Floats, kept: Mask | None = None) -> Layout:
        if kept is None:
            everything = np.ones(len(self.pairs), bool)
            points = self._fitted(self._fitted(points, everything, "soft_l1"), everything, "cauchy")
            kept = np.abs(self.misfits(points)) < _WRONG
        for _ in range(5):
            points = self._fitted(points, kept, "linear")
            misfits = self.misfits(points)
            kept, before = np.abs(misfits) < _WRONG, kept
            if (kept == before).all():
                break
        costs = np.where(kept, misfits**2, _WRONG**2 + _READS_SHORT * (misfits < 0))
        return Layout(float(costs.sum()), points, kept)

    def _fitted(self, points: Floats, kept: Mask, loss: str) -> Floats:
        fit = least_squares(
            lambda flat: self.misfits(flat.reshape(points.shape)) * kept,
            (points - points.mean(axis=0)).ravel(),
            lambda flat: self.slopes(flat.reshape(points.shape)) * kept[:, None],
            loss=loss,
            f_scale=2.0,
            ftol=1e-10 if loss == "linear" else 1e-4,
            max_nfev=60,
        )
        return np.reshape(fit.x, points.shape)


def _agreed(values: list[float], sigma: float) -> float:
    middle = statistics.median_low(values)
    return statistics.fmean(value for value in values if abs(value - middle) < _WRONG * sigma)
