"""The filter that a good engineer would write from Bar-Shalom's book, as a peer for the track.

It is an IMM of three constant-velocity extended Kalman filters. Each sensor has a Gauss-Markov bias, beside
one that all share. The noise is a fixed mixture of Gaussians, whose posterior is collapsed by moment
matching. Its constants are usual values, and were not fitted to any recording.
"""

import math
from collections.abc import Sequence

import numpy as np

from scripts.baselines import Round
from tracker.arrays import Floats
from tracker.site.model import Site

_AGILITIES = np.array([0.01, 0.3, 10.0])  # m²/s³
_VERTICAL = 0.1  # of those
_SWITCHES = 0.1  # in a second
_BIAS_TIME = 20.0  # seconds
_BIAS = 0.5  # in sigmas, like the next three
_COMMON = 1.5
_MEANS = np.array([0.0, 3.0, 0.0])  # of a clear, a blocked and a wild range
_SPREADS = np.array([0.8, 3.0, 20.0])
_SHARES = np.array([0.8, 0.17, 0.03])


class _Filter:
    """The state is the position, the velocity, the common bias and each sensor's own."""

    def __init__(self, site: Site, start: Floats) -> None:
        self._site = site
        self._axes = axes = site.unknowns
        self._bias_at = {tuple(place): 2 * axes + 1 + index for index, place in enumerate(site.positions)}
        self._bias_variances = (_BIAS * np.array(site.sigmas)) ** 2
        sigma = site.sigmas[0]
        variances = np.r_[[25 * sigma**2] * axes, [4.0] * axes, (_COMMON * sigma) ** 2, self._bias_variances]
        self._means = np.zeros((3, len(variances)))
        self._means[:, :axes] = start[:axes]
        self._covariances = np.tile(np.diag(variances), (3, 1, 1))
        self._chances = np.full(3, 1 / 3)

    @property
    def position(self) -> Floats:
        return self._whole(self._chances @ self._means[:, : self._axes])

    def predict(self, seconds: float) -> None:
        switched = 1.0 - math.exp(-_SWITCHES * seconds)
        joint = ((1.0 - switched) * np.eye(3) + switched / 3) * self._chances  # to, from
        self._chances = joint.sum(axis=1)
        weights = joint / self._chances[:, None]
        means = weights @ self._means
        gaps = self._means - means[:, None]
        mixed = np.tensordot(weights, self._covariances, 1) + (weights[..., None] * gaps).mT @ gaps

        axes, size = self._axes, means.shape[1]
        kept = math.exp(-seconds / _BIAS_TIME)
        motion = np.diag(np.r_[np.ones(2 * axes + 1), np.full(size - 2 * axes - 1, kept)])
        motion[:axes, axes : 2 * axes] = seconds * np.eye(axes)
        driven = np.zeros((size, size))
        powers = [[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]]
        driven[: 2 * axes, : 2 * axes] = np.kron(powers, np.diag([1.0, 1.0, _VERTICAL][:axes]))
        wander = np.diag(np.r_[np.zeros(2 * axes + 1), (1.0 - kept**2) * self._bias_variances])
        self._means = means @ motion.T
        self._covariances = motion @ mixed @ motion.T + _AGILITIES[:, None, None] * driven + wander

    def update(self, place: Floats, measured: float, sigma: float) -> None:
        axes = self._axes
        lines = self._whole(self._means[:, :axes]) - place
        distances = np.linalg.norm(lines, axis=1) + 1e-12
        slopes = np.zeros_like(self._means)
        slopes[:, [2 * axes, self._bias_at[tuple(place)]]] = 1.0
        errors = measured - distances - (slopes * self._means).sum(axis=1)
        slopes[:, :axes] = lines[:, :axes] / distances[:, None]
        gains = (self._covariances @ slopes[..., None])[..., 0]

        spreads = (gains * slopes).sum(axis=1)[:, None] + (_SPREADS * sigma) ** 2  # model, part
        pulls = (errors[:, None] - _MEANS * sigma) / spreads
        logs = np.log(_SHARES / np.sqrt(spreads)) - pulls**2 * spreads / 2
        densities = np.exp(logs - logs.max()) + 1e-300
        parts = densities / densities.sum(axis=1, keepdims=True)
        pull = (parts * pulls).sum(axis=1)
        shrink = (parts * (1.0 / spreads - (pulls - pull[:, None]) ** 2)).sum(axis=1)
        self._means += pull[:, None] * gains
        self._covariances -= shrink[:, None, None] * gains[:, :, None] * gains[:, None, :]
        self._chances = self._chances * densities.sum(axis=1) + 1e-300
        self._chances /= self._chances.sum()

    def _whole(self, x: Floats) -> Floats:
        height = self._site.target_height
        return x if height is None else np.insert(x, self._axes, height, axis=-1)


def textbook(site: Site, rounds: Sequence[Round], first: Floats) -> Floats:
    """Rows of time and position, started from `first`, a row of `per_epoch`."""
    own = _Filter(site, first[1:])
    time = first[0]
    rows = []
    for each in rounds:
        if each.times[-1] < first[0]:
            continue
        for when, place, measured, sigma in zip(*each, strict=True):
            if when > time:
                own.predict(when - time)
                time = when
            own.update(place, measured, sigma)
        rows.append([time, *own.position])
    return np.array(rows)
