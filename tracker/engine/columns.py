"""From fix records to the columns of `fixes/`. NaN stands for an absent number, and "" for absent text."""

import math

import numpy as np

from tracker.arrays import Floats
from tracker.engine.messages import excluded_among, zones_of
from tracker.engine.records import EXCLUDED, FIX, column
from tracker.engine.table import FixTable
from tracker.flags import AMBIGUOUS, NO_POSITION, STARTS, describe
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
_GEOGRAPHIC = ("latitude", "longitude", "altitude")
_STARTS = np.array([*STARTS, ""], object)
_TRACK_STATUSES = np.array(["degraded", "good", ""], object)


def columns_of(table: FixTable) -> Json:
    """Arrays for the numbers, and a list with an entry for each fix for the rest. Entries may be shared."""
    site, size, _, floor_names = table.labels
    numbers = present_numbers(table)
    columns: Json = {"v": VERSION, "targets": table.targets, "dimensions": size}
    scalars = np.ascontiguousarray(numbers.T[list(_SCALARS.values())])
    columns.update(zip(_SCALARS, scalars, strict=True))
    epochs = [math.nan if each is None or each.number is None else each.number for each in table.epochs]
    columns["epoch"] = np.array(epochs, float)
    for name, first in _VECTORS.items():
        columns[name] = np.ascontiguousarray(vector_at(numbers, first, size))
    for name, first in (("covariance", verdict.COVARIANCE), ("track_covariance", column("track_covariance"))):
        columns[name] = np.ascontiguousarray(matrix_at(numbers, first, size))
    for prefix in ("wgs84", "track_wgs84") if site.origin is not None else ():
        for axis, name in enumerate(_GEOGRAPHIC[:size]):
            columns[f"{prefix}_{name}"] = numbers[:, column(prefix) + axis].copy()
    columns["sensors"], columns["residuals"] = residual_matrix(table)

    described = list(map(describe, table.codes.tolist()))
    for at, name in enumerate(("status", "flags", "horizontal_status")):
        columns[name] = [each[at] for each in described]
    columns["start"] = _texts(_STARTS, numbers[:, verdict.START])
    columns["track_horizontal_status"] = _texts(_TRACK_STATUSES, numbers[:, column("track_good")])
    columns["excluded"] = _excluded(table)
    if site.floors:
        columns["floor"] = [floor_names[int(each)] or "" for each in table.records["floor"].tolist()]
    if table.places is not None:
        listed = list(map(zones_of, table.places))
        columns["zones"] = [zones for zones, _ in listed]
        columns["around"] = [around for _, around in listed]
    return columns


def present_numbers(table: FixTable) -> Floats:
    """A copy of the records, with NaN for all that a fix does not have."""
    numbers = table.numbers.copy()
    codes = table.codes
    records = numbers.view(FIX)[:, 0]
    numbers[codes & AMBIGUOUS == 0, verdict.ALTERNATIVE : verdict.ALTERNATIVE + 3] = math.nan
    numbers[np.isnan(records["track_yaw"]), column("track_yaw") : column("track_is_driven") + 1] = math.nan
    if (unplaced := codes & NO_POSITION != 0).any():
        numbers[unplaced, verdict.FLAG_CODE + 1 : verdict.VERDICT_SIZE] = math.nan
        records["wgs84"][unplaced] = math.nan
    if (untracked := np.isnan(records["track_time"])).any():
        numbers[untracked, column("track_time") : column("wgs84")] = math.nan
        records["track_wgs84"][untracked] = math.nan
    return numbers


def residual_matrix(table: FixTable) -> tuple[list[str], Floats]:
    """The sensors that these fixes were offered, and a row of their residuals for each fix."""
    owners, own = table.rows_of(table.numbers)
    has_residual = (table.rows["use"][own] <= EXCLUDED) & (table.codes & NO_POSITION == 0)[owners]
    owners, own = owners[has_residual], own[has_residual]
    sensors = table.rows["sensor"][own]
    is_heard = np.bincount(sensors) > 0
    matrix = np.full((len(table), int(is_heard.sum())), math.nan)
    matrix[owners, (np.cumsum(is_heard) - 1)[sensors]] = table.rows["residual"][own]
    return [table.labels.sensors[number] for number in np.flatnonzero(is_heard).tolist()], matrix


def _texts(choices: np.ndarray, numbers: Floats) -> list[str]:
    """The last choice is for NaN."""
    return list(choices[np.fmin(numbers, len(choices) - 1).astype(np.intp)].tolist())


def _excluded(table: FixTable) -> list[list[str]]:
    excluded: list[list[str]] = [[]] * len(table)
    for index in np.flatnonzero(table.records["lists_rows"]).tolist():
        record = table.records[index]
        rows = table.rows[int(record["first_row"]) :][: int(record["rows"])]
        sensors = [table.labels.sensors[number] for number in rows["sensor"].tolist()]
        excluded[index] = excluded_among(range(len(rows)), rows["use"].tolist(), sensors)
    return excluded
