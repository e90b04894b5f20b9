"""Rows of cells under names, and the ways in which a file's lines may be such rows."""

import csv
import functools
import re
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence

from tracker.files.cells import cell_text
from tracker.files.lists import Cell, Lists
from tracker.files.text import Line, TextFile

Row = list[str]
Numbered = tuple[int, Sequence[Cell]]  # a row, after its line's number

_WORDS = " "
_GAPS = "  "  # a tab, or two or more spaces, so that a cell may hold a space
SEPARATORS = ("\t", ";", ",", "|", _WORDS, _GAPS)
_TITLE_LINES = 100
_TWO_NUMBERS = re.compile(r"[-+]?\d[\d.]*(?:[eE][-+]?\d+)?\s+[-+]?\d[\d.]*(?:[eE][-+]?\d+)?(?:\s|$)")


class Grid:
    """`rows` can be read once. The `head` is a preview of them, and is made only if it is needed."""

    def __init__(
        self,
        names: list[str],
        header_line: int,
        head: Callable[[], Iterable[Numbered]],
        rows: Iterable[Numbered],
        is_nested: bool = False,
    ) -> None:
        self.header_line = header_line
        self.is_nested = is_nested  # it was made from JSON or YAML, with points in the inner names
        self._own_names = names
        self._head = head
        self._rows = rows

    @property
    def names(self) -> list[str]:
        return self._own_names + self._lists.added_names

    @functools.cached_property
    def preview(self) -> list[Row]:
        """The first rows. They may be of any width."""
        return [row for _, cells in self._first for row in self._lists.rows(cells)]

    def __iter__(self) -> Iterator[tuple[int, Row]]:
        spread = self._lists.rows
        for number, cells in self._rows:
            if number > self.header_line:
                for row in spread(cells):
                    yield number, row

    def drop_first_row(self) -> None:
        self.header_line = self._first.pop(0)[0]
        del self.preview

    @functools.cached_property
    def _first(self) -> list[Numbered]:
        return list(self._head())

    @functools.cached_property
    def _lists(self) -> Lists:
        return Lists(self._own_names, [cells for _, cells in self._first])


def under_each_header(file: TextFile, most: int = _TITLE_LINES) -> Iterator[Grid]:
    """A grid for each line that may be the header, with each separator that may part its names."""
    for at, (number, line) in enumerate(file.head[:most]):
        below = file.head[at + 1 :]
        for separator in SEPARATORS:
            if separator in (_WORDS, _GAPS):
                names = _with_units_joined(split(line.lstrip("#% "), separator))
            else:
                names = split(line, separator)
            if len(names) > 1 and (own := _separator_below(below, len(names), separator)) is not None:
                yield _of_lines(file, names, number, own)


def under_names(file: TextFile, names: Sequence[str]) -> Grid:
    """For a file that has no header."""

    def misfit(separator: str) -> tuple[float, int]:
        rows = _sample(file.head, separator)
        return abs(statistics.median(map(len, rows or [[]])) - len(names)), sum(map(_is_glued, rows))

    return _of_lines(file, list(names), 0, min(SEPARATORS, key=misfit))


def bare_rows(file: TextFile) -> list[Row]:
    """The first rows of a file without a header, by the separator that gives them all the most cells."""
    even = [rows for each in SEPARATORS if len(set(map(len, rows := _sample(file.head, each)))) == 1]
    return max(even, key=lambda rows: (not any(map(_is_glued, rows)), len(rows[0]) > 1), default=[])


def split(line: str, separator: str) -> Row:
    row = _unquoted(line, separator)
    return list(map(cell_text, row)) if "'" in line else row


def _unquoted(line: str, separator: str) -> Row:
    """Line by line, so that one stray quote cannot swallow the rest of a file."""
    if separator == _GAPS:
        return re.split(r"\s*\t\s*|\s{2,}", line.strip())
    if '"' not in line:
        return line.split() if separator == _WORDS else [cell.strip() for cell in line.split(separator)]
    try:
        row = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip() for cell in row]


def _sample(lines: Sequence[Line], separator: str) -> list[Row]:
    return [split(line.rstrip(separator), separator) for _, line in lines if not line.startswith("#")]


def _separator_below(lines: Sequence[Line], width: int, own: str) -> str | None:
    """White space is used loosely, so the rows under a header may have another kind of it.

    Spaces part a header only if a row below it fits, since a title has them too.
    """
    if not own.isspace():
        return own
    lines = [line for line in lines[:10] if not line[1].startswith("#")][:3]
    if own == "\t" and not any(_is_glued(row) or any(row[width:]) for row in _sample(lines, own)):
        return own
    for separator in (own, "\t", _WORDS) if own == _GAPS else (_WORDS,):
        if any(len(row) == width and not _is_glued(row) for row in _sample(lines, separator)):
            return separator
    return own if own == "\t" else None


def _is_glued(row: Row) -> bool:
    return any(map(_TWO_NUMBERS.match, row))


def _of_lines(file: TextFile, names: list[str], header_line: int, separator: str) -> Grid:
    def head() -> Iterator[Numbered]:
        lines = (each for each in file.head if each[0] > header_line and not each[1].startswith("# "))
        return ((number, split(line, separator)) for number, line in lines)

    return Grid(names, header_line, head, _whole_rows(file, len(names), header_line, separator))


def _whole_rows(file: TextFile, width: int, header_line: int, separator: str) -> Iterator[Numbered]:
    """Each that is not empty, padded to the header's width."""
    for number, line in file:
        if number <= header_line or not any(row := split(line, separator)):
            continue
        if row[0].startswith("# ") or line.startswith("# "):
            continue
        if len(row) == width:
            yield number, row
        elif any(row[width:]):
            file.skip(number, "more cells than the header has names", line[:80])
        elif len(row) < width and separator in (_WORDS, _GAPS):
            file.skip(number, "a cell is missing, and spaces do not show which", line[:80])
        else:
            yield number, (row + [""] * width)[:width]


def _with_units_joined(names: list[str]) -> list[str]:
    joined: list[str] = []
    for name in names:
        if joined and name.startswith(("(", "[")):
            joined[-1] += f" {name}"
        else:
            joined.append(name)
    return joined
