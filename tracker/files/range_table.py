"""Range messages from a table: long (a row for each range) or wide (a column for each sensor)."""

import itertools
import math
from collections.abc import Iterator

from tracker.files.cells import MISSING, Parser, attempt
from tracker.files.headers import heading, sensor_named
from tracker.files.read_options import ReadOptions
from tracker.files.table import Table
from tracker.files.text import TextFile
from tracker.logs import log
from tracker.protocol import MAX_ID_LENGTH, MAX_RANGES, RangeMessage

_ROLES = ("time", "target", "sensor", "range", "flight_time", "sigma", "epoch")
Round = tuple[int, list[str], str, float | None, int | None]  # line number, cells, target, time, epoch


def read_range_table(file: TextFile, sensors: list[str], options: ReadOptions) -> Iterator[RangeMessage]:
    def recognises(table: Table) -> bool:
        wide = _sensor_columns(table, sensors)
        if _is_long(table) or table.has("time") or options.header:
            return _is_long(table) or bool(wide)
        # Ids are often numbers, so a row of data must not pass for a header.
        others = [each.text for index, each in enumerate(table.headings) if index not in wide]
        has_name = not all(_is_number(each.text) for each in table.headings)
        return len(wide) >= 2 and has_name and not any(text[:1].isdigit() for text in others)

    table = Table(
        file, options, recognises, "sensor and range columns, or a column for each of the site's sensors"
    )
    unknown = [
        role for role in options.columns if role not in _ROLES and role.partition("@")[0] not in sensors
    ]
    if unknown:
        raise file.error(
            f"--column {unknown[0]}: neither a sensor of the site nor one of {', '.join(_ROLES)}"
        )
    return _read_long(table) if _is_long(table) else _read_wide(table, sensors)


def _is_number(text: str) -> bool:
    return not text or attempt(float, text) is not None


def _is_long(table: Table) -> bool:
    return table.has("sensor") and (table.has("range") or table.has("flight_time"))


def _rounds(table: Table) -> Iterator[Round]:
    file, default_target = table.file, table.options.target
    time_column, target_column, epoch_column = table.find("time"), table.filled("target"), table.find("epoch")
    if (
        time_column is None
        and epoch_column is not None
        and any(len(cell) > 9 for cell in table.sample(epoch_column))
    ):
        time_column, epoch_column = epoch_column, None  # "epoch" also means Unix time
    parse_time: Parser = float
    if time_column is not None:
        parse_time = table.times(time_column)
        _refuse_newest_first(table, time_column)
    for number, row in table:
        time = epoch = None
        target = default_target if target_column is None else row[target_column]
        try:
            if time_column is not None and not abs(time := parse_time(row[time_column])) < 1e19:
                raise ValueError
        except ValueError:
            file.skip(number, "the time is not readable", repr(row[time_column or 0][:40]))
            continue
        if epoch_column is not None and (cell := row[epoch_column].removesuffix(".0")):
            if not (cell.isascii() and cell.isdigit() and len(cell) < 19):
                file.skip(number, "the round number is not a whole number", repr(cell[:40]))
                continue
            epoch = int(cell)
        if 0 < len(target) <= MAX_ID_LENGTH:
            yield number, row, target, time, epoch
        else:
            file.skip(number, "the target is empty or too long")


def _refuse_newest_first(table: Table, column: int) -> None:
    parse = table.times(column)
    times = [time for cell in table.sample(column) if (time := attempt(parse, cell)) is not None]
    steps = [later - earlier for earlier, later in itertools.pairwise(times) if later != earlier]
    if len(steps) > 1 and max(steps) < 0:
        raise table.file.error("the rows run from newest to oldest: sort them by time")


def _read_long(table: Table) -> Iterator[RangeMessage]:
    """Neighbouring rows of one target and one time are one message."""
    file, unit, flights = table.file, table.options.range_unit, not table.has("range")
    sensor_column, sigma_column = table.need("sensor"), table.find("sigma")
    value_column = table.need("flight_time" if flights else "range")
    parse = table.durations(value_column) if flights else table.lengths(value_column, unit)
    parse_sigma: Parser = float
    if sigma_column is not None:  # in the unit of the ranges, unless it names its own
        inherited = None if flights else unit or table.headings[value_column].unit
        parse_sigma = table.lengths(sigma_column, table.headings[sigma_column].unit or inherited)
    message: RangeMessage | None = None
    values: dict[str, float] = {}
    only_sensor, run = None, 0
    for number, row, target, time, epoch in _rounds(table):
        sensor, cell = row[sensor_column], row[value_column]
        try:
            value = parse(cell)
        except ValueError:
            missing = cell.casefold() in MISSING
            file.skip(
                number,
                "no range" if missing else "the range is not a number",
                "" if missing else repr(cell[:40]),
            )
            continue
        if not sensor:
            file.skip(number, "no sensor")
            continue
        if run >= 0:
            if only_sensor in (None, sensor):
                only_sensor, run = sensor, run + 1
            elif run > 2 and message is not None and (time or 0.0) < (message.time or 0.0):
                raise file.error(
                    "the rows are in order of sensor: sort them by time, or give a file for each", number
                )
            else:
                run = -1
        if (
            message is None
            or (time, target, epoch) != (message.time, message.target, message.epoch)
            or sensor in values
            or len(values) == MAX_RANGES
        ):
            if message is not None:
                yield message
            values = {}
            message = RangeMessage(
                target, None if flights else values, values if flights else None, None, time, epoch
            )
        values[sensor] = value
        if (
            sigma_column is not None
            and 1e-9 <= (sigma := attempt(parse_sigma, row[sigma_column]) or 0.0) <= 1e9
        ):
            message.sigmas = (message.sigmas or {}) | {sensor: sigma}
    if message is not None:
        yield message


def _sensor_columns(table: Table, sensors: list[str]) -> dict[int, tuple[str, str]]:
    """Each range column's sensor, and its target where it is named `sensor@target`."""
    found = {}
    for index, each in enumerate(table.headings):
        name, _, target = each.name.partition("@")
        if sensor := sensor_named(each, sensors):
            found[index] = sensor, ""
        elif target and (sensor := sensor_named(heading(name), sensors)):
            found[index] = sensor, target[:MAX_ID_LENGTH]
    for role in table.options.columns:
        sensor, _, target = role.partition("@")
        if sensor in sensors and table.has(role):
            found = {index: owner for index, owner in found.items() if owner != (sensor, target)}
            found[table.need(role)] = sensor, target
    return found


def _read_wide(table: Table, sensors: list[str]) -> Iterator[RangeMessage]:
    columns = _sensor_columns(table, sensors)
    for one, other in itertools.combinations(columns, 2):
        if columns[one] == columns[other]:
            sensor = columns[one][0]
            raise table.file.error(f"two columns are sensor {sensor}: choose with --column {sensor}=NUMBER")
    taken = {*columns, *(table.find(role) for role in ("time", "target", "epoch"))}
    if ignored := [each.text for index, each in enumerate(table.headings) if index not in taken and each.key]:
        log.info(
            "columns ignored: not sensors of the site",
            file=str(table.file.path),
            columns=ignored[:20],
            always=True,
        )
    parsers = {index: table.lengths(index, table.options.range_unit) for index in columns}
    for number, row, target, time, epoch in _rounds(table):
        rounds: dict[str, dict[str, float]] = {}
        for index, (sensor, own_target) in columns.items():
            if row[index].casefold() not in MISSING:
                if (value := attempt(parsers[index], row[index])) is None:
                    table.file.skip(number, "a range is not a number", repr(row[index][:40]))
                elif not math.isnan(value):  # how array libraries write an empty cell
                    rounds.setdefault(own_target or target, {})[sensor] = value
        for name, ranges in rounds.items():
            yield RangeMessage(name, ranges, time=time, epoch=epoch)
