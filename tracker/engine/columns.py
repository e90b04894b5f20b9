"""From fix records to the columns of `fixes/`. NaN stands for an absent number, and "" for absent text."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats
from tracker.engine.intake.epoch import WHOLE
from tracker.engine.messages import excluded_of, ranges_heard, zones_of
from tracker.engine.records import AIMED, BY_PEER, MISAIMED, SET_ASIDE, column
from tracker.engine.residual_matrix import residual_matrix
from tracker.engine.table import FixTable
from tracker.flags import HEIGHT_ALONE, NO_POSITION, STARTS, TOO_FEW_RANGES, describe
from tracker.motion.models.kinds import AZIMUTH, ELEVATION
from tracker.protocol import VERSION, Json
from tracker.quality import assessment as verdict
from tracker.quality.assessment import matrix_at, vector_at

_OWN = {
    "radius": verdict.RADIUS,
    "horizontal_radius": verdict.HORIZONTAL_RADIUS,
    "iterations": verdict.ITERATIONS,
    "certified": verdict.CERTIFIED,
    "rms": verdict.RMS,
}
_NAMED = ("seq", "time", "track_time", "track_radius", "track_horizontal_radius", "track_agility")
_OF_BODIES = ("track_yaw", "track_yaw_sigma", "track_yaw_rate")
_SCALARS = _OWN | {name: column(name) for name in _NAMED + _OF_BODIES}
_SCALARS["track_driven"] = column("track_is_driven")
_VECTORS = {"position": verdict.POSITION, "alternative": verdict.ALTERNATIVE}
_VECTORS |= {name: column(name) for name in ("track_position", "track_velocity", "track_velocity_sigma")}
_MATRICES = {"covariance": verdict.COVARIANCE, "track_covariance": column("track_covariance")}
_SCALAR_COLUMNS = np.array(list(_SCALARS.values()))
_LISTS_ROWS = column("lists_rows")
_TRACK_GOOD = column("track_good")
_GEOGRAPHIC = ("latitude", "longitude", "altitude")
_STARTS = np.array([*STARTS, ""], object)
_TRACK_STATUSES = np.array(["degraded", "good", ""], object)


def columns_of(table: FixTable) -> Json:
    """Arrays for the numbers, and a list with an entry for each fix for the rest. Entries may be shared."""
    site, size, _, floor_names = table.labels
    codes = table.codes
    numbers = table.numbers
    columns: Json = {"v": VERSION, "targets": table.targets, "dimensions": size}
    scalars = np.ascontiguousarray(numbers.T[_SCALAR_COLUMNS])
    columns.update(zip(_SCALARS, scalars, strict=True))
    columns["epoch"] = _round_numbers(table)
    for name, first in _VECTORS.items():
        columns[name] = vector_at(numbers, first, size).copy()
    for name, first in _MATRICES.items():
        columns[name] = matrix_at(numbers, first, size).copy()
    for prefix in ("wgs84", "track_wgs84") if site.origin is not None else ():
        for axis, name in enumerate(_GEOGRAPHIC[:size]):
            columns[f"{prefix}_{name}"] = numbers[:, column(prefix) + axis].copy()
    columns["sensors"], columns["residuals"] = residual_matrix(table)

    columns["status"], columns["flags"], columns["horizontal_status"] = (
        _descriptions().take(codes, axis=1).tolist()
    )
    columns["start"] = _texts(_STARTS, numbers[:, verdict.START])
    columns["track_horizontal_status"] = _texts(_TRACK_STATUSES, numbers[:, _TRACK_GOOD])
    columns["excluded"] = _excluded(table)
    if unplaced := (codes & NO_POSITION == TOO_FEW_RANGES).nonzero()[0].tolist():
        columns["ranges"] = _ranges(table, unplaced)
    if site.has_angles:
        columns |= _angle_columns(table)
    if site.has_peers:
        columns["peers"] = _listed(table, (table.rows["place"] == BY_PEER) & (table.rows["use"] != SET_ASIDE))
    if any("label" in each or "data" in each for each in table.notes.values()):
        notes = [table.notes.get(index, {}) for index in range(len(table))]
        columns["label"] = [each.get("label", "") for each in notes]
        columns["data"] = [{**each.get("data", {})} for each in notes]
    if site.floors:
        columns["floor"] = [floor_names[int(each)] or "" for each in table.records["floor"].tolist()]
    if table.places is not None:
        listed = list(map(zones_of, table.places))
        columns["zones"] = [zones for zones, _ in listed]
        columns["around"] = [around for _, around in listed]
    return columns


def _round_numbers(table: FixTable) -> Floats:
    if table.epochs.count(WHOLE) == len(table):
        return np.full(len(table), math.nan)
    return np.array(
        [math.nan if each is None or each.number is None else each.number for each in table.epochs], float
    )


def _angle_columns(table: FixTable) -> Json:
    owners, own = table.rows_of(table.numbers, "rows")
    rows = table.rows[own]
    is_angle = rows["use"] >= AIMED
    sensors = np.unique(rows["sensor"][is_angle])
    columns: Json = {"angle_sensors": [table.labels.sensors[number] for number in sensors.tolist()]}
    for key, kind in (("azimuth_residuals", AZIMUTH), ("elevation_residuals", ELEVATION)):
        chosen = is_angle & (rows["kind"] == kind)
        columns[key] = matrix = np.full((len(table), len(sensors)), math.nan)
        matrix[owners[chosen], sensors.searchsorted(rows["sensor"][chosen])] = rows["residual"][chosen]
    return columns | {"excluded_angles": _listed(table, table.rows["use"] == MISAIMED)}


def _listed(table: FixTable, is_chosen: NDArray[np.bool_]) -> list[list[str]]:
    """For each fix, the sensors of those of its rows that are chosen."""
    owners, own = table.rows_of(table.numbers, "rows")
    chosen = is_chosen[own]
    listed: list[dict[str, None]] = [{} for _ in range(len(table))]
    for owner, number in zip(
        owners[chosen].tolist(), table.rows["sensor"][own[chosen]].tolist(), strict=True
    ):
        listed[owner][table.labels.sensors[number]] = None
    return list(map(list, listed))


@functools.cache
def _descriptions() -> NDArray[np.object_]:
    """For every code: the status, the flags and the horizontal status."""
    codes = range(2 * HEIGHT_ALONE)
    return np.array([np.fromiter((describe(code)[at] for code in codes), object) for at in range(3)])


def _texts(choices: np.ndarray, numbers: Floats) -> list[str]:
    """The last choice is for NaN."""
    texts: list[str] = choices.take(np.fmin(numbers, len(choices) - 1).astype(np.intp)).tolist()
    return texts


def _ranges(table: FixTable, unplaced: list[int]) -> list[dict[str, float]]:
    ranges: list[dict[str, float]] = [{}] * len(table)
    records = table.records
    for index in unplaced:
        rows = table.rows[int(records["first_row"][index]) :][: int(records["offered"][index])]
        ranges[index] = ranges_heard(rows, table.labels.sensors)
    return ranges


def _excluded(table: FixTable) -> list[list[str]]:
    excluded: list[list[str]] = [[]] * len(table)
    for index in table.numbers[:, _LISTS_ROWS].nonzero()[0].tolist():
        excluded[index] = excluded_of(table, index)
    return excluded
