"""The search for the layouts that fit a network of distances."""

import collections
import statistics
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve, pinvh
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from tracker.analysis.rigidity import rigidity_matrix
from tracker.arrays import Floats
from tracker.errors import InputError

_STARTS, _FEWEST_STARTS = 40, 8
_WORK = 1600  # starts times sensors: a large network is so overdetermined that its first starts succeed
_POLISHES = 4
# A sensor with this many times the distances it needs, most against its mirror image, has no other place.
_FIRM = 3
_SCALE = 2.0  # sigmas, of the robust losses
WRONG = 3.5  # sigmas beyond which a distance counts as wrong
_READS_SHORT = 4.0  # extra cost for a wrong distance that is short: blocked paths read long
# For squared misfits z: the loss, and its slope, which is the weight.
_LOSSES: dict[str, Callable[[Floats], tuple[Floats, Floats]]] = {
    "linear": lambda z: (z, np.ones_like(z)),
    "soft_l1": lambda z: (2 * np.sqrt(1 + z) - 2, 1 / np.sqrt(1 + z)),
    "cauchy": lambda z: (np.log1p(z), 1 / (1 + z)),
}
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
        self.has_heights = bool(heights)
        self._lifts = np.diff(self.heights[self.pairs]).ravel() ** 2

    def misfits(self, points: Floats) -> Floats:
        """Measured minus fitted, in sigmas."""
        return (self.lengths - self._sight(points)[1]) / self.sigma

    def slopes(self, points: Floats, weights: Floats | Mask) -> csr_array:
        """Of the misfits, each times its weight."""
        lines, distances = self._sight(points)
        return rigidity_matrix(
            self.pairs, -lines * (weights / (self.sigma * distances))[:, None], len(self.names)
        )

    def layouts(self, progress: Callable[[float], None]) -> list[Layout]:
        """Every distinct fit that many starts find, the best first."""
        found: list[Layout] = []
        starts = min(max(_WORK // len(self.names), _FEWEST_STARTS), _STARTS)
        for start in self._starts(starts):
            found.append(self._settled(start))
            progress(0.7 * len(found) / starts)
        for _ in range(_POLISHES):  # a better neighbour has neighbours of its own
            best = min(found, key=lambda layout: layout.cost)
            trials = list(self._neighbours(best))
            for number, (points, kept) in enumerate(trials, 1):
                found.append(self._settled(points, kept))
                progress(0.7 + 0.3 * number / len(trials))
            if min(layout.cost for layout in found) > best.cost - 1.0:
                break
        return sorted(found, key=lambda layout: layout.cost)

    def _sight(self, points: Floats) -> tuple[Floats, Floats]:
        lines = points[self.pairs[:, 0]] - points[self.pairs[:, 1]]
        return lines, np.sqrt((lines**2).sum(axis=1) + self._lifts + 1e-18)

    def _starts(self, starts: int) -> Iterator[Floats]:
        """Classical scaling of the shortest paths; later starts lose some distances and gain noise."""
        count, chance = len(self.names), np.random.default_rng(0)
        for attempt in range(starts):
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
            fitting = np.abs(self.misfits(points)[own]) < 10 * WRONG
            if own.sum() < _FIRM * self.size or 2 * fitting.sum() > best.kept[own].sum():
                yield points, best.kept | (own if best.kept[own].mean() < 0.7 else False)
        slopes = self.slopes(best.points, np.ones(len(self.pairs)))
        inverse = pinvh(self._normal(self.slopes(best.points, best.kept)), rtol=1e-12)
        spare = 1.0 - (slopes.multiply(slopes @ inverse)).sum(axis=1)
        misfits = self.misfits(best.points)
        for wrong in np.flatnonzero(~best.kept):
            # Put back, a wrong distance would show in these others. One that shows most of it may be the
            # culprit.
            shared, own_spare = slopes @ (inverse @ slopes[[wrong]].toarray()[0]), 1.0 / (2.0 - spare[wrong])
            likeness = best.kept * shared**2 * own_spare / (spare + shared**2 * own_spare).clip(1e-9)
            for other in np.argsort(-likeness)[:3]:
                if (1.0 - likeness[other]) * own_spare * misfits[wrong] ** 2 < 10 * WRONG**2 and likeness[
                    other
                ] > 0.3:
                    kept = best.kept.copy()
                    kept[wrong], kept[other] = True, False
                    yield best.points, kept

    @staticmethod
    def _normal(slopes: csr_array) -> Floats:
        return np.asarray((slopes.T @ slopes).toarray())

    def _settled(self, points: Floats, kept: Mask | None = None) -> Layout:
        if kept is None:
            everything = np.ones(len(self.pairs), bool)
            points = self._fitted(self._fitted(points, everything, "soft_l1"), everything, "cauchy")
            kept = np.abs(self.misfits(points)) < WRONG
        for _ in range(5):
            points = self._fitted(points, kept, "linear")
            misfits = self.misfits(points)
            kept, before = np.abs(misfits) < WRONG, kept
            if (kept == before).all():
                break
        costs = np.where(kept, misfits**2, WRONG**2 + _READS_SHORT * (misfits < 0))
        return Layout(float(costs.sum()), points, kept)

    def _fitted(self, points: Floats, kept: Mask, loss: str) -> Floats:
        """Levenberg-Marquardt on reweighted normal equations, which do not grow with the pairs."""

        def judged(trial: Floats) -> tuple[float, Floats, Floats]:
            misfits = self.misfits(trial)
            costs, weights = _LOSSES[loss]((misfits / _SCALE) ** 2)
            return float(costs @ kept), misfits, np.sqrt(weights) * kept

        points, damping = points - points.mean(axis=0), 1e-3
        cost, misfits, roots = judged(points)
        for _ in range(60):
            slopes = self.slopes(points, roots)
            normal = self._normal(slopes)
            normal.flat[:: len(normal) + 1] += damping * normal.diagonal().mean() + 1e-12
            trial = points - cho_solve(cho_factor(normal), slopes.T @ (roots * misfits)).reshape(points.shape)
            at_trial = judged(trial)
            gain = cost - at_trial[0]
            if gain >= 0:
                points, (cost, misfits, roots) = trial, at_trial
            if abs(gain) <= (1e-10 if loss == "linear" else 1e-4) * (cost + 1e-9):
                break
            damping = max(damping / 10, 1e-10) if gain > 0 else 10 * damping
        return points


def _agreed(values: list[float], sigma: float) -> float:
    middle = statistics.median_low(values)
    return statistics.fmean(value for value in values if abs(value - middle) < WRONG * sigma)
