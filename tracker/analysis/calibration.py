"""Each sensor's offset, scale and sigma, by robust least squares on measured = scale · true + offset.

With known positions that is a regression for each sensor. Without, each epoch's position is fitted too and
projected out, so only the disagreement among ranges teaches. Multipath repeats until the target moves, so
many ranges from one spot count for little more than one: that is what keeps the stated errors honest.

For arrival times each epoch's emission time is projected out as well. The offsets are then the sensors'
clocks', in metres, and since only their differences show, their mean is left as it was.
"""

import functools
import warnings
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from tracker.analysis.epoch_sample import Sample
from tracker.arrays import Floats
from tracker.library.locate import locate_arrivals, locate_many
from tracker.motion.tuning import MOST_SCALE
from tracker.site.model import Site

_FEWEST_RANGES = 20
_TUKEY = 4.685  # sigmas beyond which a range has no weight
_TRIM, _TRIMMED_SPREAD = 2.5, 0.9546  # a Gaussian cut at so many sigmas keeps this much of its spread
_LASTING, _SPOT = 0.3, 5.0  # in sigmas: the multipath at one spot, and the spot's size
_VAGUE_OFFSET, _VAGUE_SCALE = 100.0, 1.0  # priors that only keep the equations solvable; the first in sigmas
_USEFUL_OFFSET, _USEFUL_SCALE = 0.5, 0.01  # standard errors beyond which a value is not determined
_SIGNIFICANT = 3.0
_STEPS = 40


class Finding(NamedTuple):
    """An error is None where the data did not determine the value, which then stays as it was."""

    ranges: int
    outliers: int
    offset: float
    offset_error: float | None
    scale: float
    scale_error: float | None
    sigma: float | None


class _Looks(NamedTuple):
    """Arrays with a row for each epoch and a column for each sensor."""

    distances: Floats
    usable: NDArray[np.bool_]
    spots: Floats  # where the target was
    directions: Floats | None  # from each sensor, where the position was fitted to these same ranges


class _Fit:
    def __init__(self, site: Site, sample: Sample, truth: Floats | None) -> None:
        self._site, self._sample, self._truth, self._places = site, sample, truth, np.array(site.positions)
        self.given = np.array([[sensor.offset, sensor.scale] for sensor in site.sensors.values()]).T
        self.values, self.sigmas = self.given.copy(), np.array(site.sigmas)
        self.errors = np.full_like(self.given, np.inf)
        self.counts = self.outliers = np.zeros(len(self.sigmas), int)

    def solve(self, free: NDArray[np.bool_]) -> None:
        self.values = np.where(free, self.values, self.given)
        chosen = np.flatnonzero(free)
        for _ in range(_STEPS):
            normal, gradient = self._equations()
            vague = _VAGUE_OFFSET * self.sigmas * (_VAGUE_OFFSET if self._sample.floats else 1.0)
            prior = np.stack([vague, np.full_like(self.sigmas, _VAGUE_SCALE)]) ** -2.0
            normal, gradient = (
                normal + np.diag(prior.flat),
                gradient - (prior * (self.values - self.given)).flat,
            )
            if self._sample.floats:
                offsets = np.r_[self.counts >= _FEWEST_RANGES, np.zeros(len(self.sigmas))]
                firmness = 1e3 * normal.diagonal()[: len(self.sigmas)].max()
                normal = normal + firmness * np.outer(offsets, offsets)
                gradient = gradient - firmness * offsets * (offsets @ (self.values - self.given).ravel())
            inverse = np.linalg.inv(normal[np.ix_(chosen, chosen)])
            step, errors = inverse @ gradient[chosen], np.sqrt(np.abs(inverse.diagonal()))
            self.values.flat[chosen] += step
            self.errors.flat[chosen] = errors
            if (np.abs(step) < 0.01 * errors).all():
                break

    def misfits(self) -> Floats:
        """Of each range under the present values, after its epoch's position has been fitted if need be."""
        misfits = self._sample.ranges - self.values[0] - self.values[1] * self._look().distances
        return misfits - np.nanmedian(misfits, axis=1, keepdims=True) if self._sample.floats else misfits

    def _equations(self) -> tuple[Floats, Floats]:
        """The normal equations for all offsets, then all scales. Also renews the sigmas."""
        looks = self._look()
        residuals = self._sample.ranges - self.values[0] - self.values[1] * looks.distances
        heard = ~np.isnan(residuals)
        if self._sample.floats:  # the emission times, by a median polish
            usual = np.zeros(len(self.sigmas))
            for _ in range(4):
                residuals -= np.nanmedian(residuals - usual, axis=1, keepdims=True)
                usual = np.nan_to_num(np.nanmedian(residuals, axis=0))
        spare = 1.0 - np.einsum("kjj->kj", self._hat(looks, (looks.usable & heard) / self.sigmas**2))
        standard = np.where(spare > 0.05, residuals, np.nan) / np.sqrt(spare.clip(0.05))
        self.counts = (~np.isnan(standard)).sum(axis=0)
        centred = standard - np.nanmedian(standard, axis=0)
        spread = 1.4826 * np.nanmedian(np.abs(centred), axis=0)
        inliers = np.abs(centred) <= _TRIM * np.maximum(spread, 0.25 * self.sigmas)  # ranges come rounded
        spread = np.nanstd(np.where(inliers, centred, np.nan), axis=0) / _TRIMMED_SPREAD
        self.sigmas = np.where((self.counts >= _FEWEST_RANGES) & (spread > 1e-6), spread, self.sigmas)
        self.outliers = (np.abs(centred) > _TUKEY * self.sigmas).sum(axis=0)

        robust = (1.0 - (np.nan_to_num(centred) / (_TUKEY * self.sigmas)) ** 2).clip(0) ** 2
        cells = np.nan_to_num(looks.spots[:, :2]) // (_SPOT * np.median(self.sigmas))
        _, spot, visits = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
        weights = robust * (looks.usable & heard) / self.sigmas**2 / (1 + _LASTING**2 * visits[spot])[:, None]
        projected = weights[:, :, None] * (np.eye(len(self.sigmas)) - self._hat(looks, weights))
        terms = np.stack([heard * 1.0, np.nan_to_num(looks.distances)])
        blocks = [
            [(one[:, :, None] * projected * other[:, None]).sum(axis=0) for other in terms] for one in terms
        ]
        normal = np.block(blocks)
        pulls = np.einsum("kij,kj->ki", projected, np.nan_to_num(residuals))
        return normal, (terms * pulls).sum(axis=1).ravel()

    def _hat(self, looks: _Looks, weights: Floats) -> Floats:
        """How much of each range's error the fitted position absorbs."""
        fitted = [] if looks.directions is None else [looks.directions]
        if not (fitted := fitted + [np.ones((*weights.shape, 1))] * self._sample.floats):
            return np.broadcast_to(0.0, (*weights.shape, weights.shape[1]))
        slopes = np.concatenate(fitted, axis=2)
        pulls = slopes.transpose(0, 2, 1) * weights[:, None]
        return np.asarray(slopes @ np.linalg.pinv(pulls @ slopes, hermitian=True) @ pulls)

    def _look(self) -> _Looks:
        site, sample = self._site, self._sample
        if self._truth is not None:
            distances = np.linalg.norm(self._truth - self._places, axis=2)
            return _Looks(distances, ~np.isnan(distances), np.nanmean(self._truth, axis=1), None)
        # Sensors are polled in turn: take off how far the target moved along each line meanwhile.
        lags = sample.times - np.nanmean(sample.times, axis=1, keepdims=True)
        lines = _unit(sample.positions[:, None] - self._places)
        motion = np.nan_to_num(lags * np.einsum("kjn,kn->kj", lines, sample.velocities))
        ranges = (sample.ranges - self.values[0]) / self.values[1] - motion
        positions, usable = np.empty_like(sample.positions), np.empty(ranges.shape, bool)
        strong, free = np.empty((len(ranges), 1), bool), np.ones((len(ranges), 1, site.size))
        for height in set(sample.heights):
            rows = np.flatnonzero([each == height for each in sample.heights])
            bounds = site.at_height(height).corners
            locate = (
                functools.partial(locate_arrivals, propagation_speed=1.0) if sample.floats else locate_many
            )
            fixes = locate(
                self._places,
                ranges[rows],
                sigma=self.sigmas,
                start=sample.positions[rows],
                target_height=height,
                bounds=bounds,
            )
            positions[rows], free[rows, 0, 2:] = fixes.position, height is None
            for row, flags, excluded in zip(rows, fixes.flags, fixes.excluded, strict=True):
                usable[row], strong[row] = "high_residual" not in flags, "weak_geometry" not in flags
                usable[row, excluded] = False
        lines = positions[:, None] - self._places
        usable |= usable.mean() < 0.25 * np.mean(~np.isnan(sample.ranges))  # far from calibrated: all count
        # Where a few centimetres of offset would move the fix by metres, the linear model says nothing.
        return _Looks(np.linalg.norm(lines, axis=2) + motion, usable & strong, positions, _unit(lines) * free)


def calibrate(site: Site, sample: Sample, truth: Floats | None) -> dict[str, Finding]:
    """`truth` is the target's position at each range, (epochs, sensors, coordinates), NaN where unknown."""
    fit = _Fit(site, sample, truth)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # medians of sensors that were never heard
        fit.solve(np.array([[True], [not sample.floats]]).repeat(len(site.sensors), axis=1))
        enough, scale_errors = fit.counts >= _FEWEST_RANGES, fit.errors[1].copy()
        scale_known = enough & (scale_errors < _USEFUL_SCALE)
        # A scale that is merely consistent with the data would cost the offset its precision.
        differs = enough & (np.abs(fit.values[1] - fit.given[1]) > _SIGNIFICANT * scale_errors)
        if np.mean(differs[enough]) > 0.5:
            differs |= scale_known
        fit.solve(np.stack([enough, differs]))
        offset_known = enough & (fit.errors[0] < (_USEFUL_OFFSET + differs) * fit.sigmas)
    # Without truth the offsets hang together: correcting a few and not the rest would do harm.
    offset_known &= truth is not None or offset_known.sum() >= 0.75 * enough.sum()
    differs &= offset_known
    offset, scale = np.where(offset_known, fit.values, fit.given)
    return {
        name: Finding(
            int(fit.counts[j]),
            int(fit.outliers[j]),
            float(offset[j]),
            float(fit.errors[0, j]) if offset_known[j] else None,
            float(scale[j]),
            float(scale_errors[j]) if differs[j] or (scale_known[j] and offset_known[j]) else None,
            float(fit.sigmas[j]) if offset_known[j] else None,
        )
        for j, name in enumerate(site.sensors)
    }


def untold(site: Site, sample: Sample, truth: Floats | None, findings: dict[str, Finding]) -> list[str]:
    """The sensors whose new values do not explain ranges that were left out of the fit.

    Each half of the run is predicted from the other. With the truth, a sensor's errors must not grow.
    Without, the values hang together and a poor fit can bend the whole site, so they must halve the squared
    residuals.
    """
    found = [name for name, each in findings.items() if each.offset_error is not None]
    scales = [each.scale != site.sensors[name].scale for name, each in findings.items()]
    free = np.array([[name in found for name in findings], scales])
    halves, before, after = np.array_split(np.argsort(np.nanmean(sample.times, axis=1)), 2), [], []
    if not found:
        return []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        for rows in (halves, halves[::-1]):
            fitted, tested = (
                _Fit(site, sample.part(each), None if truth is None else truth[each]) for each in rows
            )
            fitted.solve(free)
            before.append(tested.misfits())
            tested.values = fitted.values
            after.append(tested.misfits())
        old, new = (
            np.nanmedian(np.concatenate(each) ** 2, axis=None if truth is None else 0)
            for each in (before, after)
        )
    changes = np.array([each.offset - site.sensors[name].offset for name, each in findings.items()])
    is_slight = ~free[1] & (np.abs(changes) < _USEFUL_OFFSET * np.array(site.sigmas))
    if truth is not None:
        is_told = is_slight | (new <= old)
    else:
        is_possible = all(
            abs(each.scale / site.sensors[name].scale - 1.0) < MOST_SCALE for name, each in findings.items()
        )
        is_told = np.full(len(findings), is_slight.all() or (is_possible and new < old / 2.0))
    return [name for name, told in zip(findings, is_told, strict=True) if name in found and not told]


def calibrated_site(site: Site, findings: dict[str, Finding]) -> Site:
    sensors = dict(site.sensors)
    for name, found in findings.items():
        if found.sigma is not None:
            values = {"offset": round(found.offset, 4), "scale": round(found.scale, 5)}
            sensors[name] = msgspec.structs.replace(
                sensors[name], **values, sigma=float(f"{found.sigma:.3g}")
            )
    return msgspec.structs.replace(site, sensors=sensors)


def _unit(lines: Floats) -> Floats:
    return np.nan_to_num(lines / np.linalg.norm(lines, axis=-1, keepdims=True))
