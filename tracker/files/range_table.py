"""Range messages from a table: long (a row for each range) or wide (a column for each sensor)."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from tracker.errors import InputError
from tracker.files.angle_columns import AngleColumns, add_angles
from tracker.files.cells import MISSING, attempt
from tracker.files.grids import Grid
from tracker.files.motion_columns import MotionColumns, find_motion
from tracker.files.range_columns import (
    PLACE,
    ROLES,
    Wide,
    guess_rounds,
    is_long,
    quantity_of,
    what_lacks,
    wide_columns,
)
from tracker.files.range_values import Values, guess_targets
from tracker.files.read_options import ReadOptions
from tracker.files.table import Table
from tracker.files.text import TextFile
from tracker.logs import log
from tracker.protocol import MAX_ID_LENGTH, MAX_RANGES, MOTIONS, RangeMessage
from tracker.site.ids import standard

Round = tuple[int, list[str], str, float | None, int | None]  # line number, cells, target, time, epoch

_LONGEST = 1e12  # metres: anything beyond stands for "unknown"


class Content(NamedTuple):
    has_ranges: bool  # or else it has only odometry or angles
    width: int


def own_header(file: TextFile, sensors: list[str], options: ReadOptions) -> Content | None:
    """What a table holds, if its own header says so."""
    try:
        table = range_table(file, sensors, options, None)
    except InputError:
        return None
    return Content(bool(quantity_of(table) or wide_columns(table, sensors).columns), len(table.headings))


def range_table(file: TextFile, sensors: list[str], options: ReadOptions, grid: Grid | None) -> Table:
    def recognises(table: Table) -> bool:
        if is_long(table, sensors):
            return True
        wide = wide_columns(table, sensors).columns
        if table.has("time") or options.header:
            return bool(wide) or _is_motion_alone(table)
        # Ids are often numbers, so a row of data must not pass for a header.
        others = [each.text for index, each in enumerate(table.headings) if index not in wide]
        has_name = not all(_is_number(each.text) for each in table.headings)
        return len(wide) >= 2 and has_name and not any(text[:1].isdigit() for text in others)

    unknown = [
        role for role in options.columns if role not in ROLES and role.partition("@")[0] not in sensors
    ]
    if unknown:
        raise file.error(f"--column {unknown[0]}: neither a sensor of the site nor one of {', '.join(ROLES)}")
    wanted = "sensor and range columns, or a column for each of the site's sensors"
    return Table(file, options, recognises, wanted, lambda each: what_lacks(each, sensors), grid)


def read_range_table(table: Table, sensors: list[str]) -> Iterator[RangeMessage]:
    if is_long(table, sensors):
        guess_rounds(table)
        if (quantity := quantity_of(table)) is None:
            return _read_angles(table)
        guess_targets(table, quantity, {table.need(quantity): table.need("sensor")})
        return _read_long(table)
    wide = wide_columns(table, sensors)
    if not wide.columns:
        find_motion(table)
    elif not any(target for _, target in wide.columns.values()):
        guess_targets(table, wide.quantity, {index: sensor for index, (sensor, _) in wide.columns.items()})
    return _read_wide(table, wide)


def _is_motion_alone(table: Table) -> bool:
    """A table that may have been meant to hold ranges is refused with the reason for that."""
    return not table.has("sensor") and not quantity_of(table) and find_motion(table)


def _is_number(text: str) -> bool:
    return not text or attempt(float, text) is not None


def _describe(table: Table, roles: list[tuple[str, int | None]]) -> None:
    """Say in one line how the file is read."""
    roles = [*((role, table.find(role)) for role in ("time", "target", "epoch", *MOTIONS)), *roles]
    used = {index: role for role, index in roles if index is not None}
    parts = [f"{role} = {table.headings[index].text}" for index, role in used.items()]
    ignored = [each.text for index, each in enumerate(table.headings) if index not in used and each.key]
    text = ", ".join(parts[:16]) + ", ..." * (len(parts) > 16)
    if "sigma" in used.values():
        text += "; that sigma replaces the site's, unless you give --column sigma="
    details = {"ignored": ignored[:20]} if ignored else {}
    log.info(f"read as {text}", file=str(table.file.path), **details, always=True)


def _rounds(table: Table) -> Iterator[Round]:
    file, default_target = table.file, table.options.target
    time_column, target_column, epoch_column = table.find("time"), table.filled("target"), table.find("epoch")
    if (
        time_column is None
        and epoch_column is not None
        and "epoch" not in table.guessed
        and any(len(cell) > 9 for cell in table.sample(epoch_column))
    ):
        time_column, epoch_column = epoch_column, None  # "epoch" also means Unix time
    clock = None if time_column is None else table.clock(time_column)
    for number, row in table:
        time = epoch = None
        target = default_target if target_column is None else row[target_column]
        try:
            if clock is not None and not abs(time := clock(row)) < 1e19:
                raise ValueError
        except ValueError:
            file.skip(number, "the time is not readable", repr(row[time_column or 0][:40]))
            continue
        if epoch_column is not None and (cell := standard(row[epoch_column])):
            if not (cell.isascii() and cell.isdigit() and len(cell) < 19):
                file.skip(number, "the round number is not a whole number", repr(cell[:40]))
                continue
            epoch = int(cell)
        if 0 < len(target) <= MAX_ID_LENGTH:
            yield number, row, target, time, epoch
        else:
            file.skip(number, "the target is empty or too long")


def _message(
    quantity: str, values: dict[str, float], target: str, time: float | None, epoch: int | None
) -> RangeMessage:
    message = RangeMessage(target, time=time, epoch=epoch)
    setattr(message, f"{quantity}s", values)
    return message


def _place(table: Table) -> Callable[[list[str]], tuple[float, ...]]:
    """Reads the coordinates of a row's sensor, as far as they are given."""
    parsers = [
        (column, table.lengths(column)) for role in PLACE if (column := table.filled(role)) is not None
    ]

    def read(row: list[str]) -> tuple[float, ...]:
        values = (attempt(parse, row[column]) for column, parse in parsers)
        numbers = (math.nan if each is None else each for each in values)
        return tuple(itertools.takewhile(lambda value: abs(value) < _LONGEST, numbers))

    return read if parsers else lambda _: ()


def _optional_length(
    table: Table, role: str, column: int | None, unit: str | None = None
) -> Callable[[list[str], int], float | None]:
    """Reads it from a row and its line number."""
    if column is None:
        return lambda row, line: None
    parse = table.lengths(column, unit)

    def read(row: list[str], line: int) -> float | None:
        value = table.optional(role, parse, row[column], line)
        return value if value is not None and abs(value) < _LONGEST else None

    return read


def _read_long(table: Table) -> Iterator[RangeMessage]:
    """Neighbouring rows of one target and one time are one message."""
    file, quantity = table.file, quantity_of(table) or "range"
    sensor_column, sigma_column, value_column = (
        table.need("sensor"),
        table.find("sigma"),
        table.need(quantity),
    )
    reference_column = table.need("reference") if quantity == "difference" else None
    parse = Values(table, value_column, quantity)
    place_in = _place(table)
    height_in = _optional_length(table, "height", table.filled("height"))
    angle_columns = AngleColumns(table)
    optional = [
        *((role, table.filled(role)) for role in ("sigma", "height", *PLACE)),
        *angle_columns.columns.items(),
    ]
    _describe(
        table,
        [("sensor", sensor_column), (quantity, value_column), ("reference", reference_column), *optional],
    )
    x_column = table.filled(PLACE[0])
    sigma_unit = None
    if sigma_column is not None:  # in the unit of the ranges, unless it names its own
        inherited = table.options.range_unit or table.headings[value_column].unit
        sigma_unit = table.headings[sigma_column].unit or (
            inherited if quantity in ("range", "difference") else None
        )
    sigma_in = _optional_length(table, "sigma", sigma_column, sigma_unit)
    clock = table.running_clock(value_column) if quantity == "arrival" and not table.has("time") else None
    message, values, motion = None, dict[str, float](), MotionColumns(table)
    for number, row, target, time, epoch in _rounds(table):
        sensor, cell = row[sensor_column], row[value_column]
        if motion.columns and (moved := motion.message(row, target, time)) is not None:
            yield from [moved] if message is None else [message, moved]
            message = None
            if not cell:
                continue
        try:
            value = parse(cell)
            time = clock(cell) if clock and value is not None else time
        except ValueError:
            file.skip(number, f"the {quantity.replace('_', ' ')} is not a number", repr(cell[:40]))
            continue
        angles = angle_columns.of(row, number) if angle_columns.columns else {}
        if (value is None and not angles) or not sensor:
            file.skip(number, "no range" if sensor else "no sensor", cell[:40] if sensor else "")
            continue
        place, reference = (
            place_in(row),
            None if reference_column is None else row[reference_column][:MAX_ID_LENGTH],
        )
        if value is None:  # the angles alone
            reference = message.reference if message is not None and reference == "" else reference or None
        if (x_column is not None and row[x_column] and len(place) < 2) or reference == "":
            file.skip(number, "no reference" if reference == "" else "the sensor's position is not readable")
            continue
        if (
            message is None
            or (time, target, epoch, reference)
            != (message.time, message.target, message.epoch, message.reference)
            or sensor in values
            or sensor in (message.azimuths or ())
            or max(len(values), len(message.azimuths or ())) == MAX_RANGES
        ):
            if message is not None:
                yield message
            message = _message(quantity, values := {}, target, time, epoch)
            message.reference = reference
        if value is not None:
            values[sensor] = value
        add_angles(message, sensor, angles)
        if (sigma := sigma_in(row, number)) is not None and 1e-9 <= sigma <= 1e9:
            message.sigmas = (message.sigmas or {}) | {sensor: sigma}
        if len(place) > 1:
            message.positions = (message.positions or {}) | {sensor: place}
        if (height := height_in(row, number)) is not None:
            message.height = height
    if message is not None:
        yield message


def _read_angles(table: Table) -> Iterator[RangeMessage]:
    """A long table without distances."""
    sensor_column = table.need("sensor")
    columns = AngleColumns(table)
    _describe(table, [("sensor", sensor_column), *columns.columns.items()])
    message = None
    for number, row, target, time, epoch in _rounds(table):
        sensor = row[sensor_column]
        if not (angles := columns.of(row, number)) or not sensor:
            table.file.skip(number, "no angle" if sensor else "no sensor")
            continue
        is_same = message is not None and (time, target, epoch) == (
            message.time,
            message.target,
            message.epoch,
        )
        if message is None or not is_same or sensor in message.sensors or len(message.sensors) == MAX_RANGES:
            yield from [message] if message is not None else ()
            message = RangeMessage(target, time=time, epoch=epoch)
        add_angles(message, sensor, angles)
    yield from [message] if message is not None else ()


def _read_wide(table: Table, wide: Wide) -> Iterator[RangeMessage]:
    columns = wide.columns
    height_in = _optional_length(table, "height", table.filled("height"))
    reference = table.need("reference") if wide.quantity == "difference" else None
    for one, other in itertools.combinations(columns, 2):
        if columns[one] == columns[other]:
            sensor = columns[one][0]
            raise table.file.error(f"two columns are sensor {sensor}: choose with --column {sensor}=NUMBER")
    parsers = {index: Values(table, index, wide.quantity) for index in columns}
    _describe(
        table, [(f"{wide.quantity} of {'@'.join(filter(None, owner))}", at) for at, owner in columns.items()]
    )
    motion = MotionColumns(table)
    for number, row, target, time, epoch in _rounds(table):
        if motion.columns and (moved := motion.message(row, target, time)) is not None:
            yield moved
        rounds: dict[str, dict[str, float]] = {}
        for index, (sensor, own_target) in columns.items():
            try:
                value = parsers[index](row[index])
            except ValueError:
                table.file.skip(number, "a range is not a number", repr(row[index][:40]))
                continue
            if value is None and row[index].casefold() not in MISSING:
                table.file.skip(number, "no range", row[index][:40])
            elif value is not None and not math.isnan(value):  # how array libraries write an empty cell
                rounds.setdefault(own_target or target, {})[sensor] = value
        height = height_in(row, number)
        for name, values in rounds.items():
            message = _message(wide.quantity, values, name, time, epoch)
            message.height = height
            message.reference = None if reference is None else row[reference][:MAX_ID_LENGTH] or None
            yield message
