"""The map of errors as flat arrays, and what it expects of one sensor's value at a place.

Sheets count from one. Zero is none, and only says how much of the whole map is `gone`. The last is blank, and
is for the sensors that have no other. Places are relative to the x and y of the frames' origin.
"""

import math
from typing import NamedTuple

import numpy as np

from tracker.compiled import Record, Records, kernel, like, record
from tracker.motion import tuning
from tracker.solvers.algebra import TINY, Symmetric, Vector

NODE = record(mean=np.float32, doubt=np.float32, spread=np.float32, known=np.float32)  # with variances

# `gone` is the share of the taught errors that the targets no longer meet, beyond that of the whole sheet.
TILE = record(gone=float, evidence=float)

SHEET = record(
    floor=int,
    x=float,  # of the first node
    y=float,
    cell=float,
    rows=int,
    columns=int,
    first_node=int,
    first_tile=int,
    low=float,  # the walk's heights
    high=float,
    margin=float,  # the distance from the walk at which the map has faded out,
    fading=float,  # and that over which it does so
    noise=float,  # the variance of the white noise where that is low. A node's spread is beyond it
    untaught=float,  # of the blank sheet: the mean square of the errors that the others take off
    shift_on_walk=float,  # the variances of the errors that look like a move
    shift_off_walk=float,
    steady=float,  # the part of its errors that no change of obstacles takes away
    gone=float,
)


class Atlas(NamedTuple):
    sheets: Records
    nodes: Records
    tiles: Records


NO_ATLAS = Atlas(np.zeros(0, SHEET), np.zeros(0, NODE), np.zeros(0, TILE))
ATLAS = like(NO_ATLAS)


class Expectation(NamedTuple):
    mean: float
    doubt: float  # the variance of the error that lasts about that mean,
    spread: float  # and of the one that is new in each value
    weight: float  # how far the map applies, from zero to one
    slope: Vector  # of the mean
    shift: float  # the variance in each of x and y of the errors that look like a move


NOTHING = Expectation(0.0, 0.0, 0.0, 0.0, (0.0, 0.0, 0.0), 0.0)


@kernel
def with_doubt(expected: Expectation, variance: float) -> Expectation:
    """Of a further error that lasts, and changes with the target's place."""
    mean, doubt, spread, weight, slope, shift = expected
    return Expectation(mean, doubt + variance, spread, weight, slope, shift)


@kernel
def sheet_for(atlas: Atlas, sensor: Record, floor: int) -> int:
    for number in range(sensor.first_sheet, sensor.first_sheet + sensor.sheets):
        if atlas.sheets[number].floor == floor:
            return number
    return max(len(atlas.sheets) - 1, 0)


@kernel
def taught_at(atlas: Atlas, sheet: Record, x: float, y: float) -> tuple[float, float, float, float]:
    """A node's fields, by bilinear interpolation."""
    across = (x - sheet.x) / sheet.cell
    up = (y - sheet.y) / sheet.cell
    mean = doubt = spread = known = 0.0
    if 0.0 <= across < sheet.columns - 1 and 0.0 <= up < sheet.rows - 1:
        for row in range(int(up), int(up) + 2):
            for column in range(int(across), int(across) + 2):
                node = atlas.nodes[sheet.first_node + row * sheet.columns + column]
                share = (1.0 - abs(up - row)) * (1.0 - abs(across - column))
                mean += share * node.mean
                doubt += share * node.doubt
                spread += share * node.spread
                known += share * node.known
    return mean, doubt, spread, known


@kernel
def tile_at(atlas: Atlas, sheet: Record, x: Vector) -> Record:
    """x must lie on the sheet."""
    column = int((x[0] - sheet.x) / sheet.cell) // tuning.TILE_CELLS
    row = int((x[1] - sheet.y) / sheet.cell) // tuning.TILE_CELLS
    return atlas.tiles[sheet.first_tile + row * (sheet.columns // tuning.TILE_CELLS + 1) + column]


@kernel
def _trust_for(gone: float) -> float:
    """The share of the taught errors that is subtracted. What chance or a poor fit shows changes nothing."""
    return min(max((tuning.OUT_OF_DATE - gone) / (tuning.OUT_OF_DATE - tuning.TOLERATED), 0.0), 1.0)


@kernel
def share_at_height(sheet: Record, z: float, variance: float) -> float:
    """The map fades above and below the walk as it does beside it."""
    gap = max(sheet.low - z, z - sheet.high) - 2.0 * math.sqrt(max(variance, 0.0))
    return float(min(max((sheet.margin - gap) / sheet.fading, 0.0), 1.0))


@kernel
def expect(atlas: Atlas, number: int, x: Vector, covariance: Symmetric, mapped: float) -> Expectation:
    """For a tag about x, whose z is the site's own.

    This is a statistical linearisation by central differences: the mean and the slope are those over the
    places where the tag may be, and what the slope leaves unexplained there is doubt.

    As far as a track has learnt its levels from `mapped` values, they are too small for a sensor that the map
    does not know. That one is doubted by the errors which the map takes off elsewhere.
    """
    sheet = atlas.sheets[number]
    mean, doubt, spread, known = taught_at(atlas, sheet, x[0], x[1])
    beyond = sheet.shift_off_walk * _trust_for(sheet.gone)
    whole = (tuning.ABANDONED[1] - atlas.sheets[0].gone) / (tuning.ABANDONED[1] - tuning.ABANDONED[0])
    if not (known > 0.0 and whole > 0.0):
        return Expectation(0.0, mapped * sheet.untaught, 0.0, 0.0, NOTHING.slope, beyond)
    slope_x = slope_y = bend_x = bend_y = 0.0
    if covariance[0] + covariance[3] > 0.0:
        slope_x, bend_x = _differences(atlas, sheet, x, 1 + 0j, covariance[0], mean, doubt)
        slope_y, bend_y = _differences(atlas, sheet, x, 1j, covariance[3], mean, doubt)
    mean += bend_x + bend_y
    doubt += 2.0 * (bend_x**2 + bend_y**2)
    applies = share_at_height(sheet, x[2], covariance[5]) * min(whole, 1.0)
    share = applies * _trust_for(sheet.gone + tile_at(atlas, sheet, x).gone)
    steady = sheet.steady * known
    doubt = share * (doubt + (1.0 - share) * (mean - steady) ** 2)
    slope = share * slope_x, share * slope_y, 0.0
    shift = share * known * sheet.shift_on_walk + (1.0 - applies * known) * beyond
    mean = applies * steady + share * (mean - steady)
    return Expectation(mean, doubt, share * spread, share * known, slope, shift)


@kernel
def _differences(
    atlas: Atlas, sheet: Record, x: Vector, axis: complex, variance: float, middle: float, doubt: float
) -> tuple[float, float]:
    """The slope along an axis, and what the curvature adds to the mean."""
    step = max(math.sqrt(3.0 * max(variance, 0.0)), tuning.SLOPE_CELLS * sheet.cell)
    ahead = taught_at(atlas, sheet, x[0] + step * axis.real, x[1] + step * axis.imag)[0]
    behind = taught_at(atlas, sheet, x[0] - step * axis.real, x[1] - step * axis.imag)[0]
    rise = ahead - behind
    rise *= rise**2 / (rise**2 + tuning.SLOPE_DOUBT * doubt + TINY)
    return rise / (2.0 * step), ((ahead + behind) / 2.0 - middle) * variance / step**2
