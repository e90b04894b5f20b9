"""A table's columns: which plays each role, and how its cells are read."""

import re
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal

from tracker.devices.stamps import CLOCK, TimeOfDay
from tracker.errors import InputError
from tracker.files import cells
from tracker.files.cells import Parser
from tracker.files.grids import Grid, Row, under_each_header, under_names
from tracker.files.headers import ROLES, Heading, columns_for, heading, unit_named
from tracker.files.read_options import LENGTH_UNITS, TIME_UNITS, ReadOptions
from tracker.files.text import TextFile
from tracker.protocol import ARRIVAL_CYCLE, MOTIONS

_FRACTION = re.compile(r"(?:.*[._/])?(?:nanosec|nsecs?)")
_NUMERIC_ROLES = ("time", "range", "flight_time", "sigma", "x", "y", "z", "latitude", "longitude", "altitude")


class NoTable(InputError):
    """The file's lines are not rows of cells at all."""


class Table:
    """Unless its `grid` is known, it is the first that `recognises` accepts. `wanted` says what that needs.

    If there is none, `lacks` may say more exactly what the likeliest header is short of.
    """

    def __init__(
        self,
        file: TextFile,
        options: ReadOptions,
        recognises: Callable[["Table"], bool],
        wanted: str,
        lacks: Callable[["Table"], str] | None = None,
        grid: Grid | None = None,
    ) -> None:
        self.file = file
        self.options = options
        self.headings: list[Heading] = []
        self.guessed: dict[str, int] = {}  # roles that were told by their cells, for this header
        if not file.head:
            raise file.error("is empty")
        if grid is None and options.header:
            grid = under_names(file, options.header)
        if not any(recognises(self) for _ in self._on_trial([grid] if grid else under_each_header(file))):
            raise self._refusal(wanted, lacks, grid)
        first = self.preview[0] if self.preview else []
        if any(first) and all(unit_named(cell) is not None for cell in first):
            self._take_units(first)

    @property
    def preview(self) -> list[Row]:
        """The first rows under the header, which may still be on trial."""
        return self._grid.preview

    def has(self, role: str) -> bool:
        return bool(self.candidates(role))

    def find(self, role: str) -> int | None:
        found = self.candidates(role)
        if len(found) > 1:
            names = " and ".join(f"{self.headings[index].text!r} (number {index + 1})" for index in found)
            raise self.file.error(
                f"{names} could each be the {role} column: choose with --column {role}=NUMBER"
            )
        if not found and self.options.columns.get(role):
            raise self.file.error(f"has no column {self.options.columns[role]!r}")
        return found[0] if found else None

    def filled(self, role: str) -> int | None:
        """As `find`, but a column that starts without any value counts as absent."""
        column = self.find(role)
        return column if column is not None and self.sample(column) else None

    def need(self, role: str) -> int:
        if (column := self.find(role)) is None:
            raise self.file.error(f"has no {role} column: name it with --column {role}=NAME")
        return column

    def optional(self, role: str, parse: Parser, cell: str, line: int) -> float | None:
        """A value that its row can do without. A cell that is neither a number nor blank is reported."""
        value = cells.attempt(parse, cell)
        if value is None and cell.casefold() not in cells.MISSING:
            self.file.skip(line, f"the {role} is not a number", repr(cell[:40]))
        return value

    def numbers(self, column: int) -> Parser:
        return cells.number_parser(self._decimal_mark(column), {}, 1.0)

    def lengths(self, column: int, unit: str | None = None) -> Parser:
        factor = LENGTH_UNITS[self._unit(column, LENGTH_UNITS, unit) or "m"]
        return cells.number_parser(self._decimal_mark(column), LENGTH_UNITS, factor)

    def durations(self, column: int) -> Parser:
        factor = TIME_UNITS[self._unit(column, TIME_UNITS, None) or "s"]
        return cells.number_parser(self._decimal_mark(column), TIME_UNITS, factor)

    def instants(self, column: int) -> Parser:
        """Arrival times in seconds. Whole cycles are taken off first, so that no digit is lost."""
        exact = self._exact(column)

        def parse(cell: str) -> float:
            try:
                return float(exact(cell) % ARRIVAL_CYCLE)
            except ArithmeticError:
                raise ValueError(cell) from None

        sample = [exact(cell) for cell in self.sample(column) if cells.finite(parse, cell)]
        steps = [10.0 ** min(int(each.normalize().as_tuple().exponent), 9) for each in sample]
        site = self.options.site
        if site and len(steps) > 3 and min(steps) > 10 * max(site.sigmas) / site.propagation_speed:
            raise self.file.error(
                f"the arrival times move in steps of {min(steps):g} s, which is too coarse for the site's"
                " propagation_speed. Is that speed right, or has a spreadsheet rounded them?"
            )
        return parse

    def running_clock(self, column: int) -> Parser | None:
        """The column as seconds, if it runs on from round to round rather than starting afresh in each."""
        exact = self._exact(column)

        def parse(cell: str) -> float:
            try:
                return float(exact(cell))
            except ArithmeticError:
                raise ValueError(cell) from None

        self.file.has_times_of_day = any(map(CLOCK.fullmatch, self.sample(column)))
        times = [time for cell in self.sample(column) if (time := cells.finite(parse, cell)) is not None]
        third = len(times) // 3
        is_dated = any(":" in cell for cell in self.sample(column))
        return parse if is_dated or (third > 3 and max(times[:third]) < min(times[-third:])) else None

    def _exact(self, column: int) -> Callable[[str], Decimal]:
        unit = self._unit(column, TIME_UNITS, None) or "s"
        try:
            return cells.exact_parser(self.sample(column), self._decimal_mark(column), unit, self.options)
        except InputError as error:
            raise self.file.error(str(error), self._grid.header_line + 1) from None

    def unused(self) -> set[int]:
        """The columns that no role has a claim to."""
        roles = {
            *ROLES,
            *self.options.columns,
            *self.guessed,
            "height",
            *MOTIONS,
            "azimuth",
            "sensor_x",
            "sensor_y",
            "sensor_z",
        }
        taken = {index for role in roles - {"from", "to", "floor"} for index in self.candidates(role)}
        return set(range(len(self.headings))) - taken

    def times(self, column: int, likely_unit: str | None = None) -> Parser:
        unit, decimal = self._unit(column, TIME_UNITS, self.options.time_unit), self._decimal_mark(column)
        try:
            parse = cells.time_parser(self.sample(column), decimal, unit or likely_unit, self.options)
        except InputError as error:
            raise self.file.error(str(error), self._grid.header_line + 1) from None
        self.file.has_times_of_day = isinstance(parse, TimeOfDay)
        return parse

    def clock(self, column: int) -> Callable[[Row], float]:
        """A row's time. ROS 2 writes its fraction in the next column."""
        parse = self.times(column)
        beside = self.headings[column + 1 : column + 2]
        if not (beside and _FRACTION.fullmatch(beside[0].text) and self.headings[column].unit == "s"):
            return lambda row: parse(row[column])
        return lambda row: parse(row[column]) + float(row[column + 1]) / 1e9

    def sample(self, column: int) -> list[str]:
        return [row[column] for row in self.preview if column < len(row) and row[column]]

    def __iter__(self) -> Iterator[tuple[int, Row]]:
        """Each row that is not empty, as wide as the header, with its line number."""
        return iter(self._grid)

    def _on_trial(self, grids: Iterable[Grid]) -> Iterator[None]:
        for self._grid in grids:
            self.headings = [heading(name) for name in self._grid.names]
            self.guessed = {}
            yield

    def _refusal(self, wanted: str, lacks: Callable[["Table"], str] | None, grid: Grid | None) -> InputError:
        file = self.file
        first = ",".join(grid.names)[:200] if grid else file.head[0][1][:80]
        general = file.error(f"found no header with {wanted}; it starts {first!r}. {self.options.advice}")
        if lacks is None:
            return general
        if grid is not None:
            return file.error(lacks(self)) if any(map(any, self.preview)) else general
        for _ in self._on_trial(under_each_header(file)):
            rows = [row for row in self.preview if any(row)]
            fitting = [row for row in rows if _width(self.headings) <= len(row) <= len(self.headings)]
            names = [each.text for each in self.headings if each.text]
            if 2 * len(fitting) > len(rows):
                words = {cell for row in fitting for cell in row}
                if words.isdisjoint(names) and sum(map(_has_number, names)) < len(names) / 3:
                    return file.error(lacks(self), self._grid.header_line)
                if sum(_is_plain(cell) for row in fitting for cell in row) >= 0.6 * sum(map(len, fitting)):
                    return general
        return general if len(file.head) == 1 and self.headings[1:] else NoTable(str(general))

    def whole_rows(self) -> list[list[str]]:
        """Those of the first rows that can serve as evidence."""
        return [row for row in self.preview if len(row) >= len(self.headings) and any(row)]

    def _take_units(self, row: Row) -> None:
        for index, (each, cell) in enumerate(zip(self.headings, row, strict=False)):
            self.headings[index] = each._replace(unit=unit_named(cell) or each.unit)
        self._grid.drop_first_row()

    def candidates(self, role: str) -> list[int]:
        """The columns with the best claim to a role."""
        if (chosen := self.options.columns.get(role)) is None:
            if role in self.guessed:
                return [self.guessed[role]]
            taken = {*self.guessed.values()} | {
                index for other in self.options.columns for index in self.candidates(other)
            }
            return [
                index
                for index in columns_for(role, self.headings, self._grid.is_nested)
                if index not in taken
            ]
        if not chosen:
            return []
        named = [
            index for index, each in enumerate(self.headings) if each.text.casefold() == chosen.casefold()
        ]
        if not named and (stated := heading(chosen)).unit:  # the user gives the unit that the file lacks
            named = [
                index
                for index, each in enumerate(self.headings)
                if each.text.casefold() == stated.name.casefold()
            ]
            for index in named:
                self.headings[index] = self.headings[index]._replace(
                    unit=self.headings[index].unit or stated.unit
                )
        return named or [index for index in range(len(self.headings)) if str(index + 1) == chosen]

    def _unit(self, column: int, known: dict[str, float], given: str | None) -> str | None:
        text, _, unit = self.headings[column]
        if unit is not None and unit not in known and given is None:
            raise self.file.error(f"the unit of {text!r} is not one of {', '.join(known)}")
        if unit in known and given not in (None, unit):
            raise self.file.error(f"{text!r} is in {unit}, but the option says {given}")
        return given or unit

    def _decimal_mark(self, column: int) -> str:
        """From the column's own numbers where they show it, or else from all the table's numbers."""
        if self.options.decimal is not None:
            return self.options.decimal
        own = self.sample(column)
        others = [
            cell for role in _NUMERIC_ROLES for index in self.candidates(role) for cell in self.sample(index)
        ]
        try:
            return cells.decimal_mark(own if any("," in cell for cell in own) else own + others)
        except InputError:
            try:
                return cells.decimal_mark([cell for row in self.preview for cell in row])
            except InputError as error:
                raise self.file.error(str(error), self._grid.header_line + 1) from None


def _width(headings: list[Heading]) -> int:
    return max((index + 1 for index, each in enumerate(headings) if each.text), default=0)


def _has_number(name: str) -> bool:
    """Whether it holds a value, as a line of a log does. The digit in `A1` is none."""
    return bool(re.search(r"\d[.,]\d|^[-+]?\d+$|[:=] *-?\d", name))


def _is_plain(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+\d.,:/ eETZ]*", cell))
