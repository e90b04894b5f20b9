"""Statistics of values that are numbered by group."""

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats

Numbers = NDArray[np.intp]
DEVIATIONS_IN_MEDIAN = 1.4826  # a Gaussian's deviation over the median of its size


def quantiles(groups: Numbers, values: Floats, count: int, share: float = 0.5) -> Floats:
    """Zero for a group without values."""
    ranked = np.append(values[np.lexsort((values, groups))], 0.0)
    sizes = np.bincount(groups, minlength=count)
    at = np.cumsum(sizes) - sizes + share * np.maximum(sizes - 1, 0)
    return np.where(sizes, (ranked[np.floor(at).astype(int)] + ranked[np.ceil(at).astype(int)]) / 2, 0.0)


def means(groups: Numbers, values: Floats, count: int, weights: Floats | None = None) -> Floats:
    """Zero for a group without values."""
    weights = np.ones(len(values)) if weights is None else weights
    totals = np.bincount(groups, weights, count)
    return np.asarray(np.bincount(groups, weights * values, count) / np.where(totals > 0, totals, 1.0))


def numbered(*keys: NDArray[np.integer]) -> tuple[Numbers, Numbers]:
    """A number for each combination of the keys, in their order, and the first index that has each."""
    order = np.lexsort(keys[::-1])
    is_new = np.zeros(len(order), bool)
    is_new[:1] = True
    for key in keys:
        is_new[1:] |= np.diff(key[order]) != 0
    numbers = np.empty(len(order), np.intp)
    numbers[order] = np.cumsum(is_new) - 1
    return numbers, order[is_new]


def members(groups: Numbers) -> list[Numbers]:
    """The indices in each group that has any."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
