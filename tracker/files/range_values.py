"""The measurements in a table's cells, and whose they are."""

import contextlib
import itertools
import re
from collections.abc import Iterator, Mapping

from tracker.files.cells import MISSING, Parser, attempt
from tracker.files.evidence import Fit, find_targets, fitted, rounds_of
from tracker.files.read_options import TIME_UNITS
from tracker.files.table import Table

_NO_READING = "-1"  # no distance is negative, and noise does not give exactly this


class Values:
    """Reads one column of measurements. A value that stands for no reading is None."""

    def __init__(self, table: Table, column: int, quantity: str) -> None:
        options = table.options
        self._parse: Parser
        if quantity == "difference" and table.headings[column].unit in TIME_UNITS:
            if (site := options.site) is None:
                raise table.file.error("differences that are times need --site, for its propagation_speed")
            seconds = table.durations(column)
            self._parse = lambda cell: site.propagation_speed * seconds(cell)
        elif quantity in ("range", "difference"):
            self._parse = table.lengths(column, options.range_unit)
        elif quantity == "flight_time":
            self._parse = table.durations(column)
        else:
            self._parse = table.instants(column) if quantity == "arrival" else _whole_number
        self._words = MISSING | {text.casefold() for text in options.missing}
        self._numbers = {attempt(self._parse, text) for text in options.missing}
        if quantity in ("range", "flight_time"):
            self._numbers.add(attempt(self._parse, _NO_READING))

    def __call__(self, cell: str) -> float | None:
        if cell.casefold() in self._words or (value := self._parse(cell)) in self._numbers:
            return None
        return value


def _whole_number(cell: str) -> int:
    digits = re.sub(r"(?<=\d)[., '’\u00a0\u202f](?=\d{3}(?!\d))", "", cell.removesuffix(".0"))
    if not -(2**63) <= (value := int(cell, 16) if cell[:2].lower() == "0x" else int(digits)) < 2**64:
        raise ValueError(cell)
    return value


def guess_targets(table: Table, quantity: str, columns: Mapping[int, int | str]) -> None:
    """`columns` gives each value's sensor, or the column that names it."""
    if (site := table.options.site) is None or table.has("sensor_x") or quantity == "arrival_tick":
        return
    parsers, reference = (
        {index: Values(table, index, quantity) for index in columns},
        table.find("reference"),
    )
    scale = site.propagation_speed if quantity in ("flight_time", "arrival") else 1.0

    def readings(rows: list[list[str]]) -> Iterator[tuple[str, float]]:
        for row, (index, sensor) in itertools.product(rows, columns.items()):
            with contextlib.suppress(ValueError):
                if (value := parsers[index](row[index])) is not None:
                    yield sensor if isinstance(sensor, str) else row[sensor], scale * value

    def fits_of(rows: list[list[str]]) -> list[Fit]:
        if quantity == "difference" and len({row[reference or 0] for row in rows}) > 1:
            return []
        base = (
            {rows[0][reference]: 0.0} if quantity == "difference" and reference is not None and rows else {}
        )
        rounds = (
            each | {name: 0.0 for name in base if name in site.sensors}
            for each in rounds_of(site, readings(rows))
        )
        return [fitted(site, each, quantity in ("arrival", "difference")) for each in rounds]

    find_targets(table, table.unused() - columns.keys(), fits_of, min(site.sigmas))
