"""Tables of coordinates: true paths, and distances between sensors."""

import array
import collections
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tracker.files.cells import Parser, attempt, finite
from tracker.files.device_logs import is_device_log, read_reports
from tracker.files.documents import is_json, is_yaml, places_grid
from tracker.files.evidence import Fit, find_targets
from tracker.files.nested import json_grid
from tracker.files.point_columns import find_coordinates
from tracker.files.read_options import ReadOptions
from tracker.files.table import Table
from tracker.files.text import TextFile
from tracker.site.ids import standard

Paths = dict[
    str | None, NDArray[np.float64]
]  # for each target, rows of time and coordinates; None is any target


def read_truth(path: Path, options: ReadOptions) -> Paths:
    return read_poses(path, options)[0]


def read_poses(path: Path, options: ReadOptions) -> tuple[Paths, Paths]:
    """Each target's positions, and where the table has them its yaws, in radians and without jumps."""
    file = TextFile(path, options.encoding)
    grid = places_grid(file, "time") if is_yaml(file) else json_grid(file) if is_json(file) else None
    table = Table(
        file,
        options,
        lambda each: each.has("time") and find_coordinates(each) and each.has("x"),
        "time, x and y columns",
        grid=grid,
    )
    time = table.need("time")
    # A decimal point is not how a count of milliseconds is written, even where the fractions are all zero.
    has_points = all(re.fullmatch(r"\d{1,5}\.0+", cell) for cell in table.sample(time))
    columns = [(time, table.times(time, "s" if has_points else None))]
    columns += [
        (column, table.lengths(column)) for axis in "xyz" if (column := table.filled(axis)) is not None
    ]
    if table.filled("x") is None or table.filled("y") is None:
        raise file.error("holds no positions")

    def places(some: list[list[str]]) -> list[Fit]:
        points = (_finite_values(row, columns[1:3]) for row in some)
        return [Fit(np.array(point), 0.0) for point in points if point]

    find_targets(table, {*table.unused(), *table.candidates("sensor")}, places, 0.0)
    target_column, yaw_column = table.filled("target"), table.filled("yaw")
    parse_yaw = float if yaw_column is None else table.numbers(yaw_column)
    rows: dict[str | None, array.array[float]] = collections.defaultdict(lambda: array.array("d"))
    for number, row in table:
        if values := _finite_values(row, columns):
            if yaw_column is not None:
                values.append(math.nan if (yaw := attempt(parse_yaw, row[yaw_column])) is None else yaw)
            rows[None if target_column is None else standard(row[target_column])].extend(values)
        else:
            file.skip(number, "the time or a coordinate is not a number")
    file.finish(bool(rows), "positions")
    paths, yaws, width = {}, {}, len(columns)
    for target in list(rows):
        own = np.reshape(rows.pop(target), (-1, width + (yaw_column is not None)))
        own = np.asfortranarray(own[np.lexsort(own.T[::-1])])
        paths[target] = own[:, :width]
        if yaw_column is not None and (known := np.isfinite(own[:, -1])).any():
            unit = math.pi / 180 if table.headings[yaw_column].unit == "deg" else 1.0
            yaws[target] = np.column_stack([own[known, 0], np.unwrap(unit * own[known, -1])])
    return paths, yaws


def _finite_values(row: list[str], columns: list[tuple[int, Parser]]) -> list[float] | None:
    values = [value for column, parse in columns if (value := finite(parse, row[column])) is not None]
    return values if len(values) == len(columns) else None


def read_baselines(path: Path, options: ReadOptions) -> list[tuple[str, str, float]]:
    """Distances between sensors, from a table `from,to,range` or a TREK1000 log."""
    file = TextFile(path, options.encoding)
    if is_device_log(file.head, options):
        reports = read_reports(file, file, options, "distances between sensors")
        found = [(*pair, value) for report in reports for pair, value in (report.baselines or {}).items()]
    else:
        found = list(_baseline_rows(file, options))
    file.finish(bool(found), "distances between sensors")
    return found


def _baseline_rows(file: TextFile, options: ReadOptions) -> Iterator[tuple[str, str, float]]:
    def ends(table: Table) -> tuple[str, str] | None:
        pairs = ("from", "to"), ("target", "sensor"), ("sensor", "to")
        return next((pair for pair in pairs if all(map(table.has, pair))), None)

    wanted = "from, to and range columns"
    table = Table(
        file, options, lambda each: each.has("range") and bool(ends(each)), wanted, grid=json_grid(file)
    )
    first, second, value = map(table.need, (*(ends(table) or ()), "range"))
    parse = table.lengths(value, options.range_unit)
    for number, row in table:
        distance = attempt(parse, row[value])
        if (
            distance is not None
            and 0 < distance < math.inf
            and row[first]
            and row[second] not in ("", row[first])
        ):
            yield row[first], row[second], distance
        else:
            file.skip(number, "not a positive distance between two different sensors")
