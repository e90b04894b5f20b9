"""Dates and times, as terminal programs and tables write them."""

import datetime
import re

from tracker.logs import log

CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)|(\d\d)-(\d\d)-(\d\d\.\d+)")
UNIX_DATES = 1e9, 4.1e9  # 2001 to 2099

_TIME = r"\d\d?:\d\d:\d\d(?:[.,:]\d+)?"
_DATE = rf"\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}[T _]{_TIME}(?:Z|[-+]\d\d:?\d\d)?"
_PREFIX = re.compile(
    rf"\[ *(?P<inside>[^\[\]{{]*\d[^\[\]{{]*?) *\] *"
    rf"|(?P<bare>{_DATE}|{_TIME}|\d+(?:\.\d+)?)(?: *(?:->|[>:|,;-])\s*|\s+|$)",
    re.ASCII,
)


class TimeOfDay:
    """Reads times of day as seconds, and counts on past midnight, or past the hour if they have none."""

    def __init__(self) -> None:
        self._latest = self._carried = 0.0
        self._is_new = True

    def __call__(self, text: str) -> float:
        if not (found := CLOCK.fullmatch(text)):
            raise ValueError(text)
        hours, minutes, rest = found.group(1, 2, 3) if found[3] else found.group(4, 5, 6)
        seconds = 3600 * float(hours or 0) + 60 * float(minutes) + float(rest.replace(",", "."))
        cycle = 86400 if hours else 3600
        if not self._is_new and abs(seconds - self._latest) > 0.9 * cycle:  # a late row crosses it backwards
            self._carried += cycle if seconds < self._latest else -cycle
        self._latest, self._is_new = seconds, False
        return seconds + self._carried


class Stamps:
    """Times in one stream of lines. `unit` is the seconds in one count, if the user has stated it."""

    def __init__(self, unit: float | None) -> None:
        self._unit, self._time_of_day = unit, TimeOfDay()

    def read(self, text: str) -> float:
        if CLOCK.fullmatch(clock := re.sub(r"(:\d\d:\d\d):(\d+)$", r"\1.\2", text)):
            return self._time_of_day(clock)
        try:
            count = float(text)
        except ValueError:
            return parse_date(text)
        return count * (self._unit or unix_unit(count) or 1.0)

    def split(self, line: str) -> tuple[float | None, str]:
        """The time before a line, if any, and the rest. A small whole number may be a line number."""
        if not (found := _PREFIX.match(line)):
            return None, line
        text, rest = found["inside"] or found["bare"], line[found.end() :]
        try:
            is_count = text.isdigit() and not (self._unit or unix_unit(float(text)))
            return None if is_count else self.read(text), rest
        except ValueError:
            return None, line


def starts_with_time_of_day(line: str) -> bool:
    return bool((found := _PREFIX.match(line)) and CLOCK.match(found["inside"] or found["bare"]))


def unix_unit(count: float) -> float | None:
    """The unit, from seconds to nanoseconds, in which this is a date of our century."""
    return next(
        (unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if UNIX_DATES[0] < count * unit < UNIX_DATES[1]), None
    )


def parse_date(cell: str, day_first: bool = False) -> float:
    """Unix seconds. A date without a zone is taken as UTC."""
    if not re.search(r"\d:\d\d:\d\d|T\d{6}", cell):
        raise ValueError(cell)
    try:
        moment = datetime.datetime.fromisoformat(cell)
    except ValueError:
        from dateutil import parser

        try:
            moment = parser.parse(cell, dayfirst=day_first and not re.match(r"\d{4}", cell), tzinfos=_zone)
        except (OverflowError, ArithmeticError) as error:
            raise ValueError(cell) from error
    return (moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)).timestamp()


def _zone(name: str | None, offset: int | None) -> int:
    """Names such as CST mean several zones, and the machine's own must not decide."""
    if name and offset is None:
        log.warning("a time zone without an offset is taken as UTC", zone=name)
    return offset or 0
