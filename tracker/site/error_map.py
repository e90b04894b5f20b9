"""A map of errors: what a walk has taught of each sensor's error by place.

The errors are those that remain after a sensor's `offset` and `scale`, in metres.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats
from tracker.site.model import Site

# What a node holds. The first three have been faded with the distance from the walk.
MEAN = 0  # the error to expect
DOUBT = 1  # the deviation of the error that lasts about that mean,
SPREAD = 2  # and of the one that is new in each value, beyond the map's `noise`
KNOWN = 3  # from one on the walk to zero where the map has faded out
HEARD = 4  # the share of the nearest part of the walk in which the sensor was heard
LAYERS = 5

UNFADED = 1 / 3  # of the margin: the distance from the walk within which the map applies in full
_SAME_PLACE = 0.1  # cells, within which a sensor has not moved


class Level(NamedTuple):
    """The part of the walk that was on one floor."""

    heights: tuple[float, float]  # the lowest and the highest z
    walked: Floats  # x and y of the cells that it passed


class Sheet(NamedTuple):
    """One sensor's errors on one level, on a grid whose rows count along y."""

    sensor: str
    level: int
    is_kept: bool  # its errors repeat by place. Otherwise its mean is zero
    corner: tuple[float, float]  # the place of the first node
    cell: float  # metres between nodes
    steady: float  # the error that nearly all of its places share
    nodes: NDArray[np.float32]  # rows, columns, layers

    def at(self, places: Floats) -> NDArray[np.float32]:
        """The nearest node's layers for each place, or zeros beyond the sheet."""
        columns, rows = np.rint((places[:, :2] - self.corner) / self.cell).clip(-1, 1e9).astype(int).T
        height, width, _ = self.nodes.shape
        is_inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        return self.nodes[rows * is_inside, columns * is_inside] * is_inside[:, None]


class Shifts(NamedTuple):
    """Deviations in each of x and y, of errors that look like a move and so must be added to a radius."""

    on_walk: float
    off_walk: float


class ErrorMap(NamedTuple):
    sensors: dict[str, tuple[float, ...]]  # where each was during the walk
    cell: float  # metres
    margin: float  # the distance from the walk at which the map has faded out
    noise: float  # the deviation of the error that is new in each value, where that is low
    untaught: float  # the root mean square of the errors that it takes off
    shifts: Shifts
    levels: list[Level]
    sheets: list[Sheet]

    @property
    def half_margin(self) -> float:
        """The distance from the walk at which the map counts half."""
        return self.margin * (1.0 + UNFADED) / 2.0

    def unmoved(self, site: Site) -> list[str]:
        """The site's sensors that are still where they were."""
        return [
            name
            for name, sensor in site.sensors.items()
            if len(place := self.sensors.get(name, ())) == site.size
            and math.dist(place, sensor.position) < _SAME_PLACE * self.cell
        ]

    def floors_on(self, site: Site) -> dict[int, str | None]:
        """The floor of each level that the site has one for. A site without floors has None."""
        if not site.floors:
            return {0: None} if len(self.levels) == 1 else {}
        floors = (site.floor_at(sum(level.heights) / 2) for level in self.levels)
        return {number: floor for number, floor in enumerate(floors) if floor is not None}

    def sheets_on(self, site: Site) -> dict[tuple[str, str | None], Sheet]:
        """Those that still apply, by sensor and floor."""
        unmoved = set(self.unmoved(site))
        floors = self.floors_on(site)
        return {
            (sheet.sensor, floors[sheet.level]): sheet
            for sheet in self.sheets
            if sheet.sensor in unmoved and sheet.level in floors
        }
