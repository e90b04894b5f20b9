"""From a fitted sheet to the grid that the tracker reads."""

import math

import numpy as np
from scipy.spatial import KDTree

from tracker.analysis.groups import Numbers
from tracker.analysis.teaching.fitting import Fitted
from tracker.analysis.teaching.hardware import shared_by_all
from tracker.analysis.teaching.kriging import NEIGHBOURS, Kernel
from tracker.analysis.teaching.samples import Samples
from tracker.arrays import Floats
from tracker.site.error_map import DOUBT, HEARD, KNOWN, LAYERS, MEAN, SPREAD, UNFADED, Sheet

_MOST_NODES = 40_000  # in one sheet, beyond which its cells are larger
_USUAL_SAMPLES = 3.0  # what the whole sheet's doubt is worth beside a place's own samples
_UNREPEATED = 0.05  # of an error: the least by which another tag on another day may miss it
_HEARING_VISITS = 6


class Ground:
    """The visits on one floor."""

    def __init__(self, samples: Samples, floor: int) -> None:
        self.visits: Numbers = np.flatnonzero(samples.floors == floor)
        self.tree = KDTree(samples.places[self.visits, :2])


def raster(
    samples: Samples, fitted: Fitted, kernel: Kernel, margin: float, ground: Ground, name: str, level: int
) -> Sheet:
    field = fitted.field
    low = field.places.min(axis=0) - margin
    size = field.places.max(axis=0) + margin - low
    cell = max(samples.cell, math.sqrt(size.prod() / _MOST_NODES))
    columns, rows = (np.ceil(size / cell).astype(int) + 1).tolist()
    places = low + cell * np.mgrid[:rows, :columns][::-1].reshape(2, -1).T
    near = np.flatnonzero(field.distances(places, margin) < margin)
    places = places[near]
    distances, neighbours = field.nearest(places)
    mean, doubts = field.predict(places, neighbours, kernel)
    mean *= fitted.kept

    # Errors are rough behind obstacles and smooth in the clear, so the doubt is scaled by place.
    usual = max(float(np.sum(fitted.excesses) / np.sum(fitted.doubts)), 0.0)
    ratios = _around(fitted.excesses / fitted.doubts, neighbours, usual).clip(usual / NEIGHBOURS)
    tested = np.minimum(
        doubts, np.median(fitted.doubts)
    )  # further from the walk, nothing has shown it to be less
    doubts = ratios * tested + np.maximum(ratios, 1.0) * (doubts - tested) + (_UNREPEATED * mean) ** 2
    scatters = samples.scatters[fitted.indices]
    known = ((1.0 - distances[:, 0] / margin) / (1.0 - UNFADED)).clip(0, 1)
    _, visits = ground.tree.query(places, _HEARING_VISITS)
    is_heard = np.append(np.isin(ground.visits, samples.visits[fitted.indices], kind="table"), np.nan)

    nodes = np.zeros((rows * columns, LAYERS), np.float32)
    nodes[near, MEAN] = known * mean
    nodes[near, DOUBT] = np.sqrt(known * (doubts + (1.0 - known) * mean**2))
    nodes[near, SPREAD] = np.sqrt(
        known * (_around(scatters, neighbours, float(scatters.mean())) - samples.quiet).clip(0)
    )
    nodes[near, KNOWN] = known
    nodes[near, HEARD] = np.nanmean(is_heard[visits], axis=1)
    corner = float(low[0]), float(low[1])
    steady = fitted.kept * shared_by_all(field.errors)
    return Sheet(name, level, fitted.kept > 0.0, corner, cell, steady, nodes.reshape(rows, columns, LAYERS))


def _around(values: Floats, neighbours: Numbers, usual: float) -> Floats:
    is_there = neighbours >= 0
    total = np.sum(values[neighbours] * is_there, axis=1) + _USUAL_SAMPLES * usual
    return np.asarray(total / (is_there.sum(axis=1) + _USUAL_SAMPLES))
