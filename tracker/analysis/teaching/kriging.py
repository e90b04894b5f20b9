"""One sheet's errors as a Gaussian process with an exponential kernel and a mean of zero.

Each place is predicted from its nearest samples alone (Vecchia's approximation), so the work grows only in
proportion to the walk. A sample is tested by predicting it from other passes of its place. Where there are
none, only the stretch around it is left out.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from tracker.analysis.groups import Numbers
from tracker.analysis.teaching.samples import OTHER_PASS
from tracker.arrays import Floats

NEIGHBOURS = 12
_ABSENT = 1e12  # the noise of a neighbour that is not there
_CHUNK = 2000  # places that are predicted at once


class Kernel(NamedTuple):
    length: float  # metres over which the errors' correlation falls to 1/e
    nugget: float  # the variance that does not repeat from one pass to the next, over that which does


class Field:
    """`noises` are the variances of the samples' white noise. Their `visits` count along the walk."""

    def __init__(
        self, places: Floats, errors: Floats, noises: Floats, visits: Numbers, is_revisited: NDArray[np.bool_]
    ) -> None:
        self.places = places
        self.errors = errors
        self._visits = visits
        self._is_revisited = is_revisited
        self._tree = KDTree(places)
        self.variance = max(float(np.mean(errors**2 - noises)), float(np.mean(noises)) / 10)
        self.noises = noises

    def distances(self, places: Floats, within: float) -> Floats:
        """To the nearest sample, or infinite."""
        return np.asarray(self._tree.query(places, distance_upper_bound=within)[0])

    def nearest(self, places: Floats) -> tuple[Floats, Numbers]:
        """Their distances and indices. One that is missing is infinitely far, and has the index -1."""
        distances, indices = self._tree.query(places, NEIGHBOURS)
        return distances, np.where(np.isinf(distances), -1, indices)

    def others(self, tested: Numbers, gap: int) -> Numbers:
        """The nearest neighbours of these samples that are on other passes, or else `gap` visits away."""
        gaps = np.where(self._is_revisited[tested], OTHER_PASS, gap)[:, None]
        _, indices = self._tree.query(self.places[tested], NEIGHBOURS + 2 * gaps.max() + 1)
        visits = np.append(self._visits, 0)[indices]
        is_out = (indices == len(self.places)) | (np.abs(visits - self._visits[tested, None]) <= gaps)
        order = np.argsort(is_out, axis=1, kind="stable")[:, :NEIGHBOURS]
        return np.take_along_axis(np.where(is_out, -1, indices), order, axis=1)

    def predict(self, places: Floats, neighbours: Numbers, kernel: Kernel) -> tuple[Floats, Floats]:
        """The mean at each place, and the variance of a new pass's lasting error about it."""
        means = np.empty(len(places))
        left = np.empty(len(places))
        points = self.places @ np.array([1, 1j]) / kernel.length
        wanted = places @ np.array([1, 1j]) / kernel.length
        for first in range(0, len(places), _CHUNK):
            part = slice(first, first + _CHUNK)
            near = neighbours[part]
            lines = (points[near] - wanted[part, None]).astype(np.complex64)
            between = np.exp(-np.abs(lines[:, :, None] - lines[:, None])).astype(float)
            np.einsum("nii->ni", between)[:] += np.where(
                near < 0, _ABSENT, self.noises[near] / self.variance + kernel.nugget
            )
            towards = np.exp(-np.abs(lines)).astype(float)
            weights = np.linalg.solve(between, towards[..., None])[..., 0]
            means[part] = np.einsum("ni,ni->n", weights, self.errors[near])
            left[part] = 1.0 - np.einsum("ni,ni->n", weights, towards)
        return means, self.variance * (left.clip(0) + kernel.nugget)
