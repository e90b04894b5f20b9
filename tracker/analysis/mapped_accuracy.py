"""Where a map of errors applies, and the accuracy that it leads one to expect there."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from tracker.arrays import Floats
from tracker.site.error_map import DOUBT, HEARD, SPREAD, ErrorMap
from tracker.site.model import Site

_MOST_CELLS = 250  # along a side


class Grid(NamedTuple):
    """Over the bounds, or else the floor's sensors and its walk. Its rows count along y."""

    places: Floats  # rows, columns, x and y
    cell: float
    is_covered: NDArray[np.bool_]


def floor_grid(site: Site, errors: ErrorMap, floor: str | None) -> Grid:
    walked = _walked(site, errors, floor)
    sensors = [place[:2] for place in site.positions if floor is None or site.floor_at(place[2]) == floor]
    points = np.concatenate([walked, sensors or np.array(site.positions)[:, :2]])
    low = points.min(axis=0)
    high = points.max(axis=0)
    if site.bounds is not None:
        low = np.array(site.bounds.min[:2])
        high = np.array(site.bounds.max[:2])
    cell = max(errors.cell, float(np.max(high - low)) / _MOST_CELLS)
    columns, rows = np.ceil((high - low) / cell).clip(1).astype(int)
    places = low + cell * (np.mgrid[:rows, :columns][::-1].transpose(1, 2, 0) + 0.5)
    distances, _ = KDTree(walked).query(places, distance_upper_bound=errors.margin)
    return Grid(places, cell, distances < errors.half_margin)


def taught_errors(site: Site, errors: ErrorMap, floor: str | None, points: Floats, arrivals: bool) -> Floats:
    """As `expected_errors`, and NaN too where the map does not apply."""
    distances, _ = KDTree(_walked(site, errors, floor)).query(points[:, :2])
    return np.where(
        distances < errors.half_margin, expected_errors(site, errors, floor, points[:, :2], arrivals), np.nan
    )


def _walked(site: Site, errors: ErrorMap, floor: str | None) -> Floats:
    levels = [errors.levels[number] for number, own in errors.floors_on(site).items() if own == floor]
    return np.concatenate([np.zeros((0, 2)), *(level.walked for level in levels)])


def expected_errors(
    site: Site, errors: ErrorMap, floor: str | None, places: Floats, arrivals: bool = False
) -> Floats:
    """The horizontal root mean square of one fix at each place, or NaN where too few sensors are heard.

    It is the Cramér-Rao bound with the map's variances, in which a sensor counts as often as it was heard.
    """
    information = np.zeros((len(places), 3, 3))
    heard = np.zeros(len(places))
    for (name, own), sheet in errors.sheets_on(site).items():
        if own != floor:
            continue
        nodes = sheet.at(places)
        near = np.flatnonzero(nodes[:, HEARD])
        nodes = nodes[near]
        x, y, z = (*site.sensors[name].position, 0.0)[:3]
        lines = places[near] - (x, y)
        lengths = np.sqrt(np.sum(lines**2, axis=1) + (np.mean(errors.levels[sheet.level].heights) - z) ** 2)
        slopes = np.column_stack([lines / lengths.clip(errors.cell)[:, None], np.full(len(near), arrivals)])
        weights = nodes[:, HEARD] / (errors.noise**2 + nodes[:, DOUBT] ** 2 + nodes[:, SPREAD] ** 2)
        information[near] += weights[:, None, None] * slopes[:, :, None] * slopes[:, None]
        heard[near] += nodes[:, HEARD]
    covariance = np.linalg.inv(information + np.eye(3) * (1e6 * errors.cell) ** -2)
    squares = covariance[:, 0, 0] + covariance[:, 1, 1] + 2.0 * errors.shifts.on_walk**2
    return np.where(heard > 1.5 + arrivals, np.sqrt(np.abs(squares)), np.nan)
