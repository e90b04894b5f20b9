"""A kit's lines that a logger has put into a column of a table, as text, as bytes or as a list of words."""

import ast
import contextlib
import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator

from tracker.devices.stamps import Stamps
from tracker.files.grids import split
from tracker.files.text import Line

_MOST_COLUMNS_BEFORE = 8
_LONGEST_LITERAL = 10_000


def ways_to_unwrap(head: list[Line]) -> Iterator[Callable[[Iterable[Line]], Iterator[Line]]]:
    separators = [each for each in ",;\t" if any(each in line for _, line in head)] or [","]
    for separator, column in itertools.product(separators, range(_MOST_COLUMNS_BEFORE + 1)):

        def unwrapped(
            lines: Iterable[Line], separator: str = separator, column: int = column
        ) -> Iterator[Line]:
            return ((number, _line(split(line, separator), separator, column)) for number, line in lines)

        yield unwrapped


def _line(cells: list[str], separator: str, column: int) -> str:
    """The cells after it stay, since a line that was not quoted has been parted at its own commas."""
    stamps = Stamps(None)
    timed = (cell for cell in cells[:column] if stamps.split(cell)[0] is not None)
    text = separator.join([*map(_plain, cells[column : column + 1]), *cells[column + 1 :]])
    return f"{next(timed, '')} {text}".strip()


def _plain(cell: str) -> str:
    if cell.startswith(("['", "[b'", "b'", "'", '["')) and len(cell) < _LONGEST_LITERAL:
        with contextlib.suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            with warnings.catch_warnings(action="ignore"):  # of a bad escape
                value = ast.literal_eval(cell)
            parts = value if isinstance(value, list) else [value]
            words = (
                each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in parts
            )
            return " ".join(words).strip()
    return cell
