"""A table of sensors, as the fields of a site file. Unlike ranges, no row of a site may be skipped."""

import collections
import itertools
import math
import re
import statistics
from collections.abc import Callable

from tracker.files.cells import MISSING, Parser, attempt, finite
from tracker.files.documents import is_json, is_yaml, places_grid
from tracker.files.grids import Grid, bare_rows, under_names
from tracker.files.point_columns import find_coordinates, find_ids
from tracker.files.read_options import ReadOptions
from tracker.files.table import Table
from tracker.files.text import TextFile
from tracker.logs import log
from tracker.protocol import Json
from tracker.site.ids import standard

IdsHeard = Callable[[list[str]], set[str]]  # given the ids that a wide table's columns may have

_SUMMARIES = ("total", "totals", "sum", "average", "mean")
_NO_IDS = "has coordinates but no ids: give each sensor one, in a column or a key named sensor"
_ABOVE_SENSORS = 0.3  # metres from a floor's highest sensor to the next floor, where nothing else says


def read_sensor_table(file: TextFile, options: ReadOptions, heard: IdsHeard | None) -> Json:
    table = _table(file, options, may_lack_ids=heard is not None)
    name_column = table.find("sensor")
    floor_column = table.filled("floor")
    parsers = _parsers(table)
    sensors: Json = {}
    floors: dict[str, str] = {}
    for number, row in table:
        name = f"in row {len(sensors) + 1}" if name_column is None else row[name_column]
        name = standard(name) if "e+" in name else name
        if not any(row[column] for column, _ in parsers.values()) and (name.startswith("#") or " " in name):
            continue  # a remark
        if name.casefold().rstrip(":") in _SUMMARIES:
            raise file.error(
                f"{name!r} looks like a spreadsheet's summary row, not a sensor: delete it", number
            )
        fields = {}
        for role, (column, parse) in parsers.items():
            if row[column].casefold() not in MISSING or role in ("x", "y", "latitude", "longitude"):
                if (value := finite(parse, row[column])) is None:
                    raise file.error(f"{role} of sensor {name!r} is not a number: {row[column]!r}", number)
                fields[role] = value
        if not name or name in sensors:
            raise file.error(f"sensor {name!r} is listed twice" if name else "the sensor has no id", number)
        if "facing" not in fields:
            fields.pop("tilt", None)
        position = [fields.pop(axis) for axis in "xyz" if axis in fields]
        sensors[name] = {"position": position, **fields} if position else fields
        floors[name] = "" if floor_column is None else standard(row[floor_column])
    file.finish(bool(sensors) and not file.skipped, "sensors")

    used = {name_column, floor_column, *(column for column, _ in parsers.values())}
    if ignored := [each.text for at, each in enumerate(table.headings) if at not in used and each.key]:
        log.info("some columns are not read", file=str(file.path), ignored=ignored[:20], always=True)
    site = {"floors": _floors(file, sensors, floors)} if len(set(floors.values())) > 1 else {}
    if name_column is None and heard is not None:
        sensors = dict(zip(_ids_in_order(file, len(sensors), heard), sensors.values(), strict=True))
    return site | {"sensors": sensors}


def _table(file: TextFile, options: ReadOptions, may_lack_ids: bool) -> Table:
    def recognises(table: Table) -> bool:
        return find_coordinates(table) and (find_ids(table) or (may_lack_ids and not table.has("time")))

    def lacks(table: Table) -> str:
        if find_coordinates(table):
            return _NO_IDS
        names = [each.text[:40] for each in table.headings[:12]]
        return f"has no x and y, nor latitude and longitude, among {names}"

    grid = places_grid(file, "sensor") if is_json(file) or is_yaml(file) else None
    if grid is None and (grid := _without_header(file)) is not None:
        log.info(f"read as {', '.join(grid.names)}", file=str(file.path), always=True)
        if "sensor" not in grid.names and not may_lack_ids:
            raise file.error(_NO_IDS)
    return Table(file, options, recognises, "sensor, x and y columns", lacks, grid)


def _without_header(file: TextFile) -> Grid | None:
    """Coordinates, after an id or not. Of three numbers the first is an id if it is whole and only rises."""
    rows = bare_rows(file)
    is_commented = any(re.search(r"(?i)\b(x|lat\w*)\b", line) for _, line in file.head if line[0] == "#")
    if len(rows) < 2 or not 2 <= len(rows[0]) <= 4 or is_commented:
        return None
    if any(attempt(float, cell.replace(",", ".")) is None for row in rows for cell in row[1:]):
        return None
    firsts = [standard(row[0]) for row in rows]
    are_numbers = all(attempt(float, cell.replace(",", ".")) is not None for cell in firsts)
    are_whole = all(cell.isascii() and cell.isdigit() for cell in firsts)
    rise = are_whole and all(int(one) < int(other) for one, other in itertools.pairwise(firsts))
    has_ids = not are_numbers or (len(rows[0]) == 3 and rise) or (len(rows[0]) == 4 and are_whole)
    axes = len(rows[0]) - has_ids
    return under_names(file, ["sensor"] * has_ids + list("xyz"[:axes])) if 2 <= axes <= 3 else None


def _parsers(table: Table) -> dict[str, tuple[int, Parser]]:
    parsers = {}
    axes = "xyz" if table.has("x") else ("latitude", "longitude", "altitude")
    for role in (*axes, "sigma", "offset", "scale"):
        column = table.find(role)
        if column is None and role in ("z", "altitude"):
            column = table.find("altitude" if role == "z" else "z")
        if column is not None:
            is_plain = role in ("latitude", "longitude", "scale")
            parsers[role] = column, table.numbers(column) if is_plain else table.lengths(column)
    for role in ("facing", "tilt"):
        if (column := table.filled(role)) is not None and table.headings[column].unit in (None, "deg"):
            parse = table.numbers(column)
            if all(attempt(parse, cell) is not None for cell in table.sample(column)):
                parsers[role] = column, parse
    return parsers


def _ids_in_order(file: TextFile, count: int, heard: IdsHeard) -> list[str]:
    """The rows are taken to be in the order of the ids that the ranges have."""
    numbers = [str(each) for each in range(count + 1)]
    found = {standard(name) for name in heard(numbers)}
    if len(found) == count:
        ids = sorted(found, key=lambda name: (len(name), name))
    elif len(fitting := [each for each in (numbers[:-1], numbers[1:]) if found <= set(each)]) == 1:
        ids = fitting[0]
    else:
        raise file.error(_NO_IDS)
    log.warning(f"the sensors have no ids, and are taken to be {', '.join(ids[:20])}", file=str(file.path))
    return ids


def _floors(file: TextFile, sensors: Json, floors: dict[str, str]) -> Json:
    """Each slab lies between two floors' sensors. If it can, it lies a whole number of storeys above zero."""
    heights = collections.defaultdict(list)
    for name, floor in floors.items():
        heights[floor].append([*sensors[name].get("position", ())[2:], math.nan][0])
    names = sorted(heights, key=lambda name: heights[name][0])
    levels = [heights[name] for name in names]
    if "" in names or not all(max(lower) < min(upper) for lower, upper in itertools.pairwise(levels)):
        cause = "each sensor needs a floor and a z, with each floor's above those of the one below"
        log.warning(f"the floor column is not used: {cause}", file=str(file.path), always=True)
        return {}
    middles = list(map(statistics.median, levels))
    storey = middles[1] - middles[0]
    is_on_ground = min(levels[0]) >= 0.0 and max(levels[0]) < storey
    ground = 0.0 if is_on_ground else max(levels[0]) + _ABOVE_SENSORS - storey
    slabs = [min(ground, *levels[0])]
    for (lower, upper), middle in zip(itertools.pairwise(levels), middles[1:], strict=True):
        slab = ground + middle - middles[0]
        slabs.append(slab if max(lower) < slab <= min(upper) else (max(lower) + min(upper)) / 2)
    slabs.append(max(slabs[-1] + storey, max(levels[-1]) + _ABOVE_SENSORS))
    spans = dict(zip(names, itertools.pairwise(slabs), strict=True))
    text = ", ".join(f"{name} from z = {low:.3g} to {high:.3g}" for name, (low, high) in spans.items())
    log.info(f"the floors are taken to be {text}", file=str(file.path), always=True)
    return {name: {"z": list(span)} for name, span in spans.items()}
