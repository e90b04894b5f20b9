"""Fitting the sheets by cross-validation: the kernel, the outliers, and how much of each sheet to keep."""

import itertools
from typing import NamedTuple

import numpy as np

from tracker.analysis.groups import Numbers, members, quantiles
from tracker.analysis.teaching.kriging import Field, Kernel
from tracker.analysis.teaching.samples import Samples
from tracker.arrays import Floats

_LENGTHS = (2, 4, 8, 16, 32, 64)  # cells
_NUGGETS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
_SCALINGS = 2.0 ** np.arange(-4, 2.1, 0.5)  # of the doubt, which each sheet later finds for itself
_TRIED_GAPS = (1, 3, 9)  # visits that are left out on each side of a sample, in choosing the kernel,
_GAP = 2  # and in judging a sheet
_TRIED_SHEETS = 30  # for each gap, in choosing the kernel,
_TRIED_SAMPLES = 1500  # and their samples together
_FREEDOM = 4.0  # of the Student's t that scores a prediction
_OUTLIER = 9.0  # squared deviations, beyond which a sample's noise grows with its miss
_PASSING_OBSTACLE = 4.0  # or this many, if it reads longer than other passes do
_REWEIGHINGS = 3
_CLIP = 25.0  # squared deviations, beyond which a miss adds no more to the doubt,
_LONG_CLIP = 9.0  # or this many if it reads long, as the track allows for passing obstacles by itself
_MEDIAN_SQUARE = 0.455  # of a standard Gaussian
_LEAST_GAIN = 0.2  # of the squared errors, which a sheet must explain where it was not fitted
_COUNTED = 0.98  # the quantile of those squares at which they are cut off
_EMISSION_ROUNDS = 2


class Fitted(NamedTuple):
    """One sheet. Each array has a value for each of its samples."""

    indices: Numbers
    field: Field
    kept: float  # the share of the field that the left-out samples bear out
    predicted: Floats  # when it was left out
    excesses: Floats  # the squared miss of that, less the white noise,
    doubts: Floats  # and what the field expected of it


def fit_sheets(samples: Samples) -> tuple[list[Fitted], Kernel]:
    groups = members(samples.sheets)
    kernel = _best_kernel([_field(samples, each) for each in groups], samples.cell)
    for _ in range(_EMISSION_ROUNDS if samples.floats.any() else 0):
        misses = samples.errors.copy()
        for each in groups:
            misses[each] -= _fit(samples, each, kernel).predicted
        emissions = quantiles(samples.visits, misses, len(samples.floats)) * samples.floats
        samples.errors -= emissions[samples.visits]
    return [_fit(samples, each, kernel) for each in groups], kernel


def _field(samples: Samples, indices: Numbers) -> Field:
    visits = samples.visits[indices]
    noises = (samples.noises / samples.counts)[indices]
    is_revisited = samples.other_passes[visits] >= 0
    return Field(samples.places[visits, :2], samples.errors[indices], noises, visits, is_revisited)


def _best_kernel(fields: list[Field], cell: float) -> Kernel:
    """By the likelihood of samples that are left out. One kernel serves all, since a sheet may have few."""
    chance = np.random.default_rng(0)
    sizes = np.array([len(field.errors) for field in fields])
    count = min(_TRIED_SHEETS, len(fields))
    trials = []
    for gap in _TRIED_GAPS:
        for number in chance.choice(len(fields), count, replace=False, p=sizes / sizes.sum()):
            tested = chance.permutation(sizes[number])[: _TRIED_SAMPLES // count]
            trials.append((fields[number], tested, fields[number].others(tested, gap)))

    def cost(kernel: Kernel) -> float:
        parts = []
        for field, tested, neighbours in trials:
            mean, doubt = field.predict(field.places[tested], neighbours, kernel)
            parts.append([(field.errors[tested] - mean) ** 2, doubt, field.noises[tested]])
        squares, doubts, noises = np.concatenate(parts, axis=1)
        variances = _SCALINGS[:, None] * doubts + noises
        costs = np.log(variances) + (_FREEDOM + 1) * np.log1p(squares / variances / _FREEDOM)
        return float(costs.sum(axis=1).min())

    kernels = (Kernel(cell * length, nugget) for length, nugget in itertools.product(_LENGTHS, _NUGGETS))
    return min(kernels, key=cost)


def _fit(samples: Samples, indices: Numbers, kernel: Kernel) -> Fitted:
    field = _field(samples, indices)
    noises = field.noises
    every = np.arange(len(indices))
    neighbours = field.others(every, _GAP)
    for _ in range(_REWEIGHINGS):
        mean, doubts = field.predict(field.places, neighbours, kernel)
        misses = field.errors - mean
        usual = (doubts + noises) * float(np.median(misses**2 / (doubts + noises))) / _MEDIAN_SQUARE
        is_long = (misses > 0) & (samples.other_passes[samples.visits[indices]] >= 0)
        surplus = np.maximum(misses**2 - np.where(is_long, _PASSING_OBSTACLE, _OUTLIER) * usual, 0.0)
        field.noises = noises + surplus * np.where(is_long, 1.0 + surplus / usual.clip(1e-300), 1.0)

    mean, doubts = field.predict(field.places, neighbours, kernel)
    weights = 1.0 / (doubts + field.noises)
    shared = float(np.sum(weights * mean * field.errors))
    kept = min(shared / float(np.sum(weights * mean**2)), 1.0) if shared > 0.0 else 0.0
    most = np.quantile(field.errors**2, _COUNTED)
    before, after = (np.minimum(each**2, most).sum() for each in (field.errors, field.errors - kept * mean))
    if not after < (1.0 - _LEAST_GAIN) * before:
        kept = 0.0
    misses = field.errors - kept * mean
    usual = (doubts + noises) * float(np.median(misses**2 / (doubts + noises))) / _MEDIAN_SQUARE
    squares = np.minimum(misses**2, np.where(misses > 0, _LONG_CLIP, _CLIP) * usual)
    return Fitted(indices, field, kept, kept * mean, squares - noises, doubts)
