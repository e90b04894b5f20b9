"""Numbers and times, as people and spreadsheets write them."""

import itertools
import math
import re
import statistics
import unicodedata
from collections.abc import Callable
from decimal import Decimal

from tracker.devices.stamps import CLOCK, UNIX_DATES, TimeOfDay, parse_date
from tracker.errors import InputError
from tracker.files.headers import unit_named
from tracker.files.read_options import TIME_UNITS, ReadOptions
from tracker.logs import log, printable
from tracker.site.model import Site

Parser = Callable[[str], float]  # raises ValueError

MISSING = frozenset(("", "-", "--", "n/a", "na", "#n/a", "null", "none"))
_PLAIN = str.maketrans({"−": "-", "\u00a0": "", "\u202f": "", "’": "", "'": ""})
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., ])\d{3}(?:\1\d{3})*(?!\1)(?:[.,]\d+)?")
_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d]+)")
_FORMULA = re.compile(r"[' ]*[-=+@＝＋－＠]")


def decimal_mark(cells: list[str]) -> str:
    """Whether these numbers use a point or a comma. `1,234` alone could be either."""
    votes, doubtful = {".": 0, ",": 0}, None
    for cell in cells:
        if number := re.fullmatch(
            r"[-+]?([\d., ]*)([.,])(\d+)(?:[eE][-+]?\d+)?(?: ?[a-z]+)?", cell.translate(_PLAIN)
        ):
            whole, mark, fraction = number.groups()
            if mark in whole:
                votes["." if mark == "," else ","] += bool(_GROUPED.fullmatch(cell))
            elif len(fraction) != 3 or not re.fullmatch(r"[1-9]\d{0,2}", whole):
                votes[mark] += 1
            elif mark == ",":
                doubtful = cell
    if doubtful and not any(votes.values()):
        raise InputError(
            f"{doubtful!r} may have a decimal comma or a thousands separator: give --decimal , or ."
        )
    return "," if votes[","] > votes["."] else "."


def number_parser(decimal: str, units: dict[str, float], unit: float) -> Parser:
    """Reads a number in `unit`, unless the cell names one of `units` itself."""
    other = "," if decimal == "." else "."

    def parse(cell: str) -> float:
        if other not in cell and "_" not in cell:
            try:
                return float(cell.replace(",", ".")) * unit
            except ValueError:
                pass
        text, factor = unicodedata.normalize("NFKC", cell.translate(_PLAIN)), unit
        if (named := _WITH_UNIT.fullmatch(text)) and (name := unit_named(named[2])) in units:
            text, factor = named[1], units[name]
        return float(plain_number(text, decimal)) * factor

    return parse


def plain_number(cell: str, decimal: str) -> str:
    """With every digit, a decimal point, and nothing between its thousands. Raises ValueError."""
    text = unicodedata.normalize("NFKC", cell.translate(_PLAIN))
    if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != decimal:
        text = text.replace(grouped[1], "")
    if "_" in text:
        raise ValueError(cell)
    return text.replace(",", ".")  # the other mark, where it cannot be grouping digits


def exact_parser(cells: list[str], decimal: str, unit: str, options: ReadOptions) -> Callable[[str], Decimal]:
    """As `time_parser`, for instants that must keep every digit. It raises ArithmeticError too."""
    if 2 * sum(":" in cell for cell in cells) <= len(cells):
        return lambda cell: Decimal(plain_number(cell, decimal)) * Decimal(repr(TIME_UNITS[unit]))
    whole_seconds = time_parser(cells, decimal, None, options)

    def parse(cell: str) -> Decimal:
        if not (fraction := re.search(r"(?<=:\d\d)[.,](\d+)", cell)):
            return Decimal(round(whole_seconds(cell)))
        return round(whole_seconds(cell[: fraction.start()] + cell[fraction.end() :])) + Decimal(
            f"0.{fraction[1]}"
        )

    return parse


def time_parser(cells: list[str], decimal: str, unit: str | None, options: ReadOptions) -> Parser:
    """For a column that starts with `cells`: seconds from numbers, times of day or dates."""
    number = number_parser(decimal, TIME_UNITS, 1.0)
    if 2 * sum(attempt(number, cell) is not None for cell in cells) >= len(cells):
        usable = [cell for cell in cells if finite(number, cell) is not None]
        factor = TIME_UNITS[unit or _guess_time_unit([*map(number, usable)], usable, options.site)]
        return number_parser(decimal, TIME_UNITS, factor)
    if 2 * sum(bool(CLOCK.fullmatch(cell)) for cell in cells) >= len(cells):
        return TimeOfDay()
    return _date_parser(cells, options.date_order)


def attempt(parse: Parser, cell: str) -> float | None:
    try:
        return parse(cell)
    except ValueError:
        return None


def finite(parse: Parser, cell: str) -> float | None:
    """For evidence about a column: one NaN among the values would spoil their order and their median."""
    value = attempt(parse, cell)
    return value if value is not None and math.isfinite(value) else None


def _guess_time_unit(values: list[float], cells: list[str], site: Site | None) -> str:
    size = statistics.median_low(map(abs, values)) if values else 0.0
    for unit in ("ms", "us", "ns"):
        if UNIX_DATES[0] < size * TIME_UNITS[unit] < UNIX_DATES[1]:
            if len(set(values)) == 1 < len(values) and "e" in cells[0].lower():
                raise InputError(
                    f"times such as {cells[0]} were rounded by a spreadsheet and are all the same"
                )
            log.info("times read as Unix stamps", reason=unit)
            return unit
    steps = [later - earlier for earlier, later in itertools.pairwise(sorted(values)) if later > earlier]
    window = (site and site.epoch_window) or 0.0
    is_slow = window >= 1.0 and bool(steps) and window / 4 <= statistics.median(steps) <= 30 * window
    # A count of milliseconds has no point, and steps that the site waits for may well be seconds.
    has_points = all(re.fullmatch(r"\d+[.,]0+", cell) for cell in cells)
    is_slow |= has_points and bool(steps) and statistics.median(steps) < ((site and site.lost_after) or 0.0)
    counts = not is_slow and (
        (len(steps) > 3 or size > 1e5)
        and max(steps, default=0) >= 10
        and all(value.is_integer() for value in values)
        and sum(steps) > 3 * len(steps)
    )
    days = bool(steps) and 2e4 < size < 8e4 and max(steps) < 1e-4
    if size > 1e10 or days or (counts and not UNIX_DATES[0] < size < UNIX_DATES[1]):
        raise InputError(
            f"times such as {cells[0]} may not be seconds: give --time-unit ({', '.join(TIME_UNITS)})"
        )
    return "s"


def _date_parser(cells: list[str], order: str | None) -> Parser:
    if order is None:
        pairs = [
            (int(found[1]), int(found[2]))
            for cell in cells
            if (found := re.match(r"(\d\d?)[-/](\d\d?)[-/]\d", cell))
        ]
        unclear = pairs and all(max(pair) <= 12 for pair in pairs) and any(a != b for a, b in pairs)
        if unclear:
            raise InputError(
                f"{cells[0]!r} may have the day or the month first: give --date-order dmy or mdy"
            )
        order = "mdy" if any(second > 12 for _, second in pairs) else "dmy"
    return lambda cell: parse_date(cell, order == "dmy")


def text_cell(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running it as a formula; escapes keep it on one line."""
    text = printable(text)
    return f"'{text}" if _FORMULA.match(text) else text


def cell_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
